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
#' @section With a list of PSUs:
#' The list sets each stratum's share of the population, whatever the earlier weights say. A PSU that was so large
#' that it was *certain* to be drawn, such as a capital, adds nothing to the variance between PSUs. It is known from a
#' design's population counts, from a sample that svystage drew, or by its weights, which have
#' the share that one of the largest PSUs has of the list. The plan also allows for PSUs that are smaller than the take.
#' Where the earlier survey's variance came out below its part within PSUs alone, the plan does not count on that luck.
#'
#' @section Counting on a sorted list:
#' Drawing PSUs from a sorted list spreads them evenly over what it is sorted by. With `order`, the plan counts on that
#' gain, which is measured by comparing each of the earlier PSUs with its neighbours in that order. The earlier sample
#' need not have been drawn from a sorted list. About 100 PSUs are needed to measure the gain well.
#' Sorting does not help with PSUs that drop out, and a plan with a `response` below 1 allows for that.
#'
#' Sort by what will be known of *every* PSU when the next sample is drawn, and take it as old as it will be then. If
#' next year's list will be sorted by this year's results, give last year's results here. Never sort by the earlier
#' sample's own PSU means: they fit its outcomes by construction, and the plan would be far too small.
#'
#' @section What a plan assumes:
#' The next survey has the same kind of PSU and of element. Within a stratum, its weights are as unequal as the last
#' survey's, and it is calibrated if that was. Unequal weights *between* strata follow from the new allocation instead.
#'
#' @inheritParams from_frame
#' @inheritParams from_table
#' @param data Data frame with a row per sampled element. A [sample][drawn_columns], or a design from
#'   `survey::svydesign()` or srvyr, supplies `cluster`, `weights` and `old_strata`. Keep the rows that lack an outcome,
#'   such as households without a child: they show how many must be sampled to find one. A subset of a sample or design
#'   that is made of whole PSUs, such as a region, is planned as a population of its own.
#' @param cluster One-sided formula: `~psu`. Ids may restart within each of the earlier survey's strata.
#' @param weights One-sided formula: the final weights, or `~1` if all are equal.
#' @param strata One-sided formula: the strata of the survey that is being planned. Each PSU must lie in one of them.
#' @param domains One-sided formula: the variables by whose groups results will be published, as in [from_frame()].
#' @param lonely_psu String: what an earlier stratum with one PSU adds to the earlier survey's variance. The rules are
#'   those of [as_sample()], and the default is the sample's own, or else `"average"`.
#' @param old_strata One-sided formula: the earlier survey's strata, where they differ from `strata`; `~1` for none.
#' @param element One-sided formula, such as `~household`: the column that identifies an element within its PSU. It is
#'   needed with `members`, and where `data` has several rows for an element. See [svystage-members].
#' @param members Data frame with a row per person in the elements, or a list of such data frames.
#' @param order One-sided formula: the variables by which the next survey's list will be sorted. They are constant
#'   within each PSU, and may be columns of `data` or, matched by the PSU's id, of `psus`.
#' @return A [survey_population].
#' @examples
#' last <- from_sample(~ poor + stunted, last_round,
#'   cluster = ~area, weights = ~weight, strata = ~ region + urban, domains = ~region,
#'   psus = census_areas, psu_size = ~households
#' )
#' last
#' plan_survey(last, cost = c(500, 20), cv = 0.1, assurance = 0.9)
#'
#' # Households and their children, from a table each:
#' from_sample(~ poor + wasted, last_round,
#'   cluster = ~area, weights = ~weight, strata = ~ region + urban, domains = ~girl,
#'   element = ~household, members = last_children
#' )
#' @export
from_sample <- function(formula, data, cluster, weights, strata = NULL, domains = NULL, psus = NULL, psu_size = NULL,
                        estimator = c("mean", "total"), lonely_psu = c("average", "fail", "certainty", "adjust"),
                        old_strata = strata, element = NULL, members = NULL, order = NULL) {
  check_required(optional = c("cluster", "weights"))
  estimator <- choose_option(estimator, "estimator", c("mean", "total"))
  # A sample or a design knows its own strata.
  old <- if (!missing(old_strata)) old_strata
  sample <- for_planning(read_sample(data, cluster, weights, old, pairs = FALSE, pool = FALSE, frame_strata = old_strata))
  lonely_psu <- choose_lonely_rule(lonely_psu, sample)
  wanted <- list(formula = formula, strata = strata, domains = domains, element = element, members = members)
  sample <- read_earlier(sample, wanted)
  trip <- describe_earlier_sample(sample, psus, psu_size, order, list(estimator = estimator, lonely_psu = lonely_psu))
  known <- trip$result
  measured <- sample$measured
  figures <- known$estimates
  estimates <- data.frame(
    measured$keys, estimate = figures$mean * figures$scale, figures[c("share", "sd", "delta")],
    borrowed = nzchar(known$borrowed), figures["scale"]
  )
  caution_about_sample(sample, trip, estimator)
  warn_of_borrowing(estimates, known$borrowed)
  source <- plan_source(
    "sample", sample$data, formula = formula, cluster = sample_cluster(sample, cluster), strata = strata, domains = domains,
    size = "count", psu_size = psu_size, estimator = estimator, element = element, order = order,
    sorted = if (!is.null(order)) TRUE, members = measured$members
  )
  unsorted <- stored_components(known$components, trip)
  priced <- unsorted
  if (!is.null(order)) {
    priced <- stored_components(known$sorted, trip)
    priced$model$parts$unsorted_between <- unsorted$model$parts$between
  }
  elements <- sample$element_count
  survey_population(
    source, trip$strata, estimates, priced$model, doubt = priced$doubt, unsorted = if (!is.null(order)) unsorted,
    units = trip$units, unit = measured$unit, calibrated = !is.null(sample$calibration),
    take_without_list = if (is.null(trip$listed)) elements / trip$units[["psu"]],
    heading = paste0(
      "An earlier sample of ", describe_elements(elements, trip$units, measured), describe_list(trip$listed)
    )
  )
}

