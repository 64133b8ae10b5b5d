# The fit behind kalton_lm() and vcovKalton(). `used` has the model `frame` and its `rows` in the data.
# `options` has the `method`, which may be "none", and `vcov`, `gls` and `lonely_psu`.

fit_kalton <- function(model, sample, used, options) {
  result <- if (!is.null(sample$ids)) fit_on_clusters(model, sample, used, options)
  variance <- result$robust
  if (options$vcov == "replicate") {
    result[c("fit", "replicated")] <- refit_replicates(model, sample$replicates, used)
    unseen <- Reduce(`+`, Filter(Negate(is.null), list(variance$unseen, result$replicated$unseen)))
    variance <- c(result$replicated[c("vcov", "df")], list(unseen = unseen))
  }
  fit <- result$fit
  residual_df <- model$nobs - length(fit$kept)
  if (residual_df < 1) {
    abort("No degrees of freedom are left: the model has as many coefficients as rows.")
  }
  components <- read_components(result, options)
  for_tests <- list(unscaled = fit$unscaled, unseen = variance$unseen)
  if (options$vcov == "model") {
    variance <- components[c("vcov", "df")]
    for_tests <- c(for_tests, components[c("patterns", "spread")])
  } else if (options$vcov == "linearised" && !is.null(sample$joint_design)) {
    variance$vcov <- joint_variance(sample$joint_design, fit, model, used$rows)
  }
  check_finite_variances(c(variance$vcov, fit$unscaled))

  spread <- function(values, kept = fit$kept) with_aliased(values, kept, model$names)
  unsupported <- unsupported_contrasts(c(fit["coefficients"], variance["vcov"], list(for_tests = for_tests[1:2])))
  warn_unsupported(model$names[fit$kept][unsupported], options$vcov, components$problem)
  naive <- diag(fit$unscaled) * fit$residual_squares / residual_df
  df <- rep_len(variance$df, length(naive))
  sigma2 <- pmax(components$sigma2, 0)
  list(
    coefficients = spread(fit$coefficients), vcov = spread(variance$vcov), df = spread(df),
    sigma2 = sigma2, sigma2_raw = components$sigma2, rho = sigma2[["psu"]] / sum(sigma2),
    se_naive = spread(sqrt(naive)), meff = spread(replace(diag(variance$vcov) / naive, unsupported, NA)),
    eta2 = spread(components$eta2, components$kept), eta2_ssu = spread(components$eta2_ssu, components$kept),
    predictor_variance = spread(1 / (model$nobs * diag(components$unscaled)), components$kept),
    df.residual = min(df[!unsupported | all(unsupported)]), df_naive = residual_df, nobs = model$nobs,
    units = result$units, method = options$method, vcov_type = options$vcov, weighted = !is.null(model$weights),
    gls = options$gls, replicates = result$replicated$count, unsupported = model$names[fit$kept][unsupported],
    for_tests = for_tests, residuals = fit$residuals
  )
}

# Rust's results, with the `clusters` and the counts of `units` that have rows.
fit_on_clusters <- function(model, sample, used, options) {
  prepare <- function(clusters) {
    check_model_clusters(clusters, elements_allowed = has_design(sample) || isTRUE(sample$has_no_clusters))
    if (options$method == "kalton" && clusters$stages == 3) {
      abort("method = \"kalton\" is for two stages only. Use \"henderson\", or cluster on the PSU alone.")
    }
    by_strata <- options$vcov %in% c("jackknife", "linearised")
    list(
      components = if (has_only_elements(clusters)) "none" else options$method, gls = options$gls,
      sampled = if (by_strata) sampled_psus(sample, used$rows, clusters) else numeric(),
      design = design, rows = used$rows, lonely_psu = options$lonely_psu,
      # The sandwich is the cheapest way to find what rests on one PSU.
      vcov = if (options$vcov == "replicate") "CR1" else options$vcov
    )
  }
  design <- if (options$vcov == "linearised" && needs_whole_design(sample)) sample_design(sample)
  explain <- function(failure) {
    rows <- if (is.null(design) && !is.null(used$rows)) used$rows[failure$at] else failure$at
    switch(failure$kind,
      one_psu = abort("The rows with weight lie in one PSU. The variance between PSUs needs at least two."),
      lonely = abort_lonely(sample, list(stage = 1, rows = rows)),
      no_df_psu = abort(
        "No degrees of freedom are left between PSUs: no stratum has rows in more than one. Merge some strata."
      )
    )
  }
  trip <- run_regression(rs_regression, model, sample$ids, used, prepare, explain)
  occupied <- trip$result$occupied
  units <- count_units(trip$clusters)
  units[] <- c(strata = sum(occupied$psus > 0), psu = sum(occupied$psus), ssu = occupied$cells)[names(units)]
  c(trip$result, list(clusters = trip$clusters, units = units))
}

needs_whole_design <- function(sample) {
  isTRUE(sample$has_fractions) || !is.null(sample$calibration) || !is.null(sample$table)
}

# Components that cannot be estimated are NA. Unless the variance needs them, their `problem` is only a warning.
read_components <- function(result, options) {
  levels <- c("psu", if (isTRUE(result$clusters$stages == 3)) "ssu", "error")
  components <- result$components
  problem <- if (inherits(components, "svystage_failure")) component_problems[[components$kind]]
  if (!is.null(problem) && options$vcov == "model") {
    abort("%s. %s.", problem[1], problem[2])
  }
  if (is.null(components) || !is.null(problem)) {
    return(list(
      sigma2 = stats::setNames(rep(NA_real_, length(levels)), levels), eta2 = NA_real_, eta2_ssu = NA_real_,
      kept = result$fit$kept, unscaled = result$fit$unscaled, problem = problem[1]
    ))
  }
  components <- from_rust(components)
  names(components$sigma2) <- levels
  if (options$method == "kalton" && components$varies_within) {
    warn("A predictor varies within clusters, which biases the variances of method = \"kalton\". Use \"henderson\".")
  }
  if (isTRUE(all(components$sigma2 <= 0))) {
    warn("The model fits perfectly, so its standard errors, rho and meff say nothing.")
  }
  components
}

# What is wrong, and its cure.
component_problems <- local({
  fewer <- "Use fewer predictors at that level, or fewer stages in `cluster`"
  list(
    no_df_psu = c("No degrees of freedom are left between PSUs", fewer),
    no_df_ssu = c("No degrees of freedom are left between the SSUs of a PSU", fewer),
    no_df_error = c("No degrees of freedom are left within clusters", fewer),
    no_error_variance = c("The model fits perfectly within clusters, which gives infinite weights", "Leave out `gls`"),
    no_convergence = c("The search for the REML variances did not converge", "Use method = \"henderson\"")
  )
})

warn_unsupported <- function(terms, vcov, problem) {
  unit <- if (vcov == "replicate") "one PSU, or on rows that some replicate leaves out" else "one PSU"
  one <- length(terms) == 1
  said <- c(
    if (length(terms) > 0) {
      sprintf(
        "The %s %s on %s, so the data cannot give %s, and %s tests and intervals are NA. %s.",
        name_few(ticked(terms), "coefficient"), if (one) "rests" else "rest", unit,
        if (one) "its standard error" else "their standard errors", if (one) "its" else "their",
        "To estimate an effect, merge rare levels until each spans several PSUs"
      )
    },
    if (!is.null(problem)) sprintf("%s, so sigma2, rho and eta2 are NA.", problem)
  )
  if (length(said) > 0) {
    warn("%s", paste(said, collapse = " "))
  }
}
