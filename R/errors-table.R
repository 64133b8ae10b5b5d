# From Rust's estimates to the table of sampling errors and its intervals.

errors_table <- function(keys, found) {
  table <- data.frame(keys, found[c("estimate", "se")], cv = NA, found[c("cases", "weighted_cases", "deff")])
  table$df <- pmax(found$psus - found$strata, 1)
  undefined <- !is.finite(table$estimate)
  # One PSU says nothing about the variance between PSUs, but a certain one has none.
  unknown <- !undefined & ((found$psus == 1 & found$psu_chance < 1) | !is.finite(table$se))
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
  limits <- stats::setNames(t_interval(table$estimate, table$se, table$df, level), c("low", "high"))
  is_total <- about$estimator == "total" & !startsWith(table$variable, "ratio(")
  whole <- ifelse(is_total, table$weighted_cases, 1)
  # Rounding leaves a trace of variance where every PSU has the same proportion.
  no_width <- table$se <= 1e-12 * whole
  leaves <- limits$low < 0 | (!is_total & limits$high > 1)
  shares <- table$variable %in% about$proportions & table$cases > 1 & !estimate_labels(table) %in% about$census
  for (i in which(shares & (leaves | no_width))) {
    share <- table$estimate[i] / whole[i]
    if (share > 1 - 1e-12 && !no_width[i]) {
      limits$low[i] <- max(limits$low[i], 0)
      next
    }
    like <- list(proportions = list(simple_size = table$cases[i]), nobs = table$cases[i], df = table$df[i])
    bounds <- korn_graubard(min(max(share, 0), 1), if (no_width[i]) 0 else table$se[i] / whole[i], like, level)
    limits$low[i] <- whole[i] * bounds[1]
    limits$high[i] <- whole[i] * bounds[2]
  }
  limits
}
