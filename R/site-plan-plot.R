#' @rdname kalton_plan-methods
#' @export
plot.kalton_plan <- function(x, which = c("take", "sites"), main = NULL, ...) {
  style <- plot_style(...)
  if (choose_option(which, "which", c("take", "sites")) == "sites") {
    picture <- sites_picture(x)
    plot_intervals(picture$labels, picture$series, picture$xlab, main, style, reference = NULL)
  } else {
    plot_profiles(site_take_profiles(x), NULL, site_profile_measure(x), main, style)
  }
  invisible(x)
}

#' @rdname kalton_plan-methods
#' @exportS3Method ggplot2::autoplot
autoplot.kalton_plan <- function(object, which = c("take", "sites"), ...) {
  check_dots(...)
  if (choose_option(which, "which", c("take", "sites")) == "sites") {
    do.call(ggplot_intervals, c(sites_picture(object), list(reference = NULL)))
  } else {
    ggplot_profiles(site_take_profiles(object), NULL, site_profile_measure(object))
  }
}

sites_picture <- function(plan) {
  sites <- plan$design$m
  columns <- kind_labels(plan)
  labels <- if (length(columns) > 0) do.call(paste, c(unname(Map(paste, names(columns), columns)), sep = ", "))
  shown <- sites > 0 | length(sites) <= most_printed_kinds
  list(
    labels = rep_len(c(labels, "All"), length(sites))[shown], series = list(list(sites[shown], 0, sites[shown])),
    xlab = "Number of sites"
  )
}

# What plot_profiles() reads of a problem.
site_profile_measure <- function(plan) {
  list(target = plan$problem$target, measure = if (nrow(plan$precision) > 1) "relative" else "se")
}

site_take_profiles <- function(plan) {
  headings <- if (plan$problem$stages == 2) "People per site" else c("SSUs per site", "People per SSU")
  lapply(stats::setNames(seq_along(headings), headings), function(stage) list(site_take_profile(plan, stage)))
}

# For takes around the plan's, the least cost or standard error with the other sizes chosen anew.
site_take_profile <- function(plan, stage) {
  problem <- plan$problem
  planned <- planned_allocation(plan)
  allowed <- c(problem$smallest$takes[stage], problem$largest$takes[stage])
  if (identical(problem$smallest, problem$largest)) {
    # With every size set, the curve shows what else the same money could buy.
    problem$smallest$sites[] <- 0
    problem$largest$sites[] <- Inf
    problem$budget <- plan$total_cost * (1 + 1e-12)
  }
  best <- planned$takes[stage]
  takes <- profile_takes(best, max(3 * best, 6), allowed)
  value_at <- function(take) {
    problem$smallest$takes[stage] <- problem$largest$takes[stage] <- take
    # A take that cannot meet the goal leaves a gap in the curve.
    tryCatch(svystage_error = function(error) NA, {
      solution <- if (take == best) c(planned, meets_goal = TRUE) else search_sites(problem, 1 / length(takes))
      evaluated <- if (solution$meets_goal) evaluate_sites(problem, list(solution))
      is_se <- is.null(problem$target) && length(problem$terms) == 1
      if (is.null(evaluated)) NA else if (is_se) evaluated$precision$se else plan_merit(problem, evaluated)
    })
  }
  label <- paste(c("n", "q"), "=", format_count(planned$takes))[seq_len(problem$stages - 1)]
  list(
    take = takes, value = vapply(takes, value_at, 0), is_best = takes == best, allowed = allowed,
    label = toString(c(count_of(sum(planned$sites), "site"), label))
  )
}
