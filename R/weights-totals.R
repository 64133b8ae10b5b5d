# Known totals as people keep them, and what each row of a sample adds to them.

# The `terms` and each pattern's `text`; the `totals`, with each one's `table` and `label`; and the `tables`, with each
# one's `name`, its `arg` in messages, and whether it is `of_members`. `table` is the sample, from read_table().
read_totals <- function(totals, table, members, element) {
  homes <- c(
    list(list(arg = "sample", data = table$dotted, weights = table$weights[[1]])),
    linked_members(member_tables(members), table, element)
  )
  given <- split_totals(totals, "totals")
  if (length(given) == 0) {
    abort("`totals` is empty. Give a table with a column `total`, or a list of them.")
  }
  read <- function(one) if (is.null(one$table)) read_known_sum(one, homes) else read_known_table(one, homes)
  tables <- lapply(given, read)
  field <- function(name) unlist(lapply(tables, `[[`, name), use.names = FALSE)
  for (home in setdiff(vapply(homes[-1], `[[`, "", "arg"), field("home"))) {
    warn("`%s` is not used, since no table of `totals` counts its people. Check the names of their columns.", home)
  }
  sizes <- lengths(lapply(tables, `[[`, "totals"))
  number_on <- function(one, before) replace(one$variable, "total", list(one$variable$total + before))
  c(make_terms(Map(number_on, tables, cumsum(sizes) - sizes), field("labels"), nrow(table$dotted)), list(
    totals = field("totals"), labels = field("labels"), table = rep(seq_along(sizes), sizes),
    tables = list(name = field("name"), arg = field("arg"), of_members = field("home") != "sample")
  ))
}

make_terms <- function(variables, labels, rows) {
  labels <- vapply(labels, encode_items, "", USE.NAMES = FALSE)
  from_rust(rs_make_terms(variables, labels, as.double(rows), run_settings()))
}

# For each table of `members`, the `data` of those whose element is in the sample, and that element's `row`.
linked_members <- function(members, table, element) {
  link <- function(people, arg) {
    people <- dotted_names(people, arg)
    key <- naming_data(arg, element_key(element, people, table$dotted, table$records), called = "roster")
    row <- find_units(people, arg, drawn_ids(table$dotted, key, "sample", table$records), "sample", "element")$unit
    check_weights_shared(people, arg, table$dotted, row)
    kept <- which(!is.na(row))
    if (length(kept) < length(row)) {
      inform("`%s` has %s in elements that are not in `sample`, left out here.", arg, count_of(sum(is.na(row)), "row"))
    }
    warn_of_roster_faults(people, arg, row, table)
    list(arg = arg, data = people, kept = kept, row = row[kept], weights = table$weights[[1]][row[kept]])
  }
  unname(Map(link, members, names(members)))
}

# A list in which each has its `arg`, and either a `table`, or the `name` of a column and its `total`. `totals` may have
# had a `name` in a list.
split_totals <- function(totals, arg, name = "") {
  if (is.list(totals) && !is.data.frame(totals)) {
    names <- if (is.null(names(totals))) character(length(totals)) else names(totals)
    args <- ifelse(names == "", sprintf("%s[[%d]]", arg, seq_along(totals)), paste0(arg, "$", names))
    return(do.call(c, unname(Map(split_totals, totals, args, names))))
  }
  totals <- as_total_table(totals, name)
  if (is.data.frame(totals)) {
    return(list(list(arg = arg, table = totals)))
  }
  names <- if (is.null(names(totals))) rep(name, length(totals)) else names(totals)
  if (!is.numeric(totals) || !all(nzchar(names)) || anyDuplicated(names)) {
    abort(c(
      "`%s` must be a data frame with columns of categories and `total`, or numbers named by the columns whose totals",
      "they are, not %s."
    ), arg, describe(totals))
  }
  unname(Map(function(name, total) list(arg = arg, name = name, total = total), names, check_numbers(totals, arg)))
}

# An array from xtabs() or tapply(), or numbers named by the categories of the column `name`, as a data frame.
as_total_table <- function(totals, name) {
  if (!is.numeric(totals) || (is.null(dimnames(totals)) && (name == "" || is.null(names(totals))))) {
    return(totals)
  }
  totals <- as.table(totals)
  if (name != "" && length(dim(totals)) == 1 && !isTRUE(nzchar(names(dimnames(totals))))) {
    names(dimnames(totals)) <- name
  }
  as.data.frame(totals, responseName = "total", stringsAsFactors = FALSE)
}

