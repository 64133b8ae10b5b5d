#' Describe a population from a frame that has the outcomes
#'
#' A frame lists every element of the population, such as every household. Where it also has the outcomes, or
#' stand-ins for them, [plan_survey()] can work out the variance of the sample exactly as it will be drawn: without
#' replacement, with very large PSUs taken for certain and small ones taken whole.
#'
#' A missing outcome means that the element can be sampled, and must be paid for, but has no value. An example is
#' a household without a child, when the outcome is a child's height.
#'
#' @section A sorted list:
#' Sorting the PSUs before the draw, by last year's results or the census's poverty rate, spreads the sample evenly over
#' that variable. It costs nothing, and can remove most of the variance between PSUs. With `order`, a plan counts on
#' that gain, and its PSUs are drawn sequentially (see [draw_psus()]), a method whose variance is known exactly. Ties
#' are sorted by the PSU's id, and missing values come last.
#'
#' **Do not sort by the outcome itself.** The next survey can only be sorted by what is known before it. If the frame
#' holds this year's scores, sort by last year's means: this year's would promise a gain that no survey can have.
#'
#' On a sorted list, one more PSU can raise the variance. A plan meets its targets all the same. Its `bound`
#' is proven for up to 200 PSUs in a stratum; with more, it allows for the wobble that the list shows between 200 and
#' 240 PSUs, which is an estimate and no proof.
#'
#' @param formula One-sided formula: the outcomes, such as `~ poor + log(income)`. A logical outcome is a
#'   proportion, and a factor or text gives one proportion for each of its values. `ratio(y, x)` is the total of `y`
#'   over that of `x`; see [svystage-members].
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
#' @param element One-sided formula: the column that identifies an element within its cluster, such as `~household`.
#'   It is needed with `members`, and where `data` has several rows for one element.
#' @param members Data frame with a row per person, or a list of them, with outcomes and domains of their own; see
#'   [svystage-members]. Neither this nor `element` works with a database table.
#' @param order One-sided formula: the variables by which the PSUs of each stratum will be sorted, such as
#'   `~ district + poverty_rate`. Each must be constant within a PSU.
#' @return A [survey_population].
#' @seealso [from_sample()] and [from_table()], where there is no such frame.
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' data(api, package = "survey")
#' schools <- from_frame(~ api00 + I(meals > 50), apipop, cluster = ~dnum, domains = ~stype)
#' schools
#' plan_survey(schools, cost = c(400, 50), cv = c(api00 = 0.02))
#'
#' # This year's scores, from districts that are sorted by last year's
#' apipop$last_year <- ave(apipop$api99, apipop$dnum)
#' sorted <- from_frame(~api00, apipop, cluster = ~dnum, order = ~last_year)
#' plan_survey(sorted, cost = c(400, 50), cv = 0.01)
#' @export
from_frame <- function(formula, data, cluster, strata = NULL, domains = NULL, size = "count",
                       estimator = c("mean", "total"), element = NULL, members = NULL, order = NULL) {
  check_required()
  estimator <- choose_option(estimator, "estimator", c("mean", "total"))
  terms <- list(outcomes = measured_terms(formula), ids = id_terms(cluster, strata), domains = domain_terms(domains))
  # How PSUs and SSUs are drawn: each NULL, "count" or a formula.
  sizes <- if (is_given(size, "size") && is.list(size)) size else list(size, NULL)
  if (is.list(size) && (length(size) != 2 || length(with_role(terms$ids, "ssu")) == 0)) {
    abort("A list as `size` is for three stages, and has two parts: how PSUs are drawn, and how SSUs are.")
  }
  terms$sizes <- c(psu_size_terms(sizes[[1]]), lapply(psu_size_terms(sizes[[2]]), replace, "role", "ssu_value"))
  terms$order <- frame_order_terms(order, terms$outcomes)
  frame <- if (inherits(data, "tbl_lazy")) {
    read_database_frame(terms, data, element, members)
  } else {
    read_frame_rows(terms, formula, strata, domains, data, element, members)
  }
  trip <- summarise_frame(frame, estimator, sizes, length(terms$order))
  clusters <- trip$clusters
  model <- trip$result$model
  rows <- clusters$counts[["rows"]]
  clusters$counts[["cells"]] <- sum(model$ssus$count)
  check_model_clusters(clusters)
  source <- plan_source(
    "frame", data, formula = formula, cluster = cluster, strata = strata, domains = domains, size = size,
    estimator = estimator, element = element, order = order, sorted = !is.null(order),
    members = frame$measured$members
  )
  units <- count_units(clusters)
  sorting <- if (!is.null(order)) paste(", sorted by", deparse1(order[[2]]))
  survey_population(
    source, frame_strata(clusters)$table, frame_estimates(trip$result, frame, rows), model,
    units = units, unit = frame$measured$unit, correlations = trip$result$correlations,
    heading = paste0("A frame of ", describe_elements(rows, units, frame$measured), sorting),
    unsorted = if (!is.null(order)) list(model = replace(model, "sorted", list(NULL)))
  )
}

