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

warn_small_optimum <- function(takes, m = Inf) {
  smallest <- min(unlist(takes))
  if (smallest < 1) {
    warn("The optimum takes %s units per cluster, which is less than one. Take one.", format_number(smallest, 2))
  }
  if (min(m) < 2) {
    warn("The optimum has %s PSUs, and no variance can be estimated from fewer than two.", format_number(min(m), 2))
  }
}
