#' @rdname kalton_lm-methods
#' @export
plot.kalton_lm <- function(x, parm = NULL, level = 0.95, main = NULL, ...) {
  style <- plot_style(...)
  shown <- coefficient_intervals(x, parm, level)
  plot_intervals(shown$terms, shown$series, shown$xlab, main, style)
  invisible(x)
}

#' @rdname kalton_lm-methods
#' @exportS3Method ggplot2::autoplot
autoplot.kalton_lm <- function(object, parm = NULL, level = 0.95, ...) {
  check_dots(...)
  shown <- coefficient_intervals(object, parm, level)
  ggplot_intervals(shown$terms, shown$series, shown$xlab)
}

coefficient_intervals <- function(fit, parm, level) {
  terms <- if (is.null(parm)) slope_terms(fit) else choose_terms(parm, "parm", fit)
  estimate <- fit$coefficients[terms]
  level <- check_level(level)
  list(
    terms = terms, xlab = sprintf("Coefficient, with %s interval", format_percent(level)),
    series = list(
      Clustered = c(list(estimate), t_interval(estimate, standard_errors(fit)[terms], fit$df[terms], level)),
      "Naive, from lm()" = c(list(estimate), t_interval(estimate, fit$se_naive[terms], fit$df_naive, level))
    )
  )
}

# The estimated coefficients, without the intercept unless it is the only one.
slope_terms <- function(fit) {
  terms <- names(fit$coefficients)[!is.na(fit$coefficients)]
  if (length(terms) > 1) setdiff(terms, "(Intercept)") else terms
}
