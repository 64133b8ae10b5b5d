# From Rust's estimates to the table of sampling errors and its intervals.

errors_table <- function(keys, estimates) {
  table <- data.frame(keys, estimates[c("estimate", "se")], cv = NA, estimates[c("cases", "weighted_cases", "deff")])
  table$df <- pmax(estimates$df, 1)
  undefined <- !is.finite(table$estimate)
  unknown <- !undefined & (estimates$shows_no_variance | !is.finite(table$se))
  if (any(unknown)) {
    warn(c(
      "The cases of %s lie within one PSU, or in strata of one PSU, so the standard error is unknown, and NA.",
      "Merge such a group with a similar one."
    ), list_few(name_estimates(table)[unknown], 4))
  }
  if (any(undefined)) {
    warn("There is no estimate of %s: no case, or a denominator of 0.", list_few(name_estimates(table)[undefined], 4))
  }
  table$estimate[undefined] <- NA
  table[undefined | unknown, c("se", "deff", "df")] <- NA
  table$cv <- ifelse(table$estimate == 0, NA, table$se / abs(table$estimate))
  table$deff[!is.finite(table$deff)] <- NA
  table
}

errors_limits <- function(table, about, level) {
  is_total <- about$estimator == "total" & !startsWith(table$variable, "ratio(")
  is_share <- table$variable %in% about$proportions & table$cases > 1 & !estimate_labels(table) %in% about$census
  cases <- ifelse(is_share, table$cases, NA)
  rows <- cbind(table$estimate, table$se, table$df, cases, cases, ifelse(is_total, table$weighted_cases, NA))
  from_rust(rs_limits(rows, level))$limits
}
