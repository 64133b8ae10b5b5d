# From Rust's variances to relvariances and measures of homogeneity. `raw` has a row per
# outcome and group, the groups varying fastest.

lonely_rules <- function(lonely.SSU, lonely.TSU = lonely.SSU) {
  list(
    lonely_in_psu = choose_option(lonely.SSU, "lonely.SSU", c("mean", "zero")),
    lonely_in_ssu = choose_option(lonely.TSU, "lonely.TSU", c("mean", "zero"))
  )
}

frame_variances <- function(clusters, method) {
  raw <- from_rust(rs_frame_components(clusters, method, run_settings()))
  check_estimable(raw, clusters)
  if (any(raw$fewest_psus < 2)) {
    abort("A stratum has only one PSU with values for %s. Merge strata.", name_results(clusters, raw$fewest_psus < 2))
  }
  if (any(raw$empty_psus > 0)) {
    warn(
      "PSUs with no value of %s (up to %s) are left off the frame.",
      name_results(clusters, raw$empty_psus > 0), format_count(max(raw$empty_psus))
    )
  }
  raw
}

# As frame_variances(), with the jackknife's results and each stage's variance of the total.
sample_variances <- function(clusters, method) {
  ssu_key <- with_role(clusters$ids, c("strata", "psu", "ssu"))
  check_within_population(psu_takes(clusters), method$psu_sizes, method$psu_size_label, psu_ids(clusters), "PSU")
  check_within_population(clusters$rows, method$ssu_sizes, method$ssu_size_label, ssu_key, "SSU")
  defaults <- list(lonely_psu = "average", sampled_psus = as.double(tabulate(clusters$stratum_of_psu)))
  method <- utils::modifyList(defaults, method)
  estimates <- from_rust(rs_sample_components(clusters, method, run_settings()))
  check_estimable(estimates$components, clusters)
  if (any(estimates$df == 0)) {
    abort(
      "`strata` has only one PSU in every stratum for %s, so no variance between PSUs can be found. Merge strata.",
      name_results(clusters, estimates$df == 0)
    )
  }
  c(estimates$components, estimates[c("stage_variances", "uncertainty", "df")])
}

relvariances <- function(raw, stages) {
  scale <- raw$mean^2
  first <- raw$between + raw$within
  shared <- list(B = raw$between / scale, W = raw$within / scale)
  if (stages == 2) {
    return(c(shared, list(unit_relvar = raw$unit_variance / scale, k = first / raw$unit_variance,
                          delta = raw$between / first)))
  }
  later <- raw$among_ssus + raw$within_ssus
  c(shared, list(
    W2 = raw$among_ssus / scale, W3 = raw$within_ssus / scale, unit_relvar = raw$unit_variance / scale,
    k1 = first / raw$unit_variance, k2 = later / raw$unit_variance,
    delta1 = raw$between / first, delta2 = raw$among_ssus / later
  ))
}

# "`y`", or "`y` in group North", for the rows of `raw` where `test` holds.
name_results <- function(clusters, test) {
  by <- with_role(clusters$ids, "by")
  groups <- if (length(by) > 0) paste(" in group", key_text(by, clusters$group_first)) else ""
  shared <- clusters$label %in% clusters$label[duplicated(clusters$label)]
  labels <- ifelse(shared, ticked(clusters$variable), clusters$label)
  list_few(paste0(rep(labels, each = length(groups)), groups)[which(test)])
}

check_estimable <- function(raw, clusters) {
  refuse <- function(test, problem, cure) {
    if (any(test)) abort("%s %s for %s. %s.", psu_label(clusters), problem, name_results(clusters, test), cure)
  }
  refuse(raw$psus < 2, "has fewer than two PSUs with values", "The variance between PSUs needs at least two")
  refuse(
    raw$elements == raw$psus, "has only one-element PSUs",
    "No variance within PSUs can be found; check that these are cluster ids, not row ids"
  )
  if (!all(is.finite(raw$within))) {
    abort_not_finite(0, name_results(clusters, !is.finite(raw$within)))
  }
  refuse(is.nan(raw$among_ssus), "has one SSU in every PSU", "Treat the design as two stages")
  refuse(is.nan(raw$within_ssus), "has only one-element SSUs", "Treat the design as two stages")
  warn_uninformative(raw, clusters)
}

warn_uninformative <- function(raw, clusters) {
  no_later_variance <- clusters$stages == 3 & raw$among_ssus + raw$within_ssus == 0
  constant <- raw$unit_variance == 0 | raw$between + raw$within == 0 | no_later_variance
  if (any(constant)) {
    warn("%s does not vary at some stage, so k and delta say nothing and may be NaN.", name_results(clusters, constant))
  }
  near_zero <- !constant & abs(raw$mean) < 2 * sqrt(raw$unit_variance / raw$elements)
  if (any(near_zero)) {
    warn(
      "The mean of %s is within two standard errors of zero, so relvariances and CVs say nothing. %s.",
      name_results(clusters, near_zero), "Use a scale that starts at zero, or merge rare categories"
    )
  }
}
