#' Methods for a table of sampling errors
#'
#' Print, plot and convert the result of [sampling_errors()]. `rbind()` joins several results. That gives a plain data
#' frame if they differ in `level`, `estimator` or `interval`, or if only some hold comparisons.
#'
#' `plot()` and `ggplot2::autoplot()` show the estimates and their intervals. Outcomes whose sizes differ more than
#' tenfold get panels of their own. With `show = "cv"` they show the coefficient of variation (CV) that each estimate
#' achieved, beside the planned one if there is a plan. An achieved CV is itself an estimate, and its line shows how
#' far chance may have moved it, by the chi-squared distribution with its degrees of freedom.
#'
#' @param x,object A result of [sampling_errors()].
#' @param digits Number: the significant digits to print. Each row is rounded to suit its own standard error.
#' @param conf.int Logical: include `conf.low` and `conf.high`?
#' @param conf.level Number between 0 and 1: their confidence level. The default is the table's own. A quantile's limits
#'   need the data, so give their level to [sampling_errors()].
#' @param main String: a title for the plot.
#' @param show String: `"estimate"` or `"cv"`. The default is the CVs for a table with a plan, and else the estimates.
#' @param row.names,optional Not used; they belong to [as.data.frame()].
#' @param ... For `plot()`, graphical arguments such as `xlab`, `xlim`, `col` and `pch`. `tidy()` ignores further
#'   arguments, and the other methods refuse them.
#' @return `as.data.frame()` gives the plain table. `tidy()` repeats some of its columns under the broom package's
#'   names: `term`, `std.error`, `conf.low`, `conf.high` and, for comparisons, `p.value`.
#' @examples
#' errors <- sampling_errors(~ poor + stunted, last_round,
#'   domains = ~region, cluster = ~area, weights = ~weight, strata = ~ region + urban
#' )
#' tidy(errors, conf.level = 0.9)
#' plot(errors)
#' plot(errors, show = "cv")
#' @export
print.sampling_errors <- function(x, digits = 3, ...) {
  if (!is_whole_errors(x)) {
    print(as.data.frame(x), digits = digits, ...)
    return(invisible(x))
  }
  check_dots(...)
  digits <- check_digits(digits)
  if (is_differences(x)) print_differences(x, digits) else print_levels(x, digits)
  invisible(x)
}

errors_columns <- c(
  "variable", "domain", "group", "estimate", "se", "cv", "cases", "weighted_cases", "deff", "df", "low", "high"
)

# Subsetting keeps the class, and may leave too little to show.
is_whole_errors <- function(x) {
  needed <- if (is_differences(x)) c(errors_columns[1:3], "comparison", differences_figures) else errors_columns
  !is.null(attr(x, "about")) && nrow(x) > 0 && all(needed %in% names(x))
}

#' @rdname print.sampling_errors
#' @export
as.data.frame.sampling_errors <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = c("stringsAsFactors", "make.names"))
  structure(x, class = "data.frame", about = NULL)
}

# subset() names the columns too, and so would lose what the methods need.
#' @export
`[.sampling_errors` <- function(x, ...) {
  part <- NextMethod()
  if (is.data.frame(part)) structure(part, about = attr(x, "about")) else part
}

# Tables of different samples, such as households and the adults drawn in them, make one table of a report.
#' @export
rbind.sampling_errors <- function(...) {
  tables <- list(...)
  is_table <- vapply(tables, is.data.frame, NA)
  abouts <- lapply(tables[is_table], attr, "about")
  ours <- Filter(function(table) is_whole_errors(table) && !is_differences(table), tables[is_table])
  columns <- unique(unlist(lapply(tables[is_table], names)))
  optional <- intersect(columns, c(errors_columns, "icc", "planned_cv", "comparison", "p_value", "joint_p_value"))
  tables[is_table] <- lapply(tables[is_table], function(table) {
    lacking <- setdiff(optional, names(table))
    replace(as.data.frame(table), lacking, rep(list(rep(NA, nrow(table))), length(lacking)))
  })
  joined <- do.call(rbind, tables)
  kinds <- lapply(abouts, function(about) list(about$level, about$estimator, about$compares))
  intervals <- unlist(lapply(abouts, `[[`, "interval"))
  if (length(unique(kinds)) > 1 || length(unique(intervals)) > 1 || is.null(abouts[[1]])) {
    return(joined)
  }
  names <- setdiff(unique(unlist(lapply(abouts, names))), "rows")
  about <- lapply(stats::setNames(nm = names), function(name) unique(unlist(lapply(abouts, `[[`, name))))
  about$heading <- paste(about$heading, collapse = ", and from ")
  about$rows <- do.call(rbind, unname(lapply(ours, remembered_rows)))
  structure(joined, class = c("sampling_errors", "data.frame"), about = about)
}

#' @rdname print.sampling_errors
#' @export
tidy.sampling_errors <- function(x, conf.int = TRUE, conf.level = NULL, ...) {
  check_flag(conf.int, "conf.int")
  check_whole_errors(x)
  table <- as.data.frame(x)
  if (!is.null(conf.level) && conf.int) {
    table[c("low", "high")] <- errors_limits(x, check_level(conf.level, "conf.level"))
  }
  table$term <- errors_labels(x)
  copied <- c(
    std.error = "se", if (conf.int) c(conf.low = "low", conf.high = "high"),
    if (is_differences(x)) c(p.value = "p_value")
  )
  table[names(copied)] <- table[copied]
  table
}

errors_labels <- function(x) {
  paste0(estimate_labels(x), if (is_differences(x)) paste(":", x$comparison))
}

check_whole_errors <- function(x) {
  if (!is_whole_errors(x)) {
    abort("This needs some rows of the result of sampling_errors(), with all its columns.")
  }
}
