# What allocate_sample() needs of a fit, in the form that plan_outcomes() gives for components.

plan_coefficients <- function(fit, terms) {
  terms <- unique(terms)
  check_not_aliased(fit, terms)
  check_supported(fit, terms)
  if (anyNA(fit$sigma2)) {
    abort("`x` has no variance components to plan from: it has no clusters, or no degrees of freedom left for them.")
  }
  if (isTRUE(fit$gls)) {
    abort("`x` has `gls = TRUE`, whose weights change with the sizes. Plan from update(x, gls = FALSE), which is safe.")
  }
  planned <- if (is.null(fit[["model"]])) first_release_parts(fit, terms) else coefficient_parts(fit, terms)
  parts <- unname(planned$parts)
  if (all(parts[1, ] <= 1e-9 * colSums(parts))) {
    inform(c(
      "In this fit the variance of %s has no part between PSUs, so the plan takes as few PSUs as it may.",
      "That holds only if the slope is the same in every PSU. To be safe, limit the take with `max`%s."
    ), list_few(ticked(terms)), if (fit$vcov_type == "model") ", or plan from a fit with vcov = \"CR2\"" else "")
  }
  list(
    keys = data.frame(term = terms), stages = nrow(parts), parts = rbind(parts, if (nrow(parts) == 2) 0),
    unit_variance = unname(planned$unit_variance), measure = "se", limits = list(),
    coefficients = with_robust_df(planned$coefficients, fit, terms)
  )
}

# `counts` are the coefficients at each stage. A variance that compares PSUs may take more of their degrees of freedom.
with_robust_df <- function(counts, fit, terms) {
  if (fit$vcov_type %in% c("jackknife", "linearised")) {
    counts[1] <- max(counts[1], fit$units["strata"], na.rm = TRUE)
  } else if (fit$vcov_type == "CR2") {
    # CR2's grow with the PSUs as they did in the fit, where they were this share of the model's.
    df <- fit$df[setdiff(union(terms, slope_terms(fit)), fit$unsupported)]
    share <- min(df / max(fit$units[["psu"]] - counts[1], 1), 1, na.rm = TRUE)
    counts[1] <- counts[1] + 2 / share - 2 - 1e-9
  }
  counts
}

explain_too_few_df <- function(failure) {
  if (failure$kind == "too_few_df") {
    abort("`fixed`, `max` and `population` allow too few units to leave each coefficient two degrees of freedom.")
  }
}

# Such a fit kept no rows. Each stage's variance is scaled by the share of the predictor that lies between its units.
first_release_parts <- function(fit, terms) {
  shares <- rbind(fit$eta2[terms], if (length(fit$sigma2) == 3) fit$eta2_ssu[terms], 1)
  list(
    parts = sweep(shares * fit$sigma2, 2, fit$predictor_variance[terms], "/"),
    unit_variance = sum(fit$sigma2) / fit$predictor_variance[terms],
    coefficients = c(sum(!is.na(fit$coefficients)), 0, 0)
  )
}

coefficient_parts <- function(fit, terms) {
  kept <- names(which(!is.na(fit$coefficients)))
  rows <- c(fit_rows(fit), list(
    influence = fit$for_tests$unscaled[, match(terms, kept)], variance = diag(fit$vcov)[terms]
  ))
  split <- from_rust(rs_coefficient_stages(rows, sampled_units(fit$sample), run_settings()))
  replace(split, "parts", list(matrix(split$parts, 3)[seq_along(fit$sigma2), , drop = FALSE]))
}

# A generalised linear model's rows are scaled to equal variances, which makes it a linear one near its coefficients.
fit_rows <- function(fit) {
  scale <- sqrt(unweighted_information(fit[["working_weights"]], fit$weights))
  list(
    predictors = list(frame_matrix(fit, fit$model)$x * scale), residuals = fit$residuals * scale,
    weights = if (fit$weighted) fit$weights else rep(1, fit$nobs), sigma2 = if (fit$vcov_type == "model") fit$sigma2
  )
}

# The rows that a plan counts: each one's `cell`, each SSU's PSU, and the `position` of the fit's rows among them.
sampled_units <- function(sample) {
  counted <- rows_with_ids(sample$ids)
  if (!is.null(sample$weights)) {
    counted <- counted[!as_doubles(sample$weights[[1]], names(sample$weights))[counted] %in% 0]
  }
  if (!is.null(sample$psus_in_stratum)) {
    emptied <- count_emptied_psus(sample$ids, sample$psus_in_stratum, counted)
    inform_emptied_psus(emptied, "fit the whole design with kalton_lm()'s own `subset`")
  }
  counted <- planned_population(sample, counted)
  ids <- take_ids(sample$ids, counted)
  cells <- index_ids(ids)
  list(
    position = match(if (is.null(sample$rows)) seq_len(sample$size) else sample$rows, counted), cell = cells$code,
    psu_of_ssu = if (length(with_role(ids, "ssu")) > 0) index_ids(with_role(ids, c("strata", "psu")))$code[cells$first]
  )
}

# A subset of whole PSUs can be sampled by itself. The members of any other are found by sampling everyone.
planned_population <- function(sample, rows) {
  if (is.null(sample[["subset"]])) {
    return(rows)
  }
  inside <- rows %in% sample$subset
  psu <- index_ids(take_ids(with_role(sample$ids, c("strata", "psu")), rows))$code
  has_members <- psu %in% psu[inside]
  if (all(inside == has_members)) {
    return(rows[inside])
  }
  if (!all(has_members)) {
    inform(c(
      "The fit's `subset` has no rows in %s, and cuts across others, so the plan samples the whole population.",
      "To sample only some regions, give kalton_lm() only their rows."
    ), count_of(length(unique(psu[!has_members])), "PSU"))
  }
  rows
}
