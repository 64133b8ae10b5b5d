#' Methods for variance components
#'
#' Print, plot, combine and remake the results of [frame_components()] and [sample_components()].
#'
#' * `print()` leaves out the columns that only a plan uses. `as.data.frame()` and `tidy()` have them all.
#' * `plot()` shows each outcome's measure of homogeneity, with its interval where the components come from a
#'   sample. `ggplot2::autoplot()` draws the same with ggplot2. Of more rows than can be read, they show the highest
#'   and the lowest; choose rows with `[` to see others.
#' * `rbind()` stacks components, so that one plan can serve outcomes from several sources. The heading stays only
#'   if it is true of every row.
#' * `update()` computes the components again with some arguments changed. It stops if the data are no longer those of
#'   the result; give `data` to use other data.
#'
#' @param x,object A `stage_components`.
#' @param digits Number: the significant digits to print.
#' @param formula. One-sided formula: the new outcomes, in which a dot stands for the old ones, as in `~ . + age`.
#' @param row.names,optional,deparse.level,make.row.names,stringsAsFactors Not used.
#' @param ... For `plot()`, graphical arguments such as `xlab`, `xlim` and `col`. For `rbind()`, components or data
#'   frames. For `update()`, the arguments to change; `NULL` removes one. `tidy()` and `glance()` ignore them.
#' @inheritParams stage_plan
#' @return `as.data.frame()` and `tidy()` return a plain data frame. `glance()` returns one row with the counts of
#'   rows (`nobs`), `psus`, `ssus` and `strata`. `rbind()` and `update()` return components, and `autoplot()` a
#'   ggplot. `print()` and `plot()` return `x`, invisibly.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' parts <- frame_components(~ MathAch + Sex, nlme::MathAchieve, cluster = ~School)
#' print(parts, digits = 2)
#' plot(update(parts, ~ . + Minority, size = "count"), col = "darkgreen")
#' @name stage_components
#' @export
print.stage_components <- function(x, digits = 3, ...) {
  check_dots(..., allowed = names(formals(print.data.frame)))
  about <- about_components(x)
  if (!is.null(about$source)) {
    print_wrapped(sprintf(
      "Relvariance components for %ss, from a %s of %s%s", about$estimator, about$source,
      describe_sample(about$rows, about$units),
      if (is.null(about$level)) "" else sprintf(", with %s intervals", format_percent(about$level))
    ))
  }
  table <- as.data.frame(x)
  has_subgroups <- is.numeric(table$valid_share) && any(table$valid_share < 1, na.rm = TRUE)
  # Someone who picks out those columns wants to see them.
  shown <- c(if (has_subgroups) "valid_share", by_columns(x))
  hidden <- if ("B" %in% names(x)) setdiff(c(names(neutral_extras), "mean"), shown)
  arguments <- utils::modifyList(list(digits = check_digits(digits), row.names = FALSE), list(...))
  do.call(print, c(list(with_labels_shown(table[!names(table) %in% hidden])), arguments))
  print_wrapped(
    if (has_subgroups) "valid_share is the share of rows that have a value. A plan's sizes count all rows.",
    repeated_ids_note(about$units)
  )
  invisible(x)
}

#' @rdname stage_components
#' @export
as.data.frame.stage_components <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  attr(x, "about") <- NULL
  class(x) <- "data.frame"
  x
}

#' @rdname stage_components
#' @export
tidy.stage_components <- function(x, ...) {
  as.data.frame(x)
}

#' @rdname stage_components
#' @export
glance.stage_components <- function(x, ...) {
  about <- about_components(x)
  counts <- as.double(c(c(about$rows, NA)[1], c(about$units, none = NA)[c("psu", "ssu", "strata")]))
  list2DF(stats::setNames(as.list(counts), c("nobs", "psus", "ssus", "strata")))
}

#' @rdname stage_components
#' @export
plot.stage_components <- function(x, main = NULL, ...) {
  style <- plot_style(...)
  shown <- homogeneity_series(x, "x")
  plot_intervals(shown$labels, shown$series, shown$xlab, main, style)
  invisible(x)
}

