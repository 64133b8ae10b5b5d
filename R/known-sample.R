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
#' @section Two earlier rounds:
#' With `round`, `data` holds several rounds, one below the other. The last gives the levels and variances. The PSUs
#' that it shares with the one before give each outcome's *persistence*: the correlation of a PSU's true level in one
#' round with that in the next, freed of the noise from sampling within it. [plan_survey()] uses that wherever its
#' `targets` have an `overlap`. A PSU needs the same id and stratum in both rounds. With 100 shared PSUs, the
#' persistence may still be 0.15 off. It holds for rounds as far apart as these, and is taken to be the same in every
#' group.
#'
#' If the same households were interviewed again, name them in `element`. Their own persistence is then learned too,
#' and is not mistaken for that of their PSU.
#'
#' @section A file of children:
#' A nutrition survey's file often has a row per child, and no trace of the households without one. `eligible = 0.6`
#' says that there were 0.6 children per household, so that takes, costs and `psu_size` count households. It is the
#' `eligible` of [from_table()], and not that of [final_weights()], which marks the dwellings that are not vacant.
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
#' @param round One-sided formula, such as `~year`: the column that tells the rounds of `data` apart. Tables of
#'   `members` need it too. The rounds count in sorted order, or in that of a factor's levels.
#' @param eligible Number: the rows of `data` per household, where it has a row per person. It may be above 1.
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
                        old_strata = strata, element = NULL, members = NULL, order = NULL, round = NULL,
                        eligible = NULL) {
  check_required(optional = c("cluster", "weights"))
  wanted <- list(
    formula = formula, strata = strata, domains = domains, element = element, psus = psus, psu_size = psu_size,
    order = order, estimator = choose_option(estimator, "estimator", c("mean", "total")),
    eligible = if (is_given(eligible, "eligible")) read_eligible(eligible, element)
  )
  design <- list(
    cluster = given_formula(cluster, "cluster"), weights = given_formula(weights, "weights"),
    # A sample or a design knows its own strata.
    strata = if (!missing(old_strata)) old_strata, pairs = FALSE, pool = FALSE, frame_strata = old_strata
  )
  read <- function(round) {
    sample <- for_planning(do.call(read_sample, c(list(round$data), design), quote = TRUE))
    sample$lonely_psu <- choose_lonely_rule(lonely_psu, sample)
    read_earlier(sample, c(wanted, round["members"]))
  }
  if (!is_given(round, "round")) {
    return(describe_earlier(read(list(data = data, members = members)), wanted, design$cluster))
  }
  rounds <- last_two_rounds(data, round, members)
  later <- read(rounds[[2]])
  known <- describe_earlier(later, wanted, design$cluster)
  learned <- learn_persistence(suppressMessages(read(rounds[[1]])), later, element, wanted$estimator)
  with_persistence(known, learned, vapply(rounds, `[[`, "", "label"))
}

read_eligible <- function(eligible, element) {
  if (inherits(eligible, "formula")) {
    abort("`eligible` is a number here: the people in `data` per household, such as 0.6 children.")
  }
  if (is_given(element, "element")) {
    abort("`eligible` is for a file of people without their households. With `element`, leave it out.")
  }
  check_number(eligible, "eligible", at_least = 1e-6, at_most = 1000)
}

describe_earlier <- function(sample, wanted, cluster) {
  trip <- describe_earlier_sample(sample, wanted)
  known <- trip$result
  measured <- sample$measured
  figures <- known$estimates
  estimates <- data.frame(
    measured$keys, estimate = figures$mean * figures$scale, share = figures$share * trip$eligible,
    figures[c("sd", "delta")], borrowed = nzchar(known$borrowed), figures["scale"]
  )
  caution_about_sample(sample, trip, wanted$estimator)
  warn_of_borrowing(estimates, known$borrowed)
  sorted <- if (!is.null(wanted$order)) TRUE
  source <- plan_source(
    "sample", sample$data, formula = wanted$formula,
    cluster = if (is.null(cluster)) sample_cluster(sample) else cluster, strata = wanted$strata,
    domains = wanted$domains, size = "count", psu_size = wanted$psu_size, estimator = wanted$estimator,
    element = wanted$element, order = wanted$order, sorted = sorted, members = measured$members
  )
  unsorted <- stored_components(known$components, trip)
  priced <- unsorted
  if (!is.null(sorted)) {
    priced <- stored_components(known$sorted, trip)
    priced$model$parts$unsorted_between <- unsorted$model$parts$between
  }
  elements <- sample$element_count
  unit <- if (is.null(wanted$eligible)) measured$unit else c(unit_of_size(wanted$psu_size), "household")[1]
  survey_population(
    source, trip$strata, estimates, priced$model, doubt = priced$doubt, unsorted = if (!is.null(sorted)) unsorted,
    units = trip$units, unit = unit, calibrated = !is.null(sample$calibration), eligible = wanted$eligible,
    proportions = known$proportions, correlations = known$correlations,
    take_without_list = if (is.null(trip$listed)) elements / trip$eligible / trip$units[["psu"]],
    heading = paste0(
      "An earlier sample of ", describe_elements(elements, trip$units, measured), describe_list(trip$listed)
    )
  )
}

