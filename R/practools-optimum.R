#' Optimal sample sizes, as in PracTools
#'
#' Finds the numbers of PSUs and of units at the later stages that give the smallest coefficient of
#' variation (CV) for a budget, or that reach a CV at the least cost. The optima are continuous.
#'
#' A two-stage sample costs `C1 * m + C2 * m * n`, and has relvariance
#' `unit.rv * k * (1 + delta * (n - 1)) / (m * n)`.
#'
#' Any numeric argument but `cal.sw` may be a vector. Vectors must have one common length.
#'
#' @param C1,C2 Numeric: the cost of one PSU, and of one element.
#' @param delta Numeric, between 0 and 1: the measure of homogeneity.
#' @param unit.rv Numeric: the unit relvariance.
#' @param k Numeric: the sum of the components over the unit relvariance.
#' @param CV0 Numeric: the target CV, such as 0.05.
#' @param tot.cost Numeric: the budget, without fixed costs.
#' @param cal.sw Number: 1 to spend `tot.cost`, 2 to reach `CV0`. It may be left out when only one of
#'   those is given.
#'
#' @return A list of class `power.htest` with the inputs and the design: `m.opt` and `n.opt`, rounded
#'   to one decimal, the `cost` and the `CV`. A computed CV is rounded to four decimals.
#' @inherit BW2stageSRS references
#' @examples
#' clusOpt2(C1 = 750, C2 = 100, delta = 0.05, unit.rv = 1, tot.cost = 100000)
#' clusOpt2(C1 = 750, C2 = 100, delta = c(0.01, 0.05, 0.2), unit.rv = 1, CV0 = 0.05)
#' @export
clusOpt2 <- function(C1, C2, delta, unit.rv, k = 1, CV0 = NULL, tot.cost = NULL, cal.sw) {
  check_required(optional = "cal.sw")
  goal <- read_goal(CV0, tot.cost, if (!missing(cal.sw)) cal.sw)
  x <- read_design_inputs(goal, C1 = C1, C2 = C2, delta = delta, unit.rv = unit.rv, k = k)
  check_has_optimum(x$delta, "delta")
  best <- free_optimum(two_stage_parts(x$unit.rv, x$k, x$delta), x[c("C1", "C2")], goal)
  power_htest(x, list(cost = best$cost, m.opt = round(best$m, 1), n.opt = round(best$takes[[1]], 1), CV = best$cv))
}

# A list with either `tot.cost` or `CV0`.
read_goal <- function(CV0, tot.cost, cal.sw) {
  goals <- list(tot.cost = tot.cost, CV0 = CV0)
  if (is.null(cal.sw)) {
    cal.sw <- which(!vapply(goals, is.null, NA))
    if (length(cal.sw) != 1) {
      abort("Give either `tot.cost`, a budget, or `CV0`, a target CV.")
    }
  }
  arg <- names(goals)[check_number(cal.sw, "cal.sw", at_least = 1, at_most = 2, whole = TRUE)]
  if (is.null(goals[[arg]])) {
    abort("`cal.sw` = %d needs `%s`. Use 1 with a budget and 2 with a target CV.", as.integer(cal.sw), arg)
  }
  stats::setNames(list(check_numbers(goals[[arg]], arg, above = 0)), arg)
}

# The named arguments, checked. All but the deltas are positive.
read_design_inputs <- function(goal, ...) {
  read <- function(value, arg) {
    if (startsWith(arg, "delta")) check_numbers(value, arg, at_most = 1) else check_numbers(value, arg, above = 0)
  }
  inputs <- Map(read, list(...), ...names())
  do.call(check_common_length, c(inputs, goal))
  inputs
}

check_has_optimum <- function(delta, arg) {
  if (any(delta <= 0)) {
    abort(
      c(
        "There is no finite optimum with `%s` = %s: when clustering costs no precision, a larger take is always",
        "better. Assume a small positive value, or cap the take with allocate_sample(max = )."
      ),
      arg, format_number(min(delta))
    )
  }
  if (any(delta == 1)) {
    abort("There is no optimum with `%s` = 1: a cluster's units are all alike, so take one from each.", arg)
  }
}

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

power_htest <- function(inputs, results) {
  names(inputs)[names(inputs) == "unit.rv"] <- "unit relvar"
  structure(c(inputs, results), class = "power.htest")
}
