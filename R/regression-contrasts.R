# Tests of combinations of coefficients. `contrasts` is a matrix with a row for each combination, and a column for
# each coefficient that is not aliased.

# The first release's fits kept neither their rows nor what their degrees of freedom came from.
check_keeps_rows <- function(fit, use) {
  if (is.null(fit[["model"]])) {
    abort("This fit was saved by svystage 0.1.0, which did not keep what %s needs. Fit it again with update().", use)
  }
}

# Does some combination of the contrasts rest on one PSU?
rests_on_one_psu <- function(fit, contrasts) {
  unseen <- fit$for_tests$unseen
  if (is.null(unseen)) {
    return(FALSE)
  }
  standard <- standardise(contrasts, fit$for_tests$unscaled)
  shares <- eigen(standard %*% unseen %*% t(standard), symmetric = TRUE, only.values = TRUE)$values
  shares[1] > unseen_limit
}

# The same hypothesis, as contrasts whose covariance is the identity; fewer where theirs is singular.
standardise <- function(contrasts, covariance) {
  whitening(contrasts %*% covariance %*% t(contrasts)) %*% contrasts
}

whitening <- function(covariance) {
  scale <- 1 / sqrt(pmax(diag(covariance), .Machine$double.xmin))
  spectrum <- eigen(scale * t(scale * covariance), symmetric = TRUE)
  kept <- spectrum$values > 1e-12
  t(scale * spectrum$vectors[, kept, drop = FALSE]) / sqrt(spectrum$values[kept])
}

# The degrees of freedom of each contrast by itself.
contrast_df <- function(fit, contrasts) {
  if (identical(fit$vcov_type, "model")) {
    variances <- lapply(fit$for_tests$patterns, function(pattern) rowSums((contrasts %*% pattern) * contrasts))
    satterthwaite_df(do.call(cbind, variances), fit$sigma2, fit$for_tests$spread, fit$df_naive)
  } else if (identical(fit$vcov_type, "CR2")) {
    bounded_df(cr2_df(fit, contrasts, rep(1, nrow(contrasts))), fit$units[["psu"]])
  } else {
    rep(stats::df.residual(fit), nrow(contrasts))
  }
}

# One figure for each hypothesis, which takes the next `sizes` contrasts.
cr2_df <- function(fit, contrasts, sizes) {
  model <- c(model_columns(fit$model, fit$contrasts), list(weights = fit$weights))
  used <- list(frame = fit$model, rows = fit$sample$rows)
  hypotheses <- list(contrasts = as.double(t(contrasts)), sizes = as.double(sizes))
  # The fit has already given any warning about its ids.
  suppressWarnings(run_regression(rs_cr2_df, model, fit$sample$ids, used, function(clusters) hypotheses))$result
}

# The F test of each of `hypotheses`, a list of contrasts named by their labels in messages: that they equal `rhs`.
# Returns a data frame with `df`, `den_df`, `statistic` and `p_value`, and perhaps a `caution` as an attribute.
joint_tests <- function(fit, hypotheses, rhs = 0) {
  sizes <- vapply(hypotheses, nrow, 0)
  unsupported <- vapply(hypotheses, function(contrasts) nrow(contrasts) > 0 && rests_on_one_psu(fit, contrasts), NA)
  if (any(unsupported)) {
    warn("The data cannot test %s, where an effect rests on one PSU.", list_few(names(hypotheses)[unsupported]))
  }
  unknown <- rep(NA_real_, length(sizes))
  tests <- data.frame(df = unname(sizes), den_df = unknown, statistic = unknown)
  open <- sizes > 0 & !unsupported
  if (any(open)) {
    hypotheses <- hypotheses[open]
    sizes <- sizes[open]
    wald <- unlist(Map(wald_statistic, hypotheses, names(hypotheses), MoreArgs = list(fit = fit, rhs = rhs)))
    if (identical(fit$vcov_type, "model")) {
      tests$den_df[open] <- vapply(hypotheses, joint_satterthwaite_df, 0, fit = fit)
      tests$statistic[open] <- wald / sizes
    } else {
      # The estimated covariance is taken as Wishart, which makes the statistic Hotelling's T squared.
      df <- wishart_df(fit, hypotheses, sizes)
      tests$den_df[open] <- df - sizes + 1
      tests$statistic[open] <- wald / sizes * (df - sizes + 1) / df
      attr(tests, "caution") <- few_psus_caution(fit, hypotheses, sizes)
    }
  }
  tests$p_value <- stats::pf(tests$statistic, tests$df, tests$den_df, lower.tail = FALSE)
  tests
}

wald_statistic <- function(contrasts, label, fit, rhs) {
  size <- nrow(contrasts)
  if (!identical(fit$vcov_type, "model")) {
    most <- if (identical(fit$vcov_type, "CR2")) fit$units[["psu"]] - 1 else stats::df.residual(fit)
    check_test_size(label, size, most)
  }
  whiten <- whitening(contrasts %*% covariance_matrix(fit, complete = FALSE) %*% t(contrasts))
  check_test_size(label, size, nrow(whiten))
  sum((whiten %*% (contrasts %*% fit$coefficients[!is.na(fit$coefficients)] - rhs))^2)
}

check_test_size <- function(label, size, df) {
  if (!isTRUE(df - size + 1 > 0)) {
    abort(
      "A test of %s involves %s, but their variance has only %s degrees of freedom. %s.",
      label, count_of(size, "coefficient"), format_number(df, 3), "Merge some levels, or test other terms with drop1()"
    )
  }
}

wishart_df <- function(fit, hypotheses, sizes) {
  if (!identical(fit$vcov_type, "CR2")) {
    return(stats::df.residual(fit))
  }
  df <- htz_df(fit, hypotheses, sizes)
  Map(check_test_size, names(hypotheses), sizes, df)
  df
}

htz_df <- function(fit, hypotheses, sizes) {
  cr2_df(fit, do.call(rbind, lapply(hypotheses, standardise, fit$for_tests$unscaled)), sizes)
}

# The plain sandwich takes every PSU to count alike. CR2's degrees of freedom show when a few count for most.
few_psus_caution <- function(fit, hypotheses, sizes) {
  is_small <- max(sizes) * length(fit$coefficients) <= 1000 && fit$nobs <= 1e6
  if (!isTRUE(fit$vcov_type %in% c("CR1", "linearised")) || !is_small) {
    return(NULL)
  }
  few <- htz_df(fit, hypotheses, sizes) < min(0.7 * (fit$units[["psu"]] - 1), 30)
  if (any(few, na.rm = TRUE)) {
    strwrap(sprintf(
      "Few PSUs carry most of the information on %s, so this variance makes the p-value too small. %s.",
      list_few(names(hypotheses)[which(few)]), "The jackknife and CR2 allow for that"
    ), 80)
  }
}

# Fai and Cornelius's rule: the F distribution that has the mean of the independent contrasts' squared t statistics.
joint_satterthwaite_df <- function(contrasts, fit) {
  # The rule depends a little on how a hypothesis is written, so each contrast is solved for one coefficient.
  solved_for <- qr(contrasts, LAPACK = TRUE)$pivot[seq_len(nrow(contrasts))]
  contrasts <- solve(contrasts[, solved_for, drop = FALSE], contrasts)
  axes <- eigen(contrasts %*% covariance_matrix(fit, complete = FALSE) %*% t(contrasts), symmetric = TRUE)$vectors
  df <- contrast_df(fit, crossprod(axes, contrasts))
  if (any(df <= 2)) min(df) else 2 + 1 / mean(1 / (df - 2))
}
