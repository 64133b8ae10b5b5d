# The one list of the columns in which drawn tables carry their design, and how each is read back.

#' The columns that carry a sample's design
#'
#' A *sample* is a data frame whose design stands in columns with names that start with a dot. The draws make one, and
#' [as_sample()] makes one of any survey's file. It can therefore go through CSV, Stata and SPSS files (see
#' [plain_names()]), merges and sorting, and every function that takes `data` reads its design with no further
#' argument. Keep these columns, and do not edit them. A column that does not apply is left out.
#'
#' | Column | Holds |
#' |---|---|
#' | `.weight` | One over the row's chance of being drawn, at all stages together |
#' | `.stratum`, `.psu`, `.ssu`, `.element`, `.member` | Numbers for the drawn units |
#' | `.psu_prob`, `.segment_prob`, `.ssu_prob`, `.member_prob` | A unit's chance, given the stage above |
#' | `.certain` | Whether the PSU's chance is 1 |
#' | `.psu_size`, `.ssu_size`, `.member_count` | The units found in the PSU (or its segment), SSU or element |
#' | `.taken`, `.ssus_taken` | The elements drawn in the row's PSU or SSU, and the SSUs drawn in its PSU |
#' | `.line` | The line of the listing to visit, where the listing was a count |
#' | `.place` | The PSU's place in its stratum's list, as it was drawn from |
#' | `.rank`, `.stratum_ranks` | Its rank among the stratum's PSUs that are not certain or lost, and their number |
#' | `.panel`, `.reserve` | The PSU's panel, which is 0 if it belongs to all, and whether it is a reserve |
#' | `.expected` | In chosen PSUs, the list's count of elements |
#' | `.segment_id` | In chosen PSUs, the name of the column that identifies a segment |
#' | `.id_text` | An id that a CSV file would turn into another PSU's, such as ward 2.10 |
#' | `.design` | A record of the draw of PSUs in the row's stratum, as text |
#' | `.fieldwork` | A record of the later steps there, such as the PSUs that were empty or lost |
#' | `.calibration_factor` | What [calibrate_weights()] multiplied the weight by |
#' | `.calibration`, `.calibration_terms`, `.calibration_row` | Its record, and each row's terms and number |
#' | `.rep_1`, `.rep_2`, ..., `.resampling` | Replicate weights, as from [add_replicates()], and their record |
#'
#' [draw_psus()] and [final_weights()] describe the further columns that they add.
#'
#' @section What you may do to a sample:
#' A sample is checked against its records whenever it is read.
#'
#' | If you | Then |
#' |---|---|
#' | filter it | The rest is a subgroup, and a message counts the absent PSUs. [final_weights()] warns |
#' | filter it after calibration | Unless it has replicates, a warning says that its weights count as fixed |
#' | bind regions or rounds that were drawn apart | Each keeps its own strata |
#' | bind batches that [draw_elements()] drew in different PSUs | They get the weights of one run |
#' | join it with the people in its elements | They count as members of those elements |
#' | have an element twice | The first [final_weights()] warns, unless its `member` tells the rows apart |
#' | edit `.weight` or a chance | A warning says that the standard errors no longer follow the design |
#' | name the same PSUs and weights in `cluster` and `weights` | Nothing changes |
#' | name others | They are followed, with a message |
#'
#' @name drawn_columns
NULL

