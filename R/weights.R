#' Final weights, after lost PSUs and nonresponse
#'
#' Keeps the respondents of a drawn sample, and raises their weights so that they also stand for the PSUs (primary
#' sampling units) that could not be visited and for the elements that gave no answer. That is right as far as those who
#' answered are like the others in their class.
#'
#' The final weight is the product of three parts:
#' * The *base weight* is one over the chance of being drawn.
#' * The *PSU factor* of a stratum is the size that its chosen PSUs stand for (each one's size over its chance), divided
#'   by that of the visited and the empty ones. [draw_elements()] has recorded which were which.
#' * The *response factor* of a class is the weight of its eligible rows over that of its respondents. A vacant
#'   dwelling is not *eligible*: nobody stands in for it. Rows whose eligibility is `NA` count as eligible in the
#'   proportion that the class's other rows are.
#'
#' A warning names each stratum or class that has no respondent, with the share of the population that the estimates
#' then leave out, and each factor above 2.
#'
#' For the people in households, call it twice: on the households, and then on the result of [draw_members()] or of a
#' merge with their roster. The second base weight includes the households' response factor. Replicates from
#' [add_replicates()] each get response factors of their own. [calibrate_weights()] then makes the weights agree with
#' known totals.
#'
#' @param sample Data frame: a drawn sample, or one from [as_sample()], with the results of the visits and a row for
#'   every element that was drawn. Merge with `all.x = TRUE`, so that none is dropped.
#' @param responded One-sided formula, such as `~ result == 1`: `TRUE` for a row that gave its answers. `NA` counts as
#'   `FALSE`.
#' @param eligible One-sided formula, such as `~ result != 5`: `FALSE` for a row that is not in the population, and `NA`
#'   where that is unknown. By default all are eligible.
#' @param by One-sided formula, such as `~ region + urban`: the classes, which must be known for the nonrespondents too,
#'   unless they are not eligible. The default is the strata, and `~1` is one class.
#' @param normalise Logical: scale `.weight` to add up to the number of respondents, as DHS and MICS publish it? Such
#'   weights give means and ratios, but no totals.
#' @param member One-sided formula, such as `~line`: the column that tells apart the rows of one element, where `sample`
#'   has a row per person or per round. Without it, an element that is there twice gets a warning, since a form may
#'   have been sent twice.
#' @return The rows of `sample` that responded, with the final `.weight` and these columns:
#'   * `.base_weight`, `.psu_factor`, `.response_factor`: its three parts;
#'   * `.stratum_drawn`, `.stratum_eligible`, `.stratum_unknown`: the stratum's rows, those known to be eligible, and
#'     those of which that is unknown. [design_tables()] reports them;
#'   * `.resolved`: the elements of the row's cluster that responded or were not eligible, which is the sample's size
#'     for the standard errors. A PSU that has none leaves `.rank` and `.stratum_ranks`.
#' @seealso [sampling_errors()] and [as_svydesign()] take the result. `vignette("fieldwork")` follows a whole survey.
#' @examples
#' set.seed(1)
#' frame <- last_round[c("area", "region", "poor")]
#' households <- draw_sample(frame, ~area, m = 8, n = 10, strata = ~region)
#' households$result <- sample(c("complete", "refused", "vacant"), nrow(households), TRUE, c(8, 1, 1))
#' final <- final_weights(households,
#'   responded = ~ result == "complete", eligible = ~ result != "vacant"
#' )
#' unique(final[c("region", ".base_weight", ".psu_factor", ".response_factor", ".weight")])
#' @export
final_weights <- function(sample, responded, eligible = NULL, by = NULL, normalise = FALSE, member = NULL) {
  check_required()
  sample <- read_data(sample, "sample")
  check_flag(normalise, "normalise")
  table <- table_columns(as_dotted(sample, "sample"), "sample")
  naming_data("sample", {
    visits <- read_visits(responded, eligible, sample)
    classes <- if (is_given(by, "by")) read_classes(by, sample, visits$eligible)
    member <- if (is_given(member, "member")) index_ids(read_ids(grouping_terms(member, "member"), sample))$code
  })
  answers <- c(visits, list(class = classes$code, member = member, normalise = normalise))
  answers$replicates <- complete_replicates(table)
  if (isTRUE(answers$replicates$follows_design)) {
    # The signs that the core may need follow the replicates' own draw, so no random number is used here.
    answers$replicates$seed <- as_uniform(answers$replicates$run)
  }
  weights <- from_rust(rs_final_weights(table$columns, answers, run_settings()), function(failure) {
    if (failure$kind == "memory") abort_memory(failure, "Adjusting the replicates", "Take fewer")
    explain_table_fault(failure, table)
  })
  strata <- drawn_strata(table$dotted, "sample", table$records, weights$stratum)
  weighted <- check_weighted_units(table, weights$repeated, has_member = !is.null(member))
  caution_about_weights(table, weights, strata, classes)
  caution_about_other_steps(table, weights$replicates, weighted)
  in_stratum <- function(rows) tabulate(strata$code[rows], max(strata$code))[strata$code]
  remaining <- weights$cells[c("resolved", if (has_columns(table$dotted, "ssu")) "ssus_taken", "rank", "stratum_ranks")]
  columns <- c(lapply(remaining, `[`, weights$cell), weights$rows, list(
    stratum_drawn = in_stratum(TRUE), stratum_eligible = in_stratum(which(visits$eligible)),
    stratum_unknown = in_stratum(is.na(visits$eligible))
  ))
  # The replicates come back for the respondents alone.
  dotted <- without_calibration(table$dotted[!is_replicate_column(names(table$dotted))])
  final <- set_columns(dotted, columns)[which(visits$responded), , drop = FALSE]
  earlier <- table$records$fields
  final <- with_fieldwork(`row.names<-`(final, NULL), "sample", list(
    weighting = fingerprint(table$columns$psu, table$columns$element, visits$responded), weighted = weighted,
    twice = if (any(!is.na(earlier$weighted), is_calibrated(table$dotted))) 1,
    scale = if (any(normalise, !is.na(earlier$scale))) weights$scale
  ))
  with_adjusted_replicates(final, weights$replicates$weights, "response")
}

