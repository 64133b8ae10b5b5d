# Drawn tables of versions 0.2.0 and 0.3.0, which kept in columns of their own what is now in the two records.

with_records <- function(data, arg) {
  if (has_columns(data, "design") || was_renamed(data, "design") || !all(has_columns(data, c("stratum", "psu")))) {
    return(data)
  }
  former <- sub(".", "", former_columns, fixed = TRUE)
  check_columns(data, former[was_renamed(data, former)], arg, "the draw")
  columns <- as.list(data)[c(".stratum", intersect(former_columns, names(data)))]
  index <- index_ids(lapply(columns, id_column, "psu", ticked(arg)))
  strata <- read_former_strata(lapply(columns, take, index$first), data, arg)
  flags <- list(has_elements = has_columns(data, "element"), has_members = has_columns(data, "member"))
  rows <- read_columns(data, arg = arg, c(
    if (has_columns(data, "take") && is.null(strata[[".stratum_psus"]])) c("take", "interval", "certain", "replaces"),
    if (flags$has_elements) c("weight", "base_weight", "psu_factor", "response_factor")
  ))
  records <- Filter(length, from_rust(rs_former_records(strata, c(rows, flags, index["code"]))))
  replaced <- names(data) %in% intersect(names(strata), former_columns)
  set_columns(data[, which(!replaced), drop = FALSE], lapply(records, `[`, index$code))
}

# The former `columns`, which have a value per stratum, checked. What the auditor's record has is added.
read_former_strata <- function(columns, data, arg) {
  is_text <- names(columns) %in% c(".id", ".strata", ".ssu_id", ".ssu_by", ".method", ".lost_strata")
  kinds <- ifelse(is_text, "text", ifelse(names(columns) == ".pairs", "flag", "number"))
  strata <- Map(read_column, columns, kinds, sprintf("`%s$%s`", arg, names(columns)))
  ids <- as_named_in(strsplit(c(strata[[".id"]], "")[1], " + ", fixed = TRUE)[[1]], data)
  # Other packages add a column `.id` too.
  if (length(ids) > 0 && all(ids %in% names(data))) check_one_former_draw(data, ids, arg) else strata[".id"] <- NULL
  selection <- as.list(attr(data, "selection"))
  recorded <- if (".stratum" %in% names(selection)) intersect(c("psus", "interval", "start"), names(selection))
  c(strata, lapply(selection[recorded], `[`, strata[[".stratum"]]))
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
