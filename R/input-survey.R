# A survey.design as a sample: its `data`, `ids` and `weights`.

read_design <- function(design) {
  if (!inherits(design, "survey.design2") || !is.data.frame(design$variables)) {
    abort(
      "`data` must be a data frame or a design from survey::svydesign() that holds its data, not %s.",
      describe(design)
    )
  }
  check_data(design$variables)
  ids <- list(id_column(design$cluster[[1]], "psu", "The design's first stage"))
  if (design$has.strata) {
    ids <- c(list(id_column(design$strata[[1]], "strata", "The design's strata")), ids)
  }
  if (ncol(design$cluster) > 1) {
    with_ssu <- c(ids, list(id_column(design$cluster[[2]], "ssu", "The design's second stage")))
    if (any(index_ids(with_ssu)$rows > 1)) ids <- with_ssu
  }
  label <- "The design's weight"
  list(
    data = design$variables, ids = ids, psus_in_stratum = design$fpc$sampsize[, 1],
    weights = stats::setNames(list(as_complete(1 / design$prob, label, "not negative")), label)
  )
}

# A subset of a design remembers the PSUs that it has no rows in. They count, unless `by` splits
# their stratum, when it is unknown which group they belong to.
count_sampled_psus <- function(clusters, psus_in_stratum) {
  counts <- as.double(tabulate(clusters$stratum_of_psu))
  if (!is.null(psus_in_stratum)) {
    strata <- index_ids(take_ids(with_role(clusters$ids, "strata"), clusters$stratum_first), length(counts))
    whole <- strata$rows[strata$code] == 1
    counts[whole] <- psus_in_stratum[clusters$first[clusters$stratum_first]][whole]
  }
  counts
}