# The one trip. Returns Rust's `result`, the new `strata`, the `listed` PSUs, the rows per element in `eligible`, and
# the earlier sample's `units` and `psu_ids`. Rust counts in rows.
describe_earlier_sample <- function(sample, wanted) {
  old <- with_role(sample$ids, c("strata", "psu"))
  new <- Filter(function(id) !any(vapply(id_values(old), identical, NA, id$values)), sample$new_strata)
  weighted <- sample$sampled_elements
  trip <- new.env()
  trip$eligible <- c(wanted$eligible, 1)[1]
  prepare <- function(clusters) {
    check_two_psus(clusters)
    first <- at_rows(weighted, clusters$first[clusters$psu_first])
    trip$psu_ids <- take_ids(old, first)
    # Each of `first` is a part of a PSU that lies in one new stratum.
    for (id in take_ids(new, first)) {
      pairs <- index_ids(c(trip$psu_ids, list(id)))$first
      split <- pairs[duplicated(index_ids(take_ids(trip$psu_ids, pairs))$code)]
      if (length(split) > 0) {
        abort(c(
          "%s varies within %s. Strata are made of whole PSUs; name groups that cut across them in `domains`.",
          "If PSU numbers restart in each of its groups, name it in `old_strata` too."
        ), id$label, name_few(unique(key_text(trip$psu_ids, split)), "PSU"))
      }
    }
    strata <- sorted_keys(sample$new_strata, first)
    trip$strata <- strata$table
    trip$listed <- read_psu_list(wanted$psus, wanted$psu_size, sample$strata_terms, strata$table)
    rows <- at_rows(sample$measured$rows, first)
    facts <- list(
      old = sorted_keys(with_role(sample$ids, "strata"), first)$rank, certain = sample[["certain"]][rows],
      fraction = sample$fraction[rows], sampled = if (isTRUE(sample$keep_emptied)) sample$psus_in_stratum[rows]
    )
    trip$units <- count_units(clusters)
    trip$units[names(trip$units) == "strata"] <- max(facts$old)
    place <- sorted_places(wanted$order, sample, first, wanted$psus)
    in_rows <- scale_columns(trip$listed$classes, c("size", "members"), trip$eligible)
    list(psus = c(facts, list(stratum = strata$rank, place = place)), list = in_rows)
  }
  method <- c(sample[c("measured", "weights")], list(
    design = sample$designs, sorted = is_given(wanted$order, "order"), estimator = wanted$estimator,
    lonely_psu = sub("fail", "average", sample$lonely_psu),
    refuse_lonely = sample$lonely_psu == "fail" && !isTRUE(sample$was_not_lonely)
  ))
  explain <- function(failure, clusters) explain_earlier_fault(failure, trip$psu_ids, sample$measured)
  input <- cluster_input(c(new, old), rows = weighted)
  trip$result <- run_on_clusters(rs_known_sample, input, method, prepare, explain, units = TRUE)$result
  as.list(trip)
}

scale_columns <- function(table, columns, factor) {
  if (!is.null(table)) replace(table, columns, lapply(table[columns], `*`, factor))
}

# A population's `model` and `doubt`, in elements.
stored_components <- function(components, trip) {
  whole <- function(halves) if (!is.null(halves)) list2DF(c(halves$numbers, halves$figures))
  per_element <- function(halves, columns) scale_columns(whole(halves), columns, 1 / trip$eligible)
  listed <- !is.null(trip$listed)
  parts <- scale_columns(per_element(components$parts, "within"), "share", trip$eligible)
  list(
    model = list(
      parts = cbind(parts, unclustered = 0), elements = rep(Inf, nrow(trip$strata)),
      psus = if (listed) trip$listed$classes else c(per_element(trip$result$implied_list, "members")),
      by_chance = listed, coverage = whole(trip$result$coverage)
    ),
    doubt = list(
      cells = per_element(components$cells, c("within", "within_slope")), groups = list2DF(components$groups),
      df = components$df
    )
  )
}
