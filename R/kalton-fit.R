# The fit behind kalton_lm() and vcovKalton(). `used` has the model `frame` and its `rows` in the data.

fit_kalton <- function(model, clusters, method, vcov, used) {
  if (method == "kalton" && clusters$stages == 3) {
    abort("method = \"kalton\" is for two stages only. Use \"henderson\", or cluster on the PSU alone.")
  }
  if (vcov == "jackknife") {
    check_no_lonely_strata(clusters, "Merge it with a similar stratum")
  }
  regress <- function(model, components, vcov) {
    wanted <- list(components = components, vcov = vcov)
    from_rust(rs_regression(model, clusters, wanted, run_settings()), function(why) {
      explain_fit_failure(why, used$frame, used$rows)
      explain_cluster_failure(why, clusters)
    })
  }
  weighted <- !is.null(model$weights)
  fit <- regress(model, if (weighted) "none" else method, vcov)
  residual_df <- model$nobs - length(fit$kept)
  if (residual_df < 1) {
    abort("No degrees of freedom are left: the model has as many coefficients as rows.")
  }
  plain <- if (weighted) regress(replace(model, "weights", list(sign(model$weights))), method, "model") else fit
  components <- read_components(plain, clusters, method, required = vcov == "model")
  variance <- if (vcov == "model") components$variance else fit$robust
  check_finite_variances(c(variance$vcov, fit$unscaled))

  spread <- function(values, kept = fit$kept) with_aliased(values, kept, model$names)
  naive <- diag(fit$unscaled) * fit$residual_squares / residual_df
  sigma2 <- pmax(components$sigma2, 0)
  list(
    coefficients = spread(fit$coefficients), vcov = spread(variance$vcov), df = spread(variance$df),
    sigma2 = sigma2, sigma2_raw = components$sigma2, rho = sigma2[["psu"]] / sum(sigma2),
    se_naive = spread(sqrt(naive)), meff = spread(diag(variance$vcov) / naive),
    eta2 = spread(components$eta2, plain$kept), eta2_ssu = spread(components$eta2_ssu, plain$kept),
    predictor_variance = spread(1 / (model$nobs * diag(plain$unscaled)), plain$kept),
    df.residual = min(variance$df), df_naive = residual_df, nobs = model$nobs,
    units = count_units(clusters),
    method = method, vcov_type = vcov, weighted = weighted, residuals = fit$residuals
  )
}

read_components <- function(fit, clusters, method, required) {
  levels <- c("psu", if (clusters$stages == 3) "ssu", "error")
  components <- fit$components
  if (inherits(components, "svystage_failure") && components$kind %in% names(no_df_problems) && !required) {
    warn("%s, so sigma2, rho and eta2 are NA. The standard errors stand.", no_df_problems[[components$kind]])
    components <- list(sigma2 = rep(NA_real_, length(levels)), eta2 = NA_real_, eta2_ssu = NA_real_)
  }
  components <- from_rust(components, function(why) explain_cluster_failure(why, clusters))
  names(components$sigma2) <- levels
  if (method == "kalton" && isTRUE(components$varies_within)) {
    warn("A predictor varies within clusters, which biases the variances of method = \"kalton\". Use \"henderson\".")
  }
  if (isTRUE(all(components$sigma2 <= 0))) {
    warn("The model fits perfectly, so its standard errors, rho and meff say nothing.")
  }
  components
}

no_df_problems <- c(
  no_df_psu = "No degrees of freedom are left between PSUs",
  no_df_ssu = "No degrees of freedom are left between the SSUs of a PSU",
  no_df_error = "No degrees of freedom are left within clusters"
)

explain_cluster_failure <- function(failure, clusters) {
  if (failure$kind %in% names(no_df_problems)) {
    abort("%s. Use fewer predictors at that level, or fewer stages in `cluster`.", no_df_problems[[failure$kind]])
  }
  if (failure$kind == "singular_without") {
    abort(
      "The jackknife cannot delete PSU %s, as a coefficient rests on it alone. Merge rare levels, or use \"CR1\".",
      key_text(psu_ids(clusters), failure$position)
    )
  }
}