#' Name a sample's columns for Stata and SPSS
#'
#' The columns that the draw adds have names that start with a dot, which Stata and SPSS refuse. This turns `.psu`
#' into `svy_psu`, and so on. Every function that takes a drawn table takes either form, so the names need never be
#' turned back. Their results have the dots again, so call this just before you write a file.
#'
#' For standard errors in another program, add the strata and units that [as_svydesign()] uses, which allow for certain
#' PSUs and for a sorted list: with `design <- as_svydesign(final)`, they are `design$strata[[1]]` and
#' `design$cluster[[1]]`. Saved as `vstratum` and `vunit`, they give Stata's
#' `svyset vunit [pweight = svy_weight], strata(vstratum)`. That leaves out the share of PSUs drawn, so its standard
#' errors are a little larger.
#'
#' @param data Data frame: a result of [draw_psus()], [draw_sample()] or a later step.
#' @return `data`, with `svy_` in place of the dot at the start of a name. Other columns keep their names.
#' @examples
#' plain_names(data.frame(village = "Bor", .psu = 1, .weight = 25))
#' @export
plain_names <- function(data) {
  check_required()
  if (!is.data.frame(data)) {
    abort("`data` must be a data frame, not %s.", describe(data))
  }
  dotted <- grepl("^[.][A-Za-z]", names(data), useBytes = TRUE)
  plain <- sub(".", "svy_", names(data)[dotted], fixed = TRUE)
  for (name in intersect(plain, names(data))) {
    abort("`data` already has a column `%s`. Remove or rename it.", name)
  }
  names(data)[dotted] <- plain
  data
}

# What each column may hold. A "number" may be missing, a "signed" one negative, and a "count" zero. A "chance" is at
# most 1.
column_kinds <- c(
  .stratum = "positive", .psu = "positive", .ssu = "positive", .element = "positive", .member = "positive",
  .psu_prob = "count", .segment_prob = "chance", .ssu_prob = "chance", .member_prob = "chance",
  .certain = "flag", .with_replacement = "flag", .chosen = "flag", .replaces = "number",
  .panel = "count", .reserve = "flag",
  .psu_size = "positive", .ssu_size = "positive", .member_count = "positive", .taken = "positive",
  .ssus_taken = "positive", .resolved = "positive", .take = "take", .ssu_take = "take", .line = "number",
  .place = "positive", .rank = "count", .stratum_ranks = "count",
  .size = "positive", .expected = "positive", .cumulative = "number", .interval = "number", .start = "number",
  .weight = "count", .base_weight = "count", .psu_factor = "positive", .response_factor = "positive",
  .stratum_drawn = "count", .stratum_eligible = "count", .stratum_unknown = "count",
  .calibration_factor = "signed", .calibration_row = "positive",
  .calibration = "text", .calibration_terms = "text", .resampling = "text",
  .segment_id = "text", .id_text = "text", .design = "text", .fieldwork = "text"
)

# Versions 0.2.0 and 0.3.0 had these in place of the two records.
former_columns <- c(
  ".id", ".strata", ".ssu_id", ".ssu_by", ".method", ".pairs", ".stratum_psus", ".stratum_certain", ".stratum_size",
  ".stratum_listed", ".stratum_elements", ".total_strata", ".total_size", ".stratum_empty", ".stratum_lost",
  ".stratum_reached", ".lost_strata"
)

is_dot_column <- function(names) {
  names %in% c(names(column_kinds), former_columns) | is_replicate_column(names)
}

# A table with dots in its names and with today's columns, whatever file or version it has come from.
as_dotted <- function(data, arg) {
  with_records(dotted_names(data, arg), arg)
}

# Undoes plain_names(). Some programs put names in upper case.
dotted_names <- function(data, arg) {
  plain <- which(grepl("^svy_[a-z_0-9]+$", names(data), ignore.case = TRUE, useBytes = TRUE))
  dotted <- sub("svy_", ".", chartr(paste(LETTERS, collapse = ""), paste(letters, collapse = ""), names(data)[plain]))
  ours <- is_dot_column(dotted) | dotted == ".unit"
  for (i in which(ours & (dotted %in% names(data) | duplicated(dotted)))) {
    abort("`%s` has both `%s` and `%s`. Keep the one that is up to date.", arg, dotted[i], names(data)[plain[i]])
  }
  if (any(ours)) {
    names(data)[plain[ours]] <- dotted[ours]
  }
  data
}

# Which of some columns, named without their dots, a merge has renamed.
was_renamed <- function(data, columns) {
  paste0(".", columns, ".x") %in% names(data) | paste0("svy_", columns, ".x") %in% names(data)
}

has_columns <- function(data, columns) {
  paste0(".", columns, recycle0 = TRUE) %in% names(data)
}

# Are some names those of a column, in either form?
is_name_of <- function(names, column) {
  grepl(sprintf("^(svy_|[.])%s$", column), names, ignore.case = TRUE, useBytes = TRUE)
}

