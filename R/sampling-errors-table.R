# From Rust's estimates to the table of sampling errors, and its intervals at another level.

errors_table <- function(measured, estimates, about) {
  figures <- estimates$figures
  table <- data.frame(measured$keys, figures[c("estimate", "se")], cv = NA, figures[-(1:2)])
  is_quantile <- !is.na(measured$probability[match(table$variable, measured$variable)])
  lacks_se <- warn_of_gaps(measured$keys, estimates, is_quantile)
  table$estimate[!is.finite(table$estimate)] <- NA
  table[lacks_se, c("se", "deff", "df", "low", "high", "icc")] <- NA
  table$cv <- ifelse(table$estimate == 0, NA, table$se / abs(table$estimate))
  open <- is_quantile & !lacks_se & is.na(table$low + table$high)
  if (any(open)) {
    warn("A limit of %s lies beyond the values in the sample, and is NA.", list_few(name_estimates(table)[open], 4))
  }
  for (column in c("deff", "icc", "low", "high")) {
    table[[column]][!is.finite(table[[column]])] <- NA
  }
  about$rows <- data.frame(
    row_marks(table), method = replace(estimates$method, is_quantile, NA),
    estimates$limits[c("multiple", "simple_size")], design_df = estimates$design_df
  )
  structure(table, class = c("sampling_errors", "data.frame"), about = about)
}

# Which estimates have no standard error?
warn_of_gaps <- function(keys, estimates, is_quantile) {
  undefined <- !is.finite(estimates$figures$estimate)
  at_top <- !undefined & is_quantile & !estimates$shows_no_variance & is.na(estimates$figures$se)
  unknown <- !undefined & !at_top & (estimates$shows_no_variance | !is.finite(estimates$figures$se))
  named <- function(rows) list_few(name_estimates(keys)[rows], 4)
  if (any(unknown)) {
    warn(c(
      "The cases of %s lie within one PSU, or in strata of one PSU, so the standard error is unknown, and NA.",
      "Merge such a group with a similar one."
    ), named(unknown))
  }
  if (any(at_top)) {
    warn("Too few cases lie on both sides of %s, so the standard error is unknown, and NA.", named(at_top))
  }
  if (any(undefined)) {
    warn("There is no estimate of %s: no case, or a denominator of 0.", named(undefined))
  }
  undefined | unknown | at_top
}

# The core's numbers for the kinds of limits.
limit_methods <- c(within_range = 0, student = 1, wilson = 2, rate = 3, logit = 4, beta = 5, fixed = 6)

# A row is known by its figures, which outlast sorting, filtering and new labels.
row_marks <- function(table) {
  as.list(table)[c("variable", "estimate", "se", "cases")]
}

# What the table remembers of each of its rows: NA for one that was edited. A quantile has no `method`.
remembered_rows <- function(x) {
  about <- attr(x, "about")
  if (is.null(about$rows)) {
    return(former_rows(x, about))
  }
  figures <- function(table) sprintf("%a %a %a", table$estimate, table$se, as.double(table$cases))
  at <- match(paste(x$variable, figures(x)), paste(about$rows$variable, figures(about$rows)))
  about$rows[ifelse(is.na(at), match(figures(x), figures(about$rows)), at), ]
}

# Up to version 0.3.0, a proportion had Student's limits, or Korn and Graubard's where those left its range.
former_rows <- function(x, about) {
  is_total <- about$estimator == "total" & !startsWith(x$variable, "ratio(")
  is_share <- x$variable %in% about$proportions & x$cases > 1 & !estimate_labels(x) %in% about$census
  data.frame(
    row_marks(x), method = unname(limit_methods[ifelse(is_share, "within_range", "student")]),
    multiple = ifelse(is_total, x$weighted_cases, NA), simple_size = x$cases, design_df = x$df
  )
}

errors_limits <- function(x, level) {
  if (level == attr(x, "about")$level) {
    return(as.list(x)[c("low", "high")])
  }
  if (is_differences(x)) {
    return(t_interval(x$estimate, replace(x$se, is.na(x$low), NA), x$df, level))
  }
  rows <- remembered_rows(x)
  for (lost in Filter(length, list(which(is.na(rows$method))))) {
    abort(
      "The limits of %s cannot be found at another level, as it is a quantile or was edited. %s",
      list_few(name_estimates(x)[lost], 4), sprintf("Call sampling_errors() with level = %s.", format(level))
    )
  }
  columns <- cbind(x$estimate, x$se, x$df, x$cases, rows$simple_size, rows$multiple, rows$method)
  from_rust(rs_limits(columns, level))$limits
}
