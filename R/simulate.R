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
#' To try a prescribed design, or your own allocation by stratum, give its `m` and `n` to [plan_survey()] as `fixed`.
#'
#' @param object A plan from [plan_survey()], or from [allocate_sample()] for means or totals.
#' @param nsim Number: how many samples to draw.
#' @param seed `NULL` to follow [set.seed()], or a whole number to use as the seed for this call alone.
#' @param frame Data frame with a row for every element of the population, and the plan's columns.
#' @param formula One-sided formula: the outcomes, where the plan does not know them and they are not columns of
#'   `frame` with the names that the plan uses.
#' @param cluster,size,strata,order,method,element As in [draw_sample()]. Where the plan does not count on sorting,
#'   `order` shows how much there is to gain.
#' @param members Data frame with a row per person, or a list of them, where the plan has outcomes of the people in
#'   its elements. `frame` may instead be a joined file. See [svystage-members].
#' @param ... Not used, except by `plot()`, which takes graphical arguments such as `col`.
#' @return The plan's `precision`, as a data frame of class `plan_simulation`, with these columns added:
#'   * `true_value`: the mean, total or ratio in `frame`;
#'   * `se_simulated`: the standard deviation of the samples' estimates;
#'   * `cv_simulated`: `se_simulated` divided by the true value;
#'   * `bias`: the mean of the estimates minus the true value, in the outcome's units;
#'   * `cases_simulated`: the respondents, or their members, that gave a value, on average;
#'   * `samples`: how many samples gave an estimate. A sample with no cases in a domain gives no mean for it.
#'
#'   `attr(result, "fieldwork")` is a data frame with the rows `elements` and `cost`. It has the `planned` value, and
#'   the `mean` and `sd` over the samples; the cost is `NA` for a plan without `cost`. `attr(result, "seed")` is as
#'   [stats::simulate()] describes it.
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
                                strata = NULL, order = NULL, method = c("systematic", "sequential"), element = NULL,
                                members = NULL, ...) {
  check_dots(...)
  if (is.data.frame(nsim)) {
    abort("Give the frame by name, as in simulate(plan, frame = population).")
  }
  check_required(optional = "size")
  nsim <- check_number(nsim, "nsim", at_least = 2, at_most = 1e8, whole = TRUE)
  frame <- read_data(frame, "frame")
  if (!"variable" %in% names(object$precision)) {
    abort("This plan for a regression was saved by an earlier version. Make it again, and simulate that.")
  }
  plan <- read_plan(object, frame, cluster, if (!missing(size)) list(given_formula(size, "size")), strata)
  sorting <- read_sorting(plan$source, frame, order, if (!missing(method)) method)
  element <- plan_element(plan, element)
  naming_data("frame", {
    units <- plan_frame(plan, frame, sorting, element, "frame")
    measured <- planned_outcomes(object, plan, formula, frame, element, members)
    if (!inherits(object, "survey_plan")) {
      # The groups of a plan from allocate_sample() are the rows of its design.
      group <- units$strata$row
      for (stage in units$stages) {
        group <- group[stage$parent]
      }
      measured$tables <- lapply(measured$tables, function(table) {
        codes <- if (is.null(table$element)) group else group[table$element]
        replace(table, "breakdowns", list(list(list(name = "by", labels = seq_along(plan$sizes$m), codes = codes))))
      })
    }
    cell <- planned_estimates(object, plan, measured, frame)
  })
  totals <- identical(plan$source$estimator, "total")
  survey <- c(field_conditions(object, units$strata$row), totals = totals, draws = nsim)
  design <- lay_out_draw(units$stages, units$strata$sizes, units$strata$most, sorting$sequential)
  start <- seed_uniforms(seed)
  result <- from_rust(rs_simulate(design, measured, survey, start$uniforms, run_settings()))
  structure(plan_simulation(object, result, cell, nsim), seed = start$seed)
}

# The `uniforms` that seed the draws, and the `seed` that gives them again. A given one leaves R's own stream as it was.
seed_uniforms <- function(seed) {
  home <- globalenv()
  if (is.null(home$.Random.seed)) {
    stats::runif(1)
  }
  state <- before <- home$.Random.seed
  if (!is.null(seed)) {
    seed <- check_number(seed, "seed", at_least = -.Machine$integer.max, at_most = .Machine$integer.max, whole = TRUE)
    on.exit(home$.Random.seed <- before)
    set.seed(seed)
    state <- structure(seed, kind = as.list(RNGkind()))
  }
  list(uniforms = stats::runif(2), seed = state)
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
