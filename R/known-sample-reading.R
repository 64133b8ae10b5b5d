# Reading an earlier sample. To the result of for_planning() it adds what is `measured`, and gives the earlier survey's
# `ids`, the `new_strata` and the `weights` a value per element. `wanted` has the arguments `formula`, `strata`,
# `domains`, `element` and `members`.

read_earlier <- function(sample, wanted) {
  if (has_design(sample) && is.null(wanted$strata) && length(with_role(sample_ids(sample), "strata")) > 0) {
    inform("The next survey is planned without strata. To keep the design's, name their columns in `strata`.")
  }
  sample$measured <- read_sample_outcomes(sample, wanted$formula, wanted$domains, wanted$element, wanted$members)
  # Only a row that has no outcome can do without a weight.
  is_plain <- is.null(sample$measured$rows) && all(sample$measured$table == 1)
  sample$weights <- sample_weights(sample, sample$measured, na.rm = is_plain)
  # The user's own columns that name the PSUs, as a list of PSUs has them.
  sample$psu_terms <-
    if (has_design(sample)) column_terms(sample$psu_columns, "psu") else with_role(sample$terms, "psu")
  by_element(if (has_design(sample)) with_earlier_designs(sample) else sample, wanted)
}

# A subset of whole PSUs is planned as a population of its own, so the other PSUs leave the variance.
with_earlier_designs <- function(sample) {
  emptied <- judge_emptied_psus(sample, "name the group in `domains`, and keep all rows")
  sample$keep_emptied <- emptied == "keep"
  sample$was_not_lonely <- all(sample$psus_in_stratum > 1)
  if (emptied == "drop" && any(sample$weights[[1]] == 0)) {
    sample["fraction"] <- list(NULL)
  }
  whole <- if (!is.null(sample$fraction)) sample_design(sample)
  if (emptied == "drop" && !is.null(whole)) {
    whole$stages[[1]]$sampled <- as.double(tabulate(whole$stages[[1]]$stratum))
  }
  # The gain from calibration is measured as if the PSUs that were not certain had been drawn with replacement.
  calibrated <- if (!is.null(sample$calibration)) {
    code <- function(roles) index_ids(with_role(sample$ids, roles), nrow(sample$data))$code
    psus <- list(stratum = code("strata"), unit = code("psu"), sampled = sample$psus_in_stratum)
    psus$fraction <- if (is.null(sample$certain)) 0 * psus$sampled else as.double(sample$certain)
    c(from_rust(rs_read_stages(list(psus), NULL, run_settings())), sample["calibration"])
  }
  designs <- list(whole = whole, calibrated = calibrated, rows = sample$measured$rows)
  c(sample, list(designs = if (!is.null(whole) || !is.null(calibrated)) designs))
}

by_element <- function(sample, wanted) {
  measured <- sample$measured
  if (length(with_role(sample$ids, "ssu")) > 0 && is.null(wanted$element)) {
    inform("The plan will have two stages, PSUs and rows. It keeps the clustering of rows in SSUs as it was.")
  } else if (is.null(wanted$element)) {
    inform_if_people(sample$data, sample$ids)
  }
  weights <- element_columns(list(id_column(sample$weights[[1]], "by", names(sample$weights))), measured)[[1]]
  sample$weights <- unname(as_doubles(weights$values, weights$label))
  extent <- from_rust(rs_extent(sample$weights))
  check_some_weight(extent$max != 0, weights$label)
  # Where some elements have weight zero, the others.
  sample["sampled_elements"] <- list(if (extent$min == 0) which(sample$weights > 0))
  sample$element_count <- length(if (extent$min == 0) sample$sampled_elements else sample$weights)
  sample$strata_terms <- grouping_terms(wanted$strata, "strata")
  sample$new_strata <- element_columns(read_ids(sample$strata_terms, sample$data), measured)
  warn_if_psus_restart(sample$data, with_role(sample$ids, c("strata", "psu")), wanted$domains, wanted$strata)
  sample$ids <- element_columns(sample$ids, measured)
  sample
}

# Each PSU's place in the list that `order` sorts, with ties sorted by id as in a draw.
sorted_places <- function(order, sample, first, psus) {
  if (!is_given(order, "order")) {
    return(seq_along(first))
  }
  psu_ids <- with_role(sample$ids, c("strata", "psu"))
  read <- function(term) {
    if (!any(all.vars(term$expr) %in% names(sample$data)) && any(all.vars(term$expr) %in% names(psus))) {
      return(take_ids(naming_data("psus", read_ids(list(term), psus)), listed_rows(sample, first, psus))[[1]])
    }
    id <- element_columns(read_ids(list(term), sample$data), sample$measured)
    if (length(index_ids(c(psu_ids, id))$first) > length(index_ids(psu_ids)$first)) {
      abort("%s varies within PSUs. Sort by what each PSU has as a whole, such as its district.", term$label)
    }
    take_ids(id, first)[[1]]
  }
  keys <- c(lapply(grouping_terms(order, "order"), read), take_ids(with_role(psu_ids, "psu"), first))
  base::order(order_ids(keys, collate = FALSE))
}

# The row of the list for each of the earlier PSUs.
listed_rows <- function(sample, first, psus) {
  terms <- c(sample$strata_terms, sample$psu_terms)
  if (length(sample$psu_terms) == 0 || !all(all.vars(sample$psu_terms[[1]]$expr) %in% names(psus))) {
    abort("`order` names a column of `psus`, which then needs that of `cluster` too. Add it, or merge the tables.")
  }
  ids <- take_ids(read_ids(terms, sample$data), at_rows(sample$measured$rows, first))
  keys <- naming_data("psus", read_ids(terms, psus))
  check_listed_once(keys, "psus")
  rows <- match_keys(ids, id_values(keys), "`psus`")
  if (anyNA(rows)) {
    abort(
      "`psus` lacks the earlier %s, whose place in `order` is therefore unknown. Give `data` that column.",
      name_few(key_text(ids, which(is.na(rows))), "PSU")
    )
  }
  rows
}
