#' Methods for a table of sampling errors
#'
#' Print, plot and convert the result of [sampling_errors()]. `rbind()` joins several results; that gives a plain data
#' frame if they differ in `level` or `estimator`.
#'
#' `plot()` and `ggplot2::autoplot()` show the coefficient of variation (CV) that each estimate achieved, beside the
#' planned one if there is a plan. An achieved CV is itself an estimate, and its line shows how far chance may have
#' moved it, by the chi-squared distribution with its degrees of freedom.
#'
#' @param x,object A result of [sampling_errors()].
#' @param digits Number: the significant digits to print. Each row is rounded to suit its own standard error.
#' @param conf.int Logical: include `conf.low` and `conf.high`?
#' @param conf.level Number between 0 and 1: their confidence level. The default is the table's own.
#' @param main String: a title for the plot.
#' @param row.names,optional Not used; they belong to [as.data.frame()].
#' @param ... For `plot()`, graphical arguments such as `xlab`, `xlim`, `col` and `pch`. `tidy()` ignores further
#'   arguments, and the other methods refuse them.
#' @return `as.data.frame()` gives the plain table. `tidy()` repeats some of its columns under the broom package's
#'   names: `term`, `std.error`, `conf.low` and `conf.high`.
#' @examples
#' errors <- sampling_errors(~ poor + stunted, last_round,
#'   domains = ~region, cluster = ~area, weights = ~weight, strata = ~ region + urban
#' )
#' tidy(errors, conf.level = 0.9)
#' plot(errors)
#' @export
print.sampling_errors <- function(x, digits = 3, ...) {
  if (!is_whole_errors(x)) {
    print(as.data.frame(x), digits = digits, ...)
    return(invisible(x))
  }
  check_dots(...)
  digits <- check_digits(digits)
  about <- attr(x, "about")
  values <- x[c("estimate", "se", "low", "high")]
  known <- !is.na(x$estimate)
  figures <- lapply(values, function(column) rep("", nrow(x)))
  if (any(known)) {
    shown <- format_by_row(as.list(values[known, ]), x$se[known], digits)
    figures <- Map(function(blank, text) replace(blank, known, text), figures, shown)
  }
  names(figures) <- c(if (about$estimator == "total") "Total" else "Value", "SE", "Low", "High")
  percent <- function(cv) ifelse(is.na(cv), "", sprintf("%.1f%%", 100 * cv))
  figures <- c(
    figures, list(CV = percent(x$cv)), if (!is.null(x[["planned_cv"]])) list(Planned = percent(x$planned_cv)),
    list(Deff = ifelse(is.na(x$deff), "", sprintf("%.2f", x$deff)), Cases = format_count(x$cases))
  )
  print_wrapped(paste("Sampling errors, from", about$heading), "")
  print_columns(list(Estimate = estimate_labels(x)), figures)
  print_wrapped("", paste(
    sprintf("SE is the standard error, and Low to High the %s confidence interval.", format_percent(about$level)),
    paste0("CV is SE over the estimate", if (!is.null(x[["planned_cv"]])) ", and Planned the plan's CV", "."),
    "Deff is the variance over that of a simple random sample of as many cases."
  ))
  invisible(x)
}

errors_columns <- c(
  "variable", "domain", "group", "estimate", "se", "cv", "cases", "weighted_cases", "deff", "df", "low", "high"
)

# Subsetting keeps the class, and may leave too little to show.
is_whole_errors <- function(x) {
  !is.null(attr(x, "about")) && nrow(x) > 0 && all(errors_columns %in% names(x))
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
  planned <- any(vapply(tables[is_table], function(table) "planned_cv" %in% names(table), NA))
  tables[is_table] <- lapply(tables[is_table], function(table) {
    table <- as.data.frame(table)
    if (planned && is.null(table[["planned_cv"]])) cbind(table, planned_cv = rep(NA_real_, nrow(table))) else table
  })
  joined <- do.call(rbind, tables)
  if (length(unique(lapply(abouts, `[`, c("level", "estimator")))) > 1 || is.null(abouts[[1]])) {
    return(joined)
  }
  about <- lapply(stats::setNames(nm = names(abouts[[1]])), function(name) unique(unlist(lapply(abouts, `[[`, name))))
  about$heading <- paste(about$heading, collapse = ", and from ")
  structure(joined, class = c("sampling_errors", "data.frame"), about = about)
}

#' @rdname print.sampling_errors
#' @export
tidy.sampling_errors <- function(x, conf.int = TRUE, conf.level = NULL, ...) {
  check_flag(conf.int, "conf.int")
  check_whole_errors(x)
  table <- as.data.frame(x)
  if (!is.null(conf.level)) {
    table[c("low", "high")] <- errors_limits(table, attr(x, "about"), check_level(conf.level, "conf.level"))
  }
  table$term <- estimate_labels(table)
  copied <- c(std.error = "se", if (conf.int) c(conf.low = "low", conf.high = "high"))
  table[names(copied)] <- table[copied]
  table
}

check_whole_errors <- function(x) {
  if (!is_whole_errors(x)) {
    abort("This needs some rows of the result of sampling_errors(), with all its columns.")
  }
}

#' @rdname print.sampling_errors
#' @export
plot.sampling_errors <- function(x, main = NULL, ...) {
  picture <- errors_picture(x)
  plot_intervals(picture$labels, picture$series, picture$xlab, main, plot_style(...))
  invisible(x)
}

#' @rdname print.sampling_errors
#' @exportS3Method ggplot2::autoplot
autoplot.sampling_errors <- function(object, ...) {
  check_dots(...)
  picture <- errors_picture(object)
  ggplot_intervals(picture$labels, picture$series, picture$xlab)
}

errors_picture <- function(x) {
  check_whole_errors(x)
  level <- attr(x, "about")$level
  x <- x[!is.na(x$cv), ]
  if (nrow(x) == 0) {
    abort("No estimate has a coefficient of variation, so there is nothing to plot.")
  }
  limit <- function(tail) 100 * x$cv * sqrt(x$df / stats::qchisq(tail, x$df))
  # With one or two degrees of freedom, the upper limit would squeeze all else into a corner.
  high <- pmin(limit((1 - level) / 2), 200 * max(x$cv, x[["planned_cv"]], na.rm = TRUE))
  series <- list(Achieved = list(100 * x$cv, limit((1 + level) / 2), high))
  if (!all(is.na(x[["planned_cv"]]))) {
    series$Planned <- rep(list(100 * x$planned_cv), 3)
  }
  list(labels = estimate_labels(x), series = series, xlab = "Coefficient of variation (%)")
}
