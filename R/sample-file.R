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
#' @param data Data frame with a row per sampled element. Any columns of an earlier design are replaced.
#' @param cluster One-sided formula: `~psu`, `~psu/ssu` for three stages, or `~1` for a sample without clusters. Ids
#'   may restart within each stratum and PSU.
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
#' @return `data`, with the columns that [drawn_columns] describes.
#' @examples
#' last <- as_sample(last_round, cluster = ~area, weights = ~weight, strata = ~ region + urban)
#' sampling_errors(~poor, last, domains = ~region)
#' kalton_lm(spending ~ urban, last)
#' @export
as_sample <- function(data, cluster, weights, strata = NULL, fpc = NULL, replicates = NULL,
                      lonely_psu = c("fail", "average", "certainty", "adjust")) {
  check_required(optional = if (!is.null(replicates)) "cluster")
  data <- read_data(data)
  lonely_psu <- choose_lonely_rule(lonely_psu)
  cluster <- if (missing(cluster)) ~1 else given_formula(cluster, "cluster")
  frame <- read_frame_door(data, list(cluster = cluster, strata = given_formula(strata, "strata")))
  term <- value_term(weights, "weights")
  weights <- unname(as_doubles(read_values(term, data, "not negative"), term$label))
  if (all(weights == 0)) {
    abort("%s is zero in every row.", term$label)
  }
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
  lonely <- read_table(table, "data")$design$lonely
  if (lonely_psu == "fail" && !is.null(lonely) && is.null(replicates)) {
    abort_lonely(frame, lonely)
  }
  table
}

# The dot columns of a file whose strata and units are `ids`. Units are numbered in the order of their ids. `fpc` has a
# column for each stage, and `content` goes into the fingerprint.
file_columns <- function(ids, weights, fpc = NULL, fields = NULL, content = NULL) {
  clusters <- index_clusters(ids)
  check_two_psus(clusters)
  psu_of_row <- clusters$psu_of_cell[clusters$cell_of_row]
  stratum <- number_strata(with_role(psu_ids(clusters), "strata"), length(clusters$psu_first))$code
  sorted <- order_ids(c(list(list(values = stratum)), with_role(psu_ids(clusters), "psu")), collate = FALSE)
  psus <- tabulate(stratum)
  place <- replace(sorted, sorted, sequence(psus))[psu_of_row]
  columns <- list(
    psu = order(sorted)[psu_of_row], weight = weights, stratum = stratum[psu_of_row], certain = FALSE,
    element = seq_along(psu_of_row), place = place, rank = place, stratum_ranks = psus[stratum[psu_of_row]],
    taken = clusters$rows[clusters$cell_of_row]
  )
  if (clusters$stages == 3) {
    columns[c("ssu", "ssus_taken")] <- list(clusters$cell_of_row, tabulate(clusters$psu_of_cell)[psu_of_row])
  }
  records <- list(stratum = seq_along(psus), psus = psus, certain = 0, strata = length(psus), file = 1)
  draw <- fingerprint(fingerprint(columns$psu, weights), fingerprint(content))
  visits <- list(visited = psus, psus_with_rows = psus, strata_with_rows = length(psus), run = draw)
  c(with_fractions(columns, fpc), list(
    design = format_records(c(records, fields, draw = draw), design_fields)[columns$stratum],
    fieldwork = format_records(visits, fieldwork_fields)[columns$stratum]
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

# Each stage's fraction, from its column of `fpc` and the units sampled there.
with_fractions <- function(columns, fpc) {
  has_ssus <- !is.null(columns[["ssu"]])
  sampled <- columns[c("stratum_ranks", if (has_ssus) "ssus_taken", "taken")]
  parents <- columns[c("stratum", "psu", if (has_ssus) "ssu")]
  if (length(fpc) > length(sampled)) {
    abort("`fpc` names %d stages, but `cluster` and the rows make only %d.", length(fpc), length(sampled))
  }
  fraction <- function(stage) {
    values <- fpc[[stage]]
    refuse <- function(rows, fault) {
      if (any(rows)) abort("%s %s (%s).", names(fpc)[stage], fault, name_few(which(rows), "row"))
    }
    refuse(values != values[match(parents[[stage]], parents[[stage]])], "varies within a stratum or cluster")
    refuse(attr(fpc, "are_counts") & values < sampled[[stage]], "is below the number of units in the sample")
    if (attr(fpc, "are_counts")) sampled[[stage]] / values else values
  }
  fractions <- lapply(seq_along(fpc), fraction)
  if (length(fpc) > 0) {
    columns[c("psu_prob", "certain")] <- list(fractions[[1]], fractions[[1]] == 1)
    # As in the survey package, SSUs without a column count as drawn with replacement.
    columns$ssu_prob <- if (has_ssus) c(fractions[-1], 0)[[1]]
  }
  if (length(fpc) == length(sampled)) {
    columns[[if (has_ssus) "ssu_size" else "psu_size"]] <- columns$taken / pmax(fractions[[length(fpc)]], 1e-15)
  }
  columns
}
