# The printouts of a table of estimates, and of one of differences.

print_levels <- function(x, digits) {
  about <- attr(x, "about")
  rows <- remembered_rows(x)
  has_icc <- !all(is.na(x[["icc"]]))
  figures <- c(
    shown_estimates(x, if (about$estimator == "total") "Total" else "Value", digits),
    list(CV = or_blank("%.1f%%", 100 * x$cv)),
    if (!is.null(x[["planned_cv"]])) list(Planned = or_blank("%.1f%%", 100 * x$planned_cv)),
    list(Deff = or_blank("%.2f", x$deff)), if (has_icc) list(ICC = or_blank("%.3f", x$icc)),
    list(Cases = format_count(x$cases))
  )
  # From 30 degrees of freedom on, having fewer widens an interval by at most 4%.
  is_uneven <- (x$df < pmin(rows$design_df / 2, 30)) %in% TRUE
  print_wrapped(paste("Sampling errors, from", about$heading), "")
  print_columns(list(Estimate = errors_labels(x)), figures, ifelse(is_uneven, "*", ""))
  print_wrapped("", paste(collapse = " ", c(
    sprintf(
      "SE is the standard error, and Low to High the %s confidence interval%s.", format_percent(about$level),
      name_limits(rows)
    ),
    paste0("CV is SE over the estimate", if (!is.null(x[["planned_cv"]])) ", and Planned the plan's CV", "."),
    "Deff is the variance over that of a simple random sample of as many cases.",
    if (has_icc) "ICC is the intracluster correlation.",
    if (has_icc && any(about$has_large_fraction)) {
      "Plan with ICC, not Deff, which includes the gain from drawing a large share of the PSUs."
    }
  )))
  if (any(is_uneven)) {
    fewest <- which(is_uneven)[which.min(x$df[is_uneven])]
    print_wrapped(sprintf(
      "* A few PSUs carry most of the weight, so the interval is wider: as few as %s degrees of freedom, not %s.",
      format_number(x$df[fewest], 2), format_count(rows$design_df[fewest])
    ))
  }
}

# " (Wilson's limits for proportions)"
name_limits <- function(rows) {
  words <- c(
    wilson = "Wilson's limits for proportions", rate = "score limits for rates and counts",
    logit = "logit limits for proportions", beta = "Korn and Graubard's limits for proportions"
  )
  used <- c(
    words[limit_methods[names(words)] %in% rows$method],
    if (any(is.na(rows$method) & !is.na(rows$variable))) "Woodruff's limits for quantiles"
  )
  if (length(used) == 0) "" else sprintf(" (%s)", paste(used, collapse = "; "))
}

print_differences <- function(x, digits) {
  about <- attr(x, "about")
  p_text <- function(p) ifelse(p < 0.001 & !is.na(p), "<0.001", or_blank("%.3f", p))
  is_first <- !duplicated(paste(estimate_labels(x), x[["joint_p_value"]]))
  has_joint <- !all(is.na(x[["joint_p_value"]]))
  figures <- c(
    shown_estimates(x, "Difference", digits), list(P = p_text(x$p_value)),
    if (has_joint) list("Joint P" = ifelse(is_first, p_text(x$joint_p_value), ""))
  )
  is_one <- length(unique(x$comparison)) == 1
  print_wrapped(paste0("Differences", if (is_one) sprintf(" (%s)", x$comparison[1]), ", from ", about$heading), "")
  print_columns(c(list(Estimate = estimate_labels(x)), if (!is_one) list(Comparison = x$comparison)), figures)
  print_wrapped("", paste(collapse = " ", c(
    sprintf("SE is the standard error, and Low to High the %s confidence interval.", format_percent(about$level)),
    "P is the chance of so large a difference in the sample, if there is none in the population.",
    if (has_joint) "Joint P tests that all the groups are equal."
  )))
}

# The estimate under its `heading`, its standard error and its limits, as text.
shown_estimates <- function(x, heading, digits) {
  values <- as.list(x)[c("estimate", "se", "low", "high")]
  known <- !is.na(x$estimate)
  figures <- lapply(values, function(column) rep("", nrow(x)))
  if (any(known)) {
    # Without events the standard error is 0, and the interval sets the scale.
    scale <- ifelse(x$se %in% 0, (x$high - x$low) / 4, x$se)
    shown <- format_by_row(lapply(values, `[`, known), scale[known], digits)
    figures <- Map(function(blank, text) replace(blank, known, text), figures, shown)
  }
  stats::setNames(figures, c(heading, "SE", "Low", "High"))
}

or_blank <- function(format, values) {
  ifelse(is.na(values), "", sprintf(format, values))
}
