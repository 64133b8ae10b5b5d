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
#' merge with their roster. The second base weight includes the households' response factor. To make the weights agree
#' with known totals as well, pass [as_svydesign()]'s design to `survey::calibrate()`.
#'
#' @param sample Data frame: a drawn sample with the results of the visits, and a row for every element that was drawn.
#'   Merge with `all.x = TRUE`, so that none is dropped.
#' @param responded One-sided formula, such as `~ result == 1`: `TRUE` for a row that gave its answers. `NA` counts as
#'   `FALSE`.
#' @param eligible One-sided formula, such as `~ result != 5`: `FALSE` for a row that is not in the population, and `NA`
#'   where that is unknown. By default all are eligible.
#' @param by One-sided formula, such as `~ region + urban`: the classes, which must be known for the nonrespondents too.
#'   The default is the strata, and `~1` is one class.
#' @param normalise Logical: scale `.weight` to add up to the number of respondents, as DHS and MICS publish it? Such
#'   weights give means and ratios, but no totals.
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
final_weights <- function(sample, responded, eligible = NULL, by = NULL, normalise = FALSE) {
  check_required()
  check_data(sample, "sample")
  check_flag(normalise, "normalise")
  dotted <- dotted_names(sample, "sample")
  units <- drawn_units(dotted, "sample")
  visits <- naming_data("sample", read_visits(responded, eligible, sample))
  strata <- drawn_strata(dotted, "sample")
  classes <- if (is_given(by, "by")) naming_data("sample", read_classes(by, sample)) else strata
  psus <- psu_factors(dotted, units, strata)
  weights <- psus$base_weight * psus$factor
  response <- response_factors(classes, visits, weights)
  if (!is.null(by)) {
    warn_of_silent_strata(strata, visits, weights)
  }
  weights <- weights * response
  if (normalise) {
    weights <- weights / mean(weights[visits$responded])
  }
  in_stratum <- function(rows) tabulate(strata$code[rows], length(strata$label))[strata$code]
  columns <- c(resolved_columns(units, visits), list(
    .weight = weights, .base_weight = psus$base_weight, .psu_factor = psus$factor, .response_factor = response,
    .stratum_drawn = in_stratum(TRUE), .stratum_eligible = in_stratum(which(visits$eligible)),
    .stratum_unknown = in_stratum(is.na(visits$eligible))
  ))
  final <- dotted[which(visits$responded), , drop = FALSE]
  for (name in names(columns)) {
    final[[name]] <- columns[[name]][visits$responded]
  }
  `row.names<-`(final, NULL)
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

# Each row's class in `code`, the classes' `label`, and the `noun` for them.
read_classes <- function(by, sample) {
  if (inherits(by, "formula") && identical(deparse1(by), "~1")) {
    return(list(code = rep(1L, nrow(sample)), label = "all", noun = "class"))
  }
  ids <- read_ids(grouping_terms(by, "by"), sample)
  check_ids(ids)
  keys <- sorted_keys(ids, seq_len(nrow(sample)))
  list(code = keys$rank, label = stratum_labels(keys$table), noun = "class")
}

# A drawn table's strata as such classes, with the `number`, `first` row and `keys` of each. Those whose own columns
# are gone have no keys, and are named by their number.
drawn_strata <- function(data, arg) {
  stratum <- drawn_numbers(".stratum", data, arg)
  number <- sort(unique(stratum))
  columns <- drawn_names(".strata", data, arg)
  first <- match(number, stratum)
  keys <- if (length(columns) > 0 && all(columns %in% names(data))) {
    lapply(as.list(data)[columns], function(x) take(as_column(x, "A stratum's column"), first))
  }
  label <- if (is.null(keys)) id_text(number) else stratum_labels(list2DF(keys))
  list(code = match(stratum, number), label = label, number = number, first = first, keys = keys, noun = "stratum")
}

# What the standard errors take for the sample. An element whose rows all failed to answer is as if it had not been
# drawn, and so is a cluster of such elements. One that is not eligible stays, as a zero.
resolved_columns <- function(units, visits) {
  stratum <- number_rows(units$stratum)
  psu <- number_rows(stratum, units$psu)
  cluster <- if (is.null(units$ssu)) psu else number_rows(psu, units$ssu)
  element <- number_rows(cluster, units$element)
  silent <- !element %in% element[visits$responded | visits$eligible %in% FALSE]
  left <- units$taken - sum_of_units(cluster, element, as.double(silent))
  columns <- list(.resolved = left)
  if (!is.null(units$ssu)) {
    drawn <- pmax(units$ssus_taken, units_in(psu, cluster))
    left <- columns$.ssus_taken <- drawn - sum_of_units(psu, cluster, as.double(left == 0))
  }
  gone <- left == 0 & !units$certain
  # Numbered over the whole sample, ranks show how many of a stratum's PSUs before each have gone.
  offset <- (stratum - 1) * (max(units$ranks) + 1)
  places <- sort(unique((offset + units$rank)[gone]))
  before <- function(rank) findInterval(offset + rank, places) - findInterval(offset, places)
  c(columns, list(.rank = units$rank - before(units$rank), .stratum_ranks = units$ranks - before(units$ranks)))
}
