#' Describe a population from an earlier survey
#'
#' Works out, from the last survey's file, what [plan_survey()] needs to plan the next one. It needs only what a
#' public-use file has: the final weights, and each row's PSU (primary sampling unit) and stratum.
#'
#' @section What is borrowed:
#' With a few PSUs in a stratum, that stratum's own variances are mostly noise, and a search for the cheapest design
#' would favour the strata where they came out low. Each is therefore moved toward those of the other strata: much
#' where the stratum has few data, and little where it has many. They are then scaled so that, at the earlier survey's
#' own sizes, a plan gives that survey's own variance for the whole population, as `survey::svymean()` reports it.
#'
#' A group that the file barely covers, or in which it has hardly a case of an outcome, also gets a mean that leans on
#' the whole population's, with a warning. `vignette("mathematics")` has the method and how well it did in simulations.
#'
#' @section What a plan assumes:
#' The next survey has the same kind of PSU and of element. Within a stratum, its weights are as unequal as the last
#' survey's, and it is calibrated if that was. Unequal weights *between* strata follow from the new allocation instead.
#'
#' @inheritParams from_frame
#' @inheritParams from_table
#' @param data Data frame with a row per sampled element; or a design from `survey::svydesign()` or srvyr, which then
#'   supplies `cluster`, `weights` and `old_strata`. Keep the rows that lack an outcome, such as households without a
#'   child: they show how many must be sampled to find one.
#' @param cluster One-sided formula: `~psu`. Ids may restart within each of the earlier survey's strata.
#' @param weights One-sided formula: the final weights, or `~1` if all are equal.
#' @param strata One-sided formula: the strata of the survey that is being planned. Each PSU must lie in one of them.
#' @param domains One-sided formula: the variables by whose groups results will be published, as in [from_frame()].
#' @param lonely_psu String: what an earlier stratum with one PSU adds to the earlier survey's variance. `"average"`
#'   gives it the mean of the other strata, `"certainty"` nothing, and `"fail"` is an error.
#' @param old_strata One-sided formula: the earlier survey's strata, where they differ from `strata`; `~1` for none.
#' @return A [survey_population].
#' @examples
#' last <- from_sample(~ poor + stunted, last_round,
#'   cluster = ~area, weights = ~weight, strata = ~ region + urban, domains = ~region,
#'   psus = census_areas, psu_size = ~households
#' )
#' last
#' plan_survey(last, cost = c(500, 20), cv = 0.1, assurance = 0.9)
#' @export
from_sample <- function(formula, data, cluster, weights, strata = NULL, domains = NULL, psus = NULL, psu_size = NULL,
                        estimator = c("mean", "total"), lonely_psu = c("average", "fail", "certainty"),
                        old_strata = strata) {
  from_design <- !missing(data) && is_design(data)
  check_required(optional = if (from_design) c("cluster", "weights"))
  estimator <- choose_option(estimator, "estimator", c("mean", "total"))
  lonely_psu <- choose_option(lonely_psu, "lonely_psu", c("average", "fail", "certainty"))
  if (from_design && !all(missing(cluster), missing(weights), missing(old_strata))) {
    abort("A survey design supplies `cluster`, `weights` and `old_strata`. Leave them out, or pass its data frame.")
  }
  strata_terms <- grouping_terms(strata, "strata")
  sample <- if (from_design) {
    read_pilot_design(data, formula, strata)
  } else {
    read_pilot(data, formula, cluster, weights, old_strata)
  }
  sample$new_strata <- read_ids(strata_terms, sample$data)
  breakdowns <- read_breakdowns(read_ids(domain_terms(domains), sample$data))
  pilot <- summarise_pilot(sample, breakdowns, lonely_psu)
  listed <- read_psu_list(psus, psu_size, strata_terms, pilot$strata)
  check_pilot_weights(pilot, listed, estimator)

  smooth <- smooth_pilot(pilot, outcome_kinds(sample$outcomes))
  known <- pilot_components(smooth, pilot, sample, listed, estimator, lonely_psu)
  warn_of_borrowing(known$estimates, smooth$groups)
  source <- plan_source(
    "sample", sample$data, formula = formula, cluster = if (!from_design) cluster, strata = strata, domains = domains,
    size = "count", psu_size = psu_size, estimator = estimator
  )
  survey_population(
    source, pilot$strata, known$estimates, known$model, doubt = known$doubt, units = pilot$units,
    calibrated = !is.null(sample$calibration),
    take_without_list = if (is.null(listed)) sum(pilot$pieces$cases) / sum(pilot$pieces$psus),
    heading = paste0(
      "An earlier sample of ", describe_sample(sum(pilot$pieces$cases), pilot$units), describe_list(listed)
    )
  )
}

read_pilot <- function(data, formula, cluster, weights, old_strata) {
  check_data(data)
  unstratified <- is_given(old_strata, "strata") && identical(deparse1(old_strata), "~1")
  outcomes <- read_outcomes(outcome_terms(formula), data)
  list(
    data = data, outcomes = outcomes, ids = read_ids(id_terms(cluster, if (!unstratified) old_strata), data),
    weights = read_weights(value_term(weights, "weights"), data, outcomes, na.rm = TRUE)
  )
}

read_pilot_design <- function(design, formula, strata) {
  sample <- read_design(design)
  if (is.null(strata) && length(with_role(sample$ids, "strata")) > 0) {
    inform("The next survey is planned without strata. To keep the design's, name their columns in `strata`.")
  }
  c(sample, list(outcomes = read_outcomes(outcome_terms(formula), sample$data)))
}

check_pilot_weights <- function(pilot, listed, estimator) {
  weight <- sum(pilot$pieces$weight)
  scaled_down <- weight < 2 * sum(pilot$pieces$cases)
  if (scaled_down && estimator == "total") {
    warn("The weights sum to little more than the sample size, so the totals are not the population's. CVs still hold.")
  }
  if (!scaled_down && !is.null(listed) && abs(log(weight / sum(listed$elements))) > log(2)) {
    warn(
      "The weights sum to %s, but `psu_size` to %s. Check that it counts the same units as the rows of `data`.",
      format_count(signif(weight, 3)), format_count(signif(sum(listed$elements), 3))
    )
  }
}

warn_of_borrowing <- function(estimates, groups) {
  say <- function(test, format) if (any(test)) sprintf(format, list_few(name_estimates(estimates)[test], 4))
  empty <- groups$cases == 0
  alike <- estimates$borrowed & !empty & groups$direct_variance == 0
  sentences <- c(
    say(empty, paste(
      "The earlier sample has no value of %s. The mean, the variance and the share that has a value are borrowed from",
      "the whole population; if no one there can have a value, leave it out of the targets."
    )),
    say(alike, paste(
      "The earlier sample has no cases of %s, or nothing else, so its variance would be 0.",
      "The mean and the variance are borrowed in part from the whole population."
    )),
    say(estimates$borrowed & !empty & !alike, paste(
      "The earlier sample barely covers %s.",
      "The mean and the variance are borrowed in part from the whole population."
    ))
  )
  if (length(sentences) > 0) {
    warn("%s", paste(sentences, collapse = " "))
  }
}
