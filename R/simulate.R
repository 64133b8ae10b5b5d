#' Try a plan out on a frame
#'
#' Carries a plan out many times on a population whose outcomes are all known, and sets the precision that the
#' samples really had beside the precision that the plan promised. The population may be a census, last year's
#' register, or one that you have made up.
#'
#' Each sample is drawn as [draw_sample()] draws it. PSUs and elements then respond at the plan's rates,
#' independently of each other and of their outcomes. In each stratum, the respondents' weights are scaled up until
#' they have the same sum as the weights of all the elements that were drawn. Every unit that was drawn is paid for,
#' whether or not it responds.
#'
#' A simulated CV has an error of its own, which is about `1 / sqrt(2 * nsim)` of it: 2% for 1,000 samples. The
#' results do not depend on `options(svystage.threads)`.
#'
#' @param object A plan from [plan_survey()], or from [allocate_sample()] for means or totals.
#' @param nsim Number: how many samples to draw.
#' @param seed `NULL` to follow [set.seed()], or a whole number to use as the seed for this call alone.
#' @param frame Data frame with a row for every element of the population, and the plan's columns.
#' @param formula One-sided formula: the outcomes, where the plan does not know them and they are not columns of
#'   `frame` with the names that the plan uses.
#' @param cluster,size,strata,order As in [draw_sample()]. A plan does not count on any gain from `order`, and this
#'   is the way to see how large the gain is.
#' @param ... Not used.
#' @return The plan's `precision`, as a data frame of class `plan_simulation`, with these columns added:
#'   * `true_value`: the mean or total in `frame`;
#'   * `se_simulated`: the standard deviation of the samples' estimates;
#'   * `cv_simulated`: `se_simulated` divided by the true value;
#'   * `bias`: the mean of the estimates minus the true value, in the outcome's units;
#'   * `samples`: how many samples gave an estimate. A sample with no cases in a domain gives no mean for it.
#'
#'   `attr(result, "fieldwork")` is a data frame with the rows `elements` and `cost`. It has the `planned` value, and
#'   the `mean` and `sd` over the samples.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' parts <- frame_components(~ MathAch + I(SES > 0), nlme::MathAchieve, ~School, size = "count")
#' plan <- allocate_sample(parts, cost = c(500, 20), cv = 0.08, population = c(160, 45))
#' simulate(plan, seed = 1, frame = nlme::MathAchieve)
#'
#' # Sorting the schools by their pupils' background gains precision at no cost.
#' simulate(plan, seed = 1, frame = nlme::MathAchieve, order = ~MEANSES)
#' @importFrom stats simulate
#' @export
simulate.stage_plan <- function(object, nsim = 1000, seed = NULL, frame, formula = NULL, cluster = NULL, size,
                                strata = NULL, order = NULL, ...) {
  check_dots(...)
  if (is.data.frame(nsim)) {
    abort("Give the frame by name, as in simulate(plan, frame = population).")
  }
  check_required(optional = "size")
  nsim <- check_number(nsim, "nsim", at_least = 2, at_most = 1e8, whole = TRUE)
  check_data(frame, "frame")
  if (!"variable" %in% names(object$precision)) {
    abort("simulate() tries plans for means and totals, and this plan is for regression coefficients.")
  }
  plan <- read_plan(object, cluster, if (!missing(size)) wrap_size(size), strata)
  naming_data("frame", {
    units <- plan_frame(plan, frame, order, "frame")
    outcomes <- planned_outcomes(object, formula, frame)
    groups <- if (inherits(object, "survey_plan")) domain_groups(object, frame) else by_groups(object, plan, units)
  })
  field <- field_conditions(object, units$strata$row)
  totals <- identical(object$source$estimator, "total")
  survey <- c(field, groups[c("domains", "groups")], totals = totals, draws = nsim)
  design <- lay_out_draw(units$stages, units$strata$sizes)
  result <- from_rust(rs_simulate(design, outcomes, survey, seed_uniforms(seed), run_settings()))
  cell <- (groups$of_estimate - 1) * length(outcomes$variable) + match(object$precision$variable, outcomes$variable)
  plan_simulation(object, result, cell, nsim)
}

