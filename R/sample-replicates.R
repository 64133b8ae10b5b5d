#' Replicate weights that a file holds as columns
#'
#' Many public files hide their PSUs and strata, and give a set of *replicate weights* instead. Each set reweights
#' the sample as if it had been drawn again, and the spread of the estimates across the sets measures their
#' sampling error. `replicate_weights()` says which columns hold them, and how they were made. The
#' survey's documentation says which `type` it used.
#'
#' The variance is `scale * sum(rscales * (replicate's estimate - estimate)^2)`. With `R` replicates, `type` sets
#' `scale` as follows.
#'
#' | `type` | Method | `scale` |
#' |---|---|---|
#' | `"BRR"` | Balanced repeated replication | `1 / R` |
#' | `"Fay"` | Fay's form of it; PISA has `rho = 0.5` | `1 / (R * (1 - rho)^2)` |
#' | `"ACS"` | Successive differences, as in the American Community Survey | `4 / R` |
#' | `"JK1"` | The jackknife without strata | `(R - 1) / R` |
#' | `"JK2"` | The paired jackknife, with one replicate per stratum | 1 |
#' | `"JKn"` | The jackknife with strata, which needs `rscales` | 1 |
#' | `"bootstrap"` | The bootstrap | `1 / (R - 1)` |
#' | `"other"` | Any other method, which needs `scale` | |
#'
#' @param columns Character vector: the names of the columns, or one regular expression that matches them, such as
#'   `"^PWGTP[0-9]+$"`. They must be complete weights, not factors by which to multiply the main weight.
#' @param type String: how the replicates were made; see the table.
#' @param rho Number from 0 to below 1: Fay's coefficient, for `type = "Fay"`.
#' @param scale Number: the multiplier of the sum of squares, in place of the one in the table.
#' @param rscales Numeric vector: a further multiplier for each replicate, or one for all.
#' @param mse Logical: measure the replicates' estimates from the full sample's, as PISA and the ACS do? `FALSE`
#'   measures them from their own mean.
#' @param df Number: the design's degrees of freedom, for intervals and tests, if the survey's documentation gives them.
#'   Otherwise they are one less than the number of independent replicates, which is too many for a bootstrap of few
#'   PSUs.
#' @return A list of class `replicate_weights`, for the `replicates` argument of [sampling_errors()],
#'   [kalton_lm()], [kalton_glm()] and [as_sample()].
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' # A file with a weight `pw` and 15 jackknife weights, rep1 to rep15.
#' data(api, package = "survey")
#' schools <- apiclus1
#' districts <- unique(schools$dnum)
#' for (i in 1:15) {
#'   schools[[paste0("rep", i)]] <- schools$pw * (schools$dnum != districts[i]) * 15 / 14
#' }
#'
#' jackknife <- replicate_weights("^rep[0-9]+$", "JK1")
#' sampling_errors(~api00, schools, weights = ~pw, replicates = jackknife)
#' kalton_lm(api00 ~ meals, schools, weights = ~pw, replicates = jackknife)
#' @export
replicate_weights <- function(columns, type, rho = NULL, scale = NULL, rscales = NULL, mse = TRUE, df = NULL) {
  check_required()
  check_column_names(columns)
  type <- choose_option(type, "type", c("BRR", "Fay", "ACS", "JK1", "JK2", "JKn", "bootstrap", "other"))
  check_flag(mse, "mse")
  needed <- c(Fay = "rho", JKn = "rscales", other = "scale")[type]
  if (!is.na(needed) && is.null(get(needed))) {
    abort("type = %s needs `%s`, which the survey's documentation gives.", quoted(type), needed)
  }
  if (!is.null(rho) && type != "Fay") {
    abort("`rho` belongs to type = \"Fay\", not %s.", quoted(type))
  }
  structure(class = "replicate_weights", list(
    columns = columns, type = type, rho = if (!is.null(rho)) check_number(rho, "rho", at_least = 0, below = 1),
    scale = if (!is.null(scale)) check_number(scale, "scale", above = 0),
    rscales = if (is.null(rscales)) 1 else check_numbers(rscales, "rscales", at_least = 0), mse = mse,
    df = if (!is.null(df)) check_number(df, "df", above = 0)
  ))
}

check_column_names <- function(columns) {
  if (!is.character(columns) || length(columns) == 0 || anyNA(columns) || anyDuplicated(columns)) {
    abort("`columns` must be different column names, or one regular expression, not %s.", describe(columns))
  }
}

#' @export
print.replicate_weights <- function(x, ...) {
  check_dots(...)
  print_wrapped(sprintf("Replicate weights of type %s, in the columns %s", x$type, list_few(x$columns)))
  invisible(x)
}

# A sample's `replicates` have `weights` (a list of columns or matrices, named by label), a `multiplier` for each
# replicate, `mse`, and perhaps the design's own `df`.

