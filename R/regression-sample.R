# The sample behind a regression: its `data`, `ids` (NULL where replicate weights come without them) and `weights`
# (NULL, or a list of one column named by its label); the `design` from read_design(), if it came as one; and any
# `replicates`. `joint_design` is survey's own object, where its variance needs the PSUs' joint probabilities.

read_regression_sample <- function(data, cluster, weights, strata, replicates) {
  given <- c(
    cluster = is_given(cluster, "cluster"), weights = is_given(weights, "weights"),
    strata = is_given(strata, "strata"), replicates = !is.null(replicates)
  )
  is_replicated <- inherits(data, "svyrep.design")
  supplied <- if (is_replicated) c("weights", "replicates") else if (is_design(data)) names(given)
  if (any(given[supplied])) {
    abort("`data` is a survey design, which says how it was drawn. Leave out %s.", list_few(ticked(
      supplied[given[supplied]]
    )))
  }
  if (is_replicated) {
    sample <- read_replicate_design(data)
  } else if (is_design(data)) {
    design <- read_design(data)
    joint_design <- if (inherits(data, "pps")) data
    return(c(design[c("data", "ids", "weights")], list(design = design, joint_design = joint_design)))
  } else {
    check_data(data)
    sample <- list(data = data)
    if (given[["weights"]]) {
      term <- value_term(weights, "weights")
      sample$weights <- stats::setNames(list(evaluate_term(term, data, for_arithmetic = TRUE)), term$label)
    }
    sample$replicates <- if (given[["replicates"]]) read_replicate_columns(replicates, sample)
  }
  if (is.null(sample$replicates) || any(given[c("cluster", "strata")])) {
    sample$ids <- read_ids(id_terms(cluster, strata), sample$data)
  }
  sample
}

# A subset of a calibrated design keeps its other rows, with weight zero. They are outside the domain.
domain_rows <- function(sample, subset) {
  if (is.null(sample$design)) {
    return(subset)
  }
  weighted <- sample$weights[[1]] > 0
  if (is.null(subset)) {
    return(if (!all(weighted)) weighted)
  }
  rows <- subset_rows(subset, sample$data)
  if (anyDuplicated(rows)) {
    abort("`subset` takes some rows twice, which a survey design does not allow.")
  }
  rows[weighted[rows]]
}

with_weights <- function(model, weights, rows) {
  if (is.null(weights)) {
    return(model)
  }
  label <- names(weights)
  weights <- unname(as_doubles(weights[[1]], label))
  if (!is.null(rows)) {
    # Only the rows in use must be valid, but messages number all of them.
    weights[-rows] <- 0
  }
  weights <- as_complete(weights, label, "not negative")
  model$weights <- if (is.null(rows)) weights else weights[rows]
  model$nobs <- as.double(sum(model$weights > 0))
  if (model$nobs == 0) {
    abort("%s is zero in every row.", label)
  }
  model
}

# What tests and plans need later, without the columns that the model does not use.
remember_sample <- function(sample, rows, subset) {
  list(
    ids = sample$ids, size = nrow(sample$data), rows = rows, weights = sample$weights,
    psus_in_stratum = sample$design$psus_in_stratum, subset = if (!is.null(subset)) subset_rows(subset, sample$data)
  )
}

# The rows whose ids are all there. Others can stand in a file only outside the model.
rows_with_ids <- function(ids) {
  is_absent <- function(id) {
    values <- id$values
    text <- if (is.factor(values)) levels(values) else if (is.character(values)) unique(values)
    blank <- text[is.na(text) | grepl("^[[:space:]]*$", text, useBytes = TRUE)]
    if (length(blank) == 0) is.na(values) else is.na(values) | values %in% blank
  }
  which(!Reduce(`|`, lapply(ids, is_absent)))
}

# The PSUs sampled in each of the fit's strata, including those in which a domain has no rows.
sampled_psus <- function(sample, rows, clusters) {
  first <- if (is.null(rows)) clusters$stratum_first else rows[clusters$stratum_first]
  if (!is.null(sample$design)) {
    return(sample$design$psus_in_stratum[first])
  }
  if (is.null(rows)) {
    return(as.double(clusters$psus_in_stratum))
  }
  key <- with_role(sample$ids, c("strata", "psu"))
  known <- rows_with_ids(key)
  key <- take_ids(key, known)
  strata <- index_ids(with_role(key, "strata"), length(known))
  as.double(tabulate(strata$code[index_ids(key)$first])[strata$code[match(first, known)]])
}
