# The list of a population's PSUs, which from_sample() and from_table() may be given.

cure_for_no_sizes <- "If the list has no sizes, give a typical one for all, as in psu_size = ~150."

# The `classes` of PSUs that Rust prices, and the `elements` in each stratum; NULL without a list.
read_psu_list <- function(psus, psu_size, strata_terms, strata) {
  if (is.null(psus) == is_given(psu_size, "psu_size")) {
    abort(c(
      "`psus`, the list of PSUs, and `psu_size`, its column with each PSU's count of elements, go together.",
      if (!is.null(psus)) cure_for_no_sizes
    ))
  }
  if (is.null(psus)) {
    return(NULL)
  }
  check_data(psus, "psus")
  term <- value_term(psu_size, "psu_size")
  kept <- naming_data("psus", read_kept_list(psus, term, strata_terms))
  ids <- naming_data("psus", read_ids(strata_terms, kept$data))
  sizes <- kept$sizes[kept$real]
  check_ids(ids)
  listed <- sorted_keys(ids, which(kept$real))
  stratum <- match_listed_strata(listed$table, strata)[listed$rank]
  if (any(sizes == 0)) {
    inform("`psus` has %s without elements, which cannot be drawn.", count_of(sum(sizes == 0), "PSU"))
  }
  elements <- vapply(split(sizes, factor(stratum, seq_len(nrow(strata)))), sum, 0, USE.NAMES = FALSE)
  if (any(elements == 0)) {
    abort("`psus` has no PSU with elements in %s.", name_strata(strata, elements == 0))
  }
  if (max(sizes) <= 1 || max(sizes) > 1e15 || min(sizes[sizes > 0]) < 1e-3) {
    abort(
      c("%s must count the elements in each PSU, but runs from %s to %s.", if (max(sizes) <= 1) cure_for_no_sizes),
      term$label, min(sizes), max(sizes)
    )
  }
  if (is.numeric(term$expr)) {
    inform(c(
      "Every PSU is taken to have %s elements, and gets the same chance. Where their sizes differ, so will the",
      "weights, and the survey is less precise. In from_table(), allow for that with a column `weight_cv`: the sizes'",
      "standard deviation over their mean."
    ), format_count(term$expr))
  }
  stratum <- stratum[sizes > 0]
  sizes <- sizes[sizes > 0]
  list(classes = from_rust(rs_unit_classes(stratum, sizes, pmax(sizes, 1))), elements = elements)
}

match_listed_strata <- function(listed, strata) {
  stratum <- match_rows(listed, strata, "`data`")
  if (anyNA(stratum)) {
    absent <- stratum_labels(strata)[-stats::na.omit(c(stratum, nrow(strata) + 1))]
    abort(
      "`psus` has %s, of which `data` says nothing. %s.",
      name_strata(listed, is.na(stratum)),
      if (length(absent) > 0) {
        paste("Check the spelling against", list_few(quoted(absent)))
      } else {
        "Merge strata, or leave out those PSUs"
      }
    )
  }
  stratum
}
