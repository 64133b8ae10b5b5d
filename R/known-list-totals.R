# Rows of totals on a list. One that is named so is left out. One that merely adds up may be a large town, and stays.

total_words <- "(grand |sub[- ]?)?tota(l|ls|le|les|al|ux)"
other_total_words <- paste(
  "all|overall|whole|sum|suma|soma|summe|gesamt|insgesamt|ensemble|jumla|jumlah|toplam",
  "\u0438\u0442\u043e\u0433\u043e|\u0432\u0441\u0435\u0433\u043e|\u5408\u8ba1|\u603b\u8ba1",
  "\u0627\u0644\u0645\u062c\u0645\u0648\u0639", sep = "|"
)

# The rows to leave out, among the `real` ones. `sizes` may be NULL; `keys` and `strata` name columns.
find_totals <- function(data, sizes, real, keys, strata, arg) {
  columns <- plain_vectors(data)
  words <- lapply(Filter(is_text, columns), function(x) bare_text(as.character(x)))
  says <- function(pattern, words) Reduce(`|`, lapply(words, grepl, pattern = pattern, perl = TRUE), FALSE) & real
  word <- function(choices) sprintf("(^|[ (])(%s)($|[ :.)])", choices)
  if (is.null(sizes)) {
    totals <- which(says(sprintf("^%s:?$", total_words), words[intersect(keys, names(words))]))
  } else {
    counted <- real & is.finite(sizes)
    plainly <- says(word(total_words), words)
    unkeyed <- Reduce(`|`, lapply(columns[intersect(keys, names(columns))], is_blank), FALSE)
    suspect <- counted & (plainly | unkeyed | says(word(other_total_words), words))
    others <- counted & !suspect
    # A total may be out of date, or cover rows that have since been filtered out.
    towers <- plainly & suspect & any(others) & sizes > max(sizes[others], 0)
    totals <- which(towers | adds_up(columns, sizes, suspect, others))
    halves <- find_halves(columns[intersect(strata, names(columns))], sizes, replace(counted, totals, FALSE))
    nameless <- halves[vapply(halves, function(row) has_own_blank(columns, row, real), NA)]
    totals <- sort(c(totals, nameless))
    for (row in utils::head(setdiff(halves, nameless), 3)) {
      warn(
        "In `%s`, %s is as large as the others together (%s). If it is a row of totals, remove it.",
        arg, name_list_rows(columns, keys, row), format_count(sizes[row])
      )
    }
  }
  if (length(totals) > 0) {
    warn(
      "`%s` has %s of totals, left out here: %s. Remove such rows; if one is no total, rename it.",
      arg, count_of(length(totals), "row"), list_few(name_list_rows(columns, keys, totals), 3)
    )
  }
  totals
}

# Which `suspect` rows are the sum of all the `others`, of those that share a value with them, or of blocks of them.
adds_up <- function(columns, sizes, suspect, others) {
  found <- logical(length(sizes))
  if (!any(suspect) || sum(others) < 2) {
    return(found)
  }
  rows <- which(suspect)
  is_sum <- function(size, total) size > 0 & abs(size - total) <= 0.001 * total
  grand <- is_sum(sizes[rows], sum(sizes[others]))
  found[rows] <- grand | is_sum(sum(sizes[rows[!grand]]), sum(sizes[others]))
  for (column in columns) {
    group <- match(unclass(column), unique(unclass(column)))
    totals <- rowsum(cbind(ifelse(others, sizes, 0), others), group)[group[rows], , drop = FALSE]
    found[rows] <- found[rows] | (is_sum(sizes[rows], totals[, 1]) & totals[, 2] > 1)
  }
  found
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
  labels <- do.call(paste, c(list(character(length(rows))), lapply(unname(strata), function(x) unclass(x)[rows])))
  union(in_groups(rep(1L, length(rows))), in_groups(match(labels, unique(labels))))
}

# Is the row alone in having no value in some column?
has_own_blank <- function(columns, row, real) {
  any(vapply(columns, function(x) is_blank(take(x, row)) && sum(is_blank(x) & real) == 1, NA))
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
