# as_sample() for the records of teams that chose their own elements in the chosen `psus`.

sample_of_records <- function(data, psus, cluster, element, count) {
  check_data(data)
  if (!is.null(psus$ssu_take)) {
    abort("`chosen` is for three stages, and records do not say how SSUs were chosen. Use draw_elements().")
  }
  data <- dotted_names(data, "data")
  matched <- match_records(data, psus, cluster)
  rows <- which(!is.na(matched$unit))
  elements <- number_elements(data, rows, matched, element)
  listed <- visit_psus(psus, matched$keys, matched$unit[elements$first], "data")
  report_listing(psus, listed, "data", unique(key_text(listed$keys, setdiff(matched$unit[rows], listed$used))))
  found <- elements_found(count, data, psus, matched$unit, listed)
  stage <- list(parent = listed$psu, probability = (listed$counts / found)[listed$psu], available = as.integer(found))
  sampled <- reached_sample(psus, listed, list(stage), elements$names)
  at <- match(elements$code, listed$rows)
  rows <- rows[!is.na(at)]
  at <- at[!is.na(at)]
  data <- without_dot_columns(data)
  named <- c(recorded_columns(psus$records, "by", psus$table), recorded_columns(psus$records, "id", psus$table))
  copied <- as.list(psus$table)[unique(named[!as_named_in(named, data) %in% names(data)])]
  with_columns(data, rows, lapply(sampled, `[`, at), lapply(copied, take, listed$used[listed$psu[at]]))
}

# Each record's `unit` among the `keys` of the chosen PSUs, or NA. Rows keep their numbers, so empty ones have NA too.
match_records <- function(data, psus, cluster) {
  named <- if (!is.null(cluster)) read_ids(cluster_terms(cluster)$psu_terms, data)
  keys <- if (is.null(named)) chosen_ids(psus, data) else cluster_keys(psus, vapply(named, `[[`, "", "name"))
  columns <- as_named_in(vapply(keys, `[[`, "", "name"), data)
  for (name in if (is.null(named)) setdiff(columns, names(data))) {
    abort("`data` needs the column `%s` of `chosen`, or the PSUs' numbers `.psu`, as in cluster = ~cluster.", name)
  }
  ids <- if (is.null(named)) table_ids(data, columns, "data") else named
  # Stray spaces do not count, nor leading zeros where the key is a number.
  for (i in which(vapply(id_values(ids), is_text, NA))) {
    text <- trim_text(as.character(ids[[i]]$values))
    ids[[i]]$values <- if (is.numeric(keys[[i]]$values)) without_leading_zeros(text) else text
  }
  filled <- which(!Reduce(`|`, lapply(id_values(ids), is_blank)))
  unit <- replace(rep(NA_integer_, nrow(data)), filled, match_drawn_ids(take_ids(ids, filled), keys, "chosen"))
  strays <- which(is.na(unit) & !empty_rows(data))
  shown <- list_few(quoted(unique(key_text(ids, strays))))
  if (all(is.na(unit))) {
    abort("`data` has none of the chosen PSUs. It has %s, and `chosen` has %s.", shown, list_few(key_text(keys, TRUE)))
  }
  if (length(strays) > 0) {
    warn(
      "`data` has a PSU that is blank or was not chosen: %s (%s). Those rows are left out; correct them if mistyped.",
      shown, name_few(strays, "row")
    )
  }
  list(unit = unit, keys = keys, ids = ids)
}

# The `named` columns of the records are those of the chosen PSUs, or else one that holds their numbers.
cluster_keys <- function(psus, named) {
  columns <- as_named_in(named, psus$table)
  if (!all(columns %in% names(psus$table))) {
    if (length(named) > 1 || max(psus$draw) > 1) {
      abort("`cluster` names %s, which `chosen` lacks.", list_few(ticked(setdiff(columns, names(psus$table)))))
    }
    inform("`chosen` has no column `%s`, so that is taken to hold the PSUs' numbers, `.psu`.", named)
    columns <- ".psu"
  }
  keys <- drawn_ids(psus$table, columns, "chosen", psus$records)
  if (!has_repeats(psus$records)) {
    check_listed_once(keys, "chosen")
  }
  keys
}

# Numbers the elements in some `rows` by PSU and id: each of those rows' `code`, and each element's `first` row and
# name.
number_elements <- function(data, rows, matched, element) {
  ids <- read_ids(grouping_terms(element, "element"), data)
  for (id in ids) {
    check_none_missing(id$label, rows[is_blank(take(id$values, rows))])
  }
  spelt <- lapply(ids, function(id) without_leading_zeros(code_text(id$values)))
  keys <- c(list(matched$unit), if (length(ids) > 0) spelt else list(seq_len(nrow(data))))
  elements <- number_strata(take_ids(lapply(keys, id_column, "psu", "`element`"), rows))
  twice <- which(elements$code %in% elements$code[duplicated(elements$code)])
  if (length(twice) > 0) {
    warn(c(
      "`data` has more than one record of %s (%s). If a form was sent twice, keep one; if the id is mistyped, correct",
      "it. For a row per person, give the households' sheet here, and the people to sampling_errors() as `members`."
    ), name_few(unique(key_text(c(matched$ids, ids), rows[twice])), "element"), name_few(rows[twice], "row"))
  }
  list(code = elements$code, first = rows[elements$first], names = elements$label)
}

# The elements that each PSU in use has in all: by `count`, or else by the list. `unit` is each record's PSU.
elements_found <- function(count, data, psus, unit, listed) {
  if (!is_given(count, "count")) {
    if (is.null(psus$expected)) {
      abort("The list had no counts of elements, so the weights need `count`, as in count = ~households.")
    }
    return(pmax(round(psus$expected * segment_shares(psus))[listed$used], listed$counts))
  }
  term <- value_term(count, "count")
  in_data <- length(columns_of(list(term), data)) > 0 || length(columns_of(list(term), psus$table)) == 0
  counts <- evaluate_counts(term, if (in_data) data else psus$table)
  town <- number_rows(key_text(listed$keys, TRUE))
  unit <- town[if (in_data) unit else seq_along(town)]
  known <- which(!is.na(counts) & !is.na(unit))
  found <- counts[known][match(town[listed$used], unit[known])]
  refuse <- function(rows, fault) {
    rows <- rows[unit[rows] %in% town[listed$used]]
    if (length(rows) > 0) {
      psus <- name_few(unique(key_text(listed$keys, match(unit[rows], town))), "PSU")
      abort("%s %s in %s (%s). Give the count of the whole PSU.", term$label, fault, psus, name_few(rows, "row"))
    }
  }
  usual <- stats::ave(counts[known], unit[known], FUN = function(x) x[which.max(tabulate(match(x, x)))])
  refuse(known[counts[known] != usual], "differs between the records")
  refuse(which(unit %in% town[listed$used][is.na(found)]), "is missing")
  refuse(known[counts[known] != round(counts[known]) | counts[known] > 1e8], "is no whole number up to 100 million")
  refuse(which(unit %in% town[listed$used][found < listed$counts]), "is below the number of records")
  check_listed_counts(listed, psus, found)
  found
}
