# The variance of totals in plain R. `steps` are a survey design's `postStrata`, and `sample` is from read_design().
# What calibration, raking and post-stratification leave of the scores. Rows outside a domain get residuals too.
plain_residuals <- function(steps, scores) {
  scores <- as.matrix(scores)
  for (step in steps) {
    if (inherits(step, "greg_calibration")) {
      scores <- qr.resid(step$qr, plain_unweight(scores, step$w)) * step$w
    } else if (inherits(step, "raking")) {
      # Ten sweeps over the margins, with unweighted means, give the survey package's results.
      for (margin in rep(unclass(step), 10)) {
        scores <- without_class_means(scores, margin, NULL)
      }
    } else {
      scores <- without_class_means(scores, step, attr(step, "oldweights"))
    }
  }
  scores
}

plain_unweight <- function(scores, weights) {
  scores / replace(c(weights), weights == 0, Inf)
}

without_class_means <- function(scores, classes, earlier_weights) {
  weights <- c(attr(classes, "weights"))
  class <- match(c(classes), unique(c(classes)))
  earlier <- if (is.null(earlier_weights)) rep(1, length(class)) else c(earlier_weights)
  means <- plain_unweight(rowsum(earlier * plain_unweight(scores, weights), class), rowsum(earlier, class))
  scores - weights * unname(means)[class, , drop = FALSE]
}

# The covariance matrix of the scores' totals, or without `covariances` its diagonal, with the finite-population
# corrections of every stage (Brewer's where the chances differ). Calibration is not applied: pass residuals.
# A stratum with one PSU gets the mean of the others if `lonely_psu` is "average", and otherwise adds nothing.
plain_design_variance <- function(sample, scores, lonely_psu = "average", covariances = TRUE) {
  scores <- as.matrix(scores)
  squares <- function(x, scale) if (covariances) crossprod(x, scale * x) else colSums(scale * x^2)
  variance <- 0
  keys <- list()
  # A later stage counts only as far as the corrections of the earlier ones have taken it out.
  uncounted <- rep(1, nrow(scores))
  for (stage in sample$stages) {
    keys <- c(keys, list(id_column(stage$stratum, "strata", "The design's strata")))
    strata <- index_ids(keys)
    keys <- c(keys, list(id_column(stage$unit, "psu", "The design's clusters")))
    units <- index_ids(keys)
    fraction <- if (is.null(stage$fraction)) numeric(nrow(scores)) else stage$fraction
    scale <- uncounted * (1 - fraction) * ifelse(stage$sampled > 1, stage$sampled / (stage$sampled - 1), 0)
    sampled <- stage$sampled[strata$first]
    lonely <- sampled == 1 & fraction[strata$first] < 1
    if (length(keys) == 2 && lonely_psu == "average") {
      scale <- scale / mean(!lonely)
    }
    stratum <- strata$code[units$first]
    totals <- rowsum(scores, units$code)
    means <- rowsum(totals, stratum) / sampled
    without_rows <- sampled - tabulate(stratum)
    variance <- variance + squares(totals - means[stratum, , drop = FALSE], scale[units$first]) +
      squares(means, without_rows * scale[strata$first])
    uncounted <- uncounted * fraction
  }
  variance
}
