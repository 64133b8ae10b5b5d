#' Regression with slopes that vary by PSU
#'
#' Choi's estimator. Each PSU has its own coefficients, which vary at random around a common mean. They are
#' estimated by generalised least squares in each PSU, and then shrunk toward that mean, the more so the less
#' precise they are.
#'
#' The errors in PSU `i` have variance `sigma2[i]`, and correlation `rho2` within an SSU and `rho1` between SSUs,
#' with `0 <= rho1 <= rho2 < 1`. With `cluster = ~psu` there is one correlation, reported as both. The coefficients
#' have variance `delta2` between PSUs.
#'
#' The paper's model is `y ~ 0 + x`. With an intercept or more predictors, every coefficient varies, and `delta2`
#' is a covariance matrix. A PSU's own intercept absorbs `rho1`, which is then 0.
#'
#' The correlations are those of the residuals, iterated with the fits. For one coefficient `delta2` solves Paule
#' and Mandel's equation; for several it is a precision-weighted moment estimate, kept positive semi-definite.
#' Standard errors treat the parameters as known, and intervals use Student's t on PSUs minus 1 degrees of freedom.
#' `vignette("regression")` has a simulation of how well that works.
#'
#' No PSU is dropped. One that cannot fit every coefficient has no direct estimate, but counts for what it can
#' tell. One that fits its rows exactly borrows the pooled error variance. Both are reported.
#'
#' @inheritParams kalton_lm
#' @param formula Two-sided formula, as for [lm()]. Rows with missing values are left out.
#' @param cluster One-sided formula: `~psu` or `~psu/ssu`.
#' @param psu_weights Numeric vector, named by PSU: the weights of the weighted slope, scaled to sum to 1. It must
#'   name every PSU in the sample, and may name others. The default is equal weights for the sample's PSUs.
#' @param params List of the parameters to hold fixed: `sigma2` (one value, or one per PSU, named or in sorted
#'   order), `delta2` (a number, or a matrix for several coefficients), `rho1` and `rho2`.
#' @param max_iter Number: the most iterations, for the correlations and for `delta2`, before it gives up and warns.
#'
#' @return A list of class `choi_lm`, with [methods][choi_lm-methods]:
#'   * `coefficients`, `vcov`, `df`: the common mean, its covariance and degrees of freedom.
#'   * `slopes`: a data frame with a row per PSU in sorted order, and with several coefficients per `term`: the
#'     `direct` estimate, its weight `lambda` in the `shrunk` one, and the latter's `se`. With several
#'     coefficients each also borrows from the others, so `lambda` can leave the range from 0 to 1.
#'   * `weighted`: a list with the `estimate` and `se` of the weighted sum of the PSUs' slopes.
#'   * `params`: a list of `sigma2`, `delta2`, `rho1` and `rho2`.
#'   * `irregular`: a data frame of the PSUs that have `no_direct` estimate or a `pooled_sigma2`.
#'   * `converged`, `iterations`.
#' @references Choi, J. W. *A regression model for the data from two stage cluster samples*. National Center for
#'   Health Statistics.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' fit <- choi_lm(MathAch ~ SES, nlme::MathAchieve, cluster = ~School)
#' fit
#' head(fit$slopes)
#' plot(fit)
#' @export
choi_lm <- function(formula, data, cluster, psu_weights = NULL, params = NULL, max_iter = 500) {
  check_required()
  check_data(data)
  ids <- read_ids(id_terms(cluster), data)
  used <- read_model_frame(formula, data)
  model <- model_columns(used$frame)
  clusters <- index_model_rows(ids, used$rows)
  psus <- psu_ids(clusters)
  method <- c(
    read_choi_params(params, psus, model$names, clusters$stages), read_psu_weights(psu_weights, psus),
    max_iter = check_number(max_iter, "max_iter", at_least = 1, at_most = 1e9, whole = TRUE)
  )
  raw <- from_rust(rs_choi(model, clusters, method, run_settings()), function(failure) {
    explain_fit_failure(failure, used$frame, used$rows)
    explain_choi_failure(failure)
  })
  check_finite_variances(raw$vcov)
  fit <- c(choi_results(raw, model$names, psus), list(
    fixed = names(params), nobs = model$nobs, units = count_units(clusters), call = match.call(),
    na.action = attr(used$frame, "na.action")
  ))
  for (caution in choi_cautions(fit)) {
    warn("%s", caution)
  }
  structure(fit, class = "choi_lm")
}

explain_choi_failure <- function(failure) {
  if (failure$kind == "no_df_psu") {
    abort(c(
      "No degrees of freedom are left between PSUs: fewer than two can fit every coefficient.",
      "Each predictor must vary within PSUs; for one that does not, use kalton_lm()."
    ))
  }
  if (failure$kind == "no_df_error") {
    abort("No degrees of freedom are left within PSUs: each fits its rows exactly. Use fewer predictors.")
  }
}

choi_results <- function(raw, terms, psus) {
  sorted <- order_ids(psus)
  psu <- take(psus[[1]]$values, sorted)
  spread <- function(values) with_aliased(values, raw$kept, terms)
  # A row per PSU and coefficient, the coefficients varying fastest.
  long <- function(values) c(replace(values, is.nan(values), NA)[match(seq_along(terms), raw$kept), sorted])
  slopes <- list(
    psu = take(psu, rep(seq_along(psu), each = length(terms))), term = if (length(terms) > 1) rep(terms, length(psu)),
    direct = long(raw$direct), lambda = long(raw$lambda), shrunk = long(raw$shrunk), se = sqrt(pmax(long(raw$mse), 0))
  )
  simplify <- function(values) if (length(terms) == 1) unname(c(values)) else spread(values)
  irregular <- list2DF(list(psu = psu, no_direct = is.nan(raw$direct[1, sorted]), pooled_sigma2 = raw$borrowed[sorted]))
  list(
    coefficients = spread(raw$mean), vcov = spread(raw$vcov), df = max(raw$informative - 1, 1),
    slopes = list2DF(Filter(length, slopes)),
    weighted = list(estimate = simplify(raw$weighted), se = simplify(sqrt(pmax(diag(raw$weighted_mse), 0)))),
    params = list(
      sigma2 = stats::setNames(raw$sigma2[sorted], id_text(psu)), delta2 = simplify(raw$delta2),
      rho1 = raw$rho1, rho2 = raw$rho2
    ),
    irregular = list2DF(lapply(irregular, take, which(irregular$no_direct | irregular$pooled_sigma2))),
    converged = raw$converged, iterations = raw$iterations
  )
}

choi_cautions <- function(fit) {
  describe_psus <- function(test, text) if (any(test)) sprintf(text, name_few(id_text(fit$irregular$psu)[test], "PSU"))
  c(
    if (!fit$converged) "The estimates did not converge. Raise `max_iter`, or fix some of `params`.",
    paste(collapse = " ", c(
      describe_psus(fit$irregular$no_direct, "Too few rows, or no spread in x, leave no direct estimate for %s."),
      describe_psus(fit$irregular$pooled_sigma2, "The pooled error variance is used for %s, where the fit is exact.")
    ))[nrow(fit$irregular) > 0]
  )
}