has_named_columns <- function(home, columns) {
  as_named_in(columns, home$data) %in% names(home$data)
}

# A column as an id, with a value for each of the `home`'s units. Members may take it from their element.
home_column <- function(name, home, homes) {
  owner <- if (has_named_columns(home, name)) home else homes[[1]]
  name <- as_named_in(name, owner$data)
  id <- id_column(owner$data[[name]], "psu", sprintf("`%s$%s`", owner$arg, name), name)
  rows <- if (owner$arg == "sample") home$row else home$kept
  c(if (is.null(rows)) id else take_ids(list(id), rows)[[1]], list(rows = rows))
}

# Whose totals some `columns` describe: the sample's rows, or a table of members. Where several have them, it is the one
# whose `estimate` is nearest to the `total`.
choose_home <- function(columns, homes, arg, total, estimate) {
  in_sample <- has_named_columns(homes[[1]], columns)
  fits <- function(home) {
    has <- has_named_columns(home, columns)
    home$arg == "sample" && all(has) || any(has) && all(has | in_sample) && (all(has) || !all(in_sample))
  }
  homes <- Filter(fits, homes)
  if (length(homes) == 0) {
    abort("`%s` has columns of different tables of `members`. Merge those into one first.", arg)
  }
  distance <- if (length(homes) > 1) abs(log(abs(vapply(homes, estimate, 0) / total))) else 0
  home <- homes[[c(which.min(distance), 1)[1]]]
  if (sum(distance < log(1.25), na.rm = TRUE) != 1) {
    inform(
      "The columns of `%s` are in %s. It is taken to count the rows of `%s`; if that is wrong, rename them there.", arg,
      paste(ticked(vapply(homes, `[[`, "", "arg")), collapse = " and "), home$arg
    )
  }
  home
}

abort_unknown_column <- function(name, arg, homes) {
  columns <- unlist(lapply(homes, function(home) names(without_dot_columns(home$data))))
  abort(
    "`%s` names `%s`, which is no column of %s. %s%s", arg, name,
    paste(ticked(vapply(homes, `[[`, "", "arg")), collapse = " or "), hint_at_column(name, columns),
    if (length(homes) == 1) " If it describes people in households, give them in `members`." else ""
  )
}

read_known_sum <- function(given, homes) {
  if (!any(vapply(homes, has_named_columns, NA, given$name))) {
    abort_unknown_column(given$name, given$arg, homes)
  }
  values <- function(home) {
    column <- home_column(given$name, home, homes)
    unname(as_doubles(as_complete(column$values, column$label, numbered = is.null(column$rows)), column$label))
  }
  home <- choose_home(given$name, homes, given$arg, given$total, function(home) sum(home$weights * values(home)))
  list(
    variable = list(total = 1L, values = values(home), row = home$row), totals = unname(given$total), labels = "",
    name = paste("sum of", given$name), arg = given$arg, home = home$arg
  )
}

read_known_table <- function(given, homes) {
  arg <- given$arg
  sheet <- read_total_sheet(given$table, arg, homes)
  keys <- setdiff(names(sheet), "total")
  home <- choose_home(keys, homes, arg, sum(sheet$total[!is_margin(sheet[keys])]), function(home) sum(home$weights))
  ids <- lapply(keys, home_column, home, homes)
  index <- index_ids(ids, length(home$weights))
  found <- take_ids(ids, index$first)
  for (id in ids[vapply(found, function(id) any(is.na(id$values) | is_blank(id$values)), NA)]) {
    blank <- which(is.na(id$values) | is_blank(id$values))
    rows <- name_few(if (is.null(id$rows)) blank else unique(id$rows[blank]), "row")
    abort_missing(id$label, length(blank), rows, "Calibration needs a category for every row, so impute them first")
  }
  at <- if (length(keys) > 0) match_keys(found, as.list(sheet)[keys], ticked(arg), typed = TRUE) else 1L
  labels <- if (length(keys) > 0) key_labels(sheet[keys]) else "all"
  is_used <- seq_along(labels) %in% at
  is_sum <- !is_used & is_margin(sheet[keys])
  # A printed sum may be rounded, but one that is further off shows a mistyped or a missing row.
  rounded_to <- max(Filter(function(unit) all(sheet$total %% unit == 0), c(10, 100, 1000)), 1)
  for (row in which(is_sum)) {
    agrees <- function(key) is_word_for_all(take(key, row)) | id_text(key) == id_text(take(key, row))
    parts <- sheet$total[!is_sum & Reduce(`&`, lapply(sheet[keys], agrees))]
    rounding <- min(rounded_to * length(parts) / 2, 0.01 * sum(parts))
    if (abs(sum(parts) - sheet$total[row]) > max(rounding, length(parts) / 2, 1e-3 * sum(parts))) {
      abort(
        "Row %s of `%s` gives a sum of %s, but its categories add up to %s. Correct them, or leave that row out.",
        row.names(sheet)[row], arg, format_count(sheet$total[row]), format_count(sum(parts))
      )
    }
  }
  unmet <- labels[!is_used & !is_sum & sheet$total > 0]
  check_same_categories(if (anyNA(at)) key_text(found, which(is.na(at))), unmet, arg, home$arg)
  if (any(is_used & sheet$total == 0)) {
    abort(
      "`%s` has a total of 0 for %s, which `%s` has rows of. Correct the total, or merge the category with another.",
      arg, list_few(quoted(labels[is_used & sheet$total == 0])), home$arg
    )
  }
  list(
    variable = list(total = cumsum(is_used)[at][index$code], row = home$row), totals = sheet$total[is_used],
    labels = labels[is_used], name = if (length(keys) > 0) paste(keys, collapse = "/") else "all", arg = arg,
    home = home$arg
  )
}

