# Words for what is wrong, or may be, with an earlier sample.

explain_earlier_fault <- function(failure, psu_ids, measured) {
  at <- failure$at
  unknown <- "`%s` %s in the earlier sample, so its variance is unknown. Leave it out, or use from_table()."
  switch(failure$kind,
    all_lonely = abort(
      "Every earlier stratum has only one PSU, so no variance between PSUs can be found. Merge strata."
    ),
    lonely = abort(
      "The earlier sample has only one PSU in %s. Merge strata, or set `lonely_psu` to \"average\" or \"certainty\".",
      name_few(key_text(with_role(psu_ids, "strata"), at), "stratum")
    ),
    one_element = abort(
      "The earlier sample has only one-element PSUs, so it shows no intracluster correlation. Use from_table()."
    ),
    no_values = abort_all_missing(measured$label[at]),
    overflow = abort_not_finite(measured$values[[at]], measured$label[at]),
    one_psu = abort(unknown, measured$variable[at], "has values in only one PSU"),
    constant = abort(unknown, measured$variable[at], "does not vary"),
    memory = abort_memory(failure, "Every estimate in every stratum", "Use fewer domains")
  )
}

caution_about_sample <- function(sample, trip, estimator) {
  weight <- sum(sample$weights)
  listed <- sum(trip$listed$elements) * trip$eligible
  scaled_down <- weight < 2 * sample$element_count
  if (scaled_down && estimator == "total") {
    warn("The weights sum to little more than the sample size, so the totals are not the population's. CVs still hold.")
  }
  if (!scaled_down && listed > 0 && abs(log(weight / listed)) > log(2)) {
    warn(
      "The weights sum to %s, but `psu_size` to %s. Check that it counts the same units as the rows of `data`.",
      format_count(signif(weight, 3)), format_count(signif(listed, 3))
    )
  }
  far <- abs(log(trip$result$reweighting)) > log(1.5)
  if (any(far)) {
    inform(
      "The earlier weights and the list give very different shares of the population to %s. The list's are used.",
      name_strata(trip$strata, far)
    )
  }
  if (length(trip$result$outsized) > 0) {
    inform(c(
      "The weights of %s sum to far more than the others', as those of a town that was certain to be drawn do.",
      "If so, give the list of PSUs as `psus`, or the plan will be larger than it need be."
    ), name_few(key_text(trip$psu_ids, trip$result$outsized), "PSU"))
  }
}

warn_of_borrowing <- function(estimates, reasons) {
  say <- function(test, format) if (any(test)) sprintf(format, list_few(name_estimates(estimates)[test], 4))
  warn_together(c(
    say(reasons == "no_values", paste(
      "The earlier sample has no value of %s. The mean, the variance and the share that has a value are borrowed from",
      "the whole population; if no one there can have a value, leave it out of the targets."
    )),
    say(reasons == "all_alike", paste(
      "The earlier sample has no cases of %s, or nothing else, so its variance would be 0.",
      "The mean and the variance are borrowed in part from the whole population."
    )),
    say(reasons == "barely_covered", paste(
      "The earlier sample barely covers %s.",
      "The mean and the variance are borrowed in part from the whole population."
    ))
  ))
}
