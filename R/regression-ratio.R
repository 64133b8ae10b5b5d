#' The ratio of two regression coefficients
#'
#' Estimates how much of one predictor is worth one unit of another, such as the weight of the number
#' of flights against their loudness in a noise and number index.
#'
#' The standard error is an approximation that holds while the denominator is well estimated. There is a
#' warning if the denominator's standard error is more than 0.2 of its value; that share is its coefficient of
#' variation, `cv_denominator`.
#'
#' The confidence interval is Fieller's, which needs no such condition and is not symmetric. It uses the smaller
#' of the two coefficients' degrees of freedom. If the denominator could be zero, the ratio could be anything,
#' and the interval runs from `-Inf` to `Inf`.
#'
#' @param fit A fit from [kalton_lm()] or [kalton_glm()].
#' @param numerator,denominator String or number: a coefficient's name or position.
#' @param level Number between 0 and 1: the confidence level.
#' @return A data frame with one row: `estimate`, `se`, `conf_low`, `conf_high` and `cv_denominator`. [tidy()]
#'   adds broom's names for them.
#' @inherit kalton_lm references
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' fit <- kalton_lm(MathAch ~ SES + MEANSES, nlme::MathAchieve, cluster = ~School)
#' coef_ratio(fit, "MEANSES", "SES")
#' @export
coef_ratio <- function(fit, numerator, denominator, level = 0.95) {
  check_required()
  check_regression(fit)
  level <- check_level(level)
  terms <- c(choose_terms(numerator, "numerator", fit), choose_terms(denominator, "denominator", fit))
  if (length(terms) != 2 || terms[1] == terms[2]) {
    abort("`numerator` and `denominator` must each name one coefficient, and not the same one.")
  }
  check_not_aliased(fit, terms)
  check_supported(fit, terms)
  quantile <- stats::qt((1 + level) / 2, min(fit$df[terms]))
  table <- result_table(estimate_ratio(unname(fit$coefficients[terms]), fit$vcov[terms, terms], quantile))
  cv <- table$cv_denominator
  if (!isTRUE(cv <= 0.2)) {
    warn("The denominator's CV is %s, above 0.2, so the ratio's standard error is unreliable.", format_number(cv, 2))
  }
  structure(table, class = c("coef_ratio", class(table)), term = paste(terms, collapse = " / "), nobs = fit$nobs)
}

#' @export
tidy.coef_ratio <- function(x, ...) {
  term <- if (nrow(x) == 1 && !is.null(attr(x, "term"))) attr(x, "term") else row.names(x)
  data.frame(x, term, std.error = x$se, conf.low = x$conf_low, conf.high = x$conf_high)
}

#' @export
glance.coef_ratio <- function(x, ...) {
  data.frame(nobs = attr(x, "nobs"))
}

check_not_aliased <- function(fit, terms) {
  aliased <- terms[is.na(fit$coefficients[terms])]
  if (length(aliased) > 0) {
    abort("The fit has no estimate for %s, which is aliased with other columns.", list_few(ticked(aliased)))
  }
}

check_supported <- function(fit, terms) {
  unsupported <- intersect(terms, fit$unsupported)
  if (length(unsupported) > 0) {
    abort("The fit has no standard error for %s, which rests on one PSU.", list_few(ticked(unsupported)))
  }
}

# b[1] / b[2], where `b` has the covariance matrix `v`.
estimate_ratio <- function(b, v, quantile) {
  ratio <- b[1] / b[2]
  # Fieller's interval: the ratios r for which b[1] - r * b[2] does not differ significantly from zero.
  form <- tcrossprod(b) - quantile^2 * v
  half_width <- sqrt(max(0, form[1, 2]^2 - form[1, 1] * form[2, 2]))
  limits <- if (form[2, 2] <= 0) c(-Inf, Inf) else (form[1, 2] + c(-1, 1) * half_width) / form[2, 2]
  data.frame(
    estimate = ratio, se = sqrt(max(v[1, 1] + ratio^2 * v[2, 2] - 2 * ratio * v[1, 2], 0)) / abs(b[2]),
    conf_low = limits[1], conf_high = limits[2], cv_denominator = sqrt(v[2, 2]) / abs(b[2])
  )
}
