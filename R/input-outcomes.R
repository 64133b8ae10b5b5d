# Outcomes: parallel fields `values` (columns), `level` (the factor level that an outcome
# indicates, or NA), `variable` (its name in results) and `label`.

single_outcome <- function(x, name, label = ticked(name), may_be_codes = TRUE) {
  x <- as_numbers(x, label)
  if (may_be_codes) {
    warn_if_codes(x, label)
  }
  list(values = list(x), level = NA_integer_, variable = name, label = label)
}

warn_if_codes <- function(x, label) {
  if (!inherits(x, "AsIs") && from_rust(rs_holds_only(x, 1, 2)) == 2) {
    warn_codes(label)
  }
}

warn_codes <- function(label) {
  warn(c(
    "%s holds only 1 and 2, which are usually codes, and the mean of codes is not a proportion.",
    "For a proportion, use I(x == 1). If the numbers are quantities, wrap them in I()."
  ), label)
}

# A factor gives an outcome per level; `all_levels` keeps those that do not occur.
read_outcomes <- function(terms, data, all_levels = FALSE) {
  read <- function(term) {
    x <- as_column(evaluate_term(term, data, for_arithmetic = TRUE), term$label)
    if (is.character(x)) {
      x <- as_categories(x, term$label)
    }
    if (!is.factor(x)) {
      return(single_outcome(x, term$name, term$label, may_be_codes = is.name(term$expr)))
    }
    x <- without_blank_levels(x)
    level <- which(all_levels | tabulate(x, nlevels(x)) > 0)
    check_not_names(length(level), length(x), term$label)
    if (length(level) == 0) {
      abort_all_missing(term$label)
    }
    c(list(values = rep(list(x), length(level)), level = level), name_levels(term, levels(x)[level]))
  }
  bind_outcomes(lapply(terms, read))
}

name_levels <- function(term, levels) {
  list(variable = paste0(term$name, valid_text(levels)), label = rep(term$label, length(levels)))
}

bind_outcomes <- function(parts) {
  outcomes <- do.call(Map, c(c, parts))
  outcomes$variable <- make.unique(outcomes$variable)
  outcomes
}

# Weights as a list of one column, named by its label. With `na.rm`, a row that has no outcome needs no weight,
# and gets `stand_in`.
read_weights <- function(term, data, outcomes, na.rm, stand_in = 0) {
  weights <- as_numbers(evaluate_term(term, data, for_arithmetic = TRUE), term$label)
  if (isTRUE(na.rm) && anyNA(weights)) {
    weights <- as_doubles(weights, term$label)
    unweighted <- which(is.na(weights))
    empty <- Reduce(function(empty, values) empty & is.na(take(values, unweighted)), outcomes$values, TRUE)
    weights[unweighted[empty]] <- stand_in
  }
  stats::setNames(list(as_complete(weights, term$label, "not negative")), term$label)
}

check_some_weight <- function(has_some, label) {
  if (!has_some) {
    abort("%s is zero in every row.", label)
  }
}

abort_all_missing <- function(label) {
  abort("%s has no values: every row is missing.", label)
}

# `summary` has each outcome's counts of `present` and `missing` values, and whether its sums are `finite`.
# `na.rm` is NULL in functions that have no such argument.
check_outcomes <- function(outcomes, summary, na.rm) {
  missing <- summary$missing
  for (i in seq_along(missing)) {
    label <- outcomes$label[i]
    if (summary$present[i] == 0) {
      abort_all_missing(label)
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
