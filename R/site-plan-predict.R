#' @rdname kalton_plan-methods
#' @export
predict.kalton_plan <- function(object, newdata = NULL, ...) {
  check_dots(...)
  if (is.null(newdata)) {
    return(as.data.frame(object))
  }
  problem <- object$problem
  newdata <- as_size_table(newdata)
  sizes <- size_names[seq_len(object$problem$stages)]
  if (!all(names(newdata) %in% names(object$design)) || !any(sizes %in% names(newdata))) {
    abort(
      "`newdata` must have columns among %s, and no others than the plan's `design` has, but has %s.",
      toString(ticked(sizes)), list_few(ticked(names(newdata)))
    )
  }
  columns <- Map(as_column, as.list(newdata), sprintf("Column `%s` of `newdata`", names(newdata)))
  for (name in intersect(sizes, names(newdata))) {
    columns[[name]] <- unname(check_numbers(columns[[name]], name, at_least = as.double(name != "m"), below = 2^31))
  }
  newdata <- list2DF(columns)
  planned <- planned_allocation(object)
  takes_in <- function(row) c(c(newdata[["n"]][row], planned$takes[1])[1], c(newdata[["q"]][row], planned$takes[2])[1])
  allocations <- if (any(names(problem$kinds) %in% names(newdata))) {
    if (nrow(unique(newdata[intersect(c("n", "q"), names(newdata))])) > 1) {
      abort("`newdata` must have the same take for every kind of site. kalton_var() allows takes that differ.")
    }
    list(list(sites = sites_by_kind(newdata, object), takes = takes_in(1)))
  } else {
    lapply(seq_len(nrow(newdata)), function(row) {
      sites <- if (is.null(newdata[["m"]])) planned$sites else rep(newdata[["m"]][row], length(planned$sites))
      list(sites = sites, takes = takes_in(row))
    })
  }
  evaluated <- evaluate_sites(problem, allocations)
  if (any(evaluated$precision$df < 1)) {
    warn("Some of these sizes leave less than one degree of freedom, so no standard error could be estimated.")
  }
  site_plan_table(problem, allocations, evaluated$cost, evaluated$precision)
}

planned_allocation <- function(plan) {
  design <- as.list(plan$design)
  list(sites = as.double(design[["m"]]), takes = as.double(c(design[["n"]][1], design[["q"]][1], 1)[1:2]))
}

sites_by_kind <- function(newdata, plan) {
  kinds <- plan$problem$kinds
  is_complete <- all(names(kinds) %in% names(newdata))
  # Kinds may differ in their costs alone, and can then be told apart only by their order.
  in_order <- is_complete && isTRUE(all.equal(as.list(newdata)[names(kinds)], as.list(kinds)))
  kind <- if (in_order) seq_len(nrow(kinds)) else if (is_complete) match_rows(newdata, kinds, "the plan", typed = TRUE)
  if (!is_complete || anyNA(kind) || anyDuplicated(kind)) {
    abort(c(
      "Each row of `newdata` must be another of the plan's kinds of site, by %s.",
      "For other kinds, use update() with new `sites`."
    ), toString(ticked(names(kinds))))
  }
  replace(numeric(nrow(kinds)), kind, if (is.null(newdata[["m"]])) plan$design$m[kind] else newdata[["m"]])
}

site_plan_table <- function(problem, allocations, cost, precision) {
  sizes <- t(vapply(allocations, function(sizes) c(sum(sizes$sites), sizes$takes), c(psus = 0, n = 0, q = 0)))
  design <- rep(seq_along(allocations), each = length(problem$terms))
  data.frame(
    precision["term"], sizes[design, seq_len(problem$stages), drop = FALSE], cost = cost[design], precision[-1],
    row.names = NULL
  )
}

#' @rdname kalton_plan-methods
#' @export
as.data.frame.kalton_plan <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  site_plan_table(x$problem, list(planned_allocation(x)), x$total_cost, x$precision)
}
