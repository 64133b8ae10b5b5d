# Rows of totals on a list. One that is named so is left out. One that merely adds up may be a large town, and stays.

total_words <- "(grand |sub[- ]?)?tota(l|ls|le|les|al|ux)"
other_total_words <- paste(
  "all|overall|whole|sum|suma|soma|summe|gesamt|insgesamt|ensemble|jumla|jumlah|toplam",
  "\u0438\u0442\u043e\u0433\u043e|\u0432\u0441\u0435\u0433\u043e|\u5408\u8ba1|\u603b\u8ba1",
  "\u0627\u0644\u0645\u062c\u0645\u0648\u0639", sep = "|"
)

# The rows to leave out, among the `real` ones. `sizes` may be NULL; `keys` and `strata` name columns.
find_totals <- function(data, sizes, real, keys, strata) {
  columns <- plain_vectors(data)
  name_rows <- function(rows) list_few(name_list_rows(columns, keys, rows), 3)
  if (is.null(sizes)) {
    sums <- list(totals = which(cells_say(columns[intersect(keys, names(columns))], real, "^(%s):?$", total_words)))
  } else {
    sums <- totals_by_size(columns, sizes, real & is.finite(sizes), keys, strata)
  }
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
  sums$totals
}

# The `totals`, and the rows that may be ones: `halves` of a sum, and those that are only `named` like a total.
totals_by_size <- function(columns, sizes, counted, keys, strata) {
  # Totals are large, which spares reading every name on a long list.
  large <- counted & rank(-sizes, ties.method = "first") <= 20000
  word <- "(^|[ (])(%s)($|[ :.)])"
  plainly <- cells_say(columns, large, word, total_words)
  unkeyed <- Reduce(`|`, lapply(columns[intersect(keys, names(columns))], function(x) is_blank(take(x, large))), FALSE)
  suspect <- plainly | cells_say(columns, large, word, other_total_words) | replace(large, large, unkeyed)
  halves <- find_halves(columns[intersect(strata, names(columns))], sizes, counted & !suspect)
  nameless <- if (length(halves) > 0) without_names(columns, halves, counted & !suspect)
  others <- replace(counted & !suspect, nameless, FALSE)
  # A total may be out of date, or cover rows that have since been filtered out.
  towers <- plainly & any(others) & sizes > 2 * max(sizes[others], 0)
  totals <- sort(c(nameless, which(towers | adds_up(columns, sizes, suspect, others))))
  named <- which(plainly & sizes > 3 * stats::median(sizes[others]))
  list(totals = totals, halves = setdiff(halves, totals), named = setdiff(named, totals))
}

# Which of some `rows` have one of these `words` in a cell, in the place that the `pattern` gives them?
cells_say <- function(columns, rows, pattern, words) {
  says <- function(x) {
    cells <- as.character(take(x, rows))
    distinct <- unique(cells)
    cells %in% distinct[grepl(sprintf(pattern, words), bare_text(distinct), perl = TRUE)]
  }
  replace(rows, rows, Reduce(`|`, lapply(Filter(is_text, columns), says), FALSE))
}

# Which `suspect` rows are the sum of all the `others`, of those that share a value with them, or of blocks of them.
adds_up <- function(columns, sizes, suspect, others) {
  is_total <- logical(length(sizes))
  if (!any(suspect) || sum(others) < 2) {
    return(is_total)
  }
  rows <- which(suspect)
  is_sum <- function(size, total) size > 0 & abs(size - total) <= 0.001 * total
  grand <- is_sum(sizes[rows], sum(sizes[others]))
  is_total[rows] <- grand | is_sum(sum(sizes[rows[!grand]]), sum(sizes[others]))
  for (column in columns) {
    group <- match(unclass(column), unique(unclass(column)))
    totals <- rowsum(cbind(ifelse(others, sizes, 0), others), group)[group[rows], , drop = FALSE]
    is_total[rows] <- is_total[rows] | (is_sum(sizes[rows], totals[, 1]) & totals[, 2] > 1)
  }
  is_total
}

# The rows that hold exactly half of the list, or of their stratum. Among a few rows that happens by chance.
find_halves <- function(strata, sizes, counted) {
  rows <- which(counted)
  in_groups <- function(group) {
    totals <- rowsum(cbind(sizes[rows], 1), group)[group, , drop = FALSE]
    rows[which(totals[, 2] > 5 & sizes[rows] > 0 & abs(2 * sizes[rows] / totals[, 1] - 1) < 1e-9)]
  }
  if (length(rows) == 0) {
    return(integer())
  }
  stratum <- index_ids(take_ids(lapply(strata, id_column, "strata", "`strata`"), rows), length(rows))$code
  union(in_groups(rep(1L, length(rows))), in_groups(stratum))
}

# Those of some `rows` that are blank in a column that all the other `counted` rows have filled.
without_names <- function(columns, rows, counted) {
  blanks <- lapply(columns, function(x) which(is_blank(x) & counted))
  unique(unlist(Filter(function(blank) all(blank %in% rows), blanks), use.names = FALSE))
}

# 'row 101 ("All villages")'
name_list_rows <- function(columns, keys, rows) {
  shown <- utils::head(columns[union(intersect(keys, names(columns)), names(Filter(is_text, columns)))], 3)
  vapply(rows, FUN.VALUE = "", function(row) {
    cells <- lapply(shown, take, row)
    text <- paste(vapply(Filter(Negate(is_blank), cells), id_text, ""), collapse = ", ")
    if (text == "") paste("row", row) else sprintf("row %d (%s)", row, quoted(text))
  })
}
