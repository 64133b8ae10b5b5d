# A plan's promise, beside the estimates of the survey that carried it out.

check_report_plan <- function(plan) {
  plan <- with_context(plan, "`plan` cannot be found")
  if (!is.null(plan) && !inherits(plan, "stage_plan") && !is.data.frame(plan)) {
    abort("`plan` must come from plan_survey() or allocate_sample(), not be %s.", describe(plan))
  }
  if (inherits(plan, "stage_plan") && "term" == names(plan$precision)[1]) {
    abort("`plan` is for a regression, but this table is of means and totals. tidy(plan) has the plan's own figures.")
  }
}

# `table` with the plan's spelling of its groups, and the CV that was promised for each row. `source` is the table's
# own.
beside_plan <- function(table, source, plan, estimator) {
  if (is.data.frame(plan)) {
    warn("`plan` is a table of sizes, which promises no precision, so it is not used.")
  }
  if (!inherits(plan, "stage_plan")) {
    return(table)
  }
  if (!is_differences(table)) {
    table$planned_cv <- planned_cvs(table, source, plan, estimator)
  }
  groups <- promised_estimates(plan)
  row <- match_estimates(replace(table, "variable", "y"), source, replace(groups, "variable", "y"), plan$source)
  # A bare code is no better than the table's own label.
  known <- !is.na(row) & is.na(text_to_numbers(groups$group[row]))
  table$group[known] <- groups$group[row[known]]
  table
}

planned_cvs <- function(table, source, plan, estimator) {
  if (estimator != c(plan$source$estimator, "mean")[1]) {
    warn("`plan` was not made for %ss, so its precision is left out.", estimator)
    return(rep(NA_real_, nrow(table)))
  }
  promised <- promised_estimates(plan)
  # A table of assumptions, or the textbook's components, need not name its one outcome.
  unnamed <- length(unique(promised$variable)) == 1 && !isTRUE(plan$source$kind %in% c("frame", "sample"))
  if (unnamed && length(unique(table$variable)) == 1) {
    promised$variable <- table$variable[1]
  }
  row <- match_estimates(table, source, promised, plan$source)
  if (all(is.na(row))) {
    warn(
      "`plan` has none of these estimates, so `planned_cv` is NA. It has %s.", list_few(name_estimates(promised), 4)
    )
  }
  promised$cv[row]
}

# Any plan's `cv`, by `variable`, `domain` and `group`. The textbook's plans have a column for each variable of `by`.
promised_estimates <- function(plan) {
  precision <- as.data.frame(plan$precision)
  if (all(c("domain", "group") %in% names(precision))) {
    return(precision)
  }
  by <- setdiff(names(precision)[seq_len(match("cv", names(precision)) - 1)], c("variable", "outcome"))
  data.frame(
    variable = if (is.null(precision[["variable"]])) "y" else precision[["variable"]],
    domain = if (length(by) == 0) "all" else paste(by, collapse = ", "),
    group = if (length(by) == 0) "all" else row_labels(precision, by), cv = precision$cv
  )
}
