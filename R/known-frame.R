#' Describe a population from a frame that has the outcomes
#'
#' A frame lists every element of the population, such as every household. Where it also has the outcomes, or
#' stand-ins for them, [plan_survey()] can work out the variance of the sample exactly as it will be drawn: without
#' replacement, with very large PSUs taken for certain and small ones taken whole.
#'
#' A missing outcome means that the element can be sampled, and must be paid for, but has no value. An example is
#' a household without a child, when the outcome is a child's height.
#'
#' @param formula One-sided formula: the outcomes, such as `~ poor + log(income)`. A logical outcome is a
#'   proportion, and a factor or text gives one proportion for each of its values.
#' @param data Data frame with a row per element, or a [database table][svystage-databases] from dbplyr.
#' @param cluster One-sided formula: `~psu`, where PSUs (primary sampling units) are drawn first and then elements
#'   within them; or `~psu/ssu`, where SSUs (secondary units) are drawn in between. Ids may restart within each
#'   stratum and PSU.
#' @param strata One-sided formula: the strata of the survey that is being planned. Each gets a sample of its own.
#' @param domains One-sided formula: the variables by whose groups results will be published, such as
#'   `~ region + sex`. Each term is one breakdown, and the whole population is always there as `"all"`. Groups may
#'   cut across strata and PSUs. A row whose value is missing is in no group.
#' @param size How PSUs are drawn: `"count"` in proportion to their rows, `NULL` with equal chances, or a one-sided
#'   formula for a size measure that is constant in each PSU. With three stages, a list of two of these also says
#'   how SSUs are drawn; otherwise they have equal chances.
#' @param estimator String: plan for each outcome's `"mean"` (or proportion) or for its `"total"`.
#' @return A [survey_population].
#' @seealso [from_sample()] and [from_table()], where there is no such frame.
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' data(api, package = "survey")
#' schools <- from_frame(~ api00 + I(meals > 50), apipop, cluster = ~dnum, domains = ~stype)
#' schools
#' plan_survey(schools, cost = c(400, 50), cv = c(api00 = 0.02))
#' @export
from_frame <- function(formula, data, cluster, strata = NULL, domains = NULL, size = "count",
                       estimator = c("mean", "total")) {
  check_required()
  estimator <- choose_option(estimator, "estimator", c("mean", "total"))
  outcomes <- outcome_terms(formula)
  ids <- id_terms(cluster, strata)
  sizes <- stage_sizes(size, stages = 2 + length(with_role(ids, "ssu")))
  ids <- c(ids, psu_size_terms(sizes[[1]]), lapply(psu_size_terms(sizes[[2]]), replace, "role", "ssu_value"))
  ids <- c(ids, domain_terms(domains))
  input <- if (inherits(data, "tbl_lazy")) {
    database_input(outcomes, ids, data, na.rm = TRUE)
  } else {
    check_data(data)
    cluster_input(read_ids(ids, data), read_outcomes(outcomes, data), na.rm = TRUE)
  }
  breakdowns <- read_breakdowns(with_role(input$ids, "domain"))
  strata_of <- function(clusters) sorted_keys(with_role(clusters$ids, "strata"), clusters$stratum_first)
  found <- run_on_clusters(rs_frame_terms, input, prepare = function(clusters) {
    check_two_psus(clusters)
    ssus <- if (clusters$stages == 3) index_ids(with_role(input$ids, c("strata", "psu", "ssu")))$code
    list(
      estimator = estimator, breakdowns = breakdowns, stratum_ranks = strata_of(clusters)$rank, ssu_of_row = ssus,
      psus_by_count = identical(sizes[[1]], "count"), ssus_by_count = identical(sizes[[2]], "count")
    )
  })
  clusters <- found$clusters
  rows <- clusters$counts[["rows"]]
  clusters$counts[["cells"]] <- sum(found$result$model$ssus$count)
  if (rows == clusters$counts[["psus"]]) {
    abort("%s has only one-element PSUs. Check that these are cluster ids, not row ids.", psu_label(clusters))
  }
  source <- plan_source(
    "frame", data, formula = formula, cluster = cluster, strata = strata, domains = domains, size = size,
    estimator = estimator
  )
  survey_population(
    source, strata_of(clusters)$table, frame_estimates(found$result, clusters, breakdowns, estimator),
    found$result$model, units = count_units(clusters),
    heading = paste("A frame of", describe_sample(rows, count_units(clusters)))
  )
}

# How PSUs and SSUs are drawn: a list of two, each NULL, "count" or a formula.
stage_sizes <- function(size, stages) {
  if (!is_given(size, "size") || !is.list(size)) {
    return(list(size, NULL))
  }
  if (length(size) != 2 || stages != 3) {
    abort("A list as `size` is for three stages, and has two parts: how PSUs are drawn, and how SSUs are.")
  }
  size
}

frame_estimates <- function(raw, clusters, breakdowns, estimator) {
  keys <- estimate_keys(clusters$variable, breakdowns)
  if (!all(is.finite(c(raw$model$terms$squares, raw$model$terms$total^2, raw$model$terms$variances)))) {
    abort_not_finite(0, "An outcome")
  }
  mean <- ifelse(raw$count > 0, raw$mean, NA)
  scale <- if (estimator == "total") raw$count else 1
  if (anyNA(mean)) {
    warn("No row has a value of %s, so no target can be set there.", list_few(name_estimates(keys)[is.na(mean)]))
  }
  data.frame(
    keys, estimate = mean * scale, share = raw$count / clusters$counts[["rows"]],
    sd = sqrt(raw$variance), delta = ifelse(is.finite(raw$homogeneity), raw$homogeneity, NA), scale = scale
  )
}