read_replicate_columns <- function(replicates, data, main_weights) {
  if (!inherits(replicates, "replicate_weights")) {
    abort("`replicates` must come from replicate_weights(), not be %s.", describe(replicates))
  }
  if (is.null(main_weights)) {
    abort("Replicate weights need the full sample's weight too. Name it in `weights`.")
  }
  columns <- find_replicate_columns(replicates$columns, data)
  weights <- Map(function(x, label) unname(as_doubles(x, label)), as.list(data)[columns], ticked(columns))
  check_replicate_columns(weights, as_doubles(main_weights[[1]], names(main_weights)))
  count <- length(columns)
  if (!length(replicates$rscales) %in% c(1, count)) {
    abort("`rscales` has %d values, but there are %d replicates.", length(replicates$rscales), count)
  }
  scale <- c(replicates$scale, switch(replicates$type,
    BRR = 1 / count, Fay = 1 / (count * (1 - replicates$rho)^2), ACS = 4 / count, JK1 = (count - 1) / count,
    bootstrap = 1 / (count - 1), 1
  ))[1]
  list(
    weights = stats::setNames(weights, ticked(columns)), multiplier = rep_len(scale * replicates$rscales, count),
    mse = replicates$mse, df = replicates$df
  )
}

find_replicate_columns <- function(columns, data) {
  if (length(columns) > 1) {
    absent <- setdiff(columns, names(data))
    if (length(absent) > 0) {
      abort("`data` lacks the replicate weights %s.", list_few(ticked(absent)))
    }
    return(columns)
  }
  found <- with_context(suppressWarnings(grep(columns, names(data), value = TRUE)), "`columns` cannot be used")
  if (length(found) < 2) {
    abort("%s matches %s of `data`, and at least two are needed.", quoted(columns), count_of(length(found), "column"))
  }
  found
}

# Mistakes that would otherwise give a plausible, wrong variance.
check_replicate_columns <- function(columns, weights) {
  is_main <- vapply(columns, identical, NA, unname(weights))
  if (any(is_main)) {
    warn(
      "The replicate weight %s equals the main weight. If it is that weight, leave it out of `columns`.",
      list_few(ticked(names(columns)[is_main]))
    )
  }
  # Each row's replicates average about its weight, so some rows are enough.
  rows <- seq(1, length(weights), by = ceiling(length(weights) / 2000))
  ratio <- mean(vapply(columns, function(x) sum(x[rows], na.rm = TRUE), 0)) / sum(weights[rows], na.rm = TRUE)
  if (isTRUE(ratio < 0.8 || ratio > 1.25)) {
    warn(
      "The replicate weights sum to %s times the main weight. If they are factors, multiply them by that weight.",
      format_number(ratio, 2)
    )
  }
}

# `given` may name the PSUs too.
read_replicate_design <- function(design, given) {
  if (!is.data.frame(design$variables) || !requireNamespace("survey", quietly = TRUE)) {
    abort("`data` must be a replicate design that holds its data, and the survey package must be installed.")
  }
  check_data(design$variables)
  weights <- as.matrix(stats::weights(design, "analysis"))
  storage.mode(weights) <- "double"
  c(read_frame_door(design$variables, given, optional_ids = TRUE), list(
    weights = list("The design's weight" = stats::weights(design, "sampling")),
    replicates = list(
      weights = list("The design's replicate weights" = weights), df = design$degf, mse = isTRUE(design$mse),
      multiplier = rep_len(design$scale * design$rscales, ncol(weights))
    )
  ))
}

# The replicates in some `rows`, or with NULL in all, where they must be complete.
replicates_in_rows <- function(replicates, rows) {
  weights <- replicates$weights
  if (!is.null(rows)) {
    weights <- lapply(weights, function(x) if (is.matrix(x)) x[rows, , drop = FALSE] else x[rows])
  }
  for (label in names(weights)[!is.finite(vapply(weights, sum, 0))]) {
    faulty <- which(!is.finite(rowSums(as.matrix(weights[[label]]))))
    abort(
      "%s has missing or infinite values%s. Correct them or remove those rows.",
      label, in_rows(name_few(at_rows(rows, faulty), "row"))
    )
  }
  replace(replicates, "weights", list(weights))
}

# The record in `.resampling`.
resampling_fields <- c(
  "type", "steps", # From add_replicates(): its method, and the steps that have adjusted the replicates since.
  "multipliers", "mse", "df", # The multipliers come in runs, such as "200:0.005".
  "run"
)

read_resampling <- function(dotted, arg) {
  read_record_column(dotted, "resampling", resampling_fields, arg)
}

# A matrix with a column for each run of a record's multipliers: its length, and its multiplier.
multiplier_runs <- function(multipliers) {
  matrix(text_to_numbers(unlist(strsplit(multipliers, "[ :]"))), 2)
}

# Those of samples that were bound add up. A bootstrap has no more than its replicates give.
replicates_df <- function(fields) {
  most <- if (fields$type[1] %in% "bootstrap") sum(multiplier_runs(fields$multipliers[1])[1, ]) - 1
  min(sum(as.double(fields$df[!duplicated(fields$run)])), most)
}

