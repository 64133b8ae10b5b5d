# The columns in which drawn tables carry their design, read back after files and merges.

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

chosen_column_names <- c(
  ".stratum", ".psu", ".psu_prob", ".certain", ".take", ".ssu_take", ".replaces", ".interval", ".start", ".id",
  ".strata", ".ssu_id", ".ssu_by", ".method", ".pairs", ".place", ".size", ".cumulative", ".expected", ".chosen",
  ".stratum_psus", ".stratum_certain", ".stratum_size", ".stratum_listed", ".stratum_elements", ".total_strata",
  ".total_size", ".segment_prob", ".segment_id", ".id_text"
)

drawn_column_names <- c(
  chosen_column_names, ".weight", ".psu_size", ".ssu", ".ssu_prob", ".ssu_size", ".element", ".with_replacement",
  ".taken", ".line", ".stratum_empty", ".stratum_lost", ".stratum_reached", ".lost_strata",
  ".rank", ".stratum_ranks", ".ssus_taken",
  ".member", ".member_prob", ".member_count", ".base_weight", ".psu_factor", ".response_factor",
  ".resolved", ".stratum_drawn", ".stratum_eligible", ".stratum_unknown"
)

# Undoes plain_names(). Some programs put names in upper case.
dotted_names <- function(data, arg) {
  plain <- which(grepl("^svy_[a-z_]+$", names(data), ignore.case = TRUE, useBytes = TRUE))
  dotted <- sub("svy_", ".", chartr(paste(LETTERS, collapse = ""), paste(letters, collapse = ""), names(data)[plain]))
  ours <- dotted %in% drawn_column_names
  for (i in which(ours & (dotted %in% names(data) | duplicated(dotted)))) {
    abort("`%s` has both `%s` and `%s`. Keep the one that is up to date.", arg, dotted[i], names(data)[plain[i]])
  }
  if (any(ours)) {
    names(data)[plain[ours]] <- dotted[ours]
  }
  data
}

check_drawn_columns <- function(data, needed, arg, maker) {
  lacking <- setdiff(needed, names(data))
  if (length(lacking) > 0) {
    merged <- any(paste0(c(lacking, sub(".", "svy_", lacking, fixed = TRUE)), ".x") %in% names(data))
    abort(
      "`%s` lacks the %s that %s adds.%s", arg, name_few(ticked(lacking), "column"), maker,
      if (merged) " A merge seems to have renamed columns that both tables had: keep them in only one." else ""
    )
  }
}

# A column that older tables lack has a `default`.
drawn_numbers <- function(name, data, arg, sign = "positive", default = NULL) {
  if (!is.null(default) && !has_drawn_column(name, data, arg)) {
    return(rep_len(default, nrow(data)))
  }
  label <- sprintf("`%s$%s`", arg, name)
  unname(as_doubles(as_complete(data[[name]], label, sign), label))
}

# Other programs write TRUE as 1 or as "true".
drawn_flags <- function(name, data, arg, default = NULL) {
  if (!is.null(default) && !has_drawn_column(name, data, arg)) {
    return(rep_len(default, nrow(data)))
  }
  values <- as_column(data[[name]], sprintf("`%s$%s`", arg, name))
  values <- if (is.factor(values)) as.character(values) else as.vector(unclass(values))
  flags <- c(FALSE, TRUE)[match(as.character(values), c("0", "1"))]
  flags[is.na(flags)] <- as.logical(as.character(values[is.na(flags)]))
  if (anyNA(flags)) {
    abort("`%s$%s` must be TRUE or FALSE, and is not in %s.", arg, name, name_few(which(is.na(flags)), "row"))
  }
  flags
}

# A column that a merge has renamed must not pass for one that was never there.
has_drawn_column <- function(name, data, arg) {
  if (any(paste0(c(name, sub(".", "svy_", name, fixed = TRUE)), ".x") %in% names(data))) {
    check_drawn_columns(data, name, arg, "the draw")
  }
  name %in% names(data)
}

# A column of text, which is blank where it is missing or absent.
drawn_text <- function(name, data, arg) {
  if (!has_drawn_column(name, data, arg)) {
    return(character(nrow(data)))
  }
  values <- as_column(data[[name]], sprintf("`%s$%s`", arg, name))
  replace(code_text(values), is.na(values), "")
}

# The columns that `.id` or `.strata` names. A file may have changed their names' case or punctuation.
drawn_names <- function(name, data, arg) {
  text <- setdiff(drawn_text(name, data, arg), "")
  if (length(text) == 0) {
    return(character())
  }
  as_named_in(strsplit(text[1], " + ", fixed = TRUE)[[1]], data)
}

# Some columns' names as `data` spells them.
as_named_in <- function(columns, data) {
  stem <- function(names) ifelse(startsWith(names, "."), "", name_stem(names))
  at <- find_columns(columns, names(data))
  at[is.na(at)] <- match(stem(columns), stem(names(data)), incomparables = "")[is.na(at)]
  as.character(ifelse(is.na(at), columns, names(data)[at]))
}

# A whole list from draw_psus() without the PSUs that are neither chosen nor replacements.
chosen_rows <- function(chosen, arg = "chosen") {
  kept <- drawn_flags(".chosen", chosen, arg, default = TRUE)
  if (!is.null(chosen[[".replaces"]])) {
    kept <- kept | !is.na(chosen[[".replaces"]])
  }
  if (all(kept)) chosen else chosen[kept, , drop = FALSE]
}
