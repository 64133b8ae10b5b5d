# Outcomes: parallel fields `values` (columns), `level` (the factor level that an outcome
# indicates, or NA), `variable` (its name in results) and `label`.

single_outcome <- function(x, arg) {
  label <- ticked(arg)
  list(values = list(as_numbers(x, label)), level = NA_integer_, variable = arg, label = label)
}

# `summary` has each outcome's count of `present` values, and whether its sums are `finite`.
# `na.rm` is NULL in functions that have no such argument.
check_outcomes <- function(outcomes, summary, na.rm) {
  missing <- sum(as.double(summary$rows)) - summary$present
  for (i in seq_along(missing)) {
    label <- outcomes$label[i]
    if (summary$present[i] == 0) {
      abort("%s has no values: every row is missing.", label)
    }
    if (missing[i] > 0 && !isTRUE(na.rm)) {
      cure <- if (is.null(na.rm)) "Remove those rows" else "Use na.rm = TRUE to leave them out"
      abort_missing(label, missing[i], find_rows(outcomes$values[[i]], is.na), cure)
    }
    if (!summary$finite[i]) {
      abort_not_finite(outcomes$values[[i]], label)
    }
  }
}

abort_not_finite <- function(values, label) {
  if (is.null(values) || any(is.infinite(values))) {
    abort_infinite(label, find_rows(values, is.infinite))
  }
  abort("%s is too large: its sums of squares overflow. Divide it by a constant.", label)
}

find_rows <- function(values, test) {
  if (!is.null(values)) name_few(which(test(values)), "row")
}
