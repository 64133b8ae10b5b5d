#' The table of sampling errors
#'
#' Makes the table at the back of a survey report: each outcome in each group, with its standard error, design effect
#' and confidence interval. With `compare`, it gives the differences between groups or rounds, and tests them.
#' The standard errors equal those of `survey::svyby()`. They come from the sample's replicate weights if it has any,
#' and are otherwise linearised.
#'
#' @section Outcomes:
#' | In `formula` | Estimates |
#' |---|---|
#' | `income`, `poor`, `I(age > 60)` | A mean or a proportion, or with `estimator = "total"` a total |
#' | A factor, or text | The share of each level. A level that nobody has keeps its row |
#' | `ratio(deaths, days / 10000)` | One total over another |
#' | `median(income)`, `quantile(income, c(0.2, 0.8))` | The smallest value that has that share at or below it |
#'
#' Those in brackets take a name for the table, as in `ratio(deaths, days / 10000, name = "death rate")`.
#'
#' @section Groups and missing values:
#' A group, and the rows in which an outcome has a value, are *domains*: no PSU (primary sampling unit) leaves the
#' variance because it has no cases. So give the whole sample, and name the groups in `domains`. Each outcome uses all
#' the rows in which it has a value. A group whose cases lie within one PSU has no standard error, and gets a warning.
#'
#' @section Intervals:
#' An interval widens as the *degrees of freedom*, the independent pieces of evidence on its standard error, get
#' fewer. The *design's* are the PSUs that have cases, certain or not, less their strata. Only where those PSUs of a
#' stratum are all certain do the units drawn within them count in their place. With replicate weights they are at
#' most the rank of those weights in the group, less 1.
#'
#' The default, `interval = "adjusted"`, does two things so that intervals cover the truth as often as they say.
#' * It uses the *effective* degrees of freedom, which are fewer than the design's where a few PSUs carry most of a
#'   group's weight. A file that has only replicate weights hides its PSUs, and keeps the design's.
#' * Its limits stay within the outcome's range. A proportion or a percentage gets Wilson's limits. Any other `ratio()`
#'   with a whole numerator is a rate, and gets the like; so do a total of cases, and a count that is 0 in most rows.
#'   Without any event there is still an upper limit. Other means get the estimate plus and minus t standard errors.
#'
#' `"t"`, `"logit"` and `"beta"` are what reports publish, on the design's degrees of freedom. For a proportion they
#' equal `survey::svyciprop()` with `"mean"`, `"logit"` and `"beta"`; the last is Korn and Graubard's.
#'
#' A quantile's limits are Woodruff's: those of the share below it, read off the sample's distribution. Its standard
#' error is that of `survey::svyquantile()`. A limit that lies beyond the sample's values is `NA`.
#' `vignette("mathematics")` has the formulas, and how often the intervals covered in simulations.
#'
#' @section Comparisons:
#' `compare = ~sex` gives each of that column's groups less the first, in the whole population and within each group
#' of `domains`. The first is a factor's first level, or the first in sorted order. `compare = ~ arm:round` gives the
#' *difference in differences*: how much more one arm changed than the other. PSUs that the groups share are allowed
#' for. To compare rounds, bind them with `rbind()`, with a column that names the round.
#'
#' @param formula One-sided formula: the outcomes, such as `~ poor + median(income)`. See "Outcomes".
#' @param data One of these:
#'   * a [sample][drawn_columns], from a draw, [final_weights()] or [as_sample()];
#'   * a design from `survey::svydesign()` or srvyr. Its finite-population corrections, its calibration and its
#'     replicate weights are followed. One with joint probabilities is refused;
#'   * any other data frame, with `weights`, and `cluster` or `replicates`. Its PSUs count as drawn with replacement.
#' @param domains One-sided formula, such as `~ region + urban`: each variable's groups get rows of their own.
#'   `region:urban` gives the groups that the two make together.
#' @param plan A plan from [plan_survey()] or [allocate_sample()], whose promised precision is put beside the achieved.
#'   Estimates are matched by the names of their outcome, domain and group, and groups are spelt as in the plan.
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
#' @param interval String: the kind of confidence interval. See "Intervals".
#' @param compare One-sided formula: the column whose groups are compared, or two joined by `:`. See "Comparisons".
#' @param finite Logical: take credit for the share of the list that was drawn? That is right for describing the
#'   population. A question of cause, such as a programme's effect, needs `FALSE`, which counts every PSU as drawn with
#'   replacement. The default is `FALSE` for a sample from a plan with a `difference` or an `impact`, and else `TRUE`.
#' @param replicates A result of [replicate_weights()], for a data frame that has such weights as columns.
#' @return A data frame of class `sampling_errors`, with a row per outcome and group:
#'   * `variable`, `domain`, `group`: what is estimated. The whole population is domain and group `"all"`;
#'   * `estimate`, its standard error `se`, and `cv`, which is `se` over the estimate;
#'   * `cases`, the rows that count for the estimate, and `weighted_cases`, the sum of their weights;
#'   * `deff`, the design effect: the variance over that of a simple random sample of as many cases, which for a
#'     proportion p is p(1 - p)/`cases`. Its root is the DEFT of DHS reports;
#'   * `df`, the interval's degrees of freedom, and its limits `low` and `high`;
#'   * `icc`, the intracluster correlation: how alike the cases of a PSU are, from 0 to 1. Give it to [from_table()] as
#'     `delta` to plan this survey again. It includes the effects of unequal weights and of strata. It is `NA` for
#'     totals and quantiles, and where PSUs are unknown or have one case each;
#'   * with a plan, `planned_cv`.
#'
#'   With `compare`, a row per outcome, group and `comparison` has the difference's `estimate`, `se`, `df`, `low`,
#'   `high` and `p_value`, and the `cases` on both sides. With more than two groups, `joint_p_value` tests that they
#'   are all equal.
#' @seealso [print.sampling_errors()] for the methods. `vignette("fieldwork")` follows a survey from plan to report.
#' @examples
#' survey <- as_sample(last_round, cluster = ~area, weights = ~weight, strata = ~ region + urban)
#' sampling_errors(~ poor + median(spending), survey, domains = ~region)
#'
#' # Urban less rural, in the whole country and in each region:
#' sampling_errors(~poor, survey, domains = ~region, compare = ~urban)
#' @export
sampling_errors <- function(formula, data, domains = NULL, plan = NULL, cluster = NULL, weights = NULL, strata = NULL,
                            element = NULL, members = NULL, pairs = NULL, estimator = NULL, level = 0.95,
                            lonely_psu = c("fail", "average", "certainty", "adjust"), na.rm = TRUE,
                            interval = c("adjusted", "t", "logit", "beta"), compare = NULL, finite = NULL,
                            replicates = NULL) {
  check_required()
  check_report_plan(plan)
  planned <- if (inherits(plan, "stage_plan")) plan$source
  about <- list(
    level = check_level(level), interval = choose_option(interval, "interval", c("adjusted", "t", "logit", "beta")),
    estimator = choose_estimator(estimator, planned)
  )
  check_flag(na.rm, "na.rm")
  compared <- compared_terms(compare)
  if (!is_given(element, "element") && length(member_tables(members)) > 0) {
    element <- planned$element
  }
  sample <- read_errors_sample(data, cluster, weights, strata, replicates, pairs, element, domains)
  sample <- with_finite_rule(sample, if (is.null(finite) && isTRUE(planned$causal)) FALSE else finite, pairs)
  lonely_psu <- choose_lonely_rule(lonely_psu, sample)
  design <- table_design(sample, pairs, lonely_psu)
  measured <- suppressMessages(classes = "svystage_plan_hint", read_sample_outcomes(
    sample, formula, domains, element, members, all_levels = TRUE, quantiles = TRUE, compared = compared
  ))
  measured <- with_comparisons(measured, compared)
  method <- c(about, list(
    weights = errors_weights(sample, measured, na.rm), rows = measured$rows, totals = about$estimator == "total",
    lonely_psu = lonely_psu, replicates = sample$replicates, knows_psus = !isTRUE(sample$hides_psus),
    follows_design = isTRUE(sample$replicates$follows_design), levels = measured$compared_levels
  ))
  if (method$totals && any(vapply(measured$count, is.null, NA) & is.na(measured$probability))) {
    warn_if_normalised(sample, method$weights)
    warn_if_rounds_add_up(if (is.null(compared)) sample$table)
  }
  estimates <- from_rust(rs_sampling_errors(design, measured, method, run_settings()))
  check_estimated(estimates, measured, method, na.rm)
  about <- c(about, describe_table(sample, design, pairs))
  make_table <- if (is.null(compared)) errors_table else differences_table
  table <- make_table(measured, estimates, about)
  source <- if (!is.null(planned)) plan_source("sample", sample$data, domains = domains, members = measured$members)
  beside_plan(table, source, plan, about$estimator)
}

