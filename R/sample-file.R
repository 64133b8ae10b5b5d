#' Make a sample of any survey's file
#'
#' Writes a survey's design into its data frame, as the draws do. Every function that takes `data` then needs no
#' `cluster`, `weights` or `strata`, and all of them give the same standard errors. The result can be saved, joined and
#' filtered: a part of it counts as a subgroup of the whole sample, so no primary sampling unit (PSU) leaves the
#' variance.
#'
#' Samples that are bound together keep their own strata, as separate surveys do. For rounds that share PSUs, bind the
#' files first, and give this function the result.
#'
#' @section Teams that chose their own households:
#' If [draw_psus()] chose the PSUs, but there was no [draw_elements()], give the field records as `data` and the PSUs as
#' `chosen`. The elements of a PSU then count as a simple random sample of it. Their weight is `count`, over the
#' elements that have a record, over the PSU's chance. Keep the records of those who were absent or refused, and let
#' [final_weights()] make up for them.
#'
#' The records name their PSU as `chosen` does, or by the number `.psu`; say which column has that in `cluster`. Empty
#' rows, stray spaces and numbers held as text do no harm. Warnings name the rows of PSUs that were not chosen, which
#' are left out, the elements that have two records, and the PSUs that have none.
#'
#' @param data Data frame with a row per sampled element. Any columns of an earlier design are replaced.
#' @param cluster One-sided formula: `~psu`, `~psu/ssu` for three stages, or `~1` for a sample without clusters. Ids
#'   may restart within each stratum and PSU. With `chosen`, the default is the columns that identify its PSUs.
#' @param weights One-sided formula: the final weights, or `~1` if all are equal.
#' @param strata One-sided formula: the strata.
#' @param fpc One-sided formula with a column for each stage, PSUs first, as in `~ districts + schools`. It gives the
#'   *finite-population corrections*, which take credit for the share of the population that was drawn. As in the
#'   survey package, the columns hold either the population's counts of units in the row's stratum or cluster, or the
#'   shares of them that were drawn. Without it, PSUs count as drawn with replacement.
#' @param replicates A result of [replicate_weights()], which names the columns of `data` that hold replicate weights.
#'   Standard errors then come from those, and `cluster` may be left out.
#' @param lonely_psu String: what a stratum with one PSU adds to a variance. `"fail"` is an error. `"average"` gives it
#'   the mean of the other strata, `"certainty"` nothing, and `"adjust"` its squared distance from the mean of all PSUs.
#' @param chosen Data frame: the result of [draw_psus()], in place of `weights`, `strata` and `fpc`.
#' @param element One-sided formula, with `chosen`: the columns that identify an element in its PSU, such as
#'   `~household`. Without it, each row is an element.
#' @param count One-sided formula, with `chosen`: the elements that the team found in the PSU, from a column of `data`
#'   or of `chosen`. The default is the list's count.
#' @return `data`, with the columns that [drawn_columns] describes.
#' @examples
#' last <- as_sample(last_round, cluster = ~area, weights = ~weight, strata = ~ region + urban)
#' sampling_errors(~poor, last, domains = ~region)
#' kalton_lm(spending ~ urban, last)
#'
#' # Teams went to six areas, and chose ten households in each.
#' set.seed(1)
#' chosen <- draw_psus(census_areas, cluster = ~area, psu_size = ~households, m = 6, n = 10)
#' records <- data.frame(cluster = rep(1:6, each = 10), household = 1:10, has_well = runif(60) < 0.4)
#' sample <- as_sample(records, ~cluster, chosen = chosen, element = ~household)
#' sampling_errors(~has_well, sample)
#' @export
as_sample <- function(data, cluster, weights, strata = NULL, fpc = NULL, replicates = NULL,
                      lonely_psu = c("fail", "average", "certainty", "adjust"), chosen = NULL, element = NULL,
                      count = NULL) {
  check_required(optional = c(if (!is.null(replicates) || !is.null(chosen)) "cluster", if (!is.null(chosen)) "weights"))
  unused <- if (is.null(chosen)) c("element", "count") else c("weights", "strata", "fpc", "replicates", "lonely_psu")
  for (name in names(Filter(Negate(is.null), as.list(match.call())[unused]))) {
    abort("`%s` is only for a sample %s `chosen`. Leave it out.", name, if (is.null(chosen)) "with" else "without")
  }
  if (!is.null(chosen)) {
    return(sample_of_records(data, read_chosen(chosen), given_formula(cluster, "cluster"), element, count))
  }
  sample_of_file(data, cluster, weights, strata, fpc, replicates, lonely_psu)
}

