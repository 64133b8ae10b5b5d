#' The table of sampling errors
#'
#' Makes the table at the back of a survey report: each outcome in each group, with its standard error, design effect
#' and confidence interval. The standard errors are linearised, and equal those of `survey::svyby()`. A drawn sample is
#' read as [as_svydesign()] describes, but needs no survey package.
#'
#' @section Groups and missing values:
#' A group, and the rows in which an outcome has a value, are *domains*: no PSU (primary sampling unit) leaves the
#' variance because it has no cases. So give the whole sample, and name the groups in `domains`. Each outcome uses all
#' the rows in which it has a value. A group whose cases lie within one PSU has no standard error, and gets a warning.
#'
#' @section Intervals:
#' The interval is the estimate plus and minus Student's t times the standard error. The *design's degrees of freedom*
#' are the PSUs that have cases, certain or not, less their strata, and at least 1. Only where those PSUs of a stratum
#' are all certain do the units drawn within them count in their place.
#' Where a proportion's interval would pass 0 or 1, or have no width, Korn and Graubard's takes its place, as in
#' [cluster_mean()]. For a group in fewer than about 30 PSUs the intervals are too narrow; `vignette("fieldwork")` says
#' by how much.
#'
#' @param formula One-sided formula: the outcomes, such as `~ poor + ratio(unemployed, in_labour_force)`. A factor gives
#'   the share of each level.
#' @param data One of these:
#'   * a [sample][drawn_columns], from a draw, [final_weights()] or [as_sample()];
#'   * a design from `survey::svydesign()` or srvyr. Its finite-population corrections and its calibration are
#'     followed. One with replicate weights or joint probabilities is refused;
#'   * any other data frame, with `cluster` and `weights`. Its PSUs count as drawn with replacement.
#' @param domains One-sided formula, such as `~ region + urban`: each variable's groups get rows of their own.
#' @param plan A plan from [plan_survey()] or [allocate_sample()], whose promised precision is put beside the achieved.
#'   Estimates are matched by the names of their outcome, domain and group.
#' @param cluster,weights,strata One-sided formulas, for a plain data frame: its PSUs, its weights and its strata, each
#'   `~1` for none. For a sample they change nothing if they name its own, and are otherwise followed, with a message.
#' @param element,members A one-sided formula, and a data frame or a list of them: the column that identifies an
#'   element such as a household, and the people in the elements. See [svystage-members].
#' @param pairs Logical: make strata of neighbouring PSUs, to show the gain from a sorted list? For a drawn sample the
#'   default is to do so if the plan counted on sorting; see [as_svydesign()]. With `cluster`, the PSUs' ids must sort
#'   in the order of the draw.
#' @param estimator String: `"mean"` or `"total"`. The default is the plan's, or else the mean.
#' @param level Number between 0 and 1: the confidence level.
#' @param lonely_psu String: what a stratum with one PSU adds to the variance. The rules are those of [as_sample()],
#'   and the default is the sample's own, or else `"fail"`. A drawn sample's are joined with others instead.
#' @param na.rm Logical: may outcomes have missing values?
#' @return A data frame of class `sampling_errors`, with a row per outcome and group:
#'   * `variable`, `domain`, `group`: what is estimated. The whole population is domain and group `"all"`;
#'   * `estimate`, its standard error `se`, and `cv`, which is `se` over the estimate;
#'   * `cases`, the rows that count for the estimate, and `weighted_cases`, the sum of their weights;
#'   * `deff`, the design effect: the variance over that of a simple random sample of as many cases, which for a
#'     proportion p is p(1 - p)/`cases`. Its root is the DEFT of DHS reports;
#'   * `df`, the degrees of freedom, and the interval's limits `low` and `high`;
#'   * with a plan, `planned_cv`.
#' @seealso [print.sampling_errors()] for the methods. `vignette("fieldwork")` follows a survey from plan to report.
#' @examples
#' sampling_errors(~ poor + stunted, last_round,
#'   domains = ~region, cluster = ~area, weights = ~weight, strata = ~ region + urban
#' )
#' @export
sampling_errors <- function(formula, data, domains = NULL, plan = NULL, cluster = NULL, weights = NULL, strata = NULL,
                            element = NULL, members = NULL, pairs = NULL, estimator = NULL, level = 0.95,
                            lonely_psu = c("fail", "average", "certainty", "adjust"), na.rm = TRUE) {
  check_required()
  check_report_plan(plan)
  planned <- if (inherits(plan, "stage_plan")) plan$source
  estimator <- if (is.null(estimator)) c(planned$estimator, "mean")[1] else estimator
  estimator <- choose_option(estimator, "estimator", c("mean", "total"))
  level <- check_level(level)
  check_flag(na.rm, "na.rm")
  if (!is_given(element, "element") && length(member_tables(members)) > 0) {
    element <- planned$element
  }
  if (is_design(data) && !is.null(pairs)) {
    abort("`data` is a survey design, which says how it was drawn. Leave out `pairs`.")
  }
  sample <- read_sample(data, cluster, weights, strata, pairs = pairs, pool = is.null(element))
  lonely_psu <- choose_lonely_rule(lonely_psu, sample)
  design <- errors_design(sample, pairs, lonely_psu)
  if (sample$door == "frame" && !isTRUE(sample$has_no_clusters)) {
    warn_if_psus_restart(sample$data, with_role(sample$ids, c("strata", "psu")), domains)
  }
  measured <- suppressMessages(
    read_sample_outcomes(sample, formula, domains, element, members),
    classes = "svystage_plan_hint"
  )
  method <- list(
    weights = errors_weights(sample, measured, na.rm), rows = measured$rows, totals = estimator == "total",
    lonely_psu = lonely_psu
  )
  if (method$totals && any(vapply(measured$count, is.null, NA))) {
    warn_if_normalised(sample, method$weights)
  }
  estimates <- from_rust(rs_sampling_errors(design, measured, method, run_settings()))
  estimates <- c(estimates$figures, estimates[-1])
  check_estimated(estimates, measured, match(measured$keys$variable, measured$variable), method$weights, na.rm)
  table <- errors_table(measured$keys, estimates)
  paired <- if (is.null(pairs)) sample$door == "table" && sample$table$has_pairs else pairs
  about <- list(
    level = level, estimator = estimator, proportions = unique(table$variable[estimates$is_proportion]),
    census = estimate_labels(table)[estimates$is_census & table$cases > 0],
    heading = paste0(describe_design(sample, design), if (paired) ", with neighbouring PSUs paired")
  )
  table[c("low", "high")] <- errors_limits(table, about, level)
  source <- if (!is.null(planned)) plan_source("sample", sample$data, domains = domains, members = measured$members)
  table$planned_cv <- planned_cvs(table, source, plan, estimator)
  structure(table, class = c("sampling_errors", "data.frame"), about = about)
}