choose_estimator <- function(estimator, planned) {
  choose_option(if (is.null(estimator)) c(planned$estimator, "mean")[1] else estimator, "estimator", c("mean", "total"))
}

# read_sample(). One whose replicate weights `hides_psus` has them all in one.
read_errors_sample <- function(data, cluster, weights, strata, replicates, pairs, element, domains) {
  if (is_design(data) && !is.null(pairs)) {
    abort("`data` is a survey design, which says how it was drawn. Leave out `pairs`.")
  }
  sample <- read_sample(data, cluster, weights, strata, replicates, pairs, pool = is.null(element))
  sample$hides_psus <- !is.null(sample$replicates) && !tells_psus(sample)
  if (sample$hides_psus) {
    psu <- list(id_column(rep(1L, nrow(sample$data)), "psu", "The sample"))
    sample[c("ids", "terms", "table")] <- list(psu, NULL, NULL)
  } else if (sample$door == "frame" && !isTRUE(sample$has_no_clusters)) {
    warn_if_psus_restart(sample$data, with_role(sample$ids, c("strata", "psu")), domains)
  }
  sample
}

# With replicate weights, the design gives only the degrees of freedom.
table_design <- function(sample, pairs, lonely_psu) {
  if (is.null(sample$replicates)) {
    return(errors_design(sample, pairs, lonely_psu))
  }
  if (!sample$hides_psus) {
    return(sample_design(sample, pairs))
  }
  list(stages = list(list(stratum = 1L, fraction = 0, sampled = 1)), unit_of_row = sample$ids[[1]]$values)
}

