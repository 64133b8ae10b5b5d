#' Optimal sample sizes, as in PracTools
#'
#' Finds the numbers of PSUs and of units at the later stages that give the smallest coefficient of
#' variation (CV) for a budget, or that reach a CV at the least cost. The sizes are not whole numbers.
#'
#' A two-stage sample costs `C1 * m + C2 * m * n`, and has relvariance
#' `unit.rv * k * (1 + delta * (n - 1)) / (m * n)`. A three-stage sample costs `C3 * m * n * q` more, and has
#' relvariance `unit.rv * (k1 * delta1 * n * q + k2 * (1 + delta2 * (q - 1))) / (m * n * q)`. The `fixedPSU`
#' functions take `m` as given; their budget includes `C1 * m`.
#'
#' Any numeric argument but `unit.cost` and `cal.sw` may be a vector. Vectors must have one common length.
#'
#' @param C1,C2 Numeric: the cost of one PSU, and of one element.
#' @param unit.cost Numeric vector: the cost of one PSU, one SSU and one element.
#' @param m Numeric: the fixed number of PSUs.
#' @param delta,delta1,delta2 Numeric, between 0 and 1: the measures of homogeneity, or intracluster correlations.
#' @param unit.rv Numeric: the unit relvariance.
#' @param k,k1,k2 Numeric: the sum of the components over the unit relvariance.
#' @param CV0 Numeric: the target CV, such as 0.05.
#' @param tot.cost Numeric: the budget, without fixed costs.
#' @param cal.sw Number: 1 to spend `tot.cost`, 2 to reach `CV0`. It may be left out when only one of
#'   those is given.
#'
#' @return A list of class `power.htest` with the inputs and the design: `m.opt`, `n.opt` and `q.opt` (or
#'   `n` and `q` with fixed PSUs), rounded to one decimal, the cost and the CV. A computed CV is rounded to
#'   four decimals.
#' @seealso [allocate_sample()] for the best whole numbers, several outcomes at once, and limits.
#' @inheritSection BW2stageSRS Terms
#' @inherit BW2stageSRS references
#' @examples
#' clusOpt2(C1 = 750, C2 = 100, delta = 0.05, unit.rv = 1, tot.cost = 100000)
#' clusOpt2(C1 = 750, C2 = 100, delta = c(0.01, 0.05, 0.2), unit.rv = 1, CV0 = 0.05)
#' clusOpt2fixedPSU(C1 = 500, C2 = 100, m = 100, delta = 0.05, unit.rv = 2, CV0 = 0.05)
#' clusOpt3(c(500, 100, 120), delta1 = 0.01, delta2 = 0.1, unit.rv = 1, tot.cost = 100000)
#' @export
clusOpt2 <- function(C1, C2, delta, unit.rv, k = 1, CV0 = NULL, tot.cost = NULL, cal.sw) {
  check_required(optional = "cal.sw")
  goal <- read_goal(CV0, tot.cost, if (!missing(cal.sw)) cal.sw)
  x <- read_design_inputs(goal, C1 = C1, C2 = C2, delta = delta, unit.rv = unit.rv, k = k)
  check_has_optimum(x$delta, "delta")
  best <- free_optimum(two_stage_parts(x$unit.rv, x$k, x$delta), x[c("C1", "C2")], goal)
  power_htest(x, list(cost = best$cost, m.opt = round(best$m, 1), n.opt = round(best$takes[[1]], 1), CV = best$cv))
}

#' @rdname clusOpt2
#' @export
clusOpt2fixedPSU <- function(C1, C2, m, delta, unit.rv, k = 1, CV0 = NULL, tot.cost = NULL, cal.sw) {
  check_required(optional = "cal.sw")
  goal <- read_goal(CV0, tot.cost, if (!missing(cal.sw)) cal.sw)
  x <- read_design_inputs(goal, C1 = C1, C2 = C2, m = m, delta = delta, unit.rv = unit.rv, k = k)
  check_numbers(x$delta, "delta", at_least = 0, below = 1)
  best <- fixed_psu_optimum(two_stage_parts(x$unit.rv, x$k, x$delta), x[c("C1", "C2")], x$m, goal)
  if (!is.null(goal$CV0)) {
    x <- x[c("C1", "C2", "delta", "m", "unit.rv", "k")]
  }
  power_htest(x, list(cost = best$cost, n = round(best$takes[[1]], 1), CV = best$cv))
}

