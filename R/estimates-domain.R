# The part of the population that cluster_mean() and cluster_total() estimate for.

# `domain` has the `expr` and `env` of `subset`, and `na.rm`. Returns whether each of the `rows` is in the domain
# (NULL if all are), and the count of rows that are `outside` the subset.
read_domain <- function(domain, outcomes, data) {
  check_flag(domain$na.rm, "na.rm")
  rows <- in_subset <- read_subset(domain$expr, domain$env, data)
  outside <- if (is.null(rows)) 0L else sum(!rows)
  # The levels of a factor are outcomes with one column.
  for (i in which(!duplicated(outcomes$label))) {
    missing <- find_missing(outcomes$values[[i]], outcomes$label[i], in_subset, domain$na.rm)
    if (length(missing) > 0) {
      rows <- replace(if (is.null(rows)) rep(TRUE, nrow(data)) else rows, missing, FALSE)
    }
  }
  if (!is.null(rows) && sum(rows) < 2) {
    abort("Fewer than two rows have every outcome. Estimate the outcomes one at a time.")
  }
  list(rows = rows, outside = outside)
}

# The rows of the subset that lack a value.
find_missing <- function(values, label, in_subset, na.rm) {
  if (!anyNA(values)) {
    return(integer())
  }
  chosen <- if (is.null(in_subset)) seq_along(values) else which(in_subset)
  missing <- chosen[is.na(take(values, chosen))]
  if (length(missing) == length(chosen)) {
    abort_all_missing(label)
  }
  check_none_missing(label, if (!na.rm) missing, "Use na.rm = TRUE to leave them out")
  missing
}

# TRUE for the rows in the subset, or NULL if all are.
read_subset <- function(expr, env, data) {
  evaluate <- function(expr, env) {
    check_names_exist(expr, env, names(data), "`subset`")
    with_context(eval(expr, plain_columns(data, expr, for_arithmetic = TRUE), env), "`subset` cannot be computed")
  }
  rows <- if (!is.null(expr)) evaluate(expr, env)
  if (inherits(rows, "formula") && length(rows) == 2) {
    rows <- evaluate(rows[[2]], env)
  }
  if (is.null(rows)) {
    return(NULL)
  }
  if (!is.logical(rows) || length(rows) != nrow(data)) {
    abort("`subset` must be TRUE or FALSE for each of the %s, not %s.", count_of(nrow(data), "row"), describe(rows))
  }
  rows <- as.vector(!is.na(rows) & rows)
  if (sum(rows) < 2) {
    abort("`subset` holds in %s, and an estimate needs at least two.", count_of(sum(rows), "row"))
  }
  if (!all(rows)) rows
}

# One PSU says nothing about the variance between PSUs, but where all were drawn there is none.
within_one_psu <- function(raw, scales) {
  if (scales$fraction == 1) {
    return(replace(raw, "df", raw$rows - 1))
  }
  warn(c(
    "The domain lies within one PSU (%s), so its standard errors and intervals cannot be estimated, and are NA.",
    "Merge it with a similar domain."
  ), id_text(take(raw$clusters$psu, which(raw$clusters$n > 0)[1])))
  raw$between[] <- NA
  raw
}
