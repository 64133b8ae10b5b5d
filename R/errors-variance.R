# The variance of totals under a design from read_design(). `scores` is a matrix with a row for each of the
# design's rows and a column per total. It holds weight times value, and 0 outside a domain.

# What calibration, raking and post-stratification leave of the scores. Rows outside a domain get residuals too.
design_residuals <- function(sample, scores) {
  scores <- as_scores(scores)
  if (!is.null(sample$calibration)) {
    scores[] <- from_rust(rs_design_residuals(sample["calibration"], scores, run_settings()))
  }
  scores
}

# The covariance matrix of the scores' totals, or without `covariances` its diagonal, with the finite-population
# corrections of every stage (Brewer's where the chances differ). Calibration is not applied: pass residuals.
# A stratum with one PSU gets the mean of the others if `lonely_psu` is "average", and otherwise adds nothing.
design_variance <- function(sample, scores, lonely_psu = "average", covariances = TRUE) {
  method <- list(lonely_psu = lonely_psu, covariances = covariances)
  from_rust(rs_design_variance(sample["stages"], as_scores(scores), method, run_settings()))
}

as_scores <- function(scores) {
  `storage.mode<-`(as.matrix(scores), "double")
}

unweight <- function(scores, weights) {
  scores / replace(c(weights), weights == 0, Inf)
}