as_replicate_columns <- function(weights) {
  stats::setNames(as.list(weights), paste0("rep_", seq_along(weights), recycle0 = TRUE))
}

# A dotted table with the replicates as its columns `.rep_1`, `.rep_2` and so on. Their record has further `fields`,
# unless they come from a file.
with_replicates <- function(table, replicates, fields = NULL) {
  if (is.null(fields)) {
    replicates <- replicates_in_rows(replicates, NULL)
    fields <- list(run = fingerprint(unique(read_columns(table, "design", "data")$design)))
  }
  runs <- rle(replicates$multiplier)
  record <- format_records(order = resampling_fields, c(fields, list(
    multipliers = paste(sprintf("%d:%.15g", runs$lengths, runs$values), collapse = " "), mse = replicates$mse,
    df = replicates$df
  )))
  set_columns(table, c(list(resampling = record), as_replicate_columns(replicates$weights)))
}

# The same, with the `weights` that a `step` has made of its replicates, if it has any.
with_adjusted_replicates <- function(table, weights, step) {
  if (length(weights) == 0) {
    return(table)
  }
  records <- read_resampling(table, "sample")
  steps <- vapply(split_items(records$fields$steps), function(done) paste(union(done, step), collapse = " "), "")
  record <- format_records(replace(as.list(records$fields), "steps", list(steps)), resampling_fields)
  set_columns(table, c(list(resampling = record[records$code]), as_replicate_columns(weights)))
}

is_replicate_column <- function(names) {
  grepl("^[.]rep_[0-9]+$", names, useBytes = TRUE)
}

# The replicates of a result of read_table(), as columns that are named without their dots.
replicate_columns <- function(table) {
  as_replicate_columns(table_replicates(table)$weights)
}

# The replicates of a result of read_table(), or NULL. Those of add_replicates() have `follows_design`. A sample
# that has shed them all is read by its design.
table_replicates <- function(table) {
  dotted <- table$dotted
  if (!any(is_replicate_column(names(dotted)) | was_renamed(dotted, "rep_1"))) {
    return(NULL)
  }
  maker <- "add_replicates() or as_sample()"
  check_columns(dotted, "resampling", table$arg, maker)
  records <- read_resampling(dotted, table$arg)
  check_replicates_fit(records, table)
  fields <- records$fields
  runs <- multiplier_runs(fields$multipliers[1])
  columns <- paste0("rep_", seq_len(sum(runs[1, ])))
  check_columns(dotted, columns, table$arg, maker)
  labels <- sprintf("`%s$.%s`", table$arg, columns)
  read <- function(x, label) if (is.double(x) && !is.object(x)) x else unname(as_doubles(x, label))
  list(
    weights = stats::setNames(Map(read, as.list(dotted)[paste0(".", columns)], labels), labels),
    multiplier = rep(runs[2, ], runs[1, ]), mse = fields$mse[1] == "1", follows_design = !anyNA(fields$type),
    df = if (!anyNA(fields$df)) replicates_df(fields), run = min(fields$run)
  )
}

# The same, checked for missing values.
complete_replicates <- function(table) {
  replicates <- table_replicates(table)
  if (!is.null(replicates)) replicates_in_rows(replicates, NULL)
}

# Bootstraps of different draws are independent, as the draws are, so those alone may be bound.
check_replicates_fit <- function(records, table) {
  fields <- records$fields
  if (length(unique(fields$run)) == 1) {
    return(invisible())
  }
  draw <- record_codes(table$records, "draw")[table$records$code]
  are_alike <- all(fields$type %in% "bootstrap") && length(unique(fields$multipliers)) == 1
  if (!are_alike || max(number_rows(draw, record_codes(records, "run")[records$code])) > max(number_rows(draw))) {
    abort(c(
      "`%s` binds samples that each have their own replicate weights, which do not fit together. Bind the samples",
      "first, and give the whole to add_replicates() or as_sample()."
    ), table$arg)
  }
}

# A public file hides its PSUs, and taken for a sample without any, its standard errors are far too small.
check_no_unused_replicates <- function(data, cluster) {
  if (!is.null(cluster) && !is_constant_formula(cluster)) {
    return(invisible())
  }
  numbered <- grep(
    "(rep|wgt|wt|weight|brr|jk|fstr|boot).*[0-9]$", valid_text(names(data)), ignore.case = TRUE, value = TRUE
  )
  stems <- table(sub("[0-9]+$", "", numbered))
  for (stem in utils::head(names(stems)[stems >= 15], 1)) {
    say <- if (is.null(cluster)) abort else warn
    say(c(
      "`data` has %d columns like `%s1`, which look like replicate weights, but are not used. Without them or its",
      "PSUs, standard errors are too small. Give sampling_errors() or as_sample()",
      "replicates = replicate_weights(%s, ...)."
    ), stems[[stem]], stem, quoted(paste0("^", stem, "[0-9]+$")))
  }
}
