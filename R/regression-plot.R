#' @rdname kalton_lm-methods
#' @export
plot.kalton_lm <- function(x, parm = NULL, level = 0.95, main = NULL, ..., newdata = NULL, which = NULL) {
  style <- plot_style(...)
  picture <- fit_picture(x, parm, level, newdata, which)
  if (is.null(picture$curves)) {
    plot_intervals(picture$labels, picture$series, picture$xlab, main, style, reference = picture$reference)
  } else {
    plot_curve(picture, main, style)
  }
  invisible(x)
}

#' @rdname kalton_lm-methods
#' @exportS3Method ggplot2::autoplot
autoplot.kalton_lm <- function(object, parm = NULL, level = 0.95, ..., newdata = NULL, which = NULL) {
  check_dots(...)
  picture <- fit_picture(object, parm, level, newdata, which)
  if (is.null(picture$curves)) {
    ggplot_intervals(picture$labels, picture$series, picture$xlab, reference = picture$reference)
  } else {
    ggplot_curve(picture)
  }
}

fit_picture <- function(fit, parm, level, newdata, which) {
  parm <- with_context(parm, "`parm` must have names in quotes, such as \"dB\"")
  if (is.null(which)) {
    names_predictor <- is.character(parm) && length(parm) == 1 && parm %in% names(fit$variables)
    which <- if (any(names_predictor, inherits(parm, "formula"), !is.null(newdata))) "curve" else "coefficients"
  }
  if (choose_option(which, "which", c("curve", "coefficients")) == "curve") {
    return(curve_picture(fit, parm, level, newdata))
  }
  if (!is.null(newdata)) {
    abort("`newdata` sets the other predictors of a curve. Leave it out of a plot of the coefficients.")
  }
  terms <- if (is.null(parm)) slope_terms(fit) else choose_terms(parm, "parm", fit)
  estimate <- fit$coefficients[terms]
  level <- check_level(level)
  list(
    labels = terms, xlab = sprintf("Coefficient, with %s interval", format_percent(level)), reference = 0,
    series = stats::setNames(nm = c("Clustered", paste("Naive, from", naive_function(fit))), list(
      c(list(estimate), t_interval(estimate, standard_errors(fit)[terms], fit$df[terms], level)),
      c(list(estimate), t_interval(estimate, fit$se_naive[terms], fit$df_naive, level))
    ))
  )
}

# The estimated coefficients, without the intercept unless it is the only one.
slope_terms <- function(fit) {
  terms <- names(fit$coefficients)[!is.na(fit$coefficients)]
  if (length(terms) > 1) setdiff(terms, "(Intercept)") else terms
}
