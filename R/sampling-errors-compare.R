# Differences between groups: from `compare` to the sets of groups that the core compares, and back to a table.

# A term for each column whose groups are compared; NULL without any.
compared_terms <- function(compare) {
  terms <- domain_terms(compare, "compare")
  if (length(terms) > 1) {
    abort(c(
      "`compare` names %d comparisons, and a table holds one. Make a table for each, and join them with rbind().",
      "For a difference in differences, join the columns with a colon, as in ~ arm:round."
    ), length(terms))
  }
  if (length(terms) == 1) lapply(uncrossed_terms(terms), replace, "role", "compare")
}

# Splits each group of each domain into the compared groups, the first column's varying slowest. Adds the
# `compared_levels` of those columns, the names of the `comparisons`, and the `set_keys`, which name the unsplit groups.
with_comparisons <- function(measured, compared) {
  if (is.null(compared)) {
    return(measured)
  }
  is_compared <- function(by) isTRUE(by$is_compared)
  domains <- lapply(measured$tables, function(table) Filter(Negate(is_compared), table$breakdowns))
  for (table in unique(measured$table)) {
    columns <- Filter(is_compared, measured$tables[[table]]$breakdowns)
    check_compared(columns, compared, measured$label[match(table, measured$table)])
    measured$tables[[table]]$breakdowns <- lapply(domains[[table]], function(by) Reduce(split_groups, columns, by))
  }
  keys <- function(breakdowns) {
    list2DF(do.call(Map, c(c, unname(Map(estimate_keys, measured$variable, breakdowns[measured$table])))))
  }
  against_first <- lapply(columns, function(by) sprintf("%s %s - %s", by$name, by$labels[-1], by$labels[1]))
  cross <- function(first, second) paste(rep(first, each = length(second)), second, sep = ", by ")
  replace(measured, c("keys", "set_keys", "compared_levels", "comparisons"), list(
    keys(lapply(measured$tables, `[[`, "breakdowns")), keys(domains), lengths(lapply(columns, `[[`, "labels")),
    Reduce(cross, against_first)
  ))
}

check_compared <- function(columns, compared, outcome) {
  if (length(columns) < length(compared)) {
    lacking <- setdiff(vapply(compared, `[[`, "", "name"), vapply(columns, `[[`, "", "name"))
    abort("`compare` (%s) tells members apart, but %s is not an outcome of theirs. Leave it out.", lacking[1], outcome)
  }
  for (by in Filter(function(by) length(by$labels) < 2, columns)) {
    abort("`compare` (%s) has only the group %s, so there is nothing to compare.", by$name, quoted(by$labels))
  }
  groups <- prod(lengths(lapply(columns, `[[`, "labels")))
  if (groups > 200) {
    abort("`compare` makes %s, and at most 200 can be compared. Use `domains` to list them.", count_of(groups, "group"))
  }
}

split_groups <- function(by, column) {
  count <- length(column$labels)
  within <- paste(column$name, column$labels)
  list(
    name = by$name, labels = paste(rep(by$labels, each = count), within, sep = ", "),
    codes = if (is.null(by$codes)) column$codes else (by$codes - 1L) * count + column$codes
  )
}

differences_table <- function(measured, estimates, about) {
  keys <- measured$keys
  in_whole <- keys$domain == "all"
  keys[in_whole, c("domain", "group")] <- list("the group", sub("^all, ", "", keys$group[in_whole]))
  warn_of_gaps(keys, estimates, !is.na(measured$probability[match(keys$variable, measured$variable)]))
  count <- length(measured$comparisons)
  figures <- lapply(estimates$differences, function(column) replace(column, !is.finite(column), NA))
  table <- data.frame(
    lapply(measured$set_keys, rep, each = count), comparison = measured$comparisons,
    figures[c(differences_figures, if (count > 1) "joint_p_value")]
  )
  untested <- which(table$se == 0 & is.na(table$low))
  if (length(untested) > 0) {
    warn(
      "The PSUs do not vary in %s, as where there is no event, so the difference has no interval or test.",
      list_few(unique(name_estimates(table)[untested]), 4)
    )
  }
  structure(table, class = c("sampling_errors", "data.frame"), about = c(about, compares = TRUE))
}

differences_figures <- c("estimate", "se", "df", "low", "high", "p_value", "cases")

is_differences <- function(x) {
  isTRUE(attr(x, "about")$compares)
}
