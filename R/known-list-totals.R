# Rows of totals on a list. One that is named so is left out. One that merely adds up may be a large town, and stays.

# The rows to leave out, among the `real` ones. `sizes` may be NULL; `keys` and `strata` name columns.
find_totals <- function(data, sizes, real, keys, strata) {
  columns <- plain_vectors(data)
  shown <- utils::head(columns[union(intersect(keys, names(columns)), names(Filter(is_text, columns)))], 3)
  # 'row 101 ("All villages")'
  name_row <- function(row) {
    text <- paste(vapply(Filter(Negate(is_blank), lapply(shown, take, row)), id_text, ""), collapse = ", ")
    if (text == "") paste("row", row) else sprintf("row %d (%s)", row, quoted(text))
  }
  name_rows <- function(rows) list_few(vapply(rows, name_row, ""), 3)
  stratum <- index_ids(lapply(columns[intersect(strata, names(columns))], id_column, "strata", ""), nrow(data))$code
  sums <- from_rust(rs_find_totals(lapply(columns, function(x) if (is.factor(x)) as.character(x) else x), list(
    keys = which(names(columns) %in% keys), stratum = stratum, sizes = sizes,
    rows = which(if (is.null(sizes)) real else real & is.finite(sizes))
  )))
  if (length(sums$totals) > 0) {
    warn(
      "`psus` has %s of totals, left out here: %s. Remove such rows; if one is no total, rename it.",
      count_of(length(sums$totals), "row"), name_rows(sums$totals)
    )
  }
  cure <- "It counts as a PSU; if it is a row of totals, remove it."
  if (length(sums$halves) > 0) {
    warn(
      "In `psus`, a row is as large as the others together, in all or in its stratum: %s, of size %s. %s",
      name_rows(sums$halves), format_count(sizes[sums$halves[1]]), cure
    )
  }
  if (length(sums$named) > 0) {
    warn("In `psus`, a large row is named like a total, but is no sum of others: %s. %s", name_rows(sums$named), cure)
  }
  if (length(sums$subtotals) > 0) {
    warn(
      "`psus` may have %s of subtotals, about as large as the rows beside them together: %s. %s",
      count_of(length(sums$subtotals), "row"), name_rows(sums$subtotals), sub("^It", "Each", cure)
    )
  }
  sums$totals
}