check_columns <- function(data, needed, arg, maker) {
  lacking <- needed[!has_columns(data, needed)]
  if (length(lacking) > 0) {
    hint <- " A merge seems to have renamed columns that both tables had: keep them in only one."
    abort(
      "`%s` lacks the %s that %s adds.%s", arg, name_few(ticked(paste0(".", lacking)), "column"), maker,
      if (any(was_renamed(data, lacking))) hint else ""
    )
  }
}

# Those of some `columns` that a dotted table has, checked. They are named without their dots.
read_columns <- function(data, columns, arg) {
  # A column that a merge has renamed must not pass for one that was never there.
  check_columns(data, columns[was_renamed(data, columns)], arg, "the draw")
  columns <- columns[has_columns(data, columns)]
  # Linear calibration can make a weight negative.
  kinds <- if (has_columns(data, "calibration_factor")) replace(column_kinds, ".weight", "signed") else column_kinds
  read <- function(name) read_column(data[[name]], kinds[[name]], sprintf("`%s$%s`", arg, name))
  stats::setNames(lapply(paste0(".", columns, recycle0 = TRUE), read), columns)
}

read_column <- function(values, kind, label) {
  values <- as_column(values, label)
  switch(kind,
    flag = read_flags(values, label),
    text = if (is.character(values) && !anyNA(values)) values else replace(code_text(values), is.na(values), ""),
    take = read_figures(without_infinite_take(values, "take"), "positive", label),
    read_figures(values, kind, label)
  )
}

read_figures <- function(values, kind, label) {
  if (kind != "number") {
    sign <- switch(kind, positive = "positive", signed = "any", "not negative")
    values <- as_complete(values, label, sign)
  }
  values <- if (is.numeric(values) && is.null(attributes(values))) values else unname(as_doubles(values, label))
  if (kind == "chance" && from_rust(rs_extent(values))$max > 1) {
    abort("%s must be a chance of at most 1, and is not in %s.", label, name_few(which(values > 1), "row"))
  }
  values
}

# Other programs write TRUE as 1, "true" or "VRAI".
read_flags <- function(values, label) {
  if (!is.logical(values)) {
    distinct <- index_ids(list(id_column(values, "psu", label)))
    values <- as.logical(truth_of(code_text(take(values, distinct$first))))[distinct$code]
  }
  if (anyNA(values)) {
    abort("%s must be TRUE or FALSE, and is not in %s.", label, name_few(which(is.na(values)), "row"))
  }
  as.vector(values)
}

# `data` with some `columns`, named without their dots, which have a value for each row or one for all.
set_columns <- function(data, columns) {
  for (name in names(columns)) {
    values <- columns[[name]]
    data[[paste0(".", name)]] <- if (length(values) == 1) rep(values, nrow(data)) else values
  }
  data
}

# Some `rows` of a table, with the columns that a draw adds, and before those any `plain` ones.
with_columns <- function(data, rows, columns, plain = NULL) {
  columns <- Filter(Negate(is.null), columns)
  for (name in intersect(c(names(plain), paste0(".", names(columns)), paste0("svy_", names(columns))), names(data))) {
    abort("`data` already has a column `%s`, which the sample would overwrite. Rename it.", name)
  }
  chosen <- data[rows, , drop = FALSE]
  for (name in names(plain)) {
    chosen[[name]] <- plain[[name]]
  }
  `row.names<-`(set_columns(chosen, columns), NULL)
}

without_dot_columns <- function(data) {
  data[, which(!is_dot_column(names(data)) | names(data) == ".id"), drop = FALSE]
}

# Some columns' names as `data` spells them. A file may have changed their case or punctuation.
as_named_in <- function(columns, data) {
  stem <- function(names) ifelse(startsWith(names, "."), "", name_stem(names))
  at <- find_columns(columns, names(data))
  at[is.na(at)] <- match(stem(columns), stem(names(data)), incomparables = "")[is.na(at)]
  as.character(ifelse(is.na(at), columns, names(data)[at]))
}
