# The relvariance and cost of a design, and its continuous optimum. `parts` (the components),
# `costs` and `takes` are lists, outermost stage first, whose elements may be vectors.

units_per_psu <- function(takes) {
  as.list(Reduce(`*`, takes, 1, accumulate = TRUE))
}

# The relvariance of a sample with one PSU.
relvar_per_psu <- function(parts, takes) {
  Reduce(`+`, Map(`/`, parts, units_per_psu(takes)))
}

cost_per_psu <- function(costs, takes) {
  Reduce(`+`, Map(`*`, costs, units_per_psu(takes)))
}

optimal_takes <- function(parts, costs) {
  lapply(seq_along(parts)[-1], function(stage) {
    sqrt(costs[[stage - 1]] * parts[[stage]] / (costs[[stage]] * parts[[stage - 1]]))
  })
}

two_stage_parts <- function(unit_relvar, k, delta) {
  list(B = unit_relvar * k * delta, W = unit_relvar * k * (1 - delta))
}

three_stage_parts <- function(unit_relvar, k1, k2, delta1, delta2) {
  list(B = unit_relvar * k1 * delta1, W2 = unit_relvar * k2 * delta2, W3 = unit_relvar * k2 * (1 - delta2))
}

warn_small_optimum <- function(takes, m = Inf) {
  smallest <- min(unlist(takes))
  if (smallest < 1) {
    warn("The optimum takes %s units per cluster, which is less than one. Take one.", format_number(smallest, 2))
  }
  if (min(m) < 2) {
    warn("The optimum has %s PSUs, and no variance can be estimated from fewer than two.", format_number(min(m), 2))
  }
}

# `goal` has either `tot.cost` or `CV0`.
free_optimum <- function(parts, costs, goal) {
  takes <- optimal_takes(parts, costs)
  relvar <- relvar_per_psu(parts, takes)
  cost <- cost_per_psu(costs, takes)
  if (is.null(goal$CV0)) {
    check_budget(goal$tot.cost, Reduce(`+`, costs), "one PSU")
  }
  m <- if (is.null(goal$CV0)) goal$tot.cost / cost else relvar / goal$CV0^2
  warn_small_optimum(takes, m)
  finish_design(m, takes, parts, costs, goal)
}

# The later takes are at their optimum, and the first follows from the goal.
fixed_psu_optimum <- function(parts, costs, m, goal) {
  later <- optimal_takes(parts[-1], costs[-1])
  if (is.null(goal$CV0)) {
    check_budget(goal$tot.cost, m * Reduce(`+`, costs), "`m` PSUs")
    n <- (goal$tot.cost / m - costs[[1]]) / cost_per_psu(costs[-1], later)
  } else {
    # With exactly this many, the take would be infinite; rounding must not make it merely huge.
    too_few <- parts[[1]] / goal$CV0^2 * (1 + 1e-12)
    short <- m <= too_few
    if (any(short)) {
      first <- function(x) format_number(rep_len(x, length(short))[short][1], 4)
      abort(
        "`CV0` = %s is out of reach: with %s PSUs the CV stays above %s at any take. It needs %s or more PSUs.",
        first(goal$CV0), first(m), first(sqrt(parts[[1]] / m)), first(floor(too_few) + 1)
      )
    }
    n <- relvar_per_psu(parts[-1], later) / (m * goal$CV0^2 - parts[[1]])
  }
  warn_small_optimum(c(list(n), later), m)
  finish_design(m, c(list(n), later), parts, costs, goal)
}

finish_design <- function(m, takes, parts, costs, goal) {
  cv <- sqrt(relvar_per_psu(parts, takes) / m)
  cost <- m * cost_per_psu(costs, takes)
  if (!all(is.finite(c(cv, cost)))) {
    abort("The design cannot be computed, as its sizes overflow. Check the units of the costs and relvariances.")
  }
  list(
    m = m, takes = takes, cv_check = round(cv, 4),
    cost = if (is.null(goal$CV0)) goal$tot.cost else cost,
    cv = if (is.null(goal$CV0)) round(cv, 4) else goal$CV0
  )
}

check_budget <- function(budget, least, psus) {
  short <- budget < least
  if (any(short)) {
    first <- function(x) format_count(rep_len(x, length(short))[short][1])
    abort(
      "`tot.cost` = %s is too small. The least that buys %s with one unit at each later stage is %s.",
      first(budget), psus, first(least)
    )
  }
}
