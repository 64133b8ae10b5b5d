#' @rdname kalton_lm-methods
#' @export
predict.kalton_lm <- function(object, newdata = NULL, se.fit = FALSE, interval = c("none", "confidence"),
                              level = 0.95, type = "response", ...) {
  check_dots(...)
  check_flag(se.fit, "se.fit")
  on_link <- choose_option(type, "type", c("response", if (is_glm(object)) "link")) == "link"
  interval <- choose_option(interval, "interval", c("none", "confidence"))
  pad <- function(values) if (is.null(newdata)) stats::napredict(object$na.action, values) else values
  if (all(is.null(newdata), !se.fit, interval == "none")) {
    return(pad(object[[if (on_link) "linear.predictors" else "fitted.values"]]))
  }
  predicted <- predict_link(object, newdata, se.fit, interval, level)
  if (!on_link) {
    # Limits that are carried over from the link's scale stay within the outcome's range.
    if (is_glm(object)) {
      predicted$fit[] <- object$family$linkinv(predicted$fit)
      predicted$se <- predicted$se * object$family$mu.eta(predicted$link)
    } else if (any(abs(predicted$link - 0.5) > 0.5 + 1e-9, na.rm = TRUE) && is_binary_fit(object)) {
      inform("The straight line gives shares outside 0 and 1. The curve of kalton_glm() stays within them.")
    }
  }
  fit <- pad(predicted$fit)
  if (se.fit) list(fit = fit, se.fit = pad(predicted$se), df = object$df.residual) else fit
}

# The linear predictor `link`, its `se`, and as `fit` the same with any limits.
predict_link <- function(object, newdata, se.fit, interval, level) {
  new <- new_model_matrix(object, newdata)
  link <- drop(new$x %*% stats::na.omit(object$coefficients)) + new$offset
  se <- if (se.fit || interval != "none") contrast_errors(object, new$x)
  unsupported <- if (!is.null(se)) which(unsupported_contrasts(object, new$x))
  if (length(unsupported) > 0) {
    warn("The prediction rests on one PSU in %s, so its standard error is NA.", name_few(unsupported, "row"))
    se[unsupported] <- NA
  }
  limits <- if (interval == "confidence") t_interval(link, se, object$df.residual, check_level(level))
  fit <- if (is.null(limits)) link else cbind(fit = link, lwr = limits$conf_low, upr = limits$conf_high)
  list(link = link, se = se, fit = fit)
}

is_binary_fit <- function(fit) {
  !is.null(fit[["model"]]) && is_binary(fit$model[[1]])
}

new_model_frame <- function(fit, newdata, arg = "newdata") {
  check_data(newdata, arg)
  terms <- stats::delete.response(fit$terms)
  columns <- model_data(newdata, stats::formula(fit$terms))
  with_context(context = sprintf("`%s` does not fit the model", arg), {
    frame <- stats::model.frame(terms, columns, na.action = NULL, xlev = fit$xlevels)
    stats::.checkMFClasses(attr(terms, "dataClasses"), frame)
    frame
  })
}

# The columns that have coefficients, and the offset: for `newdata`, or else for the fit's own rows.
new_model_matrix <- function(fit, newdata) {
  frame <- if (is.null(newdata)) stats::model.frame(fit) else new_model_frame(fit, newdata)
  if (anyNA(fit$coefficients) && !is.null(newdata)) {
    warn("The fit has aliased coefficients, so predictions for new rows may mislead.")
  }
  frame_matrix(fit, frame)
}

frame_matrix <- function(fit, frame) {
  x <- stats::model.matrix(attr(frame, "terms"), frame, fit$contrasts)
  list(x = x[, !is.na(fit$coefficients), drop = FALSE], offset = frame_offset(frame))
}

#' @rdname kalton_lm-methods
#' @export
augment.kalton_lm <- function(x, data = NULL, newdata = NULL, se_fit = FALSE, interval = c("none", "confidence"),
                              conf.level = 0.95, ..., type.predict = "response") {
  check_flag(se_fit, "se_fit")
  interval <- choose_option(interval, "interval", c("none", "confidence"))
  table <- if (is.null(newdata)) fitted_rows(x, data) else newdata
  x$na.action <- NULL
  predicted <- stats::predict(x, newdata, se_fit, interval, check_level(conf.level, "conf.level"), type.predict)
  means <- unname(as.matrix(if (se_fit) predicted$fit else predicted))
  table[c(".fitted", ".lower", ".upper")[seq_len(ncol(means))]] <- as.data.frame(means)
  if (se_fit) {
    table$.se.fit <- unname(predicted$se.fit)
  }
  if (is.null(newdata)) {
    table$.resid <- unname(stats::residuals(x, type = "response"))
  }
  table
}

# The rows of `data` that a fit used, or else its model frame.
fitted_rows <- function(fit, data) {
  frame <- stats::model.frame(fit)
  if (is.null(data)) {
    return(structure(frame, terms = NULL, na.action = NULL))
  }
  check_data(data)
  if (nrow(data) == nrow(frame)) {
    return(data)
  }
  if (nrow(data) != fit$sample$size) {
    abort("`data` must be the fit's whole data or the rows that it used, but has %s.", count_of(nrow(data), "row"))
  }
  data[fit$sample$rows, , drop = FALSE]
}
