# Confidence intervals for a two-stage estimate.

# Each outcome's `conf_low` and `conf_high`, and whether they are `korn_graubard`'s rather than Student's.
estimate_limits <- function(x, level) {
  estimate <- unname(x$coefficients)
  se <- unname(standard_errors(x))
  limits <- t_interval(estimate, se, if (x$df > 0) x$df else NA, level)
  limits$korn_graubard <- logical(length(estimate))
  # A census needs no other interval, and results of version 0.1.0 do not say which outcomes are proportions.
  if (!isTRUE(x$df > 0 & x$proportions$simple_size < Inf)) {
    return(limits)
  }
  whole <- x$proportions$whole
  leaves <- limits$conf_low < 0 | (x$statistic == "mean" & limits$conf_high > 1)
  # Rounding leaves a trace of variance where every PSU has the same proportion.
  no_width <- se <= 1e-12 * whole
  for (i in which(x$proportions$is_proportion & (leaves | no_width))) {
    share <- estimate[i] / whole
    if (share >= 1 && !no_width[i]) {
      # Only the unbiased estimator can vary beyond 1.
      limits$conf_low[i] <- max(limits$conf_low[i], 0)
      next
    }
    bounds <- korn_graubard(min(share, 1), if (no_width[i]) 0 else se[i] / whole, x, level)
    limits$conf_low[i] <- whole * bounds[1]
    limits$conf_high[i] <- whole * bounds[2]
    limits$korn_graubard[i] <- TRUE
  }
  limits
}

# The exact binomial interval for a simple random sample that is as precise as this one, made smaller for the few
# degrees of freedom. That sample is never taken to be larger than the real one.
korn_graubard <- function(share, se, x, level) {
  tail <- (1 - level) / 2
  size <- min(if (se > 0) share * (1 - share) / se^2, x$proportions$simple_size)
  size <- size * (stats::qt(tail, x$nobs - 1) / stats::qt(tail, x$df))^2
  cases <- size * share
  c(stats::qbeta(tail, cases, size - cases + 1), stats::qbeta(1 - tail, cases + 1, size - cases))
}
