#' @rdname simulate.stage_plan
#' @param main String: the plot's title. The plot shows each simulated CV in percent of the planned one, with a 95%
#'   interval for the simulation's own error.
#' @export
plot.plan_simulation <- function(x, main = NULL, ...) {
  style <- plot_style(...)
  picture <- simulation_picture(x)
  plot_intervals(picture$labels, picture$series, picture$xlab, main, with_defaults(style, xlim = picture$xlim), 100)
  invisible(x)
}

#' @rdname simulate.kalton_plan
#' @export
plot.regression_simulation <- plot.plan_simulation

#' @rdname simulate.stage_plan
#' @exportS3Method ggplot2::autoplot
autoplot.plan_simulation <- function(object, ...) {
  check_dots(...)
  picture <- simulation_picture(object)
  ggplot_intervals(picture$labels, picture$series, picture$xlab, 100) + ggplot2::expand_limits(x = picture$xlim)
}

#' @rdname simulate.kalton_plan
#' @exportS3Method ggplot2::autoplot
autoplot.regression_simulation <- autoplot.plan_simulation

# A ratio puts outcomes of all scales on one axis.
simulation_picture <- function(x) {
  measure <- if (inherits(x, "regression_simulation")) "SE" else "CV"
  needed <- if (measure == "SE") simulation_columns else c("variable", "cv", "cv_simulated", "samples")
  for (name in setdiff(needed, names(x))) {
    abort("The simulation has lost its column `%s`. Plot the whole result of simulate(), or some of its rows.", name)
  }
  if (measure == "SE") {
    # The ratio of two standard errors is that of their CVs.
    x <- data.frame(variable = x$term, cv = x$se, cv_simulated = x$se_simulated, samples = x$samples)
  }
  percent <- 100 * x$cv_simulated / x$cv
  shown <- which(is.finite(percent))
  if (length(shown) == 0) {
    abort("The simulation has no CV to set beside a planned one, so there is nothing to plot.")
  }
  percent <- percent[shown]
  margin <- percent * stats::qnorm(0.975) / sqrt(2 * (x$samples[shown] - 1))
  low <- pmax(percent - margin, 0)
  list(
    labels = estimate_labels(x)[shown], series = list(list(percent, low, percent + margin)),
    xlim = range(90, 110, low, percent + margin),
    xlab = sprintf("Simulated %1$s in percent of the planned %1$s", measure)
  )
}
