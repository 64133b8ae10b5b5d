survey_pictures <- c("precision", "allocation", "take")

#' @rdname survey_plan
#' @export
plot.survey_plan <- function(x, which = c("precision", "allocation", "take"), main = NULL, ...) {
  style <- plot_style(...)
  which <- choose_option(which, "which", survey_pictures)
  if (which == "take") {
    plot_profiles(survey_profiles(x), NULL, profile_goal(x), main, style)
  } else {
    picture <- if (which == "precision") precision_picture(x) else allocation_picture(x)
    plot_intervals(
      picture$labels, picture$series, picture$xlab, main, with_defaults(style, xlim = picture$xlim), picture$reference
    )
  }
  invisible(x)
}

#' @rdname survey_plan
#' @exportS3Method ggplot2::autoplot
autoplot.survey_plan <- function(object, which = c("precision", "allocation", "take"), ...) {
  check_dots(...)
  which <- choose_option(which, "which", survey_pictures)
  if (which == "take") {
    return(ggplot_profiles(survey_profiles(object), NULL, profile_goal(object)))
  }
  picture <- if (which == "precision") precision_picture(object) else allocation_picture(object)
  ggplot_intervals(picture$labels, picture$series, picture$xlab, picture$reference) + ggplot2::expand_limits(x = 0)
}

# Rows of a picture beyond this many could not be read.
most_picture_rows <- 40

# A row per group, and a series per outcome; with many outcomes, a row per estimate.
precision_picture <- function(plan) {
  problem <- plan$problem
  precision <- plan$precision[is.finite(problem$limits), ]
  value <- if (is.null(problem$targets)) 100 * precision$cv else 100 * precision$se / precision$target_se
  # The interval is of the CV, so it is drawn only where that is the target.
  relative <- aims_at_cv(problem)[is.finite(problem$limits)]
  limit <- function(cv) if (is.null(cv)) value else ifelse(relative, value * cv / precision$cv, value)
  points <- list(value, limit(precision$cv_low), limit(precision$cv_high))
  by_outcome <- length(unique(precision$variable)) <= 4
  row <- if (by_outcome) domain_labels(precision) else paste0(precision$variable, ", ", domain_labels(precision))
  worst <- unique(row[order(-value)])
  labels <- intersect(unique(row), utils::head(worst, most_picture_rows))
  outcome <- if (by_outcome) factor(precision$variable, unique(precision$variable)) else 1
  series <- lapply(
    split(seq_along(row), outcome), function(own) lapply(points, function(x) x[own][match(labels, row[own])])
  )
  list(
    labels = labels, series = series, reference = if (!is.null(problem$targets)) 100,
    xlim = c(0, min(max(unlist(points), 100 * !is.null(problem$targets)), 2 * max(value, 1e-9))),
    xlab = paste0(
      if (is.null(problem$targets)) "CV in percent" else "Standard error in percent of its target",
      if (!is.null(precision$cv_low) && any(relative)) sprintf(", with %s interval", format_percent(problem$level)),
      if (length(worst) > length(labels)) sprintf(" (worst %d)", length(labels))
    )
  )
}

allocation_picture <- function(plan) {
  design <- plan$design
  strata <- plan$problem$population$strata
  in_words <- function(values, name) if (is.logical(values)) paste0(ifelse(values, "", "not "), name) else values
  shown <- sort(utils::head(order(-design$m), most_picture_rows))
  bar <- function(count) list(count[shown], 0 * shown, count[shown])
  list(
    labels = stratum_labels(list2DF(Map(in_words, strata, names(strata))))[shown],
    xlim = c(0, max(design$m)), reference = NULL,
    series = c(list("All PSUs" = bar(design$m)), if (any(design$certain > 0)) list(Certain = bar(design$certain))),
    xlab = paste0(
      "PSUs in the sample", if (nrow(design) > length(shown)) sprintf(" (largest %d strata)", length(shown))
    )
  )
}

# What the take's picture shows on its vertical axis.
profile_goal <- function(plan) {
  problem <- plan$problem
  list(target = if (is.null(problem$budget)) TRUE, measure = if (is.null(problem$targets)) "cv" else "ratio")
}

# For each stage after the first, one curve: the least cost, or worst precision, if every stratum had a take.
survey_profiles <- function(plan) {
  problem <- as_searched(plan$problem)
  largest <- extreme_sizes(replace(problem, "largest", list(problem$largest + Inf)), largest = TRUE)
  stages <- stats::setNames(size_names[seq_len(problem$stages)], size_headings(problem$stages))
  lapply(stages[-1], function(stage) {
    own <- plan$design[[stage]]
    best <- round(mean_take(own, plan$design$m))
    widest <- max(min(max(3 * best, 6), max(largest[, stage])), best)
    takes <- sort(unique(c(best, round(exp(seq(log(max(best / 5, 1)), log(widest), length.out = 20))))))
    value <- vapply(takes, value_at_take, 0, problem = problem, stage = stage)
    if (all(own == own[1])) {
      value[takes == best] <- if (is.null(problem$budget)) plan$total_cost else max(problem$pressure)
    }
    allowed <- c(max(problem$smallest[, stage]), min(problem$largest[, stage]))
    list(list(take = takes, value = value, is_best = takes == best, allowed = allowed, label = paste(stage, "=", best)))
  })
}

# NA for a take that cannot meet the goal, which leaves a gap in the curve.
value_at_take <- function(take, problem, stage) {
  problem$smallest[, stage] <- problem$largest[, stage] <- take
  tryCatch(svystage_error = function(error) NA, {
    check_survey_costs(problem)
    sizes <- search_survey(problem, problem$limits, quick = TRUE)$sizes
    priced <- price_design(problem, sizes)
    worst <- max(design_errors(problem, sizes, priced) / problem$limits)
    if (is.null(problem$budget)) problem$fixed_cost + sum(priced$cost) else worst
  })
}
