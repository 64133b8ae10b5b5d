# The coefficients' covariance matrix `vcov` and degrees of freedom `df`, from what Rust `found`. `unseen` is the
# part of lm()'s unscaled covariance that rests on single PSUs, or NULL. Aliased coefficients are left out.

estimate_variance <- function(found, components, model, sample, used, options) {
  rank <- length(found$fit$kept)
  psus <- found$units[["psu"]]
  variance <- found$robust
  if (options$vcov == "model") {
    return(model_variance(components, model$nobs - rank))
  }
  if (options$vcov == "replicate") {
    unseen <- Reduce(`+`, Filter(Negate(is.null), list(variance$unseen, found$replicated$unseen)))
    return(c(found$replicated[c("vcov", "df")], list(unseen = unseen)))
  }
  if (options$vcov == "CR2") {
    variance$df <- bounded_df(variance$df, psus)
  } else if (options$vcov == "CR1") {
    variance$vcov <- variance$vcov * psus / (psus - 1) * (model$nobs - 1) / (model$nobs - rank)
    variance$df <- psus - 1
  } else {
    variance[c("vcov", "df")] <- stratified_variance(found, model, sample, used, options)
  }
  variance
}

model_variance <- function(components, residual_df) {
  sigma2 <- pmax(components$sigma2, 0)
  for_tests <- components[c("patterns", "spread")]
  per_component <- do.call(cbind, lapply(components$patterns, diag))
  list(
    vcov = Reduce(`+`, Map(`*`, components$patterns, sigma2)), for_tests = for_tests,
    df = satterthwaite_df(per_component, sigma2, components$spread, residual_df)
  )
}

# `per_component` has a row for each estimate, with its variance per unit of each component.
satterthwaite_df <- function(per_component, sigma2, spread, residual_df) {
  relative <- per_component / drop(per_component %*% sigma2)
  bounded_df(1 / rowSums((relative %*% spread)^2), residual_df)
}

# A perfect fit leaves NaN.
bounded_df <- function(df, most) {
  pmax(pmin(df, most, na.rm = TRUE), 1)
}

stratified_variance <- function(found, model, sample, used, options) {
  occupied <- found$occupied$psus > 0
  lonely <- occupied & found$sampled == 1
  first <- found$clusters$stratum_first
  first <- if (is.null(used$rows)) first else used$rows[first]
  design <- if (options$vcov == "linearised") sample$design
  if (!is.null(design$certain)) {
    lonely <- lonely & !design$certain[first]
  }
  if (any(lonely) && options$lonely_psu == "fail") {
    abort(
      "`strata` has only one PSU in %s. Merge it with a similar stratum, or set `lonely_psu`.",
      name_few(key_text(with_role(sample$ids, "strata"), first[lonely]), "stratum")
    )
  }
  df <- as.double(sum(found$occupied$psus) - sum(occupied))
  if (df < 1) {
    abort("No degrees of freedom are left between PSUs: no stratum has rows in more than one. Merge some strata.")
  }
  vcov <- if (!is.null(design$fraction) || !is.null(design$calibration)) {
    scores_variance(sample, coefficient_scores(found$fit, model, used$rows, nrow(design$data)))
  } else {
    found$robust$vcov
  }
  list(unname(vcov) / if (options$lonely_psu == "average") mean(!lonely[occupied]) else 1, df)
}

scores_variance <- function(sample, scores) {
  if (is.null(sample$joint_design)) {
    return(design_variance(sample$design, design_residuals(sample$design, scores), "certainty"))
  }
  stats::vcov(survey::svytotal(unweight(scores, sample$weights[[1]]), sample$joint_design))
}

# Each of the data's rows' part in the coefficients' errors; zero for those that the fit does not use.
coefficient_scores <- function(fit, model, rows, count) {
  check_memory(32 * count * length(fit$kept), "The design's variance", "Use fewer predictors")
  x <- do.call(cbind, model$predictors)[, fit$kept, drop = FALSE]
  scores <- matrix(0, count, ncol(x))
  scores[if (is.null(rows)) seq_len(count) else rows, ] <- (x %*% fit$unscaled) * (model$weights * fit$residuals)
  scores
}
