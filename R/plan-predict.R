#' @rdname survey_plan
#' @export
predict.survey_plan <- function(object, newdata = NULL, ...) {
  check_dots(...)
  x <- object$problem$population
  if (is.null(newdata)) {
    newdata <- object$design
  }
  newdata <- as_size_table(newdata)
  if (nrow(newdata) == 1 || any(names(stratum_traits(x)) %in% names(newdata))) {
    return(predict_design(object, newdata))
  }
  if (nrow(newdata) == nrow(x$strata)) {
    abort("`newdata` has a row for each stratum, but does not say which. Add %s.", toString(ticked(names(x$strata))))
  }
  designs <- lapply(seq_len(nrow(newdata)), function(row) predict_design(object, newdata[row, , drop = FALSE]))
  `row.names<-`(do.call(rbind, designs), NULL)
}

predict_design <- function(plan, newdata) {
  problem <- plan$problem
  x <- problem$population
  given <- by_stratum(newdata, "newdata", x, ignored = design_columns)
  sizes <- as.matrix(plan$design[colnames(given)])
  for (stage in intersect(colnames(given), names(newdata))) {
    check_numbers(unique(given[, stage]), stage, at_least = 1, below = 2^31)
    sizes[, stage] <- given[, stage]
  }
  over <- sizes[, "m"] > available_psus(x)
  if (any(over)) {
    abort(
      "`newdata` takes more PSUs than there are in %s.", name_strata(x$strata, over)
    )
  }
  priced <- price_design(problem, by_three_stages(sizes))
  takes <- lapply(as.data.frame(sizes)[-1], mean_take, sizes[, "m"])
  precision <- survey_precision(problem, priced)
  data.frame(
    precision[1:3], m = sum(sizes[, "m"]), takes, elements = sum(priced$units$elements),
    cost = problem$fixed_cost + sum(design_costs(problem, priced)), precision[-(1:3)]
  )
}

mean_take <- function(takes, psus) {
  if (all(takes == takes[1])) takes[1] else stats::weighted.mean(takes, psus)
}

#' @rdname survey_plan
#' @export
as.data.frame.survey_plan <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  x$precision
}
