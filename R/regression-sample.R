# The sample behind a regression: that of read_sample(), with its `ids` (NULL where replicate weights come without
# them) and its `weights`, if it has any.

read_regression_sample <- function(data, cluster, weights, strata, replicates, asks_for_model, finite = TRUE) {
  sample <- with_finite_rule(read_sample(data, cluster, weights, strata, replicates, empty_rows = TRUE), finite)
  check_has_variance(sample)
  warn_if_unfollowed(sample)
  # For each row, the PSUs sampled in its stratum, with those that have no rows. NULL for a frame.
  sampled <- if (is.null(sample$table)) {
    sample$stages[[1]]$sampled
  } else {
    sample$table$psus_in_stratum[sample$table$design$psus$stratum[drawn_psus(sample)]]
  }
  sample[c("ids", "weights", "psus_in_stratum")] <- list(sample_ids(sample), sample_weights(sample), sampled)
  # A subset of a calibrated design keeps its other rows, with weight zero. They are outside the domain.
  sample$in_domain <- if (has_design(sample)) sample$weights[[1]] != 0
  if (asks_for_model && isTRUE(sample$has_own_weights) && is.null(weights)) without_weights(sample) else sample
}

# A model describes the sample as it was drawn.
without_weights <- function(sample) {
  weights <- abs(sample$weights[[1]])
  extent <- from_rust(rs_extent(if (is.null(sample$in_domain)) weights else weights[sample$in_domain]))
  if (extent$max > 1.001 * extent$min) {
    inform(c(
      "The model is fitted without the sample's weights, which differ by a factor of up to %s. It describes the",
      "population only if it holds at every chance of being drawn. kalton_lm()'s default follows the design."
    ), format_number(extent$max / extent$min, 2))
  }
  c(sample[intersect(c("data", "ids", "psus_in_stratum", "in_domain"), names(sample))], door = "frame")
}

has_design <- function(sample) {
  sample$door != "frame"
}

# Least squares takes the roots of the weights.
check_calibrated_weights <- function(sample, rows) {
  negative <- which(sample$weights[[1]] < 0)
  negative <- if (is.null(rows)) negative else intersect(negative, rows)
  if (length(negative) > 0) {
    abort(c(
      "Calibration has left negative weights (%s), which a regression cannot take.",
      "Calibrate by raking, or within bounds above 0."
    ), name_few(negative, "row"))
  }
}

# read_model_frame() for the rows that the expression `subset` chooses, which is computed in the data and then in the
# `caller`. The result has its value too.
read_regression_rows <- function(formula, sample, subset, caller, na.action, read_response = as_response) {
  columns <- plain_columns(sample$data, subset, FALSE)
  subset <- with_context(eval(subset, columns, caller), "`subset` cannot be computed")
  used <- read_model_frame(formula, sample$data, domain_rows(sample, subset), na.action, read_response)
  if (has_design(sample)) {
    check_calibrated_weights(sample, used$rows)
  }
  c(used, list(subset = subset))
}

domain_rows <- function(sample, subset) {
  if (is.null(sample$in_domain)) {
    return(subset)
  }
  if (is.null(subset)) {
    return(if (!all(sample$in_domain)) sample$in_domain)
  }
  rows <- subset_rows(subset, sample$data)
  if (anyDuplicated(rows)) {
    abort("`subset` takes some rows twice, which a sample's design does not allow.")
  }
  rows[sample$in_domain[rows]]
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
  check_some_weight(model$nobs > 0, label)
  model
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
  first <- at_rows(rows, clusters$stratum_first)
  if (!is.null(sample$psus_in_stratum)) {
    return(sample$psus_in_stratum[first])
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
