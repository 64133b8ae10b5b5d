# The two records that a drawn table keeps for each stratum, as text such as "stratum=1;psus=20;draw=07a3c59e1b".
# Text survives every file, and a merge cannot part the figures that belong together. A field that does not apply is
# left out. The last field is a fingerprint, which also shows that the text is whole.

# Written by the draw of PSUs, and never changed.
design_fields <- c(
  "stratum", "psus", "certain", "size", # The stratum's number, its chosen PSUs, and the size that they stand for.
  "listed", "elements", "interval", "start", # Its PSUs and elements on the list, and how they were drawn.
  "strata", "total", "method", "pairs", "causal", # The same in all strata of a draw.
  "id", "by", "ssu_id", "ssu_by", # The columns that name PSUs, strata and SSUs, and that sets the SSUs' chances.
  "file", "lonely", # From as_sample().
  "draw"
)

# Written by the draw of elements, and brought up to date by each later step.
fieldwork_fields <- c(
  "visited", "visited_size", "empty", "lost_strata", # What the field work found.
  "psus_with_rows", "strata_with_rows", "members", # What the last step left in the table.
  "weighting", "weighted", "twice", "scale", # From final_weights(): which run of it, and on "elements" or "members".
  "multipliers", "mse", "df", # Of replicate weights.
  "run"
)

# `fields` is a list of vectors, with a value for each record or one for all.
format_records <- function(fields, order) {
  fields <- Filter(length, fields[intersect(order, names(fields))])
  format_field <- function(name, values) {
    text <- if (is.character(values)) values else sprintf("%.15g", as.double(values))
    ifelse(is.na(values) | text == "", "", paste0(name, "=", text, if (name != order[length(order)]) ";"))
  }
  do.call(paste0, unname(Map(format_field, names(fields), fields)))
}

# A data frame of text, with NA for what a record leaves out.
parse_records <- function(text, order, label) {
  whole <- text == "" | grepl(sprintf("(^|;)%s=[0-9a-f]{10}$", order[length(order)]), text, useBytes = TRUE)
  if (!all(whole)) {
    abort("%s has been edited or cut short. Go back to the table as it was drawn.", label)
  }
  parts <- strsplit(text, ";", fixed = TRUE, useBytes = TRUE)
  at <- cbind(rep(seq_along(parts), lengths(parts)), match(sub("=.*", "", unlist(parts), useBytes = TRUE), order))
  fields <- matrix(NA_character_, length(text), length(order), dimnames = list(NULL, order))
  fields[at[!is.na(at[, 2]), , drop = FALSE]] <- sub("^[^=]*=", "", unlist(parts), useBytes = TRUE)[!is.na(at[, 2])]
  as.data.frame(fields)
}

# A dotted table's different records, as `fields` in an order that does not depend on that of the rows, with each
# one's `first` row and each row's `code`.
read_records <- function(data, arg) {
  text <- read_columns(data, c("design", "fieldwork"), arg)
  index <- index_ids(lapply(text, id_column, "psu", "A record"), nrow(data))
  for (blank in Filter(any, lapply(text, function(values) values[index$first] == ""))) {
    rows <- which(blank[index$code])
    label <- sprintf("The design of `%s`", arg)
    abort_missing(label, length(rows), name_few(rows, "row"), "Remove rows that were not drawn")
  }
  first <- function(name) if (is.null(text[[name]])) character(length(index$first)) else text[[name]][index$first]
  sorted <- order(first("design"), first("fieldwork"), method = "radix")
  fields <- cbind(
    parse_records(first("design")[sorted], design_fields, sprintf("`%s$.design`", arg)),
    parse_records(first("fieldwork")[sorted], fieldwork_fields, sprintf("`%s$.fieldwork`", arg))
  )
  list(fields = fields, first = index$first[sorted], code = order(sorted)[index$code])
}

# NA where a record leaves the field out, unless it has a `default`.
record_numbers <- function(records, field, default = NA_real_) {
  numbers <- text_to_numbers(records$fields[[field]])
  replace(numbers, is.na(numbers), default)
}

# Numbers for a field's values, in their sorted order.
record_codes <- function(records, field) {
  match(records$fields[[field]], sort(unique(records$fields[[field]]), method = "radix"))
}

# A list within a field has spaces between its items, so any text is written as in a web address.
encode_items <- function(items) {
  encode <- function(text) {
    bytes <- as.integer(charToRaw(text))
    is_plain <- bytes %in% c(45:46, 48:57, 65:90, 95, 97:122)
    paste(ifelse(is_plain, intToUtf8(bytes, multiple = TRUE), sprintf("%%%02X", bytes)), collapse = "")
  }
  paste(vapply(valid_text(as.character(items)), encode, ""), collapse = " ")
}

split_items <- function(text) {
  strsplit(replace(text, is.na(text), ""), " ", fixed = TRUE)
}

decode_items <- function(items) {
  valid_text(vapply(items, function(item) `Encoding<-`(utils::URLdecode(item), "UTF-8"), "", USE.NAMES = FALSE))
}

# The columns that a field names, as `data` spells them.
record_columns <- function(records, field, data) {
  as_named_in(decode_items(unique(unlist(split_items(unique(records$fields[[field]]))))), data)
}

# A short name for the rows of some columns of numbers or text, which does not depend on their order.
fingerprint <- function(...) {
  from_rust(rs_fingerprint(Filter(length, list(...))))
}

# The record of each of the chosen `psus`, which have a `stratum`, `certain`, `psu_prob` and what each `stands_for`.
# `ids` are their id columns. The draw's `seed` tells it from another of the same PSUs. `fields` have a value for each
# stratum, or one for all.
design_records <- function(psus, ids, seed, fields) {
  in_strata <- function(values) as.vector(rowsum(as.double(values), psus$stratum))
  draw <- do.call(fingerprint, c(lapply(unname(ids), code_text), list(psus$stratum, fingerprint(seed))))
  format_records(order = design_fields, c(fields, list(
    stratum = seq_len(max(psus$stratum)), psus = tabulate(psus$stratum), certain = in_strata(psus$certain),
    size = in_strata(psus$stands_for), strata = max(psus$stratum), total = sum(psus$stands_for), draw = draw
  )))
}

# A dotted table whose records count the rows that it has now, and have further `fields`, with one value for all.
with_fieldwork <- function(data, arg, fields = list()) {
  records <- read_records(data, arg)
  units <- read_columns(data, c("stratum", "psu"), arg)
  count <- function(...) tabulate(records$code[!duplicated(number_rows(records$code, ...))])
  draw <- number_rows(records$fields$draw, records$fields$run)
  counts <- list(
    psus_with_rows = count(units$stratum, units$psu), members = if (has_columns(data, "member")) tabulate(records$code),
    strata_with_rows = tabulate(draw[!duplicated(number_rows(draw, records$fields$stratum))])[draw],
    run = replace(records$fields$run, is.na(records$fields$run), fingerprint(0))
  )
  fields <- utils::modifyList(as.list(records$fields), c(counts, fields))
  set_columns(data, list(fieldwork = format_records(fields, fieldwork_fields)[records$code]))
}
