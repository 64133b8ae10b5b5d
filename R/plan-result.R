# The checks that come before a plan's search, and the plan that is built from its result.

is_fixed <- function(problem, stages) {
  all(problem$smallest[, stages] == problem$largest[, stages])
}

# Without costs, the plan has the fewest PSUs, or where those are fixed the fewest elements.
stand_in_costs <- function(problem) {
  if (!is.null(problem$budget) || problem$fixed_cost > 0) {
    abort("`budget` and `fixed_cost` need `cost`, such as c(500, 20): the cost of one PSU and of one element.")
  }
  if (!is_fixed(problem, -1) && !is_fixed(problem, "m")) {
    abort(c(
      "`cost` is missing. Give the cost of one PSU and of one element, such as c(500, 20), or set the take,",
      "as in `fixed = c(n = 10)`, to get the fewest PSUs."
    ))
  }
  cost <- 0 * problem$smallest
  cost[, if (is_fixed(problem, -1)) 1 else problem$stages] <- 1
  cost
}

survey_plan <- function(problem, optimum, call) {
  x <- problem$population
  priced <- optimum$priced
  sizes <- as.data.frame(t(matrix(optimum$sizes, 3, dimnames = list(size_names, NULL))))[seq_len(problem$stages)]
  costs <- design_costs(problem, priced)
  design <- c(x$strata, sizes["m"], priced$units["certain"], sizes[-1], priced$units["elements"], list(cost = costs))
  problem[c("limits", "pressure", "prices")] <- optimum$standings
  problem$tightest <- priced$targets[c("measure", "asked")]
  problem$largest_given <- optimum$largest_takes
  problem$searched_parts <- optimum$searched$parts
  problem$searched_factors <- optimum$searched$factors
  plan <- structure(class = c("survey_plan", "stage_plan"), list(
    design = list2DF(design), precision = data.frame(survey_precision(problem, priced), binding = optimum$binding),
    total_cost = problem$fixed_cost + sum(costs),
    bound = optimum$bound + if (is.null(problem$budget)) problem$fixed_cost else 0,
    source = x$source, call = call, problem = problem
  ))
  if (has_comparisons(problem)) {
    comparisons <- all_comparisons(problem$targets)
    estimates <- problem$population$estimates
    figures <- lapply(priced$tests, function(values) replace(values, is.nan(values), NA))
    plan$comparisons <- data.frame(
      estimates[comparisons$estimate, c("variable", "domain", "group")],
      versus = replace(estimates$group[comparisons$other], comparisons$measure == "change", NA),
      measure = comparisons$measure, effect = comparisons$value, figures, target_power = comparisons$power,
      comparisons[c("correlation", revisit_columns)], row.names = NULL
    )
    plan$source$causal <- if (any(plan$comparisons$measure != "change")) TRUE
  }
  plan
}

# Plans below this CV of the sum of weights came true in studies/frame-plans.R.
unsteady_weights <- 0.15

weight_caution <- function(plan) {
  precision <- plan$precision
  unsteady <- which(precision$cv_weights > unsteady_weights & seq_len(nrow(precision)) %in% aimed_at(plan))
  if (length(unsteady) > 0 && plan$source$estimator == "mean") {
    unsteady <- unsteady[order(-precision$cv_weights[unsteady])]
    sprintf(
      paste(
        "The sum of weights varies widely between draws for %s (its CV is up to %s), so the precision given there is",
        "only rough. Check it with simulate()%s."
      ),
      list_few(name_estimates(precision)[unsteady], 3), format_percent(round(precision$cv_weights[unsteady[1]], 2)),
      if (is.null(plan$source$size)) ", or draw PSUs by size" else ""
    )
  }
}

# The estimates that have a target; all, if the plan has no aim.
aimed_at <- function(plan) {
  aimed <- which(is.finite(plan$problem$limits))
  if (length(aimed) > 0) aimed else which(!is.na(plan$precision$se))
}
