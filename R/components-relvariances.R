# From Rust's variances to relvariances and measures of homogeneity. `raw` has a row per
# outcome and group, the groups varying fastest.

lonely_rules <- function(lonely.SSU, lonely.TSU = lonely.SSU) {
  list(
    lonely_in_psu = choose_option(lonely.SSU, "lonely.SSU", c("mean", "zero")),
    lonely_in_ssu = choose_option(lonely.TSU, "lonely.TSU", c("mean", "zero"))
  )
}

# The `raw` variances of a frame and its `clusters`, with anything else that Rust finds. `...` is for run_on_clusters().
frame_variances <- function(input, method, ...) {
  trip <- run_on_clusters(rs_frame_components, input, method, ...)
  raw <- trip$result$components
  check_estimable(raw, trip$clusters)
  c(list(raw = raw, clusters = trip$clusters), trip$result[-1])
}

# The same for a sample, unchecked, with the jackknife's results and each stage's variance of the total.
# `prepare` may give each stratum's `drawn_psus`, before any subset. `size_labels` name population counts in messages.
sample_variances <- function(input, method, prepare, size_labels, units = FALSE) {
  outcomes <- input$outcomes
  # The weights, as one more outcome, count the rows whose weight is not zero.
  has_zero_weights <- from_rust(rs_extent(input$weights[[1]]))$min == 0
  if (has_zero_weights) {
    input$outcomes <- Map(c, outcomes, single_outcome(input$weights[[1]], names(input$weights))[names(outcomes)])
  }
  method <- utils::modifyList(list(lonely_psu = "average", has_zero_weights = has_zero_weights), method)
  with_counts <- function(clusters) {
    utils::modifyList(list(drawn_psus = as.double(clusters$psus_in_stratum)), Filter(length, prepare(clusters)))
  }
  explain <- function(failure, clusters) explain_sample_fault(failure, input$ids, size_labels)
  trip <- run_on_clusters(rs_sample_components, input, method, with_counts, explain, units)
  result <- trip$result
  list(
    raw = c(result$components, result$sample, result[c("stage_variances", "uncertainty")]),
    clusters = utils::modifyList(trip$clusters, outcomes[c("variable", "label")])
  )
}

explain_sample_fault <- function(failure, ids, size_labels) {
  name_units <- function(roles, unit) name_few(key_text(with_role(ids, roles), failure$at), unit)
  too_small <- "%s is below the sample count in %s. Give the counts in the population."
  switch(failure$kind,
    lonely_strata = abort(
      "`strata` has only one PSU in %s. Merge strata, or set `lonely_psu` to \"average\" or \"certainty\".",
      name_few(unique(key_text(with_role(ids, c("by", "strata")), failure$at)), "stratum")
    ),
    psu_size = abort(too_small, size_labels[1], name_units(c("strata", "psu"), "PSU")),
    ssu_size = abort(too_small, size_labels[2], name_units(c("strata", "psu", "ssu"), "SSU"))
  )
}

# The `textbook`'s columns, the `extras` that a plan needs beside them, and a frame's `gains`. With Student's `quantile`
# for each row, a sample's deltas get `limits`.
relvariances <- function(raw, stages, quantile = NULL) {
  from_rust(rs_relvariances(raw, as.double(stages), quantile))
}

# "`y`", or "`y` in group North", for the rows of `raw` where `test` holds.
name_results <- function(clusters, test) {
  by <- with_role(clusters$ids, "by")
  groups <- if (length(by) > 0) paste(" in group", key_text(by, clusters$group_first)) else ""
  shared <- clusters$label %in% clusters$label[duplicated(clusters$label)]
  labels <- ifelse(shared, ticked(clusters$variable), clusters$label)
  list_few(paste0(rep(labels, each = length(groups)), groups)[which(test)])
}

# Only the `used` rows of `raw` are checked.
check_estimable <- function(raw, clusters, used = TRUE) {
  refuse <- function(test, problem, cure) {
    if (any(used & test)) {
      abort("%s %s for %s. %s.", psu_label(clusters), problem, name_results(clusters, used & test), cure)
    }
  }
  refuse(raw$psus < 2, "has fewer than two PSUs with values", "The variance between PSUs needs at least two")
  refuse(
    raw$elements == raw$psus, "has only one-element PSUs",
    "No variance within PSUs can be found; check that these are cluster ids, not row ids"
  )
  if (any(used & !is.finite(raw$within))) {
    abort_not_finite(0, name_results(clusters, used & !is.finite(raw$within)))
  }
  refuse(is.nan(raw$among_ssus), "has one SSU in every PSU", "Treat the design as two stages")
  refuse(is.nan(raw$within_ssus), "has only one-element SSUs", "Treat the design as two stages")
  if (any(used & raw$unmatched_strata > 0)) {
    abort(
      "`strata` has only one PSU in every stratum for %s, so no variance between PSUs can be found. Merge strata.",
      name_results(clusters, used & raw$unmatched_strata > 0)
    )
  }
  no_later_variance <- clusters$stages == 3 & raw$among_ssus + raw$within_ssus == 0
  constant <- used & (raw$unit_variance == 0 | raw$between + raw$within == 0 | no_later_variance)
  if (any(constant)) {
    warn("%s does not vary at some stage, so k and delta say nothing and may be NaN.", name_results(clusters, constant))
  }
  near_zero <- used & !constant & abs(raw$mean) < 2 * sqrt(raw$unit_variance / raw$elements)
  if (any(near_zero)) {
    warn(
      "The mean of %s is within two standard errors of zero, so relvariances and CVs say nothing. %s.",
      name_results(clusters, near_zero), "Use a scale that starts at zero, or merge rare categories"
    )
  }
}
