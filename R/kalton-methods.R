#' Methods for a clustered regression
#'
#' `summary()` reads like that of [lm()], with the naive standard error beside the right one. `plot()`
#' draws each coefficient's naive interval beside its clustered one. `coef()`, `fitted()` and
#' `residuals()` work as for `lm()`.
#'
#' @param x,object A `kalton_lm` from [kalton_lm()].
#' @param digits Number: significant digits to print.
#' @param complete Logical: include the rows and columns of aliased coefficients?
#' @param parm Character or numeric vector: the coefficients wanted. The default is all of them, and for
#'   `plot()` all but the intercept.
#' @param level,conf.level Number between 0 and 1: the confidence level.
#' @param conf.int Logical: add confidence limits?
#' @param newdata Data frame of predictor values. The default gives the fitted values.
#' @param se.fit Logical: also return the standard errors of the predicted means? It needs `newdata`.
#' @param interval String: `"confidence"` adds limits for the predicted means, on the smallest of the
#'   coefficients' degrees of freedom. It needs `newdata`.
#' @param main String: the plot's title.
#' @param row.names,optional Not used.
#' @param ... Must be empty.
#' @return `as.data.frame()` has a row per coefficient: `term`, `estimate`, `se`, `df`, `statistic`,
#'   `p_value`, `conf_low`, `conf_high`, `se_naive`, `meff` and `eta2`. `tidy()` and `glance()` return data
#'   frames with broom's names. The others return what they do for `lm()`.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' fit <- kalton_lm(MathAch ~ SES + MEANSES, nlme::MathAchieve, cluster = ~School)
#' confint(fit)
#' tidy(fit)
#' predict(fit, data.frame(SES = -1:1, MEANSES = 0), interval = "confidence")
#' @name kalton_lm-methods
NULL

#' @rdname kalton_lm-methods
#' @export
print.kalton_lm <- function(x, digits = 4, ...) {
  check_dots(...)
  print_call(x$call)
  print(rbind(Estimate = x$coefficients, "Std. Error" = standard_errors(x)), digits = check_digits(digits))
  cat("\n", describe_kalton(x), sep = "")
  invisible(x)
}

describe_kalton <- function(fit) {
  variance <- if (fit$vcov_type == "model") "Kalton's model" else sub("^j", "the j", fit$vcov_type)
  c(
    sprintf("%s\n", describe_sample(fit$nobs, fit$units)),
    sprintf("Standard errors from %s%s\n", variance, if (fit$weighted) ", with weights" else "")
  )
}

#' @rdname kalton_lm-methods
#' @export
summary.kalton_lm <- function(object, ...) {
  check_dots(...)
  table <- as.matrix(as.data.frame(object)[c("estimate", "se", "se_naive", "meff", "df", "statistic", "p_value")])
  dimnames(table) <- list(
    names(object$coefficients), c("Estimate", "Std. Error", "Naive SE", "meff", "df", "t value", "Pr(>|t|)")
  )
  kept <- c("call", "sigma2", "sigma2_raw", "rho", "nobs", "units", "method", "vcov_type", "weighted", "na.action")
  structure(c(list(coefficients = table), object[kept]), class = "summary.kalton_lm")
}

#' @rdname kalton_lm-methods
#' @export
print.summary.kalton_lm <- function(x, digits = 4, ...) {
  check_dots(...)
  print_call(x$call)
  aliased <- sum(is.na(x$coefficients[, 1]))
  cat("Coefficients:", if (aliased > 0) sprintf(" (%d not defined because of singularities)", aliased), "\n", sep = "")
  table <- x$coefficients
  table[, c("meff", "df")] <- c(round(table[, "meff"], 2), round(table[, "df"], 1))
  stats::printCoefmat(table, digits = check_digits(digits), cs.ind = 1:3, tst.ind = 6, na.print = "NA")
  cat("Naive SE is lm()'s; meff is the variance over lm()'s.\n\n")
  cat(sprintf(
    "Variances (%s): %s; rho %s\n", if (x$method == "kalton") "as Kalton published" else "Henderson's method III",
    toString(paste(names(x$sigma2), format_number(x$sigma2, digits))), format_number(x$rho, digits)
  ))
  negative <- x$sigma2_raw[which(x$sigma2_raw < 0)]
  cat(sprintf("The %s variance was estimated as %.3g and set to zero.\n", names(negative), negative), sep = "")
  cat(describe_kalton(x), sep = "")
  if (!is.null(x$na.action)) {
    cat("(", stats::naprint(x$na.action), ")\n", sep = "")
  }
  invisible(x)
}

#' @rdname kalton_lm-methods
#' @export
as.data.frame.kalton_lm <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  data.frame(coefficient_table(x), lapply(x[c("se_naive", "meff", "eta2")], unname))
}

#' @rdname kalton_lm-methods
#' @export
tidy.kalton_lm <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  check_dots(...)
  data.frame(tidy_coefficients(x, conf.int, conf.level), meff = unname(x$meff))
}

#' @rdname kalton_lm-methods
#' @export
glance.kalton_lm <- function(x, ...) {
  check_dots(...)
  variances <- stats::setNames(as.list(x$sigma2), paste0("sigma2_", names(x$sigma2)))
  data.frame(nobs = x$nobs, n_psu = x$units[["psu"]], variances, rho = x$rho, method = x$method, vcov = x$vcov_type)
}

#' @rdname kalton_lm-methods
#' @export
vcov.kalton_lm <- function(object, complete = TRUE, ...) {
  check_dots(...)
  covariance_matrix(object, complete)
}

#' @rdname kalton_lm-methods
#' @export
confint.kalton_lm <- function(object, parm = NULL, level = 0.95, ...) {
  check_dots(...)
  interval_matrix(object, parm, level)
}

#' @rdname kalton_lm-methods
#' @importFrom stats nobs
#' @export
nobs.kalton_lm <- function(object, ...) {
  check_dots(..., allowed = "use.fallback")
  as.integer(object$nobs)
}

#' @rdname kalton_lm-methods
#' @export
plot.kalton_lm <- function(x, parm = NULL, level = 0.95, main = NULL, ...) {
  check_dots(...)
  terms <- if (is.null(parm)) slope_terms(x) else choose_terms(parm, "parm", x)
  estimate <- x$coefficients[terms]
  level <- check_level(level)
  plot_intervals(
    terms, xlab = sprintf("Coefficient, with %s interval", format_percent(level)), main = main,
    series = list(
      Clustered = c(list(estimate), t_interval(estimate, standard_errors(x)[terms], x$df[terms], level)),
      Naive = c(list(estimate), t_interval(estimate, x$se_naive[terms], x$df_naive, level))
    )
  )
  invisible(x)
}

# The estimated coefficients, without the intercept unless it is the only one.
slope_terms <- function(fit) {
  terms <- names(fit$coefficients)[!is.na(fit$coefficients)]
  if (length(terms) > 1) setdiff(terms, "(Intercept)") else terms
}