#' @rdname clusOpt2
#' @export
clusOpt3 <- function(unit.cost, delta1, delta2, unit.rv, k1 = 1, k2 = 1, CV0 = NULL, tot.cost = NULL, cal.sw) {
  check_required(optional = "cal.sw")
  goal <- read_goal(CV0, tot.cost, if (!missing(cal.sw)) cal.sw)
  costs <- read_unit_costs(unit.cost)
  x <- read_design_inputs(goal, delta1 = delta1, delta2 = delta2, unit.rv = unit.rv, k1 = k1, k2 = k2)
  check_has_optimum(x$delta1, "delta1", may_be_one = TRUE)
  check_has_optimum(x$delta2, "delta2")
  best <- free_optimum(three_stage_parts(x$unit.rv, x$k1, x$k2, x$delta1, x$delta2), costs, goal)
  sizes <- lapply(list(m.opt = best$m, n.opt = best$takes[[1]], q.opt = best$takes[[2]]), round, 1)
  precision <- if (is.null(goal$CV0)) list(CV = best$cv) else list(CV0 = best$cv, CV.chk = best$cv_check)
  power_htest(c(costs, x), c(list(cost = best$cost), sizes, precision))
}

#' @rdname clusOpt2
#' @export
clusOpt3fixedPSU <- function(unit.cost, m, delta1, delta2, unit.rv, k1 = 1, k2 = 1, CV0 = NULL, tot.cost = NULL,
                             cal.sw) {
  check_required(optional = "cal.sw")
  goal <- read_goal(CV0, tot.cost, if (!missing(cal.sw)) cal.sw)
  costs <- read_unit_costs(unit.cost)
  x <- read_design_inputs(goal, m = m, delta1 = delta1, delta2 = delta2, unit.rv = unit.rv, k1 = k1, k2 = k2)
  check_numbers(x$delta1, "delta1", at_least = 0)
  check_has_optimum(x$delta2, "delta2")
  best <- fixed_psu_optimum(three_stage_parts(x$unit.rv, x$k1, x$k2, x$delta1, x$delta2), costs, x$m, goal)
  power_htest(c(costs, x), c(
    list(
      "variable budget" = best$cost - costs$C1 * x$m,
      "total cost" = if (is.null(goal$CV0)) best$cost else round(best$cost),
      n = round(best$takes[[1]], 1), q = round(best$takes[[2]], 1), CV = best$cv
    ),
    if (!is.null(goal$CV0)) list("CV check" = best$cv_check)
  ))
}

read_unit_costs <- function(unit.cost) {
  costs <- check_numbers(unit.cost, "unit.cost", above = 0)
  if (length(costs) != 3) {
    abort("`unit.cost` must have three values, for a PSU, an SSU and an element, not %d.", length(costs))
  }
  stats::setNames(as.list(costs), c("C1", "C2", "C3"))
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

check_has_optimum <- function(delta, arg, may_be_one = FALSE) {
  if (any(delta <= 0)) {
    abort(
      c(
        "There is no finite optimum with `%s` = %s: when clustering costs no precision, a larger take is always",
        "better. Assume a small positive value, or cap the take with allocate_sample(max = )."
      ),
      arg, format_number(min(delta))
    )
  }
  if (!may_be_one && any(delta == 1)) {
    abort("There is no optimum with `%s` = 1: a cluster's units are all alike, so take one from each.", arg)
  }
}

power_htest <- function(inputs, results) {
  names(inputs)[names(inputs) == "unit.rv"] <- "unit relvar"
  structure(c(inputs, results), class = "power.htest")
}