# The random numbers that seed the draws. A `seed` leaves R's own stream as it was.
seed_uniforms <- function(seed) {
  if (!is.null(seed)) {
    seed <- check_number(seed, "seed", at_least = -.Machine$integer.max, at_most = .Machine$integer.max, whole = TRUE)
    home <- globalenv()
    if (is.null(home$.Random.seed)) stats::runif(1)
    before <- home$.Random.seed
    on.exit(home$.Random.seed <- before)
    set.seed(seed)
  }
  stats::runif(2)
}

# The frame's outcomes, one for each of the plan's variables.
planned_outcomes <- function(plan, formula, frame) {
  wanted <- unique(plan$precision$variable)
  if (!is_given(formula, "formula")) {
    formula <- plan$source[["formula"]]
  }
  if (is.null(formula) && !all(wanted %in% names(frame))) {
    abort(
      "`frame` has no column for the plan's %s. Name the outcomes, as in formula = ~income.",
      name_few(ticked(setdiff(wanted, names(frame))), "outcome")
    )
  }
  terms <- outcome_terms(if (is.null(formula)) sum_of_columns(wanted) else formula)
  outcomes <- read_outcomes(terms, frame, all_levels = TRUE)
  position <- if (length(wanted) == 1 && length(outcomes$variable) == 1) 1 else match(wanted, outcomes$variable)
  if (anyNA(position)) {
    abort(
      "The plan has %s, but `formula` and `frame` give %s.",
      name_few(ticked(wanted[is.na(position)]), "outcome"), list_few(ticked(outcomes$variable))
    )
  }
  outcomes <- replace(lapply(outcomes, `[`, position), "variable", list(wanted))
  what <- sprintf("Simulating %s on %s", count_of(length(wanted), "outcome"), count_of(nrow(frame), "row"))
  check_memory(8 * nrow(frame) * sum(!vapply(outcomes$values, is.double, NA)), what, "Plan for fewer outcomes")
  for (i in which(vapply(outcomes$values, function(x) any(is.infinite(x)), NA))) {
    abort_infinite(outcomes$label[i], find_rows(outcomes$values[[i]], is.infinite))
  }
  outcomes
}

# The groups that estimates are made for, of which the first is the whole population: their count, the group
# `of_estimate` for each row of the plan's precision, and for each of the `domains` each element's group, or 1.
domain_groups <- function(plan, frame) {
  precision <- plan$precision
  names <- setdiff(precision$domain, "all")
  formula <- plan$source[["domains"]]
  terms <- if (length(names) > 0) grouping_terms(if (is.null(formula)) sum_of_columns(names) else formula, "domains")
  groups <- list(groups = 1, of_estimate = rep(1, nrow(precision)), domains = list())
  for (id in read_ids(Filter(function(term) term$name %in% names, terms), frame)) {
    rows <- which(precision$domain == id$name)
    known <- unique(precision$group[rows])
    index <- index_ids(list(id))
    group <- groups$groups + match_keys(take_ids(list(id), index$first), list(known), "the plan")
    groups$domains <- c(groups$domains, list(as.integer(replace(group, is.na(group), 1))[index$code]))
    groups$of_estimate[rows] <- groups$groups + match(precision$group[rows], known)
    groups$groups <- groups$groups + length(known)
  }
  groups
}

# The same for a plan from allocate_sample(), whose groups are the rows of its design.
by_groups <- function(object, plan, units) {
  group <- units$strata$row
  for (stage in units$stages) {
    group <- group[stage$parent]
  }
  by <- as.list(object$precision)[names(plan$keys)]
  own <- if (length(by) > 0) match_keys(Map(id_column, by, "by", "`by`"), plan$keys, "the plan") else 1
  list(groups = 1 + length(plan$sizes$m), of_estimate = 1 + own, domains = list(group + 1L))
}

# The response rates and costs in each stratum, which stands in this `row` of the plan's design.
field_conditions <- function(plan, row) {
  stages <- seq_len(2 + "q" %in% names(plan$design))
  problem <- plan$problem
  if (inherits(plan, "survey_plan")) {
    response <- problem$response[row, , drop = FALSE]
    cost <- problem$cost[row, , drop = FALSE]
  } else {
    response <- t(vapply(problem$groups, function(group) c(1, prod(group$response)), numeric(2)))[row, , drop = FALSE]
    cost <- t(vapply(problem$groups, `[[`, numeric(3), "cost"))[row, , drop = FALSE]
  }
  list(
    psu_response = as.double(response[, 1]), element_response = as.double(response[, 2]),
    costs = lapply(stages, function(stage) as.double(cost[, stage]))
  )
}
