# Id columns. The `role` is "strata", "psu" or "ssu" for the parts of a unit's key, and "by",
# "psu_value" or "ssu_value" for what must be constant within a unit. A "domain" splits the cells of a
# unit further, and may be missing.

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

# Checks each column of ids on its own, in some `rows` or in all.
check_ids <- function(ids, rows = NULL) {
  for (id in ids) {
    index_clusters(list(replace(id, "role", "psu")), rows)
  }
}

# Ids as they are shown: by their value labels, if they have any.
id_text <- function(x) {
  labels <- value_labels(x)
  if (is.null(labels)) code_text(x) else label_text(x, labels)
}

code_text <- function(x) {
  if (is.factor(x)) {
    valid_text(levels(x))[unclass(x)]
  } else if (inherits(x, c("Date", "POSIXt", "integer64"))) {
    as.character(x)
  } else if (is.double(x)) {
    x <- as.vector(unclass(x)) + 0
    as.character(ifelse(x == round(x), sprintf("%.0f", x), as.character(x)))
  } else {
    valid_text(as.character(unclass(x)))
  }
}

# "3/17" for SSU 17 in PSU 3
key_text <- function(ids, rows) {
  do.call(paste, c(lapply(take_ids(ids, rows), function(id) id_text(id$values)), sep = "/"))
}

# Each of these sorts a factor by its levels, and a labelled column by its codes. They differ for text.

# The order of table() and tapply(), which is the locale's. Without `collate`, text is in the order of its bytes in
# UTF-8, which is much faster and the same everywhere.
order_ids <- function(ids, collate = TRUE) {
  keys <- sort_keys(ids)
  by_bytes <- do.call(order, c(keys, method = "radix"))
  if (!collate || !any(vapply(keys, is.character, NA))) {
    return(by_bytes)
  }
  # Collating is slow, and codes mostly collate as their bytes do.
  if (length(keys) == 1 && !is.unsorted(keys[[1]][by_bytes], strictly = TRUE)) by_bytes else do.call(order, keys)
}

# A dictionary's order, the same in every locale, for strata and groups. A seeded draw depends on it.
order_names <- function(ids) {
  keys <- lapply(sort_keys(ids), function(key) c(if (is.character(key)) list(unaccented(key)), list(key)))
  do.call(order, c(unlist(keys, recursive = FALSE), method = "radix"))
}

sort_keys <- function(ids) {
  unname(lapply(ids, function(id) {
    key <- if (inherits(id$values, "integer64")) bit64::rank(id$values) else as.vector(unclass(id$values))
    if (is.character(key)) as_utf8(key) else key
  }))
}
