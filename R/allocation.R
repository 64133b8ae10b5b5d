#' The best whole-number sample sizes
#'
#' Finds how many clusters (PSUs) to draw, and how many units to take in each, for several outcomes at once. The
#' result is the cheapest design that meets every target, or the most precise one within a budget. It is the exact
#' optimum in whole numbers, which rounding often misses.
#'
#' A design has `m` PSUs and takes `n` units in each. With three stages it also takes `q` elements in each of those.
#' It costs `fixed_cost + cost[1] * m + cost[2] * m * n + cost[3] * m * n * q`. Its precision is the coefficient of
#' variation (CV), the standard error divided by the estimate, from the formulas in [frame_components()]. At least
#' two PSUs are taken. A negative component is taken as 0, with a message.
#'
#' @section When the textbook's answer does not hold:
#' These are the textbook's formulas. They assume that the sample is a small part of the population, and that every
#' cluster is much larger than its take. With components from [frame_components()], the plan checks this against
#' the frame. It prints a caution if
#' * clusters that are smaller than the take would leave the sample short of more than 2% of its elements;
#' * PSUs that would be in every sample make up more than 2% of the frame;
#' * drawing without replacement, or whole numbers of PSUs in each stratum, would change a CV by more than 3.5%;
#' * there are fewer than two PSUs for each stratum;
#' * the sum of the weights behind a mean would vary between samples with a CV above 10%.
#'
#' In those cases use [plan_survey()], which plans for the sample as it will really be drawn. It also sets the size
#' of each stratum, and takes targets for regions and other domains.
#'
#' @section Planning a regression:
#' From a [kalton_lm()] or [kalton_glm()], the targets are the standard errors of coefficients.
#' The plan keeps the fit's variance
#' components, and the spread of its predictors between and within clusters. Its sizes count every row of the data,
#' also those that the fit leaves out. A `subset` of whole PSUs, such as a region, is a population of its own, and so is
#' a subset of a design: the plan is then for a survey of those PSUs alone.
#'
#' With a budget and several coefficients, each standard error is compared with the best that the budget could give it
#' alone, and the plan makes the largest of these ratios as small as it can be. So the predictors' units do not matter.
#' Every plan leaves at least two degrees of freedom for each coefficient, so that its survey can be analysed.
#' [simulate()][simulate.coefficient_plan] carries the plan out. Without an earlier survey, use [kalton_plan()].
#'
#' @param x What is known of the outcomes: the result of [frame_components()] or [sample_components()], also after
#'   [write.csv()] and [read.csv()]; a result of [BW2stageSRS()] or its relatives; or a [kalton_lm()]. It may also
#'   be your own data frame, with a row per outcome. That needs the columns `B` and `W`; or `B`, `W2` and `W3`; or
#'   `delta` and `unit_relvar`, and perhaps `k`. `se` and `moe` also need the outcome's `mean`, and with that its
#'   standard deviation `sd` may stand for `unit_relvar`. It may add `valid_share`, the share of the sampled elements
#'   that have the outcome. Any columns between `variable` and these define groups, and each group gets its own design.
#' @param cost Numeric vector: the cost of one unit at each stage, outermost first or named `m`, `n` and `q`.
#' @param cv Numeric: the target coefficient of variation, such as 0.05. Give one value, or one per outcome, in
#'   order or named by `variable`.
#' @param se Numeric: the target standard error, in place of `cv`. Give one value, or one per outcome, or for a fit one
#'   per coefficient in `coef`. A textbook's "bound on the error" is two standard errors.
#' @param moe Numeric, as `se`: the target margin of error of a mean, which is half the width of its confidence
#'   interval. It uses Student's t, with as many degrees of freedom as the plan has PSUs, less one for each stratum.
#' @param level Number between 0 and 1: the confidence level of `moe`.
#' @param coef Character or numeric vector: the coefficients to plan for. The default is those that `se` names,
#'   or else all but the intercept.
#' @param budget Number: the money for all groups together, `fixed_cost` included. The plan makes the largest CV
#'   as small as it can be.
#' @param fixed_cost Number: a cost that does not depend on the sizes. It is paid once, and groups share it equally.
#' @param fixed,max Named numeric vectors, such as `c(m = 100)` or `c(n = 30)`: sizes that are set, and upper limits.
#' @param response Number up to 1: the share of the sampled elements that respond. The plan's sizes count all that
#'   are sampled, and all are paid for.
#' @param population Numeric vector, for the finite-population corrections: the PSUs in the population, then the
#'   average number of units in a PSU, and for three stages the average number of elements in an SSU. No size can
#'   exceed these. Use `Inf` for a stage without correction, and a matrix with a row per group where groups differ.
#' @param ... For a `kalton_lm`: `fixed_cost`, `fixed`, `max`, `response` and `population`.
#'
#' @return A list of class `stage_plan`, with [methods][stage_plan] to print, plot and vary it:
#'   * `design`: a data frame with the `by` columns, `m`, `n`, `q` (three stages) and `cost`.
#'   * `precision`: a data frame with `variable`, the `by` columns, `cv` and `deff`. The design effect `deff` is the
#'     variance divided by that of a simple random sample with as many values of the outcome. Components from a
#'     sample add `cv_low` and `cv_high`, an interval for the CV. It spans the CVs at the limits of `delta`, and
#'     the uncertainty of the earlier sample's own CV. A target of `se` or `moe` adds both those columns. For a
#'     fit, the columns are `term`, `se` and `deff`.
#'   * `total_cost`: the sum of `design$cost`.
#'   * `cautions`: a character vector, which is empty if the checks above found nothing or could not be made.
#'   * `call` and `source`: the call, and the columns that the components were computed from.
#' @seealso [draw_sample()] carries a plan out.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' parts <- frame_components(~ MathAch + I(SES > 0), nlme::MathAchieve, ~School, size = "count")
#' plan <- allocate_sample(parts, cost = c(500, 20), cv = c(0.04, 0.08))
#' plan
#' plot(plan)
#' allocate_sample(parts, cost = c(500, 20), budget = 40000, max = c(n = 8), response = 0.85)
#'
#' # From assumptions alone:
#' allocate_sample(data.frame(delta = 0.05, unit_relvar = 1), cost = c(750, 100), cv = 0.05)
#' allocate_sample(data.frame(mean = 22, sd = 5, delta = 0.4), cost = c(10, 2), moe = 2)
#'
#' # For a regression coefficient:
#' fit <- kalton_lm(MathAch ~ SES + MEANSES, nlme::MathAchieve, ~School)
#' allocate_sample(fit, cost = c(500, 20), se = 0.5, coef = "MEANSES")
#' @export
allocate_sample <- function(x, cost, ...) {
  check_required()
  UseMethod("allocate_sample")
}

