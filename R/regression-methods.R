#' Methods for a clustered regression
#'
#' A [kalton_lm()] or [kalton_glm()] answers the functions that an `lm` or `glm` does, with the clustered variance
#' throughout.
#' * `summary()` shows each coefficient's standard error beside the one that [lm()] or [glm()] would report.
#' * `plot(fit)` and `ggplot2::autoplot(fit)` draw each coefficient's confidence interval beside that naive one.
#' * `plot(fit, "dB")` draws the fitted curve along the predictor `dB`, with its confidence band. Each PSU's mean
#'   outcome is a point, which is larger where the PSU has more rows. The curve holds or averages the other predictors
#'   as [level_at()] does; the points are not adjusted for them. For a factor, it draws each level's mean and interval.
#' * `predict()` gives the mean outcome at given values of the predictors. For a `kalton_glm` that is a share or a
#'   count, unlike `glm()`'s default, and its interval stays within their range. `augment()` adds it to the data, with
#'   the outcome less that mean as `.resid`.
#' * `sigma()` is the standard deviation of the residuals, as for `lm()`, with any weights scaled to average 1.
#'   With `gls = TRUE` it is the standard deviation within clusters, as for `lme4::lmer()`. For a
#'   `kalton_glm` it comes from the deviance, as for `glm()`.
#' * `coef()`, `fitted()`, `residuals()`, `weights()`, `formula()`, `model.frame()`, `model.matrix()` and `update()`
#'   work as for `lm()`. Fitted values and residuals leave out the clusters' own effects.
#'
#' @param x,object,formula A fit from [kalton_lm()] or [kalton_glm()].
#' @param digits Number: significant digits to print.
#' @param complete Logical: include the coefficients that are `NA` because their columns repeat other ones?
#' @param parm Character or numeric vector: the coefficients wanted. The default is all of them, and for
#'   plots all but the intercept. In a plot, the name of one predictor asks for its curve.
#' @param which String: `"curve"` or `"coefficients"`, in place of what `parm` implies.
#' @param anova Logical: add Kalton's table, the analysis of variance of the residuals between and within clusters? It
#'   gives each mean square's expectation in terms of the variances `psu`, `ssu` and `error`, which are solved from it.
#'   With `method = "reml"` it is Henderson's table.
#' @param level,conf.level Number between 0 and 1: the confidence level.
#' @param conf.int Logical: add confidence limits?
#' @param exponentiate Logical: give `exp()` of the estimates and limits, as suits an outcome in logarithms? For a
#'   `kalton_glm` they are odds ratios with the logit link, and rate ratios with the log link. `std.error` stays
#'   as it is.
#' @param newdata Data frame of predictor values. The default is the rows that were fitted. For a curve, it has
#'   values of other predictors, and a row for each curve.
#' @param data Data frame. For `augment()`, the fit's whole data or the rows that it used; the default is
#'   the model's own variables. For `model.matrix()`, other rows to build the matrix for.
#' @param se.fit,se_fit Logical: also give the standard errors of the predicted means?
#' @param interval String: `"confidence"` adds limits for the predicted means. They use the smallest of the
#'   coefficients' degrees of freedom, which is on the safe side.
#' @param type,type.predict String: `"response"`, or for a `kalton_glm` also `"link"`, the linear predictor. For
#'   `residuals()` of a `kalton_glm`: `"deviance"`, `"pearson"`, `"working"` or `"response"`, as for `glm()`.
#' @param main String: the plot's title.
#' @param row.names,optional Not used.
#' @param ... For `plot()`, graphical arguments such as `xlab`, `xlim` and `col`. `tidy()` and `glance()`
#'   ignore what other packages pass here. For the other methods it must be empty.
#' @return `as.data.frame()` has a row per coefficient: `term`, `estimate`, `se`, `df`, `statistic`,
#'   `p_value`, `conf_low`, `conf_high`, `se_naive`, `meff` and, if the sample has clusters, `eta2`. `tidy()`,
#'   `glance()` and `augment()` return data frames with broom's names.
#'   The others return what they do for `lm()`.
#' @seealso [anova.kalton_lm()] to test whole terms, and [kalton_lm-packages] for emmeans, car and others.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' fit <- kalton_lm(MathAch ~ SES + MEANSES, nlme::MathAchieve, cluster = ~School)
#' confint(fit)
#' tidy(fit)
#' predict(fit, data.frame(SES = -1:1, MEANSES = 0), interval = "confidence")
#' update(fit, . ~ . + Sex, vcov = "CR2")
#' summary(fit, anova = TRUE)
#' plot(fit, "MEANSES")
#' @name kalton_lm-methods
NULL

