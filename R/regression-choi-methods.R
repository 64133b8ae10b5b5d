#' Methods for a regression with slopes that vary by PSU
#'
#' * `coef()`, `vcov()` and `confint()` describe the common mean of the PSUs' coefficients.
#' * `fitted()`, `residuals()` and `predict()` use each PSU's own shrunk coefficients.
#' * `plot()` and `ggplot2::autoplot()` join each PSU's direct estimate to its shrunk one, in a panel for each
#'   coefficient.
#'
#' @param x,object A `choi_lm` from [choi_lm()].
#' @param newdata Data frame of predictor values and PSU ids. A PSU that the fit has not seen gets the common mean,
#'   and so do all rows if there is no column of ids; a message says so.
#' @param common Logical: predict from the common mean for every row?
#' @inheritParams kalton_lm-methods
#' @return `as.data.frame()` has a row per coefficient of the common mean: `term`, `estimate`, `se`, `df`,
#'   `statistic`, `p_value`, `conf_low` and `conf_high`. `tidy()` has the same with broom's names, and `glance()` one
#'   row that describes the fit. `summary()` returns the fit, whose printout is its summary.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' fit <- choi_lm(MathAch ~ SES, nlme::MathAchieve, cluster = ~School)
#' confint(fit)
#' predict(fit, data.frame(School = c("1224", "1288"), SES = 1))
#' plot(fit, parm = c("(Intercept)", "SES"))
#' @name choi_lm-methods
#' @export
print.choi_lm <- function(x, digits = 4, ...) {
  check_dots(...)
  digits <- check_digits(digits)
  print_call(x$call)
  column <- function(values) format(unname(values), digits = digits)
  with_error <- function(estimate, se) sprintf("%s (%s)", column(estimate), column(se))
  print_columns(list(Coefficient = names(x$coefficients)), list(
    "Common mean (SE)" = with_error(x$coefficients, standard_errors(x)),
    "  SD between PSUs" = column(sqrt(diag(as.matrix(x$params$delta2)))),
    "  Weighted mean (SE)" = with_error(x$weighted$estimate, x$weighted$se)
  ))
  cat("\n")
  print_wrapped(paste(
    "The common mean is that of all PSUs like these. The weighted mean is that of these very PSUs, or of those in",
    "`psu_weights`. SE is the standard error, and SD the standard deviation of the PSUs' true coefficients."
  ))
  cat("\n")
  show <- function(values) format_number(values, digits)
  print_wrapped(
    describe_sample(x$nobs, x$units),
    sprintf("Error variances from %s to %s", show(min(x$params$sigma2)), show(max(x$params$sigma2))),
    if ("ssu" %in% names(x$units)) {
      sprintf(
        "Error correlations: %s between SSUs (rho1), %s within them (rho2)",
        show(x$params$rho1), show(x$params$rho2)
      )
    } else {
      sprintf("Error correlation within PSUs: %s", show(x$params$rho2))
    },
    if (length(x$fixed) > 0) paste("Held fixed:", toString(x$fixed)),
    if (!is.null(x$na.action)) sprintf("(%s)", stats::naprint(x$na.action)),
    choi_cautions(x)
  )
  invisible(x)
}

#' @rdname choi_lm-methods
#' @export
summary.choi_lm <- function(object, ...) {
  check_dots(...)
  object
}

#' @rdname choi_lm-methods
#' @export
as.data.frame.choi_lm <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  coefficient_table(x)
}

#' @rdname choi_lm-methods
#' @export
tidy.choi_lm <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  tidy_coefficients(x, conf.int, conf.level, exponentiate)
}

#' @rdname choi_lm-methods
#' @export
glance.choi_lm <- function(x, ...) {
  data.frame(
    nobs = x$nobs, n_psu = x$units[["psu"]], df.residual = x$df, rho1 = x$params$rho1, rho2 = x$params$rho2,
    converged = x$converged
  )
}

#' @rdname choi_lm-methods
#' @export
formula.choi_lm <- function(x, ...) {
  if (is.null(x$terms)) NextMethod() else stats::formula(x$terms)
}

#' @rdname choi_lm-methods
#' @export
df.residual.choi_lm <- function(object, ...) {
  object$df
}

#' @rdname choi_lm-methods
#' @export
fitted.choi_lm <- function(object, ...) {
  check_dots(...)
  check_keeps_rows(object, "fitted()")
  NextMethod()
}

#' @rdname choi_lm-methods
#' @export
residuals.choi_lm <- function(object, ...) {
  check_keeps_rows(object, "residuals()")
  NextMethod()
}

#' @rdname choi_lm-methods
#' @param type String: only `"response"`, which other packages pass to `predict()`.
#' @export
predict.choi_lm <- function(object, newdata = NULL, common = FALSE, type = "response", ...) {
  check_dots(...)
  check_flag(common, "common")
  choose_option(type, "type", "response")
  check_keeps_rows(object, "predict()")
  if (is.null(newdata) && !common) {
    return(stats::fitted(object))
  }
  new <- new_model_matrix(object, newdata)
  # A row per PSU, and then one for the common mean.
  coefficients <- matrix(c(object$slopes$shrunk, object$coefficients), ncol = length(object$coefficients), byrow = TRUE)
  psu <- if (common) rep(NA_integer_, nrow(new$x)) else match_psus(object, newdata)
  psu[is.na(psu)] <- nrow(coefficients)
  predicted <- rowSums(new$x * coefficients[psu, !is.na(object$coefficients), drop = FALSE]) + new$offset
  if (is.null(newdata)) stats::napredict(object$na.action, predicted) else predicted
}

# Where each row's PSU stands among the fit's, or NA.
match_psus <- function(fit, newdata) {
  if (is.null(fit$cluster)) {
    inform("No one column tells the fit's PSUs apart, so the predictions are from the common mean.")
    return(rep(NA_integer_, nrow(newdata)))
  }
  term <- id_terms(fit$cluster)[1]
  if (!any(all.vars(term[[1]]$expr) %in% names(newdata))) {
    inform("`newdata` has no column `%s`, so the predictions are from the common mean.", term[[1]]$name)
    return(rep(NA_integer_, nrow(newdata)))
  }
  values <- read_ids(term, newdata)[[1]]$values
  ids <- id_text(values)
  psu <- match_ids(values, names(fit$params$sigma2))
  if (anyNA(psu) && inherits(fit$slopes$psu, "haven_labelled")) {
    # `newdata` may have the labels, where `sigma2` is named by the codes.
    seen <- take(fit$slopes$psu, length(fit$coefficients) * seq_along(fit$params$sigma2))
    psu <- match_keys(read_ids(term, newdata), list(seen), "the fit")
  }
  if (anyNA(psu)) {
    inform("The fit has not seen %s, so it uses the common mean there.", name_few(unique(ids[is.na(psu)]), "PSU"))
  }
  psu
}
