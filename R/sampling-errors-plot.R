# The plots of a table of sampling errors: its estimates, or their coefficients of variation.

#' @rdname print.sampling_errors
#' @export
plot.sampling_errors <- function(x, main = NULL, ..., show = NULL) {
  picture <- errors_picture(x, show)
  plot_scales(picture$labels, picture$series, picture$panel, picture$xlab, main, plot_style(...), picture$reference)
  invisible(x)
}

#' @rdname print.sampling_errors
#' @exportS3Method ggplot2::autoplot
autoplot.sampling_errors <- function(object, ..., show = NULL) {
  check_dots(...)
  picture <- errors_picture(object, show)
  ggplot_intervals(picture$labels, picture$series, picture$xlab, picture$reference, picture$panel)
}

errors_picture <- function(x, show) {
  check_whole_errors(x)
  show <- if (!is.null(show)) show else if (all(is.na(x[["planned_cv"]]))) "estimate" else "cv"
  if (choose_option(show, "show", c("estimate", "cv")) == "cv") cv_picture(x) else estimates_picture(x)
}

estimates_picture <- function(x) {
  x <- x[!is.na(x$estimate), ]
  if (nrow(x) == 0) {
    abort("The table has no estimate, so there is nothing to plot.")
  }
  size <- stats::ave(pmax(abs(x$estimate), abs(x$low), abs(x$high), na.rm = TRUE), x$variable, FUN = max)
  is_one <- is_differences(x) && length(unique(x$comparison)) == 1
  what <- paste0(if (is_differences(x)) "Difference" else "Estimate", if (is_one) sprintf(" (%s)", x$comparison[1]))
  list(
    labels = if (is_one) estimate_labels(x) else errors_labels(x), series = list(list(x$estimate, x$low, x$high)),
    panel = scale_panels(size), reference = if (is_differences(x)) 0,
    xlab = sprintf("%s, with %s interval", what, format_percent(attr(x, "about")$level))
  )
}

cv_picture <- function(x) {
  level <- attr(x, "about")$level
  if (all(is.na(x[["cv"]]))) {
    abort("No estimate has a coefficient of variation, so there is nothing to plot.")
  }
  x <- x[!is.na(x$cv), ]
  limit <- function(tail) 100 * x$cv * sqrt(x$df / stats::qchisq(tail, x$df))
  # With one or two degrees of freedom, the upper limit would squeeze all else into a corner.
  high <- pmin(limit((1 - level) / 2), 200 * max(x$cv, x[["planned_cv"]], na.rm = TRUE))
  series <- list(Achieved = list(100 * x$cv, limit((1 + level) / 2), high))
  if (!all(is.na(x[["planned_cv"]]))) {
    series$Planned <- rep(list(100 * x$planned_cv), 3)
  }
  list(
    labels = estimate_labels(x), series = series, panel = rep(1, nrow(x)), reference = 0,
    xlab = "Coefficient of variation (%)"
  )
}