#' @rdname allocate_sample
#' @export
allocate_sample.default <- function(x, cost, cv = NULL, budget = NULL, fixed_cost = 0, fixed = NULL, max = NULL,
                                    response = 1, population = NULL, se = NULL, moe = NULL, level = 0.95, ...) {
  check_dots(...)
  outcomes <- plan_outcomes(x)
  absolute <- read_absolute_targets(x, outcomes$keys, cv, budget, se, moe, level)
  # The CVs that `se` or `moe` allows depend on the sizes, so any target stands in until the limits are read.
  target <- if (is.null(absolute)) cv else 0.5
  problem <- plan_problem(outcomes, cost, target, budget, fixed_cost, fixed, max, response, population)
  warn_if_percent(problem$target)
  if (!is.null(absolute)) {
    most_psus <- vapply(problem$groups, function(group) group$largest[1], 0)
    problem <- with_cv_targets(c(problem, list(absolute = absolute)), most_psus)
  }
  problem$arguments <- given_arguments(match.call(), except = if (!is.data.frame(x)) "x")
  solve_plan(problem, match.call())
}

#' @rdname allocate_sample
#' @export
allocate_sample.kalton_lm <- function(x, cost, se = NULL, budget = NULL, coef = NULL, ...) {
  check_dots(..., allowed = c("fixed_cost", "fixed", "max", "response", "population"))
  arguments <- given_arguments(match.call(), except = "x")
  if (is.null(coef)) {
    coef <- if (is.null(names(se))) slope_terms(x) else names(se)
  }
  problem <- plan_problem(plan_coefficients(x, choose_terms(coef, "coef", x)), cost, se, budget, ...)
  problem <- c(problem, list(arguments = arguments, fit_variances = unname(diag(x$vcov))))
  plan <- solve_plan(problem, match.call())
  structure(plan, class = c("coefficient_plan", class(plan)))
}