# The last `sorting` ids are those of `order`.
summarise_frame <- function(frame, estimator, sizes, sorting) {
  method <- list(
    estimator = estimator, breakdowns = frame$breakdowns, has_ratios = frame$has_ratios,
    psus_by_count = identical(sizes[[1]], "count"), ssus_by_count = identical(sizes[[2]], "count")
  )
  has_ssus <- length(with_role(frame$input$ids, "ssu")) > 0
  run_on_clusters(rs_frame_terms, frame$input, method, units = has_ssus || sorting > 0, prepare = function(clusters) {
    check_two_psus(clusters)
    list(
      stratum_ranks = frame_strata(clusters)$rank,
      ssu_of_cell = if (has_ssus) index_ids(with_role(clusters$ids, c("strata", "psu", "ssu")))$code,
      psu_order = if (sorting > 0) order_frame_psus(clusters, utils::tail(with_role(clusters$ids, "domain"), sorting))
    )
  })
}

frame_strata <- function(clusters) {
  sorted_keys(with_role(clusters$ids, "strata"), clusters$stratum_first)
}

frame_estimates <- function(raw, frame, elements) {
  keys <- frame$keys
  check_frame_sums(raw, keys, frame$input$measured)
  mean <- ifelse(raw$count > 0, raw$mean, NA)
  if (anyNA(mean)) {
    warn(
      "No row has a value of %s%s, so no target can be set there.", list_few(name_estimates(keys)[is.na(mean)]),
      if (frame$has_ratios) " (for a ratio, a denominator above 0)" else ""
    )
  }
  data.frame(
    keys, estimate = mean * raw$scale, share = raw$count / elements,
    sd = sqrt(raw$variance), delta = ifelse(is.finite(raw$homogeneity), raw$homogeneity, NA), scale = raw$scale
  )
}

# The trip has checked the outcomes that it summed itself, but not those that are `measured` element by element.
check_frame_sums <- function(raw, keys, measured) {
  whole <- which(keys$domain == "all")
  for (i in seq_along(measured$values)) {
    if (raw$count[whole[i]] == 0 || !is.finite(raw$mean[whole[i]])) {
      if (any(is.infinite(measured$values[[i]]))) {
        abort_not_finite(measured$values[[i]], measured$label[i])
      }
      if (is.null(measured$count[[i]])) abort_all_missing(measured$label[i]) else abort_no_ratio(measured$label[i])
    }
  }
  for (i in which(measured$table > 1 & is.na(raw$homogeneity[whole]) & raw$variance[whole] > 0)) {
    warn("No PSU has two members with a value of %s. Check that `members` is complete.", measured$label[i])
  }
  terms <- raw$model$terms
  if (!is.finite(sum(terms$squares, terms$total^2, terms$variances))) {
    abort_not_finite(0, "An outcome")
  }
}

abort_no_ratio <- function(label) {
  abort("%s has no row with both a numerator and a denominator above 0.", label)
}
