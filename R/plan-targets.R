# Targets of precision. Each estimate gets the tightest `cv` and the tightest `se` that apply, or Inf.

normal_targets <- function(asked, level) {
  if (is.null(asked)) {
    return(NULL)
  }
  z <- stats::qnorm((1 + level) / 2)
  se <- pmin(asked$se, asked$moe / z)
  change <- asked$change
  for_change <- change$value / ((z + stats::qnorm(change$power)) * sqrt(2 - 2 * change$correlation))
  for (row in seq_len(nrow(change))) {
    se[change$estimate[row]] <- min(se[change$estimate[row]], for_change[row])
  }
  list(cv = asked$cv, se = se)
}

# A budget without targets treats every CV alike.
equal_cvs <- function(estimates) {
  list(cv = rep(1, nrow(estimates)), se = rep(Inf, nrow(estimates)))
}

check_targets_apply <- function(targets, estimates) {
  refuse <- function(test, problem, cure) {
    if (any(test)) abort(problem, list_few(name_estimates(estimates)[test]), cure)
  }
  leave_out <- "say with `targets` which estimates need one"
  refuse(
    is.na(estimates$estimate) & is.finite(pmin(targets$cv, targets$se)),
    "There are no cases of %s, so no target can be met there. Merge groups, or %s.", leave_out
  )
  refuse(
    estimates$estimate %in% 0 & is.finite(targets$cv),
    "The value of %s is 0, so it has no CV. Give a margin of error with `moe`, or %s.", leave_out
  )
  near_zero <- which(is.finite(targets$cv) & abs(estimates$estimate) < 0.01 * estimates$sd * estimates$scale)
  if (length(near_zero) > 0) {
    warn(
      "The mean of %s is so near zero that a CV asks for a huge sample. Consider a margin of error, with `moe`.",
      list_few(name_estimates(estimates)[near_zero])
    )
  }
}

# The standard error that each estimate may have; Inf without a target.
target_errors <- function(targets, estimates) {
  pmin(ifelse(is.finite(targets$cv), targets$cv * abs(estimates$estimate), Inf), targets$se)
}

# For each estimate, is its CV the tighter target?
aims_at_cv <- function(problem) {
  (problem$aims$cv * abs(problem$population$estimates$estimate) <= problem$aims$se) %in% TRUE
}
