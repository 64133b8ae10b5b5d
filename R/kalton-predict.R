#' @rdname kalton_lm-methods
#' @export
predict.kalton_lm <- function(object, newdata = NULL, se.fit = FALSE, interval = c("none", "confidence"),
                              level = 0.95, ...) {
  check_dots(...)
  check_flag(se.fit, "se.fit")
  interval <- choose_option(interval, "interval", c("none", "confidence"))
  if (is.null(newdata)) {
    if (se.fit || interval != "none") {
      abort("Standard errors and intervals need `newdata`, since a fit does not keep its rows.")
    }
    return(stats::fitted(object))
  }
  new <- new_model_matrix(object, newdata)
  fit <- drop(new$x %*% stats::na.omit(object$coefficients)) + new$offset
  se <- sqrt(rowSums((new$x %*% covariance_matrix(object, complete = FALSE)) * new$x))
  if (interval == "confidence") {
    limits <- t_interval(fit, se, object$df.residual, check_level(level))
    fit <- cbind(fit = fit, lwr = limits$conf_low, upr = limits$conf_high)
  }
  if (se.fit) list(fit = fit, se.fit = se, df = object$df.residual) else fit
}

new_model_matrix <- function(fit, newdata) {
  check_data(newdata, "newdata")
  terms <- stats::delete.response(fit$terms)
  columns <- model_data(newdata, stats::formula(fit$terms))
  frame <- with_context(context = "`newdata` does not fit the model", {
    frame <- stats::model.frame(terms, columns, na.action = NULL, xlev = fit$xlevels)
    stats::.checkMFClasses(attr(terms, "dataClasses"), frame)
    frame
  })
  if (anyNA(fit$coefficients)) {
    warn("The fit has aliased coefficients, so predictions for new rows may mislead.")
  }
  x <- stats::model.matrix(terms, frame, fit$contrasts)
  offset <- stats::model.offset(frame)
  list(x = x[, !is.na(fit$coefficients), drop = FALSE], offset = if (is.null(offset)) 0 else offset)
}
