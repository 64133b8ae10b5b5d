# Finding a drawn table's units in a table from the field. A CSV file on either side may have turned codes into numbers.

# For some `rows`, the text of ids that a file would lose: "NA", and 2.10 on a list that also has 2.1. NULL if none is.
fragile_ids <- function(columns, rows) {
  parts <- lapply(unname(columns), function(x) {
    if (!is_text(x)) {
      return(character(length(rows)))
    }
    all <- as.character(unique(x))
    number <- signif(text_to_numbers(all), 15)
    fragile <- all[all %in% "NA" | number %in% number[duplicated(number, incomparables = NA)]]
    text <- as.character(x[rows])
    ifelse(text %in% fragile, text, "")
  })
  if (any(unlist(parts) != "")) paste0("[", do.call(paste, c(parts, sep = "][")), "]")
}

# A drawn table's id `columns`, as they were before any file. Each says which of its values are `fragile`,
# and where it has become text, which are only `from_number`.
drawn_ids <- function(table, columns, arg, records = read_records(table, arg)) {
  psu_columns <- record_columns(records, "id", table)
  saved <- c(read_columns(table, "id_text", arg), list(character(nrow(table))))[[1]]
  saved <- strsplit(sub("^\\[", "", saved), "\\]\\[?")
  Map(function(id, name) {
    text <- vapply(saved, `[`, "", match(name, psu_columns))
    id$fragile <- !is.na(text) & text != ""
    if (any(id$fragile)) {
      number <- text_to_numbers(text)
      changed <- if (is.numeric(id$values)) abs(unclass(id$values) - number) <= 1e-14 * abs(number) else FALSE
      lost <- which(id$fragile & (changed | is.na(id$values)))
      if (length(lost) > 0) {
        id$from_number <- is.numeric(id$values) & !id$fragile
        id$values <- replace(replace(id_text(id$values), is.na(id$values), NA), lost, text[lost])
      }
    }
    id
  }, table_ids(table, columns, arg), columns)
}

table_ids <- function(table, columns, arg) {
  roles <- c(rep("strata", length(columns) - 1), "psu")
  unname(Map(id_column, as.list(table)[columns], roles, sprintf("`%s$%s`", arg, columns), columns))
}

# The ids of a result of read_chosen(). Where those do not serve, a table of `data` may have the PSUs' numbers.
chosen_ids <- function(psus, data = NULL) {
  columns <- record_columns(psus$records, "id", psus$table)
  if (length(columns) == 0 || !all(columns %in% names(psus$table))) {
    abort("`chosen` lacks the columns that identify its PSUs (%s).", list_few(ticked(columns)))
  }
  # Ids may restart in each of the draws that were bound together.
  if (max(psus$draw) > 1 && count_distinct(psus$table, columns) < nrow(psus$table)) {
    columns <- union(draw_names(psus$table, psus$draw), columns)
  }
  shared <- columns[as_named_in(columns, data) %in% names(data)]
  if (has_columns(data, "psu") && (has_repeats(psus$records) || length(shared) == 0)) {
    columns <- c(shared, ".psu")
  }
  keys <- drawn_ids(psus$table, columns, "chosen", psus$records)
  if (!has_repeats(psus$records) || ".psu" %in% columns) {
    # Ids that differ in case or spaces are matched later, with a warning of their own.
    suppressWarnings(check_listed_once(keys, "chosen"))
  }
  keys
}

# Where the rows of `data` stand among the `keys` of a drawn table, which is named `owner`: each row's `unit`, NA if it
# has none, and the names of those `strangers`.
find_units <- function(data, arg, keys, owner, unit = "PSU") {
  wanted <- vapply(keys, `[[`, "", "name")
  columns <- as_named_in(wanted, data)
  for (name in setdiff(columns, names(data))) {
    abort("`%s` needs the column `%s`, by which `%s` identifies its %ss.", arg, name, owner, unit)
  }
  ids <- table_ids(data, columns, arg)
  suppressWarnings(index_clusters(ids))
  index <- index_ids(ids)
  unit_of_id <- match_drawn_ids(take_ids(ids, index$first), keys, owner)
  if (all(is.na(unit_of_id))) {
    abort(
      "`%s` has none of the chosen %ss. It has %s, and `%s` has %s.", arg, unit,
      list_few(quoted(key_text(ids, index$first)), 3), owner, list_few(quoted(key_text(keys, TRUE)), 3)
    )
  }
  list(unit = unit_of_id[index$code], strangers = function(rows) unique(key_text(ids, rows)))
}

match_drawn_ids <- function(ids, keys, owner) {
  for (i in seq_along(ids)) {
    if (is_text(ids[[i]]$values)) {
      keys[[i]]$values <- numbers_as_codes(keys[[i]], ids[[i]])
    } else if (is_text(keys[[i]]$values)) {
      ids[[i]]$values <- numbers_as_codes(ids[[i]], keys[[i]])
    }
  }
  match_keys(ids, id_values(keys), ticked(owner))
}

# Spells an id column's numbers as the other's `codes` do, so that 2.1 finds "2.10", unless "2.1" could be meant.
numbers_as_codes <- function(id, codes) {
  x <- id$values
  is_number <- if (is.null(id$from_number)) is.numeric(x) && !inherits(x, "integer64") else id$from_number
  if (!any(is_number)) {
    return(x)
  }
  numbers <- replace(if (is.numeric(x)) as.vector(unclass(x)) else text_to_numbers(x), !is_number, NA)
  text <- as.character(codes$values)
  known <- unique(text)
  read <- text_to_numbers(known)
  unclear <- read %in% stats::na.omit(numbers) & (read %in% read[duplicated(read)] | known %in% text[codes$fragile])
  if (any(unclear)) {
    abort(c(
      "%s holds numbers, which cannot tell the code %s from others like it. Read that column as text, with",
      "colClasses = c(%s = \"character\")."
    ), id$label, list_few(quoted(known[unclear]), 2), id$name)
  }
  spelt <- known[match(numbers, read, incomparables = NA)]
  if (all(is.na(spelt))) x else ifelse(is.na(spelt), id_text(x), spelt)
}

count_distinct <- function(table, columns) {
  length(index_ids(table_ids(table, columns, "sample"))$first)
}

# write.csv() and its kin add a column of row numbers, which identifies nothing.
without_row_numbers <- function(columns) {
  named_so <- grepl("^(X([.][0-9]+)?|[.]{3}[0-9]+|V1|Unnamed.*|Row[.]names|)$", names(columns), useBytes = TRUE)
  named_so[named_so] <- vapply(columns[named_so], anyDuplicated, 0) == 0
  columns[!named_so]
}