#' @rdname kalton_lm-methods
#' @export
as.data.frame.kalton_lm <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  has_clusters <- isTRUE(x$units[["psu"]] < x$nobs)
  data.frame(coefficient_table(x), lapply(x[c("se_naive", "meff", if (has_clusters) "eta2")], unname))
}

#' @rdname kalton_lm-methods
#' @export
tidy.kalton_lm <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  data.frame(tidy_coefficients(x, conf.int, conf.level, exponentiate), meff = unname(x$meff))
}

#' @rdname kalton_lm-methods
#' @export
glance.kalton_lm <- function(x, ...) {
  variances <- stats::setNames(as.list(x$sigma2), paste0("sigma2_", names(x$sigma2)))
  data.frame(
    nobs = x$nobs, n_psu = c(x$units[["psu"]], NA)[1], variances, rho = x$rho, method = x$method, vcov = x$vcov_type,
    if (is_glm(x)) x["deviance"] else list(r.squared = r_squared(x))
  )
}

r_squared <- function(fit) {
  weights <- if (is.null(fit[["weights"]])) rep(1, length(fit$residuals)) else fit$weights
  outcome <- fit$fitted.values + fit$residuals - if (is.null(fit[["model"]])) 0 else frame_offset(fit$model)
  centre <- if (attr(fit$terms, "intercept") == 1) stats::weighted.mean(outcome, weights) else 0
  1 - sum(weights * fit$residuals^2) / sum(weights * (outcome - centre)^2)
}

#' @rdname kalton_lm-methods
#' @export
vcov.kalton_lm <- function(object, complete = TRUE, ...) {
  check_dots(...)
  covariance_matrix(object, complete)
}

#' @rdname choi_lm-methods
#' @export
vcov.choi_lm <- vcov.kalton_lm

#' @rdname kalton_lm-methods
#' @export
confint.kalton_lm <- function(object, parm = NULL, level = 0.95, ...) {
  check_dots(...)
  interval_matrix(object, parm, level)
}

#' @rdname choi_lm-methods
#' @export
confint.choi_lm <- confint.kalton_lm

#' @rdname kalton_lm-methods
#' @importFrom stats nobs
#' @export
nobs.kalton_lm <- function(object, ...) {
  check_dots(..., allowed = "use.fallback")
  as.integer(object$nobs)
}

#' @rdname choi_lm-methods
#' @export
nobs.choi_lm <- nobs.kalton_lm

#' @rdname kalton_lm-methods
#' @importFrom stats sigma
#' @export
sigma.kalton_lm <- function(object, ...) {
  check_dots(...)
  if (isTRUE(object$gls)) {
    return(sqrt(object$sigma2[["error"]]))
  }
  weights <- if (is.null(stats::weights(object))) 1 else object$weights * object$nobs / sum(object$weights)
  sqrt(sum(weights * object$residuals^2) / object$df_naive)
}

#' @rdname kalton_lm-methods
#' @export
sigma.kalton_glm <- function(object, ...) {
  check_dots(...)
  scale <- if (object$weighted) sum(object$weights > 0) / sum(object$weights) else 1
  sqrt(scale * object$deviance / object$df_naive)
}

#' @rdname kalton_lm-methods
#' @export
residuals.kalton_glm <- function(object, type = c("deviance", "pearson", "working", "response"), ...) {
  check_dots(...)
  type <- choose_option(type, "type", c("deviance", "pearson", "working", "response"))
  mean <- object$fitted.values
  weights <- prior_weights(object)
  weights <- if (is.null(weights)) 1 else weights
  stats::naresid(object$na.action, switch(type,
    deviance = sign(object$y - mean) * sqrt(pmax(object$family$dev.resids(object$y, mean, weights), 0)),
    pearson = object$residuals * sqrt(object$working_weights), working = object$residuals, response = object$y - mean
  ))
}

#' @rdname kalton_lm-methods
#' @importFrom stats family
#' @export
family.kalton_lm <- function(object, ...) {
  fit_family(object)
}

#' @rdname kalton_lm-methods
#' @importFrom stats weights
#' @export
weights.kalton_lm <- function(object, ...) {
  if (object$weighted) {
    check_keeps_rows(object, "weights()")
    stats::napredict(object$na.action, object$weights)
  }
}

#' @rdname kalton_lm-methods
#' @export
formula.kalton_lm <- formula.choi_lm

#' @rdname kalton_lm-methods
#' @export
model.frame.kalton_lm <- function(formula, ...) {
  check_keeps_rows(formula, "model.frame()")
  formula$model
}

#' @rdname kalton_lm-methods
#' @export
model.matrix.kalton_lm <- function(object, data = NULL, ...) {
  frame <- if (is.null(data)) stats::model.frame(object) else new_model_frame(object, data, "data")
  stats::model.matrix(attr(frame, "terms"), frame, object$contrasts)
}
