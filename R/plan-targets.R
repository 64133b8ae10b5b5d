# What a plan aims at, and how its precision reads in the unit that was asked for.

target_words <- c(
  cv = "CV", se = "standard error", moe = "margin of error", change = "detectable change",
  difference = "detectable difference", impact = "detectable impact"
)

# Targets as read_survey_targets() gives them, with Inf for each measure that `targets` lacks.
all_measures <- function(targets, x) {
  none <- rep(Inf, nrow(x$estimates))
  replace(list(cv = none, se = none, moe = none), names(targets), targets)
}

# A budget without targets treats every CV alike. A design whose sizes are all fixed needs no aim.
survey_aims <- function(problem) {
  x <- problem$population
  if (!is.null(problem$targets)) {
    return(problem$targets)
  }
  if (!is.null(problem$budget)) {
    return(all_measures(list(cv = rep(1, nrow(x$estimates))), x))
  }
  if (any(problem$smallest != problem$largest)) {
    abort("Give a target (`cv`, `moe` or `targets`), a `budget`, or both; or fix every size, as in %s.",
          "`fixed = c(m = 30, n = 7)`")
  }
  if (!is.null(problem$assurance)) {
    abort("`assurance` is the chance of meeting a target, but there is none. Give `cv`, `moe` or `targets`.")
  }
  all_measures(NULL, x)
}

read_assurance <- function(assurance, x) {
  assurance <- check_number(assurance, "assurance", at_least = 0.05, at_most = 0.999)
  if (is.null(x$doubt)) {
    abort("`assurance` needs an `x` from from_sample(). A frame's figures, and assumed ones, are taken as exact.")
  }
  assurance
}

check_targets_apply <- function(targets, estimates) {
  refuse <- function(test, problem, cure) {
    if (any(test)) abort(problem, list_few(name_estimates(estimates)[test]), cure)
  }
  has_target <- is.finite(pmin(targets$cv, targets$se, targets$moe))
  has_target[unlist(all_comparisons(targets)[c("estimate", "other")])] <- TRUE
  leave_out <- "say with `targets` which estimates need one"
  refuse(
    is.na(estimates$estimate) & has_target,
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

# For each estimate: the `measure` of its tightest target, the value that was `asked`, and what is `expected`, with
# its `low` and `high` limits. Without targets the measure is the CV for a budget, and otherwise the margin of error.
as_asked <- function(plan) {
  problem <- plan$problem
  precision <- plan$precision
  asked <- problem$tightest
  if (is.null(problem$targets)) {
    asked <- list(measure = if (is.null(problem$budget)) "moe" else "cv", asked = NA_real_)
  } else if (is.null(asked)) {
    # 0.2.0 kept only a CV and a standard error.
    relative <- (problem$aims$cv * abs(precision$estimate) <= problem$aims$se) %in% TRUE
    margin <- precision$target_se * stats::qnorm((1 + problem$level) / 2)
    asked <- list(measure = ifelse(relative, "cv", "moe"), asked = ifelse(relative, problem$aims$cv, margin))
  }
  asked <- data.frame(measure = rep_len(asked$measure, nrow(precision)), asked = asked$asked)
  relative <- asked$measure == "cv"
  against_target <- asked$asked * precision$se / precision$target_se
  detectable <- asked$measure %in% effect_measures & !is.na(c(precision[["detectable"]], NA)[seq_along(relative)])
  against_target[detectable] <- precision[["detectable"]][detectable]
  asked$expected <- ifelse(relative, precision$cv, ifelse(asked$measure == "moe", precision$moe, against_target))
  for (side in c("low", "high")) {
    factor <- function(measure) {
      limit <- precision[[paste0(measure, "_", side)]]
      if (is.null(limit)) NA_real_ else limit / precision[[measure]]
    }
    asked[[side]] <- asked$expected * ifelse(relative, factor("cv"), factor("moe"))
  }
  asked
}

# "CV 5.00%", "+/-0.05", "SE 0.02" or "change 0.1".
format_measure <- function(values, measure, digits) {
  signs <- c(se = "SE ", moe = "+/-", change = "change ", difference = "difference ", impact = "impact ")
  ifelse(measure == "cv", paste("CV", format_cv(values, digits)), paste0(signs[measure], format_number(values, digits)))
}
