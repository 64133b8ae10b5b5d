# Tests of combinations of coefficients. `contrasts` is a matrix with a row for each combination, and a column for
# each coefficient that is not aliased.

# The first release's fits kept neither their rows nor what their degrees of freedom came from.
check_keeps_rows <- function(fit, use) {
  if (is.null(fit[["model"]])) {
    abort("This fit was saved by svystage 0.1.0, which did not keep what %s needs. Fit it again with update().", use)
  }
}

# What the core needs of a fit.
for_tests <- function(fit) {
  c(fit$for_tests, list(
    coefficients = as.double(stats::na.omit(fit$coefficients)), vcov = covariance_matrix(fit, complete = FALSE),
    sigma2 = fit[["sigma2"]], residual_df = fit$df_naive
  ))
}

as_contrasts <- function(contrasts) {
  `storage.mode<-`(contrasts, "double")
}

# Which contrasts, or by default which coefficients, rest on one PSU?
unsupported_contrasts <- function(fit, contrasts = diag(nrow(fit$for_tests$unscaled))) {
  if (is.null(fit$for_tests$unseen)) {
    return(logical(nrow(contrasts)))
  }
  from_rust(rs_unsupported_contrasts(for_tests(fit), as_contrasts(contrasts)))
}

# Does some combination of the contrasts?
rests_on_one_psu <- function(fit, contrasts) {
  !is.null(fit$for_tests$unseen) && from_rust(rs_unsupported_hypothesis(for_tests(fit), as_contrasts(contrasts)))
}

contrast_errors <- function(fit, contrasts) {
  sqrt(pmax(rowSums((contrasts %*% covariance_matrix(fit, complete = FALSE)) * contrasts), 0))
}

# The degrees of freedom of each contrast by itself.
contrast_df <- function(fit, contrasts) {
  if (identical(fit$vcov_type, "model")) {
    from_rust(rs_satterthwaite_df(for_tests(fit), as_contrasts(contrasts)))
  } else if (identical(fit$vcov_type, "CR2")) {
    each <- lapply(seq_len(nrow(contrasts)), function(row) contrasts[row, , drop = FALSE])
    pmax(pmin(cr2_df(fit, each), fit$units[["psu"]], na.rm = TRUE), 1)
  } else {
    rep(stats::df.residual(fit), nrow(contrasts))
  }
}

# One figure for each of a list of contrasts.
cr2_df <- function(fit, hypotheses) {
  model <- c(model_columns(fit$model, fit$contrasts, fit[["family"]]), list(weights = fit$weights))
  used <- list(frame = fit$model, rows = fit$sample$rows)
  if (is_glm(fit)) {
    model <- with_prior_weights(model, used, fit$max_iter)
  }
  method <- list(hypotheses = unname(lapply(hypotheses, as_contrasts)))
  # The fit has already given any warning about its ids.
  suppressWarnings(run_regression(rs_cr2_df, model, fit$sample$ids, used, function(clusters) method))$result
}

# The F test of each of `hypotheses`, a list of contrasts named by their labels in messages: that they equal `rhs`.
# Returns a data frame with `df`, `den_df`, `statistic` and `p_value`, and perhaps a `caution` as an attribute.
joint_tests <- function(fit, hypotheses, rhs = 0) {
  sizes <- vapply(hypotheses, nrow, 0)
  unsupported <- vapply(hypotheses, rests_on_one_psu, NA, fit = fit)
  if (any(unsupported)) {
    warn("The data cannot test %s, where an effect rests on one PSU.", list_few(names(hypotheses)[unsupported]))
  }
  unknown <- rep(NA_real_, length(sizes))
  tests <- data.frame(df = unname(sizes), den_df = unknown, statistic = unknown, p_value = unknown)
  open <- which(sizes > 0 & !unsupported)
  if (length(open) == 0) {
    return(tests)
  }
  # The degrees of freedom of each hypothesis's estimated covariance matrix. The model's test needs none.
  df <- switch(c(fit$vcov_type, "other")[1], model = Inf, CR2 = fit$units[["psu"]] - 1, stats::df.residual(fit))
  Map(check_test_size, names(hypotheses)[open], sizes[open], df)
  df <- if (identical(fit$vcov_type, "CR2")) cr2_df(fit, hypotheses[open]) else rep(as.double(df), length(open))
  Map(check_test_size, names(hypotheses)[open], sizes[open], df)
  for (i in open) {
    values <- rep_len(as.double(rhs), sizes[i])
    test <- from_rust(rs_joint_test(for_tests(fit), as_contrasts(hypotheses[[i]]), values, df[open == i]))
    check_test_size(names(hypotheses)[i], sizes[i], test$rank)
    tests[i, -1] <- test[names(tests)[-1]]
  }
  structure(tests, caution = few_psus_caution(fit, hypotheses[open], sizes[open]))
}

check_test_size <- function(label, size, df) {
  if (!isTRUE(df - size + 1 > 0)) {
    abort(
      "A test of %s involves %s, but their variance has only %s degrees of freedom. %s.",
      label, count_of(size, "coefficient"), format_number(df, 3), "Merge some levels, or test other terms with drop1()"
    )
  }
}

# The plain sandwich takes every PSU to count alike. CR2's degrees of freedom show when a few count for most.
few_psus_caution <- function(fit, hypotheses, sizes) {
  is_small <- max(sizes) * length(fit$coefficients) <= 1000 && fit$nobs <= 1e6
  if (!isTRUE(fit$vcov_type %in% c("CR1", "linearised")) || !is_small) {
    return(NULL)
  }
  few <- cr2_df(fit, hypotheses) < min(0.7 * (fit$units[["psu"]] - 1), 30)
  if (any(few, na.rm = TRUE)) {
    strwrap(sprintf(
      "Few PSUs carry most of the information on %s, so this variance makes the p-value too small. %s.",
      list_few(names(hypotheses)[which(few)]), "The jackknife and CR2 allow for that"
    ), 80)
  }
}
