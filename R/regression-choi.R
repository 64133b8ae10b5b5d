#' Regression with slopes that vary by PSU
#'
#' Gives each PSU (a cluster drawn at the first stage, such as a school) a regression line of its own, by Choi's
#' method. Use it when the relation itself may differ between PSUs, and you want each PSU's slope, or their mean.
#'
#' Each PSU is first fitted by itself, which gives its *direct* estimates. With few rows these are noisy. So each is
#' moved toward the *common mean* of all PSUs, and the noisier it is, the farther. The results are the *shrunk*
#' estimates, which are on average closer to the truth. No PSU is dropped. One with too few rows has no direct
#' estimate, and one that fits its rows exactly borrows the error variance of the others. A warning names both.
#'
#' @section The model:
#' The PSUs' true coefficients vary at random around the common mean, with variance `delta2`. The errors in PSU `i`
#' have variance `sigma2[i]`. Two errors in the same SSU (a cluster within the PSU, such as a class) have correlation
#' `rho2`, and two in different SSUs of one PSU have `rho1`, with `0 <= rho1 <= rho2 < 1`. With `cluster = ~psu`
#' there is one correlation, which is reported as both.
#'
#' Choi's paper has one slope and no intercept, `y ~ 0 + x`. With an intercept or more predictors, every coefficient
#' varies, and `delta2` is a covariance matrix. A PSU's own intercept then accounts for all that its errors have in
#' common, so `rho1` is 0.
#'
#' `method` chooses how the correlations are estimated.
#' * `"reml"` uses the restricted likelihood, which allows for what each PSU's fit takes out of its residuals.
#'   Without an intercept, a slope takes out most of the error that a PSU's elements share, if `x` varies little
#'   about its mean. So `rho1` is the mean of its possible values, weighted by their likelihood, which is steadier than
#'   the most likely value. A warning says when the data leave it almost open.
#' * `"choi"` is the iteration that Choi published, from the products of residuals. It runs low, and very low where
#'   `x` is far from zero, so that the intervals for the PSUs' slopes are too short.
#'
#' `delta2` is the value at which the direct estimates spread as much as the model expects. Standard errors treat these
#' parameters as known, and intervals have as many degrees of freedom as PSUs minus 1. `vignette("regression")` shows
#' by simulation how well that works.
#'
#' @param data Data frame. A sample from a draw or from [as_sample()] supplies `cluster`, and so does a design from
#'   `survey::svydesign()`. The model takes no weights, and a message says so where the sample's differ.
#' @param formula Two-sided formula, as for [lm()]. Rows with missing values are left out.
#' @param cluster One-sided formula: `~psu` or `~psu/ssu`.
#' @param psu_weights Numeric vector, named by PSU: how much each PSU counts in the weighted mean of the PSUs'
#'   slopes. It must name every PSU in the sample, and may name others. The default counts the sample's PSUs equally.
#' @param params List of the parameters to hold fixed: `sigma2` (one value, or one per PSU, named or in sorted
#'   order), `delta2` (a number, or a matrix for several coefficients), `rho1` and `rho2`.
#' @param max_iter Number: the most iterations, for each correlation and for `delta2`, before it gives up and warns.
#' @param method String: `"reml"` or `"choi"`; see "The model".
#'
#' @return A list of class `choi_lm`, with [methods][choi_lm-methods]:
#'   * `coefficients`, `vcov`, `df`: the common mean, its covariance and degrees of freedom.
#'   * `slopes`: a data frame with a row per PSU in sorted order, and with several coefficients per `term`: the
#'     `direct` estimate, its weight `lambda` in the `shrunk` one, and the latter's `se`. With several
#'     coefficients each also borrows from the others, so `lambda` can leave the range from 0 to 1.
#'   * `weighted`: a list with the `estimate` and `se` of the weighted sum of the PSUs' slopes.
#'   * `params`: a list of `sigma2`, `delta2`, `rho1` and `rho2`.
#'   * `irregular`: a data frame of the PSUs that have `no_direct` estimate or a `pooled_sigma2`.
#'   * `method`, `converged`, `iterations`, and `rho1_undetermined`, which is `TRUE` after the warning above.
#' @references Choi, J. W. *A regression model for the data from two stage cluster samples*. National Center for
#'   Health Statistics.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' fit <- choi_lm(MathAch ~ SES, nlme::MathAchieve, cluster = ~School)
#' fit
#' head(fit$slopes)
#' plot(fit)
#' @export
choi_lm <- function(formula, data, cluster, psu_weights = NULL, params = NULL, max_iter = 500,
                    method = c("reml", "choi")) {
  check_required(optional = "cluster")
  sample <- read_choi_sample(data, cluster)
  used <- read_model_frame(formula, sample$data, domain_rows(sample, NULL))
  model <- model_columns(used$frame)
  max_iter <- check_number(max_iter, "max_iter", at_least = 1, at_most = 1e9, whole = TRUE)
  method <- choose_option(method, "method", c("reml", "choi"))
  prepare <- function(clusters) {
    check_model_clusters(clusters)
    psus <- psu_ids(clusters)
    # Each PSU keeps several square matrices, and the search for `delta2` one with a row per pair of coefficients.
    pairs <- length(model$names)^2
    check_memory(8 * pairs * (10 * clusters$counts[["psus"]] + 2 * pairs), "This model", "Use fewer predictors")
    fixed <- read_choi_params(params, psus, model$names, clusters$stages)
    c(fixed, read_psu_weights(psu_weights, psus), max_iter = max_iter, estimator = method)
  }
  trip <- run_regression(rs_choi, model, sample$ids, used, prepare, explain_choi_failure, units = TRUE)
  check_finite_variances(trip$result$vcov)
  results <- choi_results(trip$result, model$names, psu_ids(trip$clusters))
  fit <- c(results, model_fields(used$frame, model, trip$result$residuals), list(
    fixed = names(params), nobs = model$nobs, units = count_units(trip$clusters), call = match.call(),
    cluster = sample$cluster, method = method
  ))
  for (caution in choi_cautions(fit)) {
    warn("%s", caution)
  }
  structure(fit, class = "choi_lm")
}