# What the printout says of the sample.
describe_table <- function(sample, design, pairs) {
  paired <- if (is.null(pairs)) sample$door == "table" && isTRUE(sample$table$has_pairs) else pairs
  replicates <- length(sample$replicates$multiplier)
  list(
    heading = paste0(
      if (sample$hides_psus) count_of(nrow(sample$data), "row") else describe_design(sample, design),
      if (paired) ", with neighbouring PSUs paired",
      if (replicates > 0) paste(", with", count_of(replicates, "replicate weight")),
      if (isTRUE(sample$takes_no_credit)) ", with no credit for the share of the list that was drawn"
    ),
    has_large_fraction = isTRUE(mean(c(design$psus$fraction, 0)) > 0.1)
  )
}

errors_design <- function(sample, pairs, lonely_psu) {
  if (!is.null(sample$replicates)) {
    abort("`data` has replicate weights, which this function cannot follow. Give it to sampling_errors().")
  }
  unfollowed <- c(
    "has joint probabilities" = !is.null(sample$joint_design),
    "was calibrated within clusters or with sparse = TRUE" = isTRUE(sample$is_unfollowed)
  )
  for (what in names(which(unfollowed))) {
    abort("`data` %s, which this function cannot follow. Use survey::svyby() on it.", what)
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

check_estimated <- function(estimates, measured, method, na.rm) {
  figures <- estimates$figures
  in_whole <- measured$keys$domain == "all" & figures$cases > 0
  outcome <- match(measured$keys$variable, measured$variable)
  whole <- split(which(in_whole), factor(outcome[in_whole], seq_along(measured$variable)))
  for (i in seq_along(whole)) {
    if (length(whole[[i]]) == 0) {
      abort_all_missing(measured$label[i])
    }
    overflows <- is.null(measured$count[[i]]) && !all(is.finite(figures$estimate[whole[[i]]]))
    if (overflows || any(is.infinite(figures$se[whole[[i]]]))) {
      abort_not_finite(measured$values[[i]], measured$label[i])
    }
    if (!na.rm) {
      check_no_missing(measured, i, method$weights)
    }
  }
  check_replicated(estimates, measured$keys, method)
}

check_replicated <- function(estimates, keys, method) {
  empty <- estimates$limits$empty_replicates
  if (anyNA(empty)) {
    replicates_in_rows(method$replicates, which(method$weights != 0))
  }
  thin <- which(empty > 0 & estimates$figures$cases > 0 & !estimates$shows_no_variance)
  if (length(thin) > 0) {
    warn(c(
      "Up to %s no case of %s. Those are left out, so the standard error may be too small.",
      "Merge such a group with a similar one."
    ), paste(count_of(max(empty[thin]), "replicate"), "had"), list_few(name_estimates(keys)[thin], 4))
  }
}

# Rows of weight zero are not in the sample, so it does not matter what they lack.
check_no_missing <- function(measured, i, weights) {
  for (rows in list(measured$rows, measured$tables[[measured$table[i]]]$element)) {
    weights <- if (is.null(rows)) weights else weights[rows]
  }
  count <- if (is.null(measured$count[[i]])) 1 else measured$count[[i]]
  missing <- which(weights != 0 & (is.na(measured$values[[i]]) | is.na(count)))
  if (length(missing) > 0) {
    abort_missing(measured$label[i], length(missing), name_few(missing, "row"), "Use na.rm = TRUE to leave them out")
  }
}

# Each round stands for the whole population. Rounds share PSUs, or were drawn from the same list.
warn_if_rounds_add_up <- function(table) {
  if (!isTRUE(table$columns$is_drawn)) {
    return(invisible())
  }
  records <- table$records
  psu <- table$design$psu_of_unit[table$design$unit_of_row]
  lists <- unique(records$fields[c("draw", "total", "strata")])
  if (max(number_rows(records$code, psu)) > max(psu) || anyDuplicated(lists[-1])) {
    warn(c(
      "`data` binds several rounds, and each stands for the whole population, so a total over all of them counts it",
      "several times. Read only the totals within a round, as from domains = ~ round + round:region."
    ))
  }
}
