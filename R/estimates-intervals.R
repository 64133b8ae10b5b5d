# Confidence intervals for a two-stage estimate.

# Each outcome's `conf_low` and `conf_high`, and whether they are `korn_graubard`'s rather than Student's.
estimate_limits <- function(x, level) {
  # A census needs no other interval, and results of version 0.1.0 do not say which outcomes are proportions.
  known <- if (isTRUE(x$proportions$simple_size < Inf)) x$proportions else list(is_proportion = FALSE)
  rows <- cbind(
    x$coefficients, standard_errors(x), x$df, ifelse(known$is_proportion, x$nobs, NA), c(known$simple_size, NA)[1],
    if (x$statistic == "total") c(known$whole, NA)[1] else NA
  )
  limits <- from_rust(rs_limits(rows, level))
  c(stats::setNames(limits$limits, c("conf_low", "conf_high")), limits["korn_graubard"])
}