sample_of_file <- function(data, cluster, weights, strata, fpc, replicates, lonely_psu) {
  data <- read_data(data)
  lonely_psu <- choose_lonely_rule(lonely_psu)
  cluster <- if (missing(cluster)) ~1 else given_formula(cluster, "cluster")
  given <- list(cluster = cluster, strata = given_formula(strata, "strata"))
  frame <- read_frame_door(data, given, optional_ids = !is.null(replicates))
  term <- value_term(weights, "weights")
  weights <- unname(as_doubles(read_values(term, data, "not negative"), term$label))
  check_some_weight(any(weights != 0), term$label)
  if (!frame$has_no_clusters) {
    warn_if_psus_restart(data, with_role(frame$ids, c("strata", "psu")))
  }
  fields <- list(
    id = encode_items(columns_of(with_role(frame$terms, "psu"), data)), lonely = if (lonely_psu != "fail") lonely_psu,
    by = encode_items(columns_of(grouping_terms(strata, "strata"), data))
  )
  # Two files with the same ids and weights are still two surveys.
  content <- lapply(plain_vectors(utils::head(data, 100)), code_text)
  columns <- file_columns(frame$ids, weights, read_fpc(fpc, data), fields, unlist(content, use.names = FALSE))
  table <- set_columns(without_dot_columns(dotted_names(data, "data")), columns)
  if (!is.null(replicates)) {
    full_sample <- stats::setNames(list(weights), term$label)
    table <- with_replicates(table, read_replicate_columns(replicates, data, full_sample))
  }
  if (lonely_psu == "fail" && is.null(replicates)) {
    # Reading a million PSUs back takes longer than making their columns, so it is done only where a unit may be alone.
    lonely <- if (min(columns$stratum_ranks) == 1 || !is.null(columns$psu_prob)) read_table(table, "data")$design$lonely
    if (!is.null(lonely)) {
      abort_lonely(frame, lonely)
    }
  }
  table
}

# The dot columns of a file whose strata and units are `ids`. Units are numbered in the order of their ids. `fpc` has a
# column for each stage, and `content` goes into the fingerprint.
file_columns <- function(ids, weights, fpc = NULL, fields = NULL, content = NULL) {
  clusters <- index_clusters(ids)
  check_two_psus(clusters)
  stratum <- number_strata(with_role(psu_ids(clusters), "strata"), length(clusters$psu_first))$code
  units <- c(clusters[c("cell_of_row", "psu_of_cell")], list(
    stratum_of_psu = stratum, has_ssus = clusters$stages == 3,
    sorted_psus = order_ids(c(list(list(values = stratum)), with_role(psu_ids(clusters), "psu")), collate = FALSE)
  ))
  if (length(fpc) > clusters$stages) {
    abort("`fpc` names %d stages, but `cluster` and the rows make only %d.", length(fpc), as.integer(clusters$stages))
  }
  file <- from_rust(rs_file_columns(units, as.list(fpc), isTRUE(attr(fpc, "are_counts"))), function(failure) {
    faults <- c(varies = "varies within a stratum or cluster", too_few = "is below the number of units in the sample")
    abort("%s %s (%s).", names(fpc)[failure$at[1]], faults[[failure$kind]], name_few(failure$at[-1], "row"))
  })
  draw <- fingerprint(fingerprint(file$columns$psu, weights), fingerprint(content))
  c(Filter(length, file$columns), list(
    weight = weights, element = seq_along(units$cell_of_row),
    design = format_records(c(fields, list(draw = draw)), design_fields, file$design)[file$columns$stratum],
    fieldwork = format_records(list(run = draw), fieldwork_fields, file$fieldwork)[file$columns$stratum]
  ))
}

read_fpc <- function(fpc, data) {
  if (!is_given(fpc, "fpc")) {
    return(NULL)
  }
  terms <- lapply(formula_terms(fpc, "fpc", "~ districts + schools"), c, may_be_constant = TRUE)
  read <- function(term) unname(as_doubles(read_values(term, data, "not negative"), term$label))
  columns <- stats::setNames(lapply(terms, read), vapply(terms, `[[`, "", "label"))
  limits <- range(columns)
  if (limits[1] < 1 && limits[2] > 1) {
    abort("`fpc` must hold population counts in all its columns, or shares of at most 1 in all.")
  }
  structure(columns, are_counts = limits[2] > 1)
}