solve_plan <- function(problem, call) {
  check_attainable(problem)
  if (problem$measure == "se" && is.null(problem$target) && nrow(problem$keys) > 1) {
    least <- rs_least_variances(problem$groups[[1]], problem$budget - problem$fixed_cost, run_settings())
    problem$groups[[1]]$references <- from_rust(least, explain_large_search)
  }
  sizes <- search_sizes(problem)
  if (!is.null(problem$absolute)) {
    problem <- with_cv_targets(problem, sizes[1, ])
  }
  evaluated <- lapply(seq_along(problem$groups), function(group) evaluate_sizes(problem, group, sizes[, group]))
  rows <- unlist(lapply(problem$groups, `[[`, "rows"))
  precision <- do.call(rbind, lapply(evaluated, `[[`, "precision"))[order(rows), , drop = FALSE]
  if (!is.null(problem$target)) {
    # The search lets an exact tie pass, which rounding may have put a last digit above its target.
    precision[, 1] <- pmin(precision[, 1], problem$target)
  }
  cost <- vapply(evaluated, `[[`, 0, "cost") + problem$fixed_cost / length(evaluated)
  design <- stats::setNames(as.data.frame(t(sizes)), size_names)[seq_len(problem$stages)]
  structure(class = "stage_plan", list(
    design = list2DF(c(problem$by, design, list(cost = cost))),
    precision = list2DF(c(problem$keys, as.data.frame(precision))),
    total_cost = sum(cost), cautions = plan_cautions(problem, sizes), source = problem$source,
    call = call_of("allocate_sample", call), problem = problem[!names(problem) %in% c("source", "frame")]
  ))
}

# A column of three sizes for each group.
search_sizes <- function(problem) {
  sizes <- if (is.null(problem$target)) {
    from_rust(
      rs_spend_budget(problem$groups, problem$budget - problem$fixed_cost, run_settings()), explain_large_search
    )
  } else {
    meet <- function(group) {
      sizes <- if (identical(problem$absolute$measure, "moe")) {
        rs_meet_margins(group, function(psus) cv_targets(problem$absolute, group$rows, psus)^2, run_settings())
      } else {
        rs_meet_targets(group, problem$target[group$rows]^2, run_settings())
      }
      from_rust(sizes, explain_large_search)
    }
    vapply(problem$groups, meet, numeric(3))
  }
  matrix(sizes, 3)
}

# The `cost` of each column of `sizes` in a group, without the fixed cost, and a matrix of `precision`
# with a row for each outcome and column, the outcomes varying fastest.
evaluate_sizes <- function(problem, group, sizes) {
  group <- problem$groups[[group]]
  rows <- group$rows
  reference <- list(
    unit_variance = problem$unit_variance[rows], limits = lapply(problem$limits, function(parts) parts[, rows]),
    cv_factor = if (is.null(problem$cv_factor)) rep(1, length(rows)) else problem$cv_factor[rows]
  )
  evaluated <- from_rust(rs_design_precision(group, as.double(sizes), reference))
  precision <- do.call(cbind, evaluated$precision)
  precision[, 3:4][is.na(precision[, 3:4])] <- NA
  colnames(precision) <- c(problem$measure, "deff", "cv_low", "cv_high")
  precision <- precision[, seq_len(2 + 2 * (length(problem$limits) > 0)), drop = FALSE]
  if (!is.null(problem$absolute)) {
    se <- precision[, 1] * problem$absolute$mean[rows]
    factors <- margin_factor(problem$absolute, matrix(sizes, 3)[1, ])
    precision <- cbind(precision, se, moe = se * rep(factors, each = length(rows)))
  }
  list(cost = evaluated$cost, precision = precision)
}

check_attainable <- function(problem) {
  at <- function(designs) lapply(Map(rs_evaluate_designs, problem$groups, designs), from_rust)
  smallest <- lapply(problem$groups, function(group) from_rust(rs_smallest_design(group), explain_too_few_df))
  if (is.null(problem$target)) {
    check_plan_budget(problem, vapply(at(smallest), `[[`, 0, "cost"))
    return(invisible())
  }
  best <- sqrt(pmax(unlist(lapply(at(lapply(problem$groups, `[[`, "largest")), `[[`, "variance")), 0))
  best <- best[order(unlist(lapply(problem$groups, `[[`, "rows")))]
  short <- which(best > problem$target * (1 + 1e-13))
  if (length(short) > 0) {
    labels <- ticked(row_labels(problem$keys, names(problem$keys)))
    if (!is.null(problem$absolute)) {
      best <- best / problem$target * problem$absolute$asked
    }
    abort(
      "`%s` is out of reach within `fixed`, `max` and `population`. The best they allow is %s.",
      c(problem$absolute$measure, problem$measure)[1],
      list_few(sprintf("%s for %s", format_number(best[short], 4), labels[short]))
    )
  }
}
