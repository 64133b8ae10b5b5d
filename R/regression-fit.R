# The fit behind kalton_lm(), kalton_glm() and vcovKalton(). `used` has the model `frame` and its `rows` in the data.
# `options` has the `method`, which may be "none", `vcov`, `gls`, `lonely_psu` and perhaps `check_model`.

# The fields of a `kalton_lm`.
regression_result <- function(model, sample, used, options, call) {
  fit <- fit_kalton(model, sample, used, options)
  # What tests and plans need later, without the columns that the model does not use.
  remembered <- list(
    ids = sample$ids, size = nrow(sample$data), rows = used$rows, weights = sample$weights,
    psus_in_stratum = sample$psus_in_stratum, subset = if (!is.null(used$subset)) subset_rows(used$subset, sample$data)
  )
  c(
    fit[!names(fit) %in% c("residuals", "glm")], model_fields(used$frame, model, fit$residuals, fit$glm),
    list(call = call, weights = model$weights, sample = remembered, variables = raw_predictors(used, sample$data))
  )
}

fit_kalton <- function(model, sample, used, options) {
  result <- if (!is.null(sample$ids)) fit_on_clusters(model, sample, used, options)
  variance <- result$robust
  if (options$vcov == "replicate") {
    result[c("fit", "replicated")] <- refit_replicates(model, sample$replicates, used)
    unseen <- Reduce(`+`, Filter(Negate(is.null), list(variance$unseen, result$replicated$unseen)))
    variance <- c(result$replicated[c("vcov", "df", "unconverged")], list(unseen = unseen))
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
  if (isTRUE(variance$unconverged > 0)) {
    warn(c(
      "The fit does not converge in %s, where all the yes or all the no of some group are left out (separation).",
      "Each counts with its first step, so that group's standard errors are rough. Merge it with another."
    ), count_of(variance$unconverged, "replicate"))
  }
  warn_understated(model$names[fit$kept][components[["understated"]]], components$understated_by)
  naive <- diag(fit$unscaled) * naive_dispersion(model, fit$residual_squares / residual_df)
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
    for_tests = for_tests, residual_table = residual_table(components), residuals = fit$residuals, glm = fit$glm
  )
}

# What lm() or glm() multiplies the unscaled variances by. A family's own dispersion is 1 where the weights average 1.
naive_dispersion <- function(model, estimated) {
  if (!isTRUE(model$has_unit_dispersion)) {
    estimated
  } else if (is.null(model$weights)) {
    1
  } else {
    sum(model$weights[model$prior_weights > 0]) / model$nobs
  }
}

# A row for each stage. Its mean square's expectation is the sum of the variances, each times its column here.
residual_table <- function(components) {
  if (!is.null(components$squares)) {
    df <- components$expectations[, length(components$squares)]
    multipliers <- structure(components$expectations / df, dimnames = list(NULL, names(components$sigma2)))
    list2DF(c(
      list(source = stage_labels(length(df)), df = df, ss = components$squares, ms = components$squares / df),
      lapply(asplit(multipliers, 2), as.vector)
    ))
  }
}

stage_labels <- function(stages) {
  c("between PSUs", if (stages == 2) "within PSUs" else c("between SSUs", "within SSUs"))
}

warn_understated <- function(terms, ratios) {
  if (length(terms) > 0) {
    factor <- paste0(if (length(terms) > 1) "up to ", format_number(sqrt(max(ratios)), 2))
    warn(c(
      "The data contradict the model's variance: comparing PSUs gives the %s a standard error %s times as large.",
      "An effect, or the spread, seems to differ between PSUs. Use vcov = \"CR2\", which allows for that.",
      "If PSUs are numbered anew in each arm or region, name that column in `strata`."
    ), name_few(ticked(terms), "coefficient"), factor)
  }
}

# Rust's results, with the `clusters` and the counts of `units` that have rows.
fit_on_clusters <- function(model, sample, used, options) {
  prepare <- function(clusters) {
    elements_allowed <- any(has_design(sample), sample$has_no_clusters, !is.null(model$trials))
    check_model_clusters(clusters, elements_allowed)
    if (options$method == "kalton" && clusters$stages == 3) {
      abort("method = \"kalton\" is for two stages only. Use \"henderson\", or cluster on the PSU alone.")
    }
    by_strata <- options$vcov %in% c("jackknife", "linearised")
    list(
      components = if (has_only_elements(clusters)) "none" else options$method, gls = options$gls,
      sampled = if (by_strata) sampled_psus(sample, used$rows, clusters) else numeric(),
      design = design, rows = used$rows, lonely_psu = options$lonely_psu, check_model = isTRUE(options$check_model),
      # The sandwich is the cheapest way to find what rests on one PSU.
      vcov = if (options$vcov == "replicate") "CR1" else options$vcov
    )
  }
  needs_design <- any(isTRUE(sample$has_fractions), !is.null(sample$calibration), !is.null(sample$table))
  design <- if (options$vcov == "linearised" && needs_design) sample_design(sample)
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
  warn_together(c(
    if (length(terms) > 0) {
      sprintf(
        "The %s %s on %s, so the data cannot give %s, and %s tests and intervals are NA. %s.",
        name_few(ticked(terms), "coefficient"), if (one) "rests" else "rest", unit,
        if (one) "its standard error" else "their standard errors", if (one) "its" else "their",
        "To estimate an effect, merge rare levels until each spans several PSUs"
      )
    },
    if (!is.null(problem)) sprintf("%s, so sigma2, rho and eta2 are NA.", problem)
  ))
}
