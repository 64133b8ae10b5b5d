# Id columns. The `role` is "strata", "psu" or "ssu" for the parts of a unit's key, and "by",
# "psu_value" or "ssu_value" for what must be constant within a unit.

id_column <- function(x, role, label, name = label) {
  list(values = as_column(x, label), role = role, label = label, name = name)
}

id_values <- function(ids) {
  stats::setNames(lapply(ids, `[[`, "values"), vapply(ids, `[[`, "", "label"))
}

with_role <- function(ids, roles) {
  Filter(function(id) id$role %in% roles, ids)
}

take_ids <- function(ids, rows) {
  lapply(ids, function(id) replace(id, "values", list(take(id$values, rows))))
}

# `distinct` holds every value of the column at least once; `all_rows` is the column, or NULL.
check_ids <- function(distinct, label, all_rows) {
  text <- if (is.factor(distinct)) levels(distinct)[unique(unclass(distinct))] else if (is.character(distinct)) distinct
  if (anyNA(distinct) || anyNA(text)) {
    rows <- find_rows(all_rows, function(x) is.na(x) | (is.factor(x) & is.na(as.character(x))))
    abort("%s has missing ids%s. Fill them in or remove those rows.", label, in_rows(rows))
  }
  if (!is.null(text)) {
    check_text_ids(unclass(text), label, all_rows)
  } else if (is.double(distinct) && !inherits(distinct, "integer64")) {
    check_double_ids(unclass(distinct), label, all_rows)
  }
}

check_text_ids <- function(text, label, all_rows) {
  faults <- from_rust(rs_text_faults(text))
  if (length(faults$blank) > 0) {
    rows <- find_rows(all_rows, function(x) id_text(x) %in% text[faults$blank])
    abort("%s has blank ids%s. Fill them in or remove those rows.", label, in_rows(rows))
  }
  if (length(faults$first) > 0) {
    warn(
      "%s has ids that differ only in case or surrounding spaces: %s. They count as different units; %s.",
      label, list_few(unique(paste(quoted(text[faults$first]), "and", quoted(text[faults$second]))), 3),
      "merge them with trimws() or tolower() if they are the same"
    )
  }
}

check_double_ids <- function(distinct, label, all_rows) {
  largest <- max(-min(distinct), distinct)
  if (largest == Inf) {
    abort_infinite(label, find_rows(all_rows, is.infinite))
  }
  if (largest > 2^53) {
    warn("%s has ids above 2^53, which doubles cannot keep apart. Read them as text or integer64.", label)
  }
}

id_text <- function(x) {
  if (is.factor(x) || inherits(x, c("Date", "POSIXt", "integer64"))) {
    as.character(x)
  } else if (is.double(x)) {
    x <- as.vector(unclass(x)) + 0
    ifelse(x == round(x), sprintf("%.0f", x), as.character(x))
  } else {
    as.character(unclass(x))
  }
}

# "3/17" for SSU 17 in PSU 3
key_text <- function(ids, rows) {
  do.call(paste, c(lapply(take_ids(ids, rows), function(id) id_text(id$values)), sep = "/"))
}

# The order of table() and tapply(): a factor's levels, and the locale's collation for text.
# Without `collate`, text is in byte order, which is much faster.
order_ids <- function(ids, collate = TRUE) {
  sortable <- function(id) {
    if (inherits(id$values, "integer64")) bit64::rank.integer64(id$values) else as.vector(unclass(id$values))
  }
  keys <- unname(lapply(ids, sortable))
  # The radix sort refuses accented text that has no encoding mark, as files and drivers deliver it.
  marked <- lapply(keys, function(key) if (is.character(key)) enc2utf8(key) else key)
  by_bytes <- do.call(order, c(marked, method = "radix"))
  if (!collate || !any(vapply(keys, is.character, NA))) {
    return(by_bytes)
  }
  # Collating is slow, and codes mostly collate as their bytes do.
  if (length(keys) == 1 && !is.unsorted(keys[[1]][by_bytes], strictly = TRUE)) by_bytes else do.call(order, keys)
}
