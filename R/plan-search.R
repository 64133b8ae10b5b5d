# The door to the core's planning. `sizes` is a matrix with a row per stratum and a column per stage.

# Rust's layout has a column per stratum, and three stages: with two, q is 1 and SSUs cost nothing.
by_three_stages <- function(sizes) {
  t(cbind(sizes, 1)[, 1:3, drop = FALSE])
}

design_sizes <- function(plan) {
  by_three_stages(as.matrix(plan$design[size_names[seq_len(plan$problem$stages)]]))
}

# Plans that 0.2.0 stored have no `most` and no `quantile`. Those up to 0.3.0 have no `interval`, and are described as
# they were made: on the design's degrees of freedom, and with nothing special for proportions.
survey_layout <- function(problem) {
  x <- problem$population
  cost <- problem$cost
  adjusted <- identical(problem[["interval"]], "adjusted")
  values <- as.double(x$estimates$estimate)
  proportions <- replace(values, !(adjusted & is_proportion(x) & values > 0 & values < 1) %in% TRUE, NA)
  most <- if (is.null(problem[["most"]])) problem$largest + Inf else problem[["most"]]
  list(
    model = x$model, doubt = x$doubt, values = values,
    spreads = as.double(x$estimates$sd * x$estimates$scale), response = t(problem$response), group = problem$group,
    cost = t(if (problem$stages == 3) cost else cbind(cost[, 1], 0, cost[, 2])), most = by_three_stages(most),
    smallest = by_three_stages(problem$smallest), largest = by_three_stages(problem$largest),
    deltas = as.double(x$estimates$delta), proportions = proportions,
    comparisons = comparison_layout(problem), effective = adjusted,
    targets = all_measures(problem$targets, x), aims = all_measures(problem$aims, x),
    budget = if (!is.null(problem$budget)) problem$budget - problem$fixed_cost, level = problem$level,
    normal = !identical(problem$quantile, "t"), paired = !is.null(x$unsorted), assurance = problem$assurance
  )
}

# The problem as its plan's search saw it: with assurance, that had other components and tighter targets.
searched_layout <- function(problem) {
  layout <- survey_layout(problem)
  if (!is.null(problem$assurance)) {
    layout$model$parts[c("between", "within")] <- problem$searched_parts[c("between", "within")]
    if (is.null(problem$searched_factors)) {
      layout$aims <- all_measures(list(se = problem$limits), problem$population)
    }
    layout$factors <- problem$searched_factors
  }
  layout
}

# The same problem, were the list of PSUs in random order.
without_sorting <- function(problem) {
  unsorted <- problem$population$unsorted
  problem$population[names(unsorted)] <- unsorted
  problem$population$unsorted <- NULL
  problem
}

search_survey <- function(problem) {
  optimum <- from_rust(rs_plan_survey(survey_layout(problem), run_settings()), function(failure) {
    explain_large_search(failure)
    if (failure$kind == "impossible_level") {
      # The failure is at the comparisons that the core has found to pass 0 or 1.
      wrong <- all_comparisons(problem$targets)[failure$at[1], ]
      estimate <- problem$population$estimates[wrong$estimate, ]
      size <- format_number(abs(wrong$value) / c(1, 100))
      abort(
        "`%s` is %s, which would take the proportion %s from %s to %s.%s", wrong$measure, format_number(wrong$value),
        name_estimates(estimate), format_number(estimate$estimate, 3),
        if (wrong$value < 0 || estimate$estimate > 0.5) "below 0" else "above 1",
        if (abs(wrong$value) >= 1) sprintf(" For %s percentage points, give %s.", size[1], size[2]) else ""
      )
    }
    if (failure$kind == "extreme_target") {
      abort("A target's standard error is too far from 1 to compute with. Rescale the outcomes.")
    }
    if (failure$kind %in% c("not_assured", "out_of_reach")) {
      abort("No design was found that meets every target. Loosen the targets, the limits or the `assurance`.")
    }
  })
  if (!is.null(optimum$least_cost)) {
    check_plan_budget(problem, optimum$least_cost)
  }
  misses <- optimum$misses
  if (!is.null(misses)) {
    best <- paste(
      "a", target_words[misses$targets$measure], "of", format_number(misses$targets$asked * misses$ratio, 3), "for",
      name_estimates(problem$population$estimates)[misses$estimate]
    )
    # Of an estimate's comparisons, the worst is named.
    worst <- order(-misses$ratio)
    best <- best[sort(worst[!duplicated(misses$estimate[worst])])]
    abort(
      "%s out of reach%s, even if everything that the limits allow is sampled. The best is %s.%s%s",
      if (length(best) == 1) "A target is" else paste(format_count(length(best)), "targets are"),
      if (is.null(problem$assurance)) "" else " with that assurance", list_few(best),
      if (any(is.finite(problem[["most"]][, -1]))) " A `max` on the take also holds down large, certain PSUs." else "",
      if (all(is.na(problem[["fixed"]][, 1]))) "" else " To learn what a design gives, fix its take too."
    )
  }
  optimum
}

explain_large_search <- function(failure) {
  if (failure$kind == "search_too_large") {
    abort(c(
      "The search is too large to finish: the design would have millions of units at some stage.",
      "Check the target or budget against the costs, or limit the sizes with `max`."
    ))
  }
}

price_design <- function(problem, sizes) {
  problem$population <- corrected_table(problem$population)
  from_rust(rs_price_design(survey_layout(problem), sizes))
}

# Each stratum's cost; NA where the plan was given none.
design_costs <- function(problem, priced) {
  if (isTRUE(problem$costless)) NA_real_ * priced$cost else priced$cost
}

survey_precision <- function(problem, priced) {
  figures <- c(
    priced$precision[c("se", "cv", "moe", "deff", "cases")],
    list(target_se = replace(priced$targets$se, priced$targets$se == Inf, NA)),
    if (!is.null(priced$cv_weights)) priced["cv_weights"], priced$uncertainty, priced$precision["df"],
    if (has_comparisons(problem)) priced$precision[c("power", "detectable")]
  )
  data.frame(
    problem$population$estimates[c("variable", "domain", "group", "estimate")],
    lapply(figures, function(values) replace(values, is.nan(values), NA))
  )
}