# Whether each row `responded`, and whether it is `eligible`, which may be NA.
read_visits <- function(responded, eligible, sample) {
  answered <- read_condition(responded, "responded", "~ result == 1", sample)
  eligible <- if (is_given(eligible, "eligible")) read_condition(eligible, "eligible", "~ result != 5", sample)
  eligible <- if (is.null(eligible)) rep(TRUE, nrow(sample)) else eligible
  contrary <- which(answered & !eligible)
  if (length(contrary) > 0) {
    abort(
      "`responded` is TRUE where `eligible` is FALSE (%s). `eligible` says who belongs to the population.",
      name_few(contrary, "row")
    )
  }
  if (!any(answered, na.rm = TRUE)) {
    abort("`responded` is TRUE in no row. Check it against the codes in `sample`.")
  }
  unrecorded <- which(is.na(answered) & eligible)
  if (length(unrecorded) > 0) {
    inform("`responded` is missing in %s. These count as not having responded.", name_few(unrecorded, "row"))
  }
  answered <- !is.na(answered) & answered
  list(responded = answered, eligible = eligible | answered)
}

read_condition <- function(formula, arg, example, sample) {
  term <- formula_terms(formula, arg, example, operator = character())[[1]]
  if (is.logical(term$expr)) {
    return(rep(term$expr, nrow(sample)))
  }
  values <- as_column(evaluate_term(term, sample), term$label)
  is_flag <- is.logical(values) || (is.numeric(values) && all(as_doubles(values, term$label) %in% c(0, 1, NA)))
  if (!is_flag) {
    abort("%s must be TRUE or FALSE, or 1 or 0, in each row. Write a comparison, such as %s.", term$label, example)
  }
  unname(as_doubles(values, term$label) == 1)
}

# Each row's class in `code`, the classes' `label`, and the `noun` for them. A row that is not eligible needs no class.
read_classes <- function(by, sample, eligible) {
  if (is_constant_formula(by)) {
    return(list(code = rep(1L, nrow(sample)), label = "all", noun = "class"))
  }
  ids <- read_ids(grouping_terms(by, "by"), sample)
  rows <- which(!(eligible %in% FALSE & Reduce(`|`, lapply(id_values(ids), is_blank))))
  check_ids(ids, rows)
  keys <- sorted_keys(ids, rows)
  list(code = keys$rank[match(seq_len(nrow(sample)), rows)], label = stratum_labels(keys$table), noun = "class")
}
