# The two records that a drawn table keeps for each stratum, as text such as "stratum=1;psus=20;draw=07a3c59e1b".
# The core's `records/` has the format, and writes the figures.

# Written by the draw of PSUs, and never changed.
design_fields <- c(
  "stratum", "psus", "certain", "size", # The stratum's number, its chosen PSUs, and the size that they stand for.
  "listed", "elements", "interval", "start", # Its PSUs and elements on the list, and how they were drawn.
  "strata", "total", "method", "pairs", "causal", # The same in all strata of a draw.
  "id", "by", "ssu_id", "ssu_by", # The columns that name PSUs, strata and SSUs, and that sets the SSUs' chances.
  "parts", "kept", "reserves", "large", # Panels or reserves, and whether large PSUs "repeat".
  "file", "lonely", # From as_sample().
  "draw"
)

# Written by the draw of elements, and brought up to date by each later step.
fieldwork_fields <- c(
  "listed_psus", "empty", "lost_strata", # What the field work found.
  "psus_with_rows", "strata_with_rows", "members", # What the last step left in the table.
  "weighting", "weighted", "twice", "scale", # From final_weights(): which run of it, and on "elements" or "members".
  "multipliers", "mse", "df", # Of replicate weights.
  "run"
)

# `fields` is a list of vectors, with a value for each record or one for all. They replace those of any earlier `text`.
format_records <- function(fields, order, text = character()) {
  from_rust(rs_format_records(text, fields[intersect(order, names(fields))], order[length(order)]))
}

# A data frame of text, with NA for what a record leaves out.
parse_records <- function(text, order, label) {
  refuse <- function(failure) abort("%s has been edited or cut short. Go back to the table as it was drawn.", label)
  list2DF(stats::setNames(from_rust(rs_parse_records(text, order), refuse), order))
}

# A dotted table's different records, in an order that does not depend on that of the rows: their text in `design` and
# `fieldwork`, their `fields`, each one's `first` row, and each row's `code`.
read_records <- function(data, arg) {
  text <- read_columns(data, c("design", "fieldwork"), arg)
  index <- index_ids(lapply(text, id_column, "psu", "A record"), nrow(data))
  for (blank in Filter(any, lapply(text, function(values) values[index$first] == ""))) {
    check_none_missing(sprintf("The design of `%s`", arg), which(blank[index$code]), "Remove rows that were not drawn")
  }
  first <- function(name) if (is.null(text[[name]])) character(length(index$first)) else text[[name]][index$first]
  sorted <- order(first("design"), first("fieldwork"), method = "radix")
  text <- list(design = first("design")[sorted], fieldwork = first("fieldwork")[sorted])
  fields <- Map(parse_records, text, list(design_fields, fieldwork_fields), sprintf("`%s$.%s`", arg, names(text)))
  c(text, list(fields = cbind(fields[[1]], fields[[2]]), first = index$first[sorted], code = order(sorted)[index$code]))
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
  from_rust(rs_encode_items(valid_text(as.character(items))))
}

split_items <- function(text) {
  strsplit(replace(text, is.na(text), ""), " ", fixed = TRUE)
}

decode_items <- function(items) {
  from_rust(rs_decode_items(as.character(items)))
}

# The columns that a field names, as `data` spells them.
record_columns <- function(records, field, data) {
  as_named_in(decode_items(unique(unlist(split_items(unique(records$fields[[field]]))))), data)
}

# Those of them that `data` has.
recorded_columns <- function(records, field, data) {
  intersect(record_columns(records, field, data), names(data))
}

# A short name for the rows of some columns of numbers or text, which does not depend on their order.
fingerprint <- function(...) {
  from_rust(rs_fingerprint(Filter(length, list(...))))
}

# A dotted table whose records count the rows that it has now, and have further `fields`, with one value for all.
with_fieldwork <- function(data, arg, fields = list()) {
  records <- read_records(data, arg)
  units <- read_columns(data, c("stratum", "psu"), arg)
  counted <- from_rust(rs_count_rows(records, units, has_columns(data, "member"), run_settings()))
  set_columns(data, list(fieldwork = format_records(fields, fieldwork_fields, counted)[records$code]))
}
