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

# A row per group, and a series per outcome; with many outcomes, a row per estimate.
precision_picture <- function(plan) {
  aimed <- aimed_at(plan)
  precision <- plan$precision[aimed, ]
  by_outcome <- length(unique(precision$variable)) <= 4
  row <- if (by_outcome) domain_labels(precision) else paste0(precision$variable, ", ", domain_labels(precision))
  axis <- precision_axis(as_asked(plan)[aimed, ], row)
  worst <- unique(row[order(-axis$expected / ifelse(is.na(axis$target), 1, axis$target))])
  labels <- intersect(unique(row), utils::head(worst, most_plot_rows))
  in_rows <- function(rows, points) lapply(points, function(x) x[rows][match(labels, row[rows])])
  points <- lapply(axis[c("expected", "low", "high")], function(x) ifelse(is.na(x), axis$expected, x))
  outcome <- if (by_outcome) precision$variable else rep("Expected", length(row))
  series <- lapply(split(seq_along(row), factor(outcome, unique(outcome))), in_rows, unname(points))
  targets <- unique(axis$target[!is.na(axis$target)])
  if (length(targets) > 1) {
    series <- c(series, list(Target = in_rows(seq_along(row), rep(list(axis$target), 3))))
  }
  widest <- max(min(max(points$high), 2 * max(points$expected)), targets, 1e-9)
  list(
    labels = labels, series = series, reference = if (length(targets) == 1) targets, xlim = c(0, widest),
    xlab = paste0(
      axis$name, if (!all(is.na(axis$low))) sprintf(", with %s interval", format_percent(plan$problem$level)),
      if (length(worst) > length(labels)) sprintf(" (worst %d)", length(labels))
    )
  )
}

# The figures of as_asked() on one axis. That is in their own unit if the targets are of one kind and scale, with one
# in each `row`; otherwise it is in percent of each target.
precision_axis <- function(asked, row) {
  measure <- unique(asked$measure)
  name <- capitalised(target_words[[if (length(measure) == 1) measure else "se"]])
  target <- asked$asked
  alike <- length(measure) == 1 && all(target == target[match(row, row)]) && max(target) <= 10 * min(target)
  if (anyNA(target) || alike) {
    unit <- if (measure[1] == "cv") 0.01 else 1
    name <- paste0(name, if (measure[1] == "cv") " in percent")
  } else {
    unit <- target / 100
    name <- paste(name, "in percent of its target")
  }
  c(as.list(asked[c("expected", "low", "high")] / unit), list(target = signif(target / unit, 12), name = name))
}

allocation_picture <- function(plan) {
  design <- plan$design
  strata <- plan$problem$population$strata
  in_words <- function(values, name) if (is.logical(values)) paste0(ifelse(values, "", "not "), name) else values
  shown <- sort(utils::head(order(-design$m), most_plot_rows))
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
  problem <- plan$problem
  if (isTRUE(problem$costless) || !any(is.finite(problem$limits))) {
    abort("Takes are compared by their cost, so this picture needs a plan with `cost`, and a target or a `budget`.")
  }
  layout <- searched_layout(problem)
  lapply(stats::setNames(seq_len(problem$stages), size_headings(problem$stages))[-1], function(stage) {
    takes <- plan$design[[size_names[stage]]]
    best <- round(mean_take(takes, plan$design$m))
    curve <- from_rust(rs_take_profile(layout, stage, best, run_settings()))
    value <- ifelse(is.nan(curve$value), NA, curve$value + if (is.null(problem$budget)) problem$fixed_cost else 0)
    if (all(takes == takes[1])) {
      value[curve$take == best] <- if (is.null(problem$budget)) plan$total_cost else max(problem$pressure)
    }
    list(list(
      take = curve$take, value = value, is_best = curve$take == best,
      allowed = c(max(problem$smallest[, stage]), min(problem$largest[, stage])),
      label = paste(size_names[stage], "=", best)
    ))
  })
}
