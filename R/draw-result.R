# From a draw back to rows, with the columns that carry the design. Columns are named without their dots here.

# The columns of `data` that identify its strata and PSUs, and the `fields` of a record that name them.
naming_columns <- function(data, terms, ids_repeat, pairs) {
  strata <- columns_of(c(terms$key_terms, terms$shared_terms), data)
  id <- union(if (ids_repeat) strata, columns_of(terms$psu_terms, data))
  fields <- list(id = encode_items(id), by = encode_items(strata), pairs = if (pairs) 1)
  fields$causal <- if (isTRUE(terms[["source"]]$causal)) 1
  list(ids = as.list(data)[id], keys = as.list(data)[union(strata, id)], fields = fields)
}

# The core's records of what was `drawn`, with further `fields`. Its PSUs are some `rows` of the list's `keys`, and the
# `seed` tells the draw from another of the same PSUs.
design_records <- function(drawn, fields, keys, rows, stratum, seed) {
  ids <- lapply(unname(keys), function(id) code_text(take(id, rows)))
  draw <- do.call(fingerprint, c(ids, list(stratum, fingerprint(seed))))
  format_records(c(fields, list(draw = draw)), design_fields, drawn$design)
}

# The columns of the core's `sampled` rows, which take in those of their `psus`.
sampled_columns <- function(psus, sampled) {
  columns <- c(lapply(Filter(length, psus), `[`, sampled$psu), Filter(length, sampled$columns))
  first <- c(
    "psu", "weight", "psu_size", "ssu", "ssu_size", "stratum", "psu_prob", "certain", "with_replacement", "replaces",
    "ssu_prob", "element"
  )
  last <- c("design", "fieldwork")
  columns[intersect(c(first, setdiff(names(columns), last), last), names(columns))]
}

# What an auditor needs of each stratum's draw of PSUs.
selection_record <- function(strata, drawn) {
  list2DF(Filter(length, c(list(.stratum = seq_along(drawn$design), label = strata$label), drawn$selection)))
}

# Draws from a `frame` by a `design` from lay_out_draw(). `terms` are those of its strata and PSUs.
frame_sample <- function(data, terms, frame, design, seed, pairs = FALSE) {
  drawn <- from_rust(rs_draw_frame(design, seed))
  if (!is.null(frame$strata$paid)) {
    check_elements_paid(frame$strata, drawn$expected)
  }
  psus <- drawn$psus
  first_rows <- frame$stages[[1]]$first[drawn$unit]
  first_rows <- if (is.null(frame$element)) first_rows else match(first_rows, frame$element)
  naming <- naming_columns(data, terms, frame$repeats, pairs)
  seed <- if (is.null(seed)) drawn$elements else seed
  psus$id_text <- fragile_ids(naming$ids, first_rows)
  psus$design <- design_records(drawn, naming$fields, naming$keys, first_rows, psus$stratum, seed)[psus$stratum]
  psus$fieldwork <- drawn$fieldwork[psus$stratum]
  columns <- sampled_columns(psus, drawn$sampled)
  rows <- drawn$elements
  if (!is.null(frame$element)) {
    rows <- split(seq_along(frame$element), factor(match(frame$element, rows), seq_along(rows)))
    columns <- lapply(columns, rep, lengths(rows))
  }
  sample <- with_columns(data, unlist(rows, FALSE, FALSE), columns)
  structure(sample, selection = selection_record(frame$strata, drawn))
}
