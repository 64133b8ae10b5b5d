# Drawn tables of versions 0.2.0 and 0.3.0, which kept in columns of their own what is now in the two records.

with_records <- function(data, arg) {
  if (has_columns(data, "design") || was_renamed(data, "design") || !all(has_columns(data, c("stratum", "psu")))) {
    return(data)
  }
  records_from_former_columns(data, arg)
}

records_from_former_columns <- function(data, arg) {
  former <- sub(".", "", former_columns, fixed = TRUE)
  check_columns(data, former[was_renamed(data, former)], arg, "the draw")
  present <- intersect(former_columns, names(data))
  index <- index_ids(lapply(as.list(data)[c(".stratum", present)], id_column, "psu", ticked(arg)))
  first <- lapply(as.list(data)[c(".stratum", present)], take, index$first)
  number <- function(name) {
    if (is.null(first[[name]])) NA else unname(as_doubles(first[[name]], sprintf("`%s$%s`", arg, name)))
  }
  items <- function(name, separator = " + ") {
    text <- if (is.null(first[[name]])) "" else replace(code_text(first[[name]]), is.na(first[[name]]), "")
    vapply(strsplit(text, separator, fixed = TRUE), encode_items, "")
  }
  # Other packages add a column `.id` too.
  ids <- as_named_in(decode_items(split_items(items(".id")[1])[[1]]), data)
  has_ids <- length(ids) > 0 && all(ids %in% names(data))
  if (has_ids) {
    check_one_former_draw(data, ids, arg)
  }
  selection <- attr(data, "selection")
  recorded <- function(name) if (".stratum" %in% names(selection)) selection[[name]][number(".stratum")]
  strata <- number(".total_strata")
  design <- list(
    stratum = number(".stratum"), psus = number(".stratum_psus"), certain = number(".stratum_certain"),
    size = number(".stratum_size"),
    listed = if (".stratum_listed" %in% present) number(".stratum_listed") else recorded("psus"),
    elements = number(".stratum_elements"), interval = recorded("interval"), start = recorded("start"),
    strata = strata, total = number(".total_size"), method = items(".method"),
    pairs = if (".pairs" %in% present) ifelse(read_flags(first$.pairs, sprintf("`%s$.pairs`", arg)), 1, NA),
    id = if (has_ids) items(".id"), by = items(".strata"), ssu_id = items(".ssu_id"), ssu_by = items(".ssu_by"),
    draw = vapply(signif(number(".total_size"), 6), fingerprint, "")
  )
  if (has_columns(data, "take") && !".stratum_psus" %in% present) {
    design <- utils::modifyList(design, shown_strata(data, index$code, arg))
  }
  records <- list(design = format_records(design, design_fields)[index$code])
  if (has_columns(data, "element")) {
    fieldwork <- former_fieldwork(data, number, split_items(items(".lost_strata", "; ")), arg)
    records$fieldwork <- rep_len(fieldwork, length(index$first))[index$code]
  }
  set_columns(data[, which(!names(data) %in% setdiff(present, if (!has_ids) ".id")), drop = FALSE], records)
}

# Chosen PSUs of version 0.2.0 say of their strata only what their rows show. Each PSU stands for an interval, and a
# certain one for more, as its take shows.
shown_strata <- function(data, code, arg) {
  psus <- read_columns(data, c("stratum", "take", "interval", "certain", "replaces"), arg)
  is_main <- is.na(as.double(psus$replaces)[seq_along(code)])
  in_strata <- function(values) as.vector(rowsum(is_main * values, code))
  size <- in_strata(size_from_takes(psus))
  list(psus = in_strata(1), certain = in_strata(psus$certain), size = size, strata = length(size), total = sum(size))
}

# `number` reads a former column, with a value for each record, and `lost` has the names of each one's lost strata.
former_fieldwork <- function(data, number, lost, arg) {
  empty <- replace(number(".stratum_empty"), is.na(number(".stratum_empty")), 0)
  visited <- number(".stratum_psus") - number(".stratum_lost")
  # The empty PSUs' places were not kept, so they get some beyond any list's.
  list_empty <- function(stratum, count) {
    paste(sprintf("%.0f:%.0f:0:0", stratum, 1e9 + seq_len(min(count, 1e6))), collapse = " ")
  }
  weights <- read_columns(data, c("weight", "base_weight", "psu_factor", "response_factor"), arg)
  is_final <- length(weights) == 4
  scale <- if (is_final) stats::median(weights$weight / Reduce(`*`, weights[-1]), na.rm = TRUE)
  has_all_psus <- !is_final && !has_columns(data, "member")
  list_lost <- function(names) paste(paste0("0", seq_along(names), ":", names, recycle0 = TRUE), collapse = " ")
  format_records(order = fieldwork_fields, list(
    visited = visited, visited_size = number(".stratum_reached"), empty = mapply(list_empty, number(".stratum"), empty),
    lost_strata = vapply(lost, list_lost, ""),
    psus_with_rows = if (has_all_psus) visited - empty,
    strata_with_rows = if (has_all_psus) number(".total_strata") - lengths(lost),
    weighting = if (is_final) fingerprint(0), weighted = if (is_final) "elements", twice = if (is_final) 1,
    scale = if (isTRUE(abs(scale - 1) > 1e-5)) scale, run = mapply(fingerprint, signif(number(".stratum_reached"), 6))
  ))
}

# Those versions did not name their draws, so only the ids show that two were bound together.
check_one_former_draw <- function(data, ids, arg) {
  chosen <- which(!is.na(data[[".psu"]]))
  count <- function(columns) length(index_ids(take_ids(table_ids(data, columns, arg), chosen))$first)
  if (length(chosen) > 0 && count(c(".stratum", ".psu", ids)) > count(c(".stratum", ".psu"))) {
    abort(c(
      "`%s` has one `.psu` for several PSUs. Is this more than one sample? Samples that svystage 0.3.0 or earlier drew",
      "need different numbers in `.stratum` before they are bound together."
    ), arg)
  }
}
