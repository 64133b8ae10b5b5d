# What the earlier sample's design adds to its components: certain PSUs, subsets, calibration and finite-population
# corrections.

# `raw` with the variances that calibration leaves, and the `gain` of the corrections, per element.
follow_design <- function(raw, input, method, sample) {
  raw$gain <- numeric(length(raw$mean))
  if (is.null(sample$calibration) && is.null(sample$fraction)) {
    return(raw)
  }
  groups <- index_ids(with_role(input$ids, "by"), nrow(sample$data))
  settings <- list(
    outcomes = input$outcomes, centres = if (method$estimator == "mean") raw$mean else raw$gain, group = groups$code,
    weight = as.double(sample$weights[[1]]), lonely_psu = sub("fail", "average", method$lonely_psu),
    keep_emptied = method$keep_emptied
  )
  variances <- from_rust(rs_group_variances(sample_design(sample), settings, run_settings()))
  if (!is.null(sample$calibration)) {
    input$outcomes$values <- variances$residuals
    input$outcomes$level[] <- NA_integer_
    left <- variances_of_sample(input, replace(method, "estimator", "total"), sample)$raw
    fields <- c("between", "within", "among_ssus", "within_ssus", "uncertainty")
    raw[fields] <- left[fields]
    raw$planned <- lapply(left$planned, `*`, variances$groups$inflation)
    raw$variance <- left$variance * variances$groups$inflation
  }
  if (!is.null(sample$fraction)) {
    gain <- raw$variance - variances$groups$variance / raw$weight^2
    raw$gain <- replace(gain, abs(gain) < 1e-11 * raw$variance, 0)
  }
  raw
}

# How many PSUs a subset of a design has emptied in the strata that it keeps. `rows` are those that it has.
count_emptied_psus <- function(ids, psus_in_stratum, rows) {
  key <- take_ids(with_role(ids, c("strata", "psu")), rows)
  sum(psus_in_stratum[rows][index_ids(with_role(key, "strata"), length(rows))$first]) - length(index_ids(key)$first)
}

# Do the PSUs that a subset has emptied stay in a plan, as those of a domain? They do if they are few, or if so many
# others have only a row or two that chance would empty some. Otherwise the subset is a population of whole PSUs.
# The answer is "keep", "drop", or "none" where no PSU was emptied.
judge_emptied_psus <- function(sample, cure) {
  rows <- which(sample$weights[[1]] > 0)
  emptied <- if (length(rows) > 0) count_emptied_psus(sample$ids, sample$psus_in_stratum, rows) else 0
  if (emptied <= 0) {
    return("none")
  }
  members <- index_ids(take_ids(with_role(sample$ids, c("strata", "psu")), rows))$rows
  if (emptied <= 0.1 * (emptied + length(members)) || emptied <= 2 * sum(members <= 2)) {
    return("keep")
  }
  inform_emptied_psus(emptied, cure)
  "drop"
}

inform_emptied_psus <- function(count, cure) {
  if (count > 0) {
    inform(c(
      "The subset has no rows in %s, so a plan is for a survey that leaves such PSUs out, as one of a region would.",
      "If they cannot be told apart beforehand, %s."
    ), count_of(count, "sampled PSU"), cure)
  }
}

# What a plan should say of the earlier design: whether it was `stratified`, each result's `allocation_effect`, and the
# share of the weights in `certain` PSUs.
describe_earlier_design <- function(sample, raw, clusters) {
  weights <- if (!is.null(sample$certain)) as_doubles(sample$weights[[1]], names(sample$weights))
  key <- take_ids(c(with_role(clusters$ids, "by"), with_role(sample_ids(sample), "strata")), clusters$stratum_first)
  stratified <- length(index_ids(key, 1)$first) > length(clusters$group_first)
  results <- labels_of_results(clusters)
  sorted <- order(results, method = "radix")
  list(
    stratified = stratified, certain = if (!is.null(weights)) sum(weights[sample$certain]) / sum(weights),
    allocation_effect = stats::setNames(raw$allocation_effect, results)[sorted]
  )
}