#' @rdname stage_components
#' @exportS3Method ggplot2::autoplot
autoplot.stage_components <- function(object, ...) {
  check_dots(...)
  do.call(ggplot_intervals, homogeneity_series(object, "object"))
}

homogeneity_series <- function(x, arg) {
  deltas <- intersect(c("delta", "delta1", "delta2"), names(x))
  if (length(deltas) == 0 || nrow(x) == 0 || !"variable" %in% names(x)) {
    abort("`%s` must keep a row, its `variable` column and a `delta` column to be plotted.", arg)
  }
  series <- lapply(deltas, function(delta) {
    columns <- paste0(delta, c("", "_low", "_high"))
    as.list(x)[ifelse(columns %in% names(x), columns, delta)]
  })
  names(series) <- c(delta = "delta", delta1 = "PSUs (delta1)", delta2 = "SSUs (delta2)")[deltas]
  level <- about_components(x)$level
  list(
    labels = row_labels(x, c("variable", by_columns(x))), series = series,
    xlab = paste0("Homogeneity (delta)", if (!is.null(level)) sprintf(", with %s interval", format_percent(level)))
  )
}

#' @rdname stage_components
#' @export
update.stage_components <- function(object, formula. = NULL, ...) {
  about <- about_components(object)
  is_same <- function(again) figures_recur(c(object[["B"]], object[["unit_relvar"]]), c(again$B, again$unit_relvar))
  changes <- as.list(substitute(list(...)))[-1]
  repeat_call(about$call, changes, parent.frame(), about$columns$formula, formula., is_same)
}

#' @rdname stage_components
#' @export
rbind.stage_components <- function(..., deparse.level = 1, make.row.names = TRUE, stringsAsFactors = FALSE) {
  tables <- unname(Filter(Negate(is.null), list(...)))
  for (table in Filter(Negate(is.data.frame), tables)) {
    abort("Components can be stacked only with data frames, not with %s.", describe(table))
  }
  given <- unique(unlist(lapply(tables, names)))
  keys <- intersect(c("variable", unlist(lapply(tables, by_columns))), given)
  columns <- union(c(keys, intersect(component_columns, given)), given)
  complete <- function(table) {
    table <- as.data.frame(table)
    for (name in setdiff(columns, names(table))) {
      table[[name]] <- rep(unname(neutral_extras[name]), nrow(table))
    }
    table[columns]
  }
  stacked <- do.call(rbind, c(lapply(tables, complete), make.row.names = FALSE))
  about <- shared_about(lapply(tables, about_components), nrow(stacked))
  structure(stacked, class = c("stage_components", "data.frame"), about = about)
}

# What is true of all the tables: everything but the call, if they differ only in their outcomes.
shared_about <- function(abouts, results) {
  all_same <- function(values) length(unique(values)) == 1
  design_of <- function(about) {
    formulas <- lapply(about$columns[names(about$columns) != "formula"], deparse)
    c(about[c("source", "estimator", "level", "rows", "units")], formulas, about$frame[c("sizes", "strata")])
  }
  if (!all_same(lapply(abouts, design_of)) || is.null(abouts[[1]]$columns)) {
    levels <- unlist(lapply(abouts, `[[`, "level"))
    return(list(level = if (all_same(levels)) levels[1], results = results))
  }
  about <- abouts[[1]]
  about$call <- NULL
  about$results <- results
  # One formula with the outcomes of all, and the values that any of them remembers.
  formulas <- lapply(abouts, function(about) about$columns$formula)
  terms <- unique(unlist(lapply(formulas, function(formula) split_at(formula[[2]], "+"))))
  homes <- lapply(formulas, environment)
  remembered <- do.call(c, lapply(Filter(function(home) !identical(home, topenv(home)), homes), as.list))
  about$columns$formula <- sum_of_terms(terms, list2env(as.list(remembered), parent = topenv(homes[[1]])))
  if (!is.null(about$frame)) {
    about$frame$weights <- do.call(cbind, lapply(abouts, function(about) about$frame$weights))
  }
  if (!is.null(about$earlier)) {
    about$earlier$allocation_effect <- unlist(lapply(abouts, function(about) about$earlier$allocation_effect))
  }
  about
}
