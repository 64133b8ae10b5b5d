# Census tables as they are printed, and rosters as they come from the field.

# A table that names its one column of counts otherwise, or has one for each sex, with a column `total` in their place.
with_total_column <- function(table, homes) {
  header <- header_names(names(table))
  is_total <- name_stem(header) %in% c("total", "freq")
  is_known <- Reduce(`|`, lapply(homes, has_named_columns, header))
  is_figure <- header %in% names(without_row_numbers(stats::setNames(as.list(table), header)))
  counts <- which(vapply(table, is.numeric, NA) & is_figure & !is_known & !is_total)
  if (length(counts) == 1 && !any(is_total)) {
    return(stats::setNames(table, replace(names(table), counts, "total")))
  }
  # The counts may stand across the categories of one column.
  has_them <- function(values) {
    is_coded <- is_text(values) || inherits(values, "haven_labelled")
    is_coded && setequal(bare_text(id_text(take(values, which(!duplicated(values))))), bare_text(header[counts]))
  }
  columns_in <- function(home) names(Filter(has_them, plain_vectors(without_dot_columns(home$data))))
  across <- if (length(counts) > 1) unique(unlist(lapply(homes, columns_in)))
  if (length(across) != 1) {
    return(table)
  }
  stacked <- lapply(as.list(table)[is_known], take, rep(seq_len(nrow(table)), length(counts)))
  stacked[[across]] <- rep(header[counts], each = nrow(table))
  list2DF(c(stacked, list(total = unlist(lapply(as.list(table)[counts], as.double), use.names = FALSE))))
}

# Calibration would make up for missing or repeated people by changing other households' weights. `row` is each
# person's element in the sample's `table`, or NA.
warn_of_roster_faults <- function(people, arg, row, table) {
  psu <- table$design$psu_of_unit[table$design$unit_of_row]
  is_empty <- tabulate(row, length(psu)) == 0
  # Some elements have no children, but chance does not empty a whole PSU.
  in_empty_psu <- (tabulate(psu[!is_empty], max(psu)) == 0)[psu] & mean(is_empty)^tabulate(psu)[psu] < 1e-6
  suspect <- if (mean(is_empty) < 0.1) is_empty else in_empty_psu
  if (any(suspect)) {
    warn(c(
      "`%s` has nobody in %s of `sample` (%s). If their people are missing from it, other households",
      "get too much weight: add them."
    ), arg, count_of(sum(suspect), "element"), name_few(which(suspect), "row"))
  }
  linked <- which(!is.na(row))
  if (length(linked) == 0) {
    return(invisible())
  }
  person <- do.call(number_rows, unname(lapply(plain_vectors(people), take, linked)))
  # Twins repeat a row, but not every row of a PSU.
  is_repeated <- tabulate(person)[person] > 1
  their_psu <- psu[row[linked]]
  twice <- (tabulate(their_psu[!is_repeated], max(psu)) == 0 & tabulate(their_psu, max(psu)) >= 12)[their_psu]
  if (any(twice) && isTRUE(mean(is_repeated[!twice]) < 0.25)) {
    warn(
      "In some PSUs, every row of `%s` stands there twice (%s), so those people count twice. Remove the copies.",
      arg, name_few(linked[twice & duplicated(person)], "row")
    )
  }
}
