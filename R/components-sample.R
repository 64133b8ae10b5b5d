#' Variance components from an earlier sample
#'
#' Estimates the components of [frame_components()] from what a public-use file has: the final weights, the PSUs
#' and the strata. Each measure of homogeneity (intracluster correlation) comes with a confidence interval. Pass the
#' result to [allocate_sample()] to plan the next survey.
#'
#' Estimates of `B` and `W2` can be negative by chance, and are reported as they are. Rows of weight zero are not in
#' the sample, and neither is a PSU, an SSU or a stratum that has no other rows.
#'
#' @section What a plan assumes:
#' A plan from these components is for a survey like the earlier one, but of another size. It has the same kind of
#' PSU, the same strata and weighting, and takes that differ from PSU to PSU as they did there. The plan's `n` and
#' `q` are the average takes, and count every sampled row, whether or not it has the outcome.
#'
#' The strata keep the shares of the sample that they had. Where small strata were oversampled, that costs an estimate
#' for the whole population, and the plan says how much. [from_sample()] and [plan_survey()] choose the shares anew.
#'
#' A PSU that was certain to be drawn, such as a capital, adds nothing to `B`, and a plan takes it to be certain again.
#' A survey design says which those are, and so does a sample that svystage drew. In any other file,
#' give each a stratum of its own and set `lonely_psu = "certainty"`.
#'
#' **At the earlier survey's own sizes, a plan gives that survey's own CV and design effect**, as
#' `survey::svymean()` reports them. The exception is a negative component, which a plan takes as 0. The columns
#' that make this so are not printed; `as.data.frame()` shows them. Keep them if you save the table.
#' * `valid_share`, `B_extra` and `W_extra` (or `W2_extra` and `W3_extra`) are as in [frame_components()]. Here they
#'   also allow for unequal takes.
#' * `fpc_gain` is what a design's finite-population corrections take off the relvariance. A plan subtracts it,
#'   unless you give a `population` of your own.
#' * `cv_factor` tells how uncertain the sample's own CV is. Its interval runs from the CV divided by this factor to
#'   the CV multiplied by it.
#'
#' @section Survey designs:
#' If a design is calibrated, raked or post-stratified, `B`, `W` and `delta` describe the variation that this
#' leaves, and `k` shows the gain. A design with `pps` gets Brewer's approximation.
#'
#' In a subset of a design, a plan's takes count only its members. The PSUs that it leaves without rows still count if
#' they are at most a tenth of all, or if its members are so rare that chance would empty them. Otherwise it is a
#' population of its own, as a region is, and a stratum that it leaves with one PSU gets the others' mean variance.
#' For a group that lives among everyone else, such as the old, keep all rows and make the outcome missing outside it.
#'
#' @section Intervals:
#' The interval for `delta` comes from the jackknife, which leaves out one PSU at a time and sees how far the
#' estimate moves. A stratum of two PSUs is left out whole. The degrees of freedom are the PSUs that have values,
#' minus their strata. The upper limit is raised where most of an outcome's variation lies in a few PSUs, as it does
#' for a rare outcome, since the jackknife is then too confident.
#'
#' The table shows how often a 95% interval held the true `delta` of 0.05, in percent. Each cell rests on 4,000
#' simulated samples with 20 elements per PSU (`studies/delta-coverage.R` in the repository).
#'
#' | Outcome | 20 PSUs | 40 PSUs | 40 PSUs in 20 strata | 100 PSUs |
#' |---|---|---|---|---|
#' | normal | 94.1 | 93.9 | 94.0 | 94.8 |
#' | lognormal (skewed) | 95.8 | 96.3 | 96.1 | 97.3 |
#' | binary, 30% | 94.1 | 94.6 | 94.4 | 94.7 |
#' | binary, 5% | 91.9 | 91.7 | 94.7 | 92.4 |
#' | binary, 1% | 92.6 | 98.1 | 97.7 | 98.0 |
#'
#' The same study made plans from 1,000 of each cell's samples. The 95% interval for a planned CV held the true CV
#' 90 to 100% of the time, for takes of 5, 20 and 50. It is wider than it need be for a take far below the earlier one.
#'
#' @inheritParams frame_components
#' @param data Data frame with a row per sample element. A [sample][drawn_columns], or a design from
#'   `survey::svydesign()` or srvyr, supplies `cluster`, `weights` and `strata`. Its second stage counts as the SSU
#'   unless it is the element.
#' @param weights One-sided formula: the final weights, or `~1` if they are all the same. With `na.rm = TRUE`, a
#'   weight may be missing in a row that has no outcome, as in a subsample.
#' @param psu_size,ssu_size One-sided formulas: how many units of the next stage each PSU and each SSU has in the
#'   population. Give them if you will give `population` to [allocate_sample()]. They are not taken from a design.
#' @param lonely_psu String: what a stratum with one PSU adds to `B`. The rules are those of [as_sample()], and the
#'   default is the sample's own, or else `"fail"`.
#' @param level Number between 0 and 1: the confidence level.
#' @param na.rm Logical: are missing values allowed? Each outcome is then estimated from the rows that have it, and
#'   a PSU without such rows still counts. An outcome that only one PSU has gets `NA`, with a warning.
#'
#' @return A `stage_components` as from [frame_components()]. It adds the limits of each `delta` (`delta_low` and
#'   `delta_high`, or `delta1_low`, `delta1_high`, `delta2_low` and `delta2_high`), and the columns for a plan that
#'   are described below.
#' @inherit BW2stageSRS references
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' data(nhanes, package = "survey")
#' parts <- sample_components(~ HI_CHOL + agecat, nhanes,
#'   cluster = ~SDMVPSU, weights = ~WTMEC2YR, strata = ~SDMVSTRA, na.rm = TRUE
#' )
#' parts
#' plot(parts)
#' @export
sample_components <- function(formula, data, cluster, weights, strata = NULL, by = NULL, psu_size = NULL,
                              ssu_size = NULL, estimator = c("mean", "total"), lonely = c("mean", "zero"),
                              lonely_psu = c("fail", "average", "certainty", "adjust"), level = 0.95,
                              na.rm = FALSE) {
  check_required(optional = c("cluster", "weights"))
  method <- components_method(estimator, lonely, na.rm)
  level <- check_level(level)
  sample <- for_planning(read_sample(data, cluster, weights, strata, pairs = FALSE, pool = FALSE))
  lonely_psu <- choose_lonely_rule(lonely_psu, sample)
  others <- c(
    grouping_terms(by, "by"), size_terms(psu_size, "psu_size", "psu_value"),
    size_terms(ssu_size, "ssu_size", "ssu_value")
  )
  if (!is.null(ssu_size) && length(with_role(sample$ids, "ssu")) == 0) {
    abort("`ssu_size` needs three stages, as in cluster = ~psu/ssu. For two, `psu_size` counts a PSU's elements.")
  }
  outcomes <- read_outcomes(outcome_terms(formula), sample$data)
  # A row outside a subsample was sampled all the same. It has no value, so any positive weight will do.
  sample$weights <- sample_weights(sample, outcomes, na.rm, stand_in = 1)
  input <- cluster_input(c(read_ids(others, sample$data), sample$ids), outcomes, sample$weights, na.rm)
  method$lonely_psu <- lonely_psu
  # It is unknown which `by` group an emptied PSU belongs to.
  cure <- "keep all rows and make the outcome missing outside the subset"
  method$keep_emptied <- has_design(sample) && judge_emptied_psus(sample, cure) == "keep" && is.null(by)

  trip <- variances_of_sample(input, method, sample)
  # Which results can be found? One outcome that a group lacks should not cost the others theirs.
  too_narrow <- trip$raw$psus < 2 & trip$raw$psus + trip$raw$empty_psus >= 2
  usable <- trip$raw$rows > 0 & !too_narrow
  check_estimable(trip$raw, trip$clusters, usable)
  if (any(too_narrow)) {
    warn(
      "The values of %s lie within one PSU or none, so no variance between PSUs can be found. The components are NA.",
      name_results(trip$clusters, too_narrow)
    )
  }
  warn_if_psus_restart(sample$data, with_role(sample$ids, c("strata", "psu")), checked = call("+", strata, by))
  raw <- follow_design(trip$raw, input, method, sample)
  # With fewer than two degrees of freedom the standard error is infinite, so any quantile will do.
  quantile <- stats::qt((1 + level) / 2, pmax(raw$df, 1))
  parts <- relvariances(raw, trip$clusters$stages, quantile)
  parts <- c(
    parts$textbook, parts$limits, parts$extras,
    list(fpc_gain = raw$gain / raw$mean^2, cv_factor = exp(quantile * raw$cv_se)), mean_column(raw, method)
  )
  columns <- plan_source(
    "sample", sample$data, formula = formula, cluster = sample_cluster(sample, cluster), strata = strata, by = by,
    size = NULL, estimator = method$estimator
  )
  # With population counts, a sample like this one would use up a stratum at `most_psus`.
  drawn <- sample$fraction[sample$fraction < 1]
  about <- list(
    columns = columns, call = match.call(), level = level,
    most_psus = if (any(drawn > 0)) max(raw$psus + raw$empty_psus) / max(drawn),
    earlier = describe_earlier_design(sample, raw, trip$clusters)
  )
  stage_components(lapply(parts, replace, !usable, NA), trip$clusters, about, kept = raw$rows > 0)
}

variances_of_sample <- function(input, method, sample) {
  prepare <- function(clusters) {
    list(
      drawn_psus = sample$psus_in_stratum[clusters$stratum_first],
      certain_rows = if (!is.null(sample$certain)) as.double(sample$certain)
    )
  }
  if (method$lonely_psu == "fail" && length(with_role(input$ids, "strata")) == 0) {
    # Without strata the fault is a sample of one PSU, which has its own message.
    method$lonely_psu <- "average"
  }
  sample_variances(input, method, prepare, c("`psu_size`", "`ssu_size`"))
}
