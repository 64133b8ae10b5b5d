#' @rdname stage_plan
#' @export
plot.stage_plan <- function(x, main = NULL, ...) {
  style <- plot_style(...)
  plot_profiles(take_profiles(x), plan_groups(x), profile_measure(x$problem), main, style)
  invisible(x)
}

#' @rdname stage_plan
#' @exportS3Method ggplot2::autoplot
autoplot.stage_plan <- function(object, ...) {
  check_dots(...)
  ggplot_profiles(take_profiles(object), plan_groups(object), profile_measure(object$problem))
}

# What plot_profiles() reads of a problem.
profile_measure <- function(problem) {
  list(target = problem$target, measure = if (is.null(problem$groups[[1]]$references)) problem$measure else "relative")
}

# Up to 60 whole takes from one to `widest`, with the `best` and the limits that are `allowed`.
profile_takes <- function(best, widest, allowed) {
  sort(unique(c(best, allowed[allowed <= widest], round(seq(1, widest, length.out = 60)))))
}

plan_groups <- function(plan) {
  if (length(plan$problem$by) > 0) row_labels(plan$problem$by, names(plan$problem$by))
}

# For each stage after the first, named by its heading, a curve for each group.
take_profiles <- function(plan) {
  stages <- stats::setNames(seq_len(plan$problem$stages), size_headings(plan$problem$stages))
  lapply(stages[-1], function(stage) lapply(seq_along(plan$problem$groups), take_profile, plan = plan, stage = stage))
}

# For takes around a group's best, the least cost or the largest CV with the other sizes chosen anew.
take_profile <- function(plan, group, stage) {
  problem <- plan$problem
  limits <- problem$groups[[group]]
  best <- plan$design[[size_names[stage]]][group]
  widest <- min(max(3 * max(plan$design[[size_names[stage]]]), 6), floor(limits$population[stage]))
  allowed <- c(limits$smallest[stage], limits$largest[stage])
  takes <- profile_takes(best, widest, allowed)
  if (is.null(problem$target)) {
    problem$budget <- if (length(problem$groups) == 1) problem$budget else plan$design$cost[group] * (1 + 1e-12)
  }
  problem$fixed_cost <- problem$fixed_cost / length(problem$groups)
  value_at <- function(take) {
    limits$smallest[stage] <- limits$largest[stage] <- take
    problem$groups <- list(limits)
    # A take that cannot meet the goal leaves a gap in the curve.
    tryCatch(svystage_error = function(error) NA, {
      evaluated <- evaluate_sizes(problem, 1, search_sizes(problem))
      cost <- evaluated$cost + problem$fixed_cost
      largest <- max(evaluated$precision[, 1] / if (is.null(limits$references)) 1 else sqrt(limits$references))
      if (!is.null(problem$target)) cost else if (cost <= problem$budget) largest else NA
    })
  }
  sizes <- unlist(plan$design[group, size_names[seq_len(problem$stages)]])
  list(
    take = takes, value = vapply(takes, value_at, 0), is_best = takes == best, allowed = allowed,
    label = paste(names(sizes), "=", format_count(sizes), collapse = ", ")
  )
}