# The sample without its weights and strata. Its PSUs go by the formula `cluster`, where a column tells them apart.
read_choi_sample <- function(data, cluster) {
  sample <- read_regression_sample(data, cluster, NULL, NULL, NULL, asks_for_model = FALSE)
  if (is.null(sample$ids)) {
    abort("Replicate weights do not tell the PSUs. Name them in `cluster`.")
  }
  named <- given_formula(cluster, "cluster")
  if (has_design(sample)) {
    key <- with_role(sample$ids, c("strata", "psu"))
    count <- function(ids) length(index_ids(ids)$first)
    psu_column <- function(formula) with_role(read_ids(id_terms(formula), sample$data), "psu")
    names_psus <- function(formula) all(c(count(psu_column(formula)), count(c(key, psu_column(formula)))) == count(key))
    columns <- lapply(c(sample$psu_columns, sample$link_columns), sum_of_columns)
    named <- Find(names_psus, c(if (!is_constant_formula(named)) named, columns))
    psu <- if (is.null(named)) list(id_column(key_text(key, seq_len(nrow(sample$data))), "psu", key[[1]]$label))
    sample$ids <- c(if (is.null(named)) psu else psu_column(named), with_role(sample$ids, "ssu"))
  }
  if (!is.null(sample$weights)) {
    sample <- without_weights(sample)
  }
  c(sample, list(cluster = if (!is.null(named)) portable_formula(named, names(sample$data))))
}

explain_choi_failure <- function(failure) {
  switch(failure$kind,
    no_df_psu = abort(c(
      "No degrees of freedom are left between PSUs: fewer than two can fit every coefficient.",
      "Each predictor must vary within PSUs; for one that does not, use kalton_lm()."
    )),
    no_df_error = abort("No degrees of freedom are left within PSUs: each fits its rows exactly. Use fewer predictors.")
  )
}

choi_results <- function(raw, terms, psus) {
  sorted <- order_ids(psus)
  psu <- valid_text(take(psus[[1]]$values, sorted))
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
      sigma2 = stats::setNames(raw$sigma2[sorted], code_text(psu)), delta2 = simplify(raw$delta2),
      rho1 = raw$rho1, rho2 = raw$rho2
    ),
    irregular = list2DF(lapply(irregular, take, which(irregular$no_direct | irregular$pooled_sigma2))),
    converged = raw$converged, iterations = raw$iterations, rho1_undetermined = raw$rho1_undetermined
  )
}

choi_cautions <- function(fit) {
  describe_psus <- function(test, text) if (any(test)) sprintf(text, name_few(id_text(fit$irregular$psu)[test], "PSU"))
  c(
    if (!fit$converged) "The estimates did not converge. Raise `max_iter`, or fix some of `params`.",
    if (isTRUE(fit$rho1_undetermined)) {
      paste(
        "The data can hardly tell a PSU's slope from the error that its elements share, so `rho1` and the slopes'",
        "standard errors are rough. Add an intercept to `formula`, or give `rho1` in `params`."
      )
    },
    paste(collapse = " ", c(
      describe_psus(fit$irregular$no_direct, "Too few rows, or no spread in x, leave no direct estimate for %s."),
      describe_psus(fit$irregular$pooled_sigma2, "The pooled error variance is used for %s, where the fit is exact.")
    ))[nrow(fit$irregular) > 0]
  )
}
