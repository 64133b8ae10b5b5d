#' @rdname stage_plan
#' @export
predict.stage_plan <- function(object, newdata = NULL, ...) {
  check_dots(...)
  problem <- object$problem
  if (is.null(newdata)) {
    return(as.data.frame(object))
  }
  sizes <- size_names[seq_len(problem$stages)]
  newdata <- as_size_table(newdata)
  unknown <- setdiff(names(newdata), c(names(object$design), names(object$precision)))
  if (length(unknown) > 0 || !any(sizes %in% names(newdata))) {
    abort(
      "`newdata` must have columns among %s, but has %s.",
      toString(ticked(sizes)), list_few(ticked(names(newdata)))
    )
  }
  for (name in intersect(sizes, names(newdata))) {
    newdata[[name]] <- unname(check_numbers(newdata[[name]], name, above = 0))
  }
  group_of_row <- match_groups(newdata, problem$by)
  predict_group <- function(group) {
    rows <- which(is.na(group_of_row) | group_of_row == group)
    size <- function(name) {
      if (name %in% names(newdata)) newdata[[name]][rows] else rep(object$design[[name]][group], length(rows))
    }
    designs <- sapply(sizes, size, simplify = FALSE)
    columns <- do.call(rbind, c(designs, list(rep(1, length(rows))))[1:3])
    if (any(columns > problem$groups[[group]]$population)) {
      abort("`newdata` takes more units than the plan's `population` has.")
    }
    evaluated <- evaluate_sizes(problem, group, columns)
    outcomes <- problem$groups[[group]]$rows
    design <- rep(seq_along(rows), each = length(outcomes))
    designs$cost <- evaluated$cost + problem$fixed_cost / length(problem$groups)
    keys <- lapply(problem$keys, take, rep(outcomes, length(rows)))
    list2DF(c(keys, lapply(designs, `[`, design), as.data.frame(evaluated$precision), list(.row = rows[design])))
  }
  groups <- if (anyNA(group_of_row)) seq_along(problem$groups) else unique(group_of_row)
  predicted <- do.call(rbind, lapply(groups, predict_group))
  `row.names<-`(predicted[order(predicted$.row), names(predicted) != ".row"], NULL)
}

# Sizes may also come as a named vector or list.
as_size_table <- function(newdata) {
  if (is.vector(newdata) && !is.null(names(newdata))) {
    do.call(check_common_length, as.list(newdata), quote = TRUE)
    newdata <- with_context(data.frame(as.list(newdata), check.names = FALSE), "`newdata` cannot be used")
  }
  check_data(newdata, "newdata")
  newdata
}

# Each row's group; NA if the rows do not name groups.
match_groups <- function(newdata, by) {
  given <- names(by) %in% names(newdata)
  if (!any(given)) {
    return(rep(NA_integer_, nrow(newdata)))
  }
  group <- if (all(given)) match_rows(newdata, list2DF(by), "the plan", typed = TRUE) else NA
  if (anyNA(group)) {
    abort("`newdata` must name one of the plan's groups in each row, by %s.", toString(ticked(names(by))))
  }
  group
}

#' @rdname stage_plan
#' @export
as.data.frame.stage_plan <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  rows <- lapply(x$problem$groups, `[[`, "rows")
  group <- rep(seq_along(rows), lengths(rows))[order(unlist(rows))]
  keys <- names(x$problem$keys)
  without_keys <- function(table) table[setdiff(names(table), keys)]
  list2DF(c(x$precision[keys], lapply(without_keys(x$design), `[`, group), without_keys(x$precision)))
}
