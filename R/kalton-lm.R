#' Linear regression from a clustered sample
#'
#' Fits by ordinary least squares, as [lm()] does, and gives the coefficients the variance that they
#' have when people in one cluster resemble each other.
#'
#' @section The model's variance:
#' Each PSU, and each SSU where there are three stages, adds a random effect to its elements. With
#' `T` the column sums of the model matrix `X` in a cluster, the covariance of the coefficients is
#' \deqn{(X'X)^{-1} [\sigma^2_{psu} \sum_i T_i T_i' + \sigma^2_{ssu} \sum_{ij} T_{ij} T_{ij}'
#'   + \sigma^2_{error} X'X] (X'X)^{-1}.}{(X'X)^-1 [psu * sum(T T') + ssu * sum(T T') + error * X'X] (X'X)^-1.}
#' Predictors may vary at any level, and clusters may differ in size. Tests and intervals use
#' Satterthwaite's degrees of freedom. With about 10 clusters of very unequal size they are on the
#' safe side, most of all for a predictor that varies both between and within clusters.
#'
#' Henderson's method III estimates the variances without bias. Kalton's published estimator is biased
#' downward with few clusters, and badly so when a predictor varies within clusters, where it warns.
#'
#' @section Variances without the model:
#' All three cluster on the PSU.
#' * `"CR1"` equals `sandwich::vcovCL(type = "HC1")`, with PSUs minus 1 degrees of freedom.
#' * `"CR2"` equals clubSandwich's, degrees of freedom included, and is the safest with few clusters.
#' * `"jackknife"` deletes one PSU at a time within strata. It equals `survey::svyglm()` on a JK1 or
#'   JKn design with `mse = TRUE`, and has PSUs minus strata degrees of freedom.
#'
#' @param formula Two-sided formula, as for [lm()].
#' @param data Data frame.
#' @param cluster One-sided formula: `~psu`, or `~psu/ssu` for three stages. Ids may restart within each
#'   stratum and PSU.
#' @param method String: how the variance components are estimated. `"kalton"` is for two stages only.
#' @param vcov String: `"model"`, `"CR1"`, `"CR2"` or `"jackknife"`. The default is `"model"` without
#'   weights and `"jackknife"` with them.
#' @param weights One-sided formula: sampling weights, for `"CR1"` and `"jackknife"` only.
#' @param strata One-sided formula: strata. Only the jackknife's variance uses them; for the others they
#'   just tell PSUs apart.
#' @param subset Logical expression or row numbers, as for [lm()].
#' @param na.action Function, as for [lm()]. It applies to the variables in `formula`: a missing id or
#'   weight in a row that is used is an error.
#'
#' @return A list of class `kalton_lm`, with [methods][kalton_lm-methods] like those of `lm`. Its fields:
#'   * `coefficients`, `vcov`, `df`: the estimates, their covariance and degrees of freedom. Aliased
#'     coefficients are `NA`.
#'   * `sigma2`: the variances `psu`, `ssu` (three stages only) and `error`. `sigma2_raw` holds them
#'     before negative ones are set to zero.
#'   * `rho`: the PSU's share of the variance.
#'   * `se_naive`: the standard errors that `lm()` reports.
#'   * `meff`: the misspecification effect, each variance over the one that `lm()` reports.
#'   * `eta2`: for each coefficient, the share of its column's residual sum of squares, given the other
#'     columns, that lies between PSUs.
#'
#'   `sigma2`, `rho` and `eta2` describe the sample as drawn, without weights.
#' @references
#' Kalton, G. (1983). *Estimating regression coefficients from clustered samples: sampling errors and
#' optimum sample allocation*. NASA Contractor Report 166117.
#'
#' Agarwal, R. C. and Kathuria, O. P. (1992). The effect of two-stage sampling on OLS estimators.
#' *Journal of the Indian Society of Agricultural Statistics*, 44(3), 227–235.
#' @seealso [vcovKalton()] for an existing `lm`, [coef_ratio()], and [kalton_opt()] to plan a sample.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' fit <- kalton_lm(MathAch ~ SES + MEANSES, nlme::MathAchieve, cluster = ~School)
#' summary(fit)
#' plot(fit)
#'
#' kalton_lm(Thickness ~ Source, nlme::Oxide, cluster = ~ Lot / Wafer)
#' @export
kalton_lm <- function(formula, data, cluster, method = c("henderson", "kalton"), vcov = NULL,
                      weights = NULL, strata = NULL, subset, na.action) {
  check_required(optional = c("subset", "na.action"))
  check_data(data)
  ids <- read_ids(id_terms(cluster, strata), data)
  weights <- if (is_given(weights, "weights")) value_term(weights, "weights")
  method <- choose_option(method, "method", c("henderson", "kalton"))
  vcov <- choose_variance(vcov, "vcov", weighted = !is.null(weights))
  subset <- if (!missing(subset)) substitute(subset)
  caller <- parent.frame()
  subset <- with_context(eval(subset, plain_columns(data, subset, FALSE), caller), "`subset` cannot be computed")
  used <- read_model_frame(formula, data, subset, if (!missing(na.action)) na.action)

  model <- model_columns(used$frame)
  if (!is.null(weights)) {
    model <- with_weights(model, evaluate_term(weights, data, for_arithmetic = TRUE), weights$label, used$rows)
  }
  clusters <- index_model_rows(ids, used$rows)
  fit <- fit_kalton(model, clusters, method, vcov, used)

  names(fit$residuals) <- row.names(used$frame)
  structure(class = "kalton_lm", c(fit, list(
    fitted.values = as.double(used$frame[[1]]) - fit$residuals, call = match.call(),
    terms = attr(used$frame, "terms"), xlevels = stats::.getXlevels(attr(used$frame, "terms"), used$frame),
    contrasts = model$contrasts, na.action = attr(used$frame, "na.action")
  )))
}

choose_variance <- function(vcov, arg, weighted) {
  if (is.null(vcov)) {
    return(if (weighted) "jackknife" else "model")
  }
  vcov <- choose_option(vcov, arg, c("model", "CR1", "CR2", "jackknife"))
  if (weighted && vcov %in% c("model", "CR2")) {
    abort("The %s variance takes no weights. Set `%s` to \"jackknife\" or \"CR1\".", quoted(vcov), arg)
  }
  vcov
}

with_weights <- function(model, weights, label, rows) {
  weights <- as_doubles(weights, label)
  if (!is.null(rows)) {
    # Only the rows in use must be valid, but messages number all of them.
    weights[-rows] <- 0
  }
  weights <- as_complete(unname(weights), label, "not negative")
  model$weights <- if (is.null(rows)) weights else weights[rows]
  model$nobs <- as.double(sum(model$weights > 0))
  if (model$nobs == 0) {
    abort("%s is zero in every row.", label)
  }
  model
}
