# Small tables that people keep in a spreadsheet: targets, costs, limits, assumptions and allocations.

# A plain data frame of the columns that the caller knows, under the caller's names, without the empty rows.
# Its row names are the rows' numbers in `table`.
#
# `numbers` become doubles, with NA for a blank cell; the `shares` among them may be written as "10%".
# `text` loses the spaces around it. `keys` stay as they are, for match_keys(). Either is left out if it is empty.
# `ignored` columns and remarks are passed over in silence, and other columns get a warning. Where the table is not
# `strict`, it may describe its rows in further text, and a misspelt name is no error.
read_sheet <- function(table, arg, numbers, text = character(), keys = character(), shares = character(),
                       ignored = character(), strict = TRUE) {
  check_data(table, arg)
  known <- unique(c(numbers, text, keys, ignored))
  header <- header_names(names(table))
  columns <- stats::setNames(as.list(table), match_header(header, known, arg))
  empty <- vapply(columns, function(column) all(is_blank(column)), NA)
  unknown <- is.na(names(columns))
  if (!any(names(columns) %in% numbers)) {
    check_read_as_table(columns, header, numbers, arg)
  }
  unused <- unknown & !empty
  report_unused(stats::setNames(columns[unused], header[unused]), setdiff(known, ignored), names(columns), arg, strict)

  columns <- columns[names(columns) %in% numbers | (names(columns) %in% c(text, keys) & !empty)]
  read <- function(column, name) {
    label <- sprintf("Column `%s` of `%s`", name, arg)
    column <- as_column(column, label)
    if (name %in% numbers) {
      sheet_numbers(column, label, name %in% shares)
    } else if (name %in% text) {
      sheet_text(column)
    } else {
      column
    }
  }
  columns <- Map(read, columns, names(columns))
  rows <- which(!Reduce(`&`, lapply(columns, is_blank), rep(TRUE, nrow(table))))
  rows <- if (length(rows) > 0) rows else 1L
  structure(lapply(columns, take, rows), class = "data.frame", row.names = rows)
}

# "rows 3, 8", as the user's table numbers them.
sheet_rows <- function(sheet, test) {
  name_few(row.names(sheet)[which(test)], "row")
}

is_blank <- function(column) {
  if (is_text(column)) bare_text(code_text(column)) == "" else is.na(column)
}

# A name without case, spaces and punctuation. read.csv() turns odd characters into dots, and puts an X before them.
name_stem <- function(names) {
  gsub("[!-/:-@[-`{-~]", "", squeeze(sub("^X[.]+", "", valid_text(names))), perl = TRUE)
}

# The `known` name that each column has, or NA. An exact name comes first, since `N` may stand beside `n`.
match_header <- function(header, known, arg) {
  matched <- known[match(header, valid_text(known))]
  free <- setdiff(known, matched)
  matched <- ifelse(is.na(matched), free[match(name_stem(header), name_stem(free))], matched)
  for (name in matched[duplicated(matched, incomparables = NA)]) {
    abort("`%s` has several columns for `%s`: %s. Keep one.", arg, name, list_few(ticked(header[matched %in% name])))
  }
  as.character(matched)
}

# Where no column of `numbers` was found, the file may have been read wrongly.
check_read_as_table <- function(columns, header, numbers, arg) {
  holds_name <- function(text) any(name_stem(text) %in% name_stem(numbers))
  parts <- strsplit(header[1], "[.;\t]")[[1]]
  if (length(columns) == 1 && length(parts) > 1 && holds_name(parts)) {
    abort("`%s` has one column, %s. %s", arg, ticked(header), cure_for_separators)
  }
  cells <- lapply(Filter(is_text, columns), function(x) id_text(utils::head(x, 10)))
  if (holds_name(as.character(unlist(cells)))) {
    abort("`%s` has its columns' names in a row. Leave out the lines above them when you read it, with `skip`.", arg)
  }
}

cure_for_separators <- "Was a file with semicolons or tabs read as if it had commas? Use read.csv2() or read.delim()."

report_unused <- function(columns, known, matched, arg, strict) {
  meant <- vapply(name_stem(names(columns)), nearest_name, "", setdiff(known, matched))
  for (i in which(!is.na(meant))) {
    (if (strict) abort else warn)(
      "The column `%s` of `%s` is unknown, and not used. Did you mean `%s`?", names(columns)[i], arg, meant[i]
    )
  }
  looks_meant <- function(column, name) {
    in_percent <- is_text(column) && any(grepl("^[0-9., ]+%$", bare_text(id_text(column))))
    !is_remark(column, name_stem(name)) && any(strict, is.numeric(column), in_percent)
  }
  unused <- names(columns)[is.na(meant) & as.logical(Map(looks_meant, columns, names(columns)))]
  if (length(unused) > 0) {
    warn(
      "The %s of `%s` %s not used. It takes %s.", name_few(ticked(unused), "column"), arg,
      if (length(unused) == 1) "is" else "are", list_few(ticked(known), 12)
    )
  }
}

# The name that a `stem` misspells, or NA.
nearest_name <- function(stem, names) {
  stems <- name_stem(names)
  names[utils::adist(stem, stems) <= (nchar(stem) > 3) | sprintf("%ss", stems) == stem][1]
}

# By its name, by having none, or by holding sentences.
is_remark <- function(column, stem) {
  grepl("^x?[0-9]*$|^(remar|note|nota|comm?ent|sources?$|reason|why$|descri|observa|reference|bemerk)", stem) ||
    (is_text(column) && any(grepl(" .+ ", bare_text(id_text(column)))))
}

sheet_text <- function(column) {
  if (is.factor(column)) {
    levels(column) <- sheet_text(levels(column))
  } else if (is.character(column) && !is.object(column)) {
    column <- replace(trim_text(column), is_blank(column), NA)
  }
  column
}

# One odd space or percent sign makes a whole column text.
sheet_numbers <- function(column, label, is_share) {
  if (!is_text(column)) {
    return(unname(as_doubles(column, label)))
  }
  cells <- id_text(column)
  text <- bare_text(cells)
  percent <- endsWith(text, "%")
  values <- text_to_numbers(sub(" ?%$", "", text))
  unread <- is.na(values) & !text %in% c("", "na")
  if (any(unread)) {
    abort_text(sub(" ?%$", "", cells[unread]), label)
  }
  if (any(percent) && (!is_share || any(values[!percent] > 1, na.rm = TRUE))) {
    abort(
      "%s has %s, and it is not clear %s. Write plain numbers: 0.05 for 5 points of a proportion.", label,
      list_few(quoted(unique(cells[percent])), 3),
      if (is_share) "whether its other numbers are percentages too" else "what that is a percentage of"
    )
  }
  ifelse(percent, values / 100, values)
}