# The table's columns of categories and its `total`, with a row for each category.
read_total_sheet <- function(table, arg, homes) {
  check_data(table, arg)
  table <- with_total_column(table, homes)
  header <- header_names(names(table))
  is_total <- name_stem(header) %in% c("total", "freq")
  if (sum(is_total) != 1) {
    if (!any(vapply(table, is.numeric, NA))) {
      check_read_as_table(as.list(table), header, "total", arg)
    }
    abort(c(
      "`%s` needs one column named `total`, and has %s. It takes a row for each category, so stack the columns of a",
      "table that has one for each sex or region."
    ), arg, list_few(ticked(header)))
  }
  is_key <- !is_total & Reduce(`|`, lapply(homes, has_named_columns, header))
  is_key[is_key] <- header[is_key] %in% names(without_row_numbers(stats::setNames(as.list(table), header)))
  names(table)[is_total] <- "total"
  sheet <- read_sheet(table[is_key | is_total], arg, numbers = "total", keys = header[is_key])
  keys <- lapply(sheet[names(sheet) != "total"], id_column, "psu", ticked(arg))
  repeated <- duplicated(index_ids(keys, nrow(sheet))$code)
  unused <- names(Filter(function(x) !all(is_blank(x)), as.list(table)[!is_key & !is_total]))
  unused <- Filter(function(name) !is_remark(NULL, name_stem(name)), unused)
  if (any(repeated) && length(unused) > 0) {
    abort_unknown_column(unused[1], arg, homes)
  }
  if (any(repeated)) {
    abort("`%s` has a category more than once (%s). Give each one row.", arg, sheet_rows(sheet, repeated))
  }
  if (length(unused) > 0) {
    warn("`%s` has the %s, which the sample lacks, and which is not used.", arg, name_few(ticked(unused), "column"))
  }
  wrong <- !is.finite(sheet$total) | sheet$total < 0
  if (any(wrong)) {
    abort("`%s$total` must be a count of 0 or more, and is not in %s.", arg, sheet_rows(sheet, wrong))
  }
  sheet
}

is_word_for_all <- function(x) {
  words <- c("total", "totals", "all", "all ages", "both", "both sexes", "sum", "ensemble", "todos", "gesamt")
  bare_text(id_text(x)) %in% c(words, "whole country", "national")
}

# The rows that a census table gives to its own sums.
is_margin <- function(keys) {
  Reduce(`|`, lapply(keys, is_word_for_all), logical(nrow(keys)))
}

# The home has the `unlisted` categories, and the table the `unmet` ones.
check_same_categories <- function(unlisted, unmet, arg, home) {
  said <- c(
    if (length(unlisted) > 0) {
      sprintf("`%s` has no total for %s, which `%s` has.", arg, list_few(quoted(unlisted)), home)
    },
    if (length(unmet) > 0) sprintf("`%s` has no row of %s, which `%s` counts.", home, list_few(quoted(unmet)), arg)
  )
  cure <- if (length(said) == 2) {
    "Spell and group the categories alike in both"
  } else if (length(unmet) > 0) {
    "No weight can fill an empty category: merge it with another, in both"
  } else {
    "Give a total for every category, or merge it with another in both"
  }
  if (length(said) > 0) {
    abort("%s %s.", paste(said, collapse = " "), cure)
  }
}