# The one trip. Returns Rust's `result`, the new `strata`, the `listed` PSUs, and the earlier sample's `units` and
# `psu_ids`.
describe_earlier_sample <- function(sample, psus, psu_size, order, method) {
  old <- with_role(sample$ids, c("strata", "psu"))
  new <- Filter(function(id) !any(vapply(id_values(old), identical, NA, id$values)), sample$new_strata)
  weighted <- sample$sampled_elements
  trip <- new.env()
  prepare <- function(clusters) {
    check_two_psus(clusters)
    first <- clusters$first[clusters$psu_first]
    first <- if (is.null(weighted)) first else weighted[first]
    trip$psu_ids <- take_ids(old, first)
    check_whole_psus(trip$psu_ids, take_ids(new, first))
    strata <- sorted_keys(sample$new_strata, first)
    trip$strata <- strata$table
    trip$listed <- read_psu_list(psus, psu_size, sample$strata_terms, strata$table)
    facts <- earlier_psus(sample, first)
    trip$units <- count_units(clusters)
    trip$units[names(trip$units) == "strata"] <- max(facts$old)
    place <- sorted_places(order, sample, first, psus)
    list(psus = c(facts, list(stratum = strata$rank, place = place)), list = trip$listed$classes)
  }
  method <- c(method, sample[c("measured", "weights")], list(
    design = sample$designs, sorted = is_given(order, "order"),
    refuse_lonely = method$lonely_psu == "fail" && !isTRUE(sample$was_not_lonely)
  ))
  method$lonely_psu <- sub("fail", "average", method$lonely_psu)
  explain <- function(failure, clusters) explain_earlier_fault(failure, trip$psu_ids, sample$measured)
  input <- cluster_input(c(new, old), rows = weighted)
  trip$result <- run_on_clusters(rs_known_sample, input, method, prepare, explain, units = TRUE)$result
  as.list(trip)
}

# A population's `model` and `doubt`.
stored_components <- function(components, trip) {
  whole <- function(halves) if (!is.null(halves)) list2DF(c(halves$numbers, halves$figures))
  listed <- !is.null(trip$listed)
  list(
    model = list(
      parts = cbind(whole(components$parts), unclustered = 0), elements = rep(Inf, nrow(trip$strata)),
      psus = if (listed) trip$listed$classes else c(whole(trip$result$implied_list)), by_chance = listed,
      coverage = whole(trip$result$coverage)
    ),
    doubt = list(cells = whole(components$cells), groups = list2DF(components$groups), df = components$df)
  )
}
