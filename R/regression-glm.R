#' Logistic, probit and Poisson regression from a clustered sample
#'
#' Fits a generalised linear model as [glm()] does, and gives standard errors that allow for the way the sample was
#' drawn. Use it for a yes-or-no answer, such as being highly annoyed by noise, or for a count. Unlike a straight line,
#' its curve keeps a share between 0 and 1, and a count above 0.
#'
#' A *PSU* (primary sampling unit) is a cluster drawn at the first stage, such as a street. The coefficients describe
#' the share, or mean, among all people with the same predictors, whatever their PSU. They are on the scale of the
#' *link*: for `binomial` they are logarithms of odds ratios, and for `poisson` logarithms of rate ratios.
#' `tidy(fit, exponentiate = TRUE)` gives the ratios themselves.
#'
#' Samples, survey designs, weights, subgroups and coefficients that rest on one PSU are treated as in [kalton_lm()].
#'
#' @section Which standard errors:
#' All of them compare PSUs with each other, and none trusts the family's variance. So `quasibinomial` and
#' `quasipoisson` give the same results as `binomial` and `poisson`, apart from `se_naive` and `meff`.
#' * `"CR2"` is the default for a plain data frame without weights. It corrects for having few PSUs, and equals the
#'   clubSandwich package's, degrees of freedom included. With `weights` it differs from that package's, which takes the
#'   weights of a `glm()` for numbers of trials.
#' * `"CR1"` is the usual clustered standard error, `sandwich::vcovCL(type = "HC1")`. It runs too small with fewer than
#'   about 50 PSUs.
#' * `"jackknife"` is the default for a plain data frame with `weights`. It fits the model again without each PSU, and
#'   equals `survey::svyglm()` on a JK1 or JKn design with `mse = TRUE`. With over 200 PSUs, where PSUs times rows
#'   exceed 100 million, it takes only the first step of each such fit, which is then very close to the whole.
#' * `"linearised"` is the default for a sample or a survey design, and `"replicate"` with replicate weights. Both equal
#'   `survey::svyglm()`'s.
#'
#' @section When there is no fit:
#' If nobody in some group says yes, or everyone above some noise level does, the predictors *separate* the answers. The
#' best coefficient is then infinite. `glm()` returns a large number with a meaningless standard error. `kalton_glm()`
#' stops with an error that names the coefficients. It also stops if the fit does not converge.
#'
#' Where that happens only in some replicates of the jackknife or of replicate weights, each of those counts with its
#' first step, and a warning says so.
#'
#' @inheritParams kalton_lm
#' @param formula Two-sided formula, as for [glm()]. For `binomial`, the outcome is logical, 0 or 1, a share, a factor
#'   whose second level counts as yes, or `cbind(yes, no)` for counts of both answers. Write an offset in the formula,
#'   as in `deaths ~ age + offset(log(years))`.
#' @param family A family, or its name: `binomial`, `binomial("probit")`, `poisson`, their `quasi` forms, or `gaussian`.
#' @param vcov String: `"CR2"`, `"CR1"`, `"jackknife"`, `"linearised"` or `"replicate"`; see "Which standard errors".
#' @param weights One-sided formula: the sampling weights. For numbers of trials, use `cbind(yes, no)` in `formula`.
#' @param ... Must be empty. The arguments after it need their full names.
#' @param max_iter Number: the most steps that the fit may take.
#' @return A list of class `kalton_glm` and `kalton_lm`. It has the [methods][kalton_lm-methods] and
#'   [tests of terms][anova.kalton_lm] of a [kalton_lm()], and works with the same [packages][kalton_lm-packages]. It
#'   has the same fields too, with these differences:
#'   * `se_naive` is the standard error that `glm()` reports, with any weights scaled to average 1.
#'   * `sigma2` and `rho` describe the residuals, each divided by the standard deviation that the family gives it. So
#'     `rho` is the correlation between two answers in one PSU, and `sum(sigma2)` is the dispersion, as [kalton_plan()]
#'     takes them. They are `NA` for `cbind(yes, no)`.
#'   * `family`, `y`, `fitted.values`, `linear.predictors`, `residuals`, `deviance` and `iter` are as in `glm()`.
#' @references Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear regression with
#'   multi-stage samples. *Survey Methodology*, 28(2), 169–181.
#' @seealso [level_at()] for the dose that gives a response, [kalton_plan()] to plan such a study, and
#'   `vignette("noise-survey")`, which works one through.
#' @examples
#' fit <- kalton_glm(highly_annoyed ~ dB, traffic_noise, cluster = ~site)
#' summary(fit)
#' tidy(fit, conf.int = TRUE, exponentiate = TRUE)
#' predict(fit, data.frame(dB = c(65, 70, 75)), interval = "confidence")
#' level_at(fit, "dB", 0.25)
#' plot(fit, "dB")
#'
#' # A weighted, stratified sample:
#' last <- as_sample(last_round, cluster = ~area, weights = ~weight, strata = ~ region + urban)
#' anova(kalton_glm(poor ~ region + urban + female_head, last))
#' @importFrom stats binomial
#' @export
kalton_glm <- function(formula, data, cluster, family = binomial, vcov = NULL, weights = NULL, strata = NULL, ...,
                       subset, na.action, lonely_psu = c("fail", "average", "certainty", "adjust"), replicates = NULL,
                       max_iter = 100, finite = NULL) {
  check_required(optional = c("subset", "na.action", "cluster"))
  if ("offset" %in% ...names()) {
    abort("Write the offset in `formula`, as in y ~ x + offset(log(exposure)).")
  }
  check_dots(...)
  if (!missing(cluster) && is_given(cluster, "cluster") && (is.function(cluster) || inherits(cluster, "family"))) {
    abort("The third argument is `cluster`, but it was given a family. Name that, as in family = binomial.")
  }
  family <- read_family(family)
  if (is.na(core_family(family$family, family$link))) {
    abort(
      "kalton_glm() cannot fit the %s family with the %s link. It has %s.", family$family, family$link, core_families
    )
  }
  max_iter <- check_number(max_iter, "max_iter", at_least = 1, at_most = 1e6, whole = TRUE)
  sample <- read_regression_sample(data, cluster, weights, strata, replicates, asks_for_model = FALSE, finite)
  vcov <- choose_variance(vcov, "vcov", sample, has_model = FALSE)
  used <- read_regression_rows(
    formula, sample, if (!missing(subset)) substitute(subset), parent.frame(), if (!missing(na.action)) na.action,
    read_response = if (is_binomial(family)) as_binomial_response else as_response
  )
  model <- with_weights(model_columns(used$frame, family = family), sample$weights, used$rows)
  model <- with_prior_weights(model, used, max_iter)
  options <- list(
    method = if (is.null(model$trials)) "henderson" else "none", vcov = vcov, gls = FALSE,
    lonely_psu = choose_lonely_rule(lonely_psu, sample)
  )
  fit <- regression_result(model, sample, used, options, match.call())
  structure(class = c("kalton_glm", "kalton_lm"), c(fit, list(
    family = family, y = model$response, trials = model$trials, event = levels(used$frame[[1]])[2], max_iter = max_iter
  )))
}
