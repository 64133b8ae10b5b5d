# The door to Rust's pricing and search. `sizes` is a matrix with a row per stratum and a column per stage.

# Rust's layout has a column per stratum, and three stages: with two, q is 1 and SSUs cost nothing.
survey_layout <- function(problem) {
  three <- function(sizes) t(cbind(sizes, 1)[, 1:3, drop = FALSE])
  cost <- problem$cost
  list(
    model = problem$population$model, response = t(problem$response), group = problem$group,
    cost = t(if (problem$stages == 3) cost else cbind(cost[, 1], 0, cost[, 2])),
    smallest = three(problem$smallest), largest = three(problem$largest)
  )
}

as_sizes <- function(values, stages) {
  sizes <- t(matrix(values, 3, dimnames = list(size_names, NULL)))
  sizes[, seq_len(stages), drop = FALSE]
}

extreme_sizes <- function(problem, largest) {
  as_sizes(from_rust(rs_extreme_design(survey_layout(problem), largest)), problem$stages)
}

# Each stratum's `certain`, `elements` and `cost`; and, stratum after stratum, what it adds to each `estimate`'s
# `variance`.
price_design <- function(problem, sizes) {
  problem$smallest <- sizes
  from_rust(rs_price_design(survey_layout(problem)))
}

design_errors <- function(problem, sizes, priced = price_design(problem, sizes)) {
  sqrt(sum_by(priced$variance, priced$estimate, nrow(problem$population$estimates)))
}

# The problem as its plan's search saw it: with assurance, that had other components.
as_searched <- function(problem) {
  if (is.null(problem$assurance)) problem else replace_model(problem, parts = problem$searched_parts)
}

# The best `sizes` where `limits` are the standard errors allowed, the `bound`, and each limit's share in the
# cost (`prices`). A `quick` search settles for a design that is nearly the best.
search_survey <- function(problem, limits, quick = FALSE) {
  if (any(limits < 1e-120 | (is.finite(limits) & limits > 1e120))) {
    abort("A target's standard error is too far from 1 to compute with. Rescale the outcomes.")
  }
  goal <- list(
    scales = limits^-2, budget = if (!is.null(problem$budget)) problem$budget - problem$fixed_cost, quick = quick
  )
  found <- from_rust(rs_search_survey(survey_layout(problem), goal, run_settings()), function(failure) {
    explain_large_search(failure)
    if (failure$kind == "out_of_reach") {
      abort_out_of_reach(problem, limits, failure$at)
    }
  })
  list(sizes = as_sizes(found$sizes, problem$stages), bound = found$bound, prices = found$prices, limits = limits)
}

explain_large_search <- function(failure) {
  if (failure$kind == "search_too_large") {
    abort(c(
      "The search is too large to finish: the design would have millions of units at some stage.",
      "Check the target or budget against the costs, or limit the sizes with `max`."
    ))
  }
}

abort_out_of_reach <- function(problem, limits, missed) {
  sizes <- extreme_sizes(problem, largest = TRUE)
  best <- survey_precision(problem, sizes, price_design(problem, sizes))[missed, ]
  # With assurance, the target that can be met is looser than the expected precision.
  se <- best$se * target_errors(problem$aims, problem$population$estimates)[missed] / limits[missed]
  relative <- aims_at_cv(problem)[missed]
  reach <- ifelse(
    relative, paste("a CV of", format_number(se / abs(best$estimate), 3)),
    sprintf("a standard error of %s (a margin of %s)", format_number(se, 3), format_number(se * best$moe / best$se, 3))
  )
  abort(
    "%s out of reach%s, even if everything that the limits allow is sampled. The best is %s.",
    if (length(missed) == 1) "A target is" else paste(format_count(length(missed)), "targets are"),
    if (is.null(problem$assurance)) "" else " with that assurance",
    list_few(paste(reach, "for", name_estimates(best)))
  )
}

survey_precision <- function(problem, sizes, priced) {
  x <- problem$population
  estimates <- x$estimates
  add_up <- function(values, estimate) sum_by(values, estimate, nrow(estimates))
  se <- ifelse(is.na(estimates$estimate), NA, design_errors(problem, sizes, priced))
  precision <- data.frame(
    estimates[c("variable", "domain", "group", "estimate")],
    se = se, cv = se / abs(estimates$estimate), moe = stats::qnorm((1 + problem$level) / 2) * se
  )
  parts <- x$model$parts
  if (is.null(parts)) {
    weights <- price_design(replace_model(problem, terms = x$model$case_terms), sizes)
    cases <- add_up(weights$sample_sum, weights$estimate)
    all_cases <- sum_by(x$model$case_terms$total, x$model$case_terms$estimate, nrow(estimates))
  } else {
    respondents <- priced$elements * problem$response[, "psu"] * problem$response[, "element"]
    cases <- add_up(respondents[parts$stratum] * parts$share, parts$estimate)
  }
  precision$deff <- (se / estimates$scale / estimates$sd)^2 * cases
  precision$cases <- cases
  target <- if (is.null(problem$targets)) NA_real_ else target_errors(problem$targets, estimates)
  precision$target_se <- ifelse(is.finite(target), target, NA_real_)
  if (is.null(parts)) {
    precision$cv_weights <- design_errors(problem, sizes, weights) / all_cases
  }
  if (is.null(x$doubt)) precision else cbind(precision, survey_chances(problem, sizes, precision))
}

replace_model <- function(problem, ...) {
  problem$population$model[...names()] <- list(...)
  problem
}
