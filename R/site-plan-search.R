# kalton_plan()'s trips to Rust, and what they can find wrong.

# `effort` is the share of its usual work that the search may do.
search_sites <- function(problem, effort = 1) {
  goal <- if (is.null(problem$target)) {
    list(budget = c(problem$budget, .Machine$double.xmax)[1] - problem$fixed_cost, references = problem$references)
  } else {
    list(variances = problem$target^2)
  }
  limits <- c(problem[c("smallest", "largest", "equal")], effort = effort)
  from_rust(rs_plan_sites(problem$assumed, c(limits, goal), run_settings()), function(failure) {
    explain_site_failure(failure, problem)
  })
}

# For `allocations`, each a list of `sites` and `takes`: their `cost` and `precision`. The targets vary fastest.
evaluate_sites <- function(problem, allocations) {
  evaluated <- from_rust(rs_site_precision(problem$assumed, allocations, run_settings()), function(failure) {
    explain_site_failure(failure, problem)
  })
  figures <- evaluated$precision
  df <- pmax(figures$df, 1)
  detectable <- (stats::qt((1 + problem$level) / 2, df) + stats::qt(problem$power, df)) * figures$se
  precision <- data.frame(term = problem$terms, figures[c("estimate", "se", "df")], detectable, deff = figures$deff)
  if (anyNA(precision)) {
    abort_site_overflow()
  }
  list(
    cost = evaluated$cost + problem$fixed_cost, cv_denominator = figures$cv_denominator,
    precision = precision[names(precision) != "estimate" | problem$has_estimates]
  )
}

explain_site_failure <- function(failure, problem) {
  explain_large_search(failure)
  switch(failure$kind,
    aliased = abort(c(
      "The coefficient %s cannot be estimated from `sites`, where its predictor is constant or a combination of the",
      "others. Add kinds of site that tell it apart, let it vary `within` sites, or take it out of `formula`."
    ), ticked(problem$coefficient_names[failure$position])),
    no_predictors = abort("`formula` has no coefficient to estimate. Add a predictor that is not zero."),
    flat_target = abort(
      "The target %s divides by a slope that `coefficients` make zero.", ticked(problem$terms[failure$at])
    ),
    too_few_df = abort(c(
      "`fixed` and `max` allow too few sites, or too few kinds of them, to estimate %s with two degrees of freedom",
      "to spare. Allow more, or take terms out of `formula`."
    ), count_of(length(problem$coefficient_names), "coefficient")),
    not_estimable = abort("Those sites cannot give every coefficient. Take sites of more kinds."),
    not_finite = abort_site_overflow()
  )
}

abort_site_overflow <- function() {
  abort("The variances cannot be computed. Check the units of `sites`, `sigma2` and `coefficients`.")
}

denominator_caution <- function(terms, cv, largest) {
  rough <- utils::head(which(cv > largest * (1 + 1e-9)), 1)
  sprintf(paste(
    "The slope by which %s divides will have a standard error of %s of its value. Above %s, some surveys are much",
    "farther off than the target's own standard error suggests. To bring that share down, allow more sites."
  ), ticked(terms[rough]), format_number(cv[rough], 2), format_number(largest))
}

# What it costs to keep sites of every kind: the `minimum` that was tried, or NULL for the user's own, and the `ratio`
# of the cost, or for a budget of the standard error, with it and without. NULL where the plan gives up nothing.
compare_minimum <- function(problem, solution) {
  measure <- function(least) {
    problem$smallest$sites <- least
    other <- search_sites(problem, effort = 0.1)
    if (other$meets_goal) plan_merit(problem, evaluate_sites(problem, list(other))) else NA
  }
  planned <- plan_merit(problem, evaluate_sites(problem, list(solution)))
  least <- problem$smallest$sites
  most <- problem$largest$sites
  if (all(least >= pmin(most, 1))) {
    ratio <- if (any(least == solution$sites & least < most)) planned / measure(least * (least == most))
    return(if (isTRUE(ratio > 1 + 1e-9)) list(ratio = ratio))
  }
  for (minimum in c(2, 1)[any(solution$sites < pmin(most, 2))]) {
    ratio <- measure(pmax(least, pmin(most, minimum))) / planned
    if (!is.na(ratio)) {
      return(list(minimum = minimum, ratio = max(ratio, 1)))
    }
  }
}

# What the search makes small: the cost, or for a budget the largest standard error over its reference.
plan_merit <- function(problem, evaluated) {
  if (is.null(problem$target)) max(evaluated$precision$se / sqrt(problem$references)) else evaluated$cost
}