errors_design <- function(sample, pairs, lonely_psu) {
  unfollowed <- c(
    "has replicate weights" = !is.null(sample$replicates), "has joint probabilities" = !is.null(sample$joint_design),
    "was calibrated within clusters or with sparse = TRUE" = isTRUE(sample$is_unfollowed)
  )
  for (what in names(which(unfollowed))) {
    abort("`data` %s, which sampling_errors() cannot follow. Use survey::svyby() on it.", what)
  }
  check_has_weights(sample)
  check_has_variance(sample)
  design <- sample_design(sample, pairs)
  if (lonely_psu == "fail" && !is.null(design$lonely)) {
    abort_lonely(sample, design$lonely)
  }
  design
}

errors_weights <- function(sample, measured, na.rm) {
  by_row <- is.null(measured$rows) && all(measured$table == 1)
  weights <- sample_weights(sample, measured, na.rm && by_row)
  values <- unname(as_doubles(weights[[1]], names(weights)))
  element_columns(list(id_column(values, "psu_value", names(weights))), measured)
  if (from_rust(rs_extent(values))$max == 0) {
    abort("%s is zero in every row.", names(weights))
  }
  values
}

# `outcome` is that of each estimate.
check_estimated <- function(estimates, measured, outcome, weights, na.rm) {
  whole <- which(!duplicated(outcome))
  for (i in seq_along(whole)) {
    values <- measured$values[[i]]
    if (estimates$cases[whole[i]] == 0) {
      abort_all_missing(measured$label[i])
    }
    if (!is.finite(estimates$estimate[whole[i]]) || is.infinite(estimates$se[whole[i]])) {
      abort_not_finite(values, measured$label[i])
    }
    if (!na.rm) {
      check_no_missing(measured, i, weights)
    }
  }
}

# Rows of weight zero are not in the sample, so it does not matter what they lack.
check_no_missing <- function(measured, i, weights) {
  for (rows in list(measured$rows, measured$tables[[measured$table[i]]]$element)) {
    weights <- if (is.null(rows)) weights else weights[rows]
  }
  count <- if (is.null(measured$count[[i]])) 1 else measured$count[[i]]
  missing <- which(weights > 0 & (is.na(measured$values[[i]]) | is.na(count)))
  if (length(missing) > 0) {
    abort_missing(measured$label[i], length(missing), name_few(missing, "row"), "Use na.rm = TRUE to leave them out")
  }
}
