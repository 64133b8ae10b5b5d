#' Plan a whole survey
#'
#' Finds how many PSUs (primary sampling units, such as villages or schools) to draw in each stratum, and how many
#' elements (such as households or pupils) to take in each PSU, so that every outcome reaches its target in every
#' domain at the least cost. Given a budget, it finds the most precise design instead.
#'
#' @section Targets:
#' A target limits an estimate's standard error, in one of four ways.
#'
#' | Name | The target is |
#' |---|---|
#' | `cv` | the coefficient of variation: the standard error over the estimate, such as 0.05 |
#' | `moe` | the margin of error: half the width of the confidence interval, in the outcome's units |
#' | `se` | the standard error itself |
#' | `change` | the smallest change between two rounds of the survey that a test should detect |
#'
#' `targets` is a data frame with one of these in each row. Its columns `variable`, `domain` and `group` say where
#' the row applies; one that is left out, or `NA`, means everywhere. The whole population is the domain `"all"`.
#' Where several rows apply, all must be met. Rows with a `change` may add the test's `power` (0.8 by default) and the
#' `correlation` between the two rounds' estimates (0 by default).
#'
#' @section Values that differ by stratum:
#' Sizes are named `m` (the PSUs in a stratum), `n` (the take: the units drawn in each PSU) and, for three stages,
#' `q` (the elements drawn in each of those). `cost`, `response`, `fixed`, `min` and `max` each take a vector with
#' those names, or a data frame with those columns and some of the columns that make the strata:
#' `data.frame(urban = c(TRUE, FALSE), m = c(300, 700), n = 20)`. In `fixed`, `min` and `max`, `NA` sets no limit.
#'
#' @section The design:
#' A stratum gets at least two PSUs, or all that it has. Where the PSUs are known, from a frame or a list, one that
#' is too large to have a chance below 1 is taken for certain, and gives a larger take to match. One that is smaller
#' than the take is taken whole. [draw_sample()] and [draw_psus()] draw just this design.
#'
#' A mean is a ratio of two sums, and its variance is an approximation that needs the sum of the weights to vary
#' little from draw to draw. From a frame, a plan warns where that does not hold; [simulate()][simulate.stage_plan]
#' then shows the true precision. `vignette("mathematics")` has the formulas, and how well plans came true.
#'
#' @param x What is known of the population, from [from_sample()], [from_frame()] or [from_table()].
#' @param cost Numeric vector or data frame: the cost of one unit at each stage, outermost first. `c(500, 20)` is 500
#'   for each PSU and 20 for each element.
#' @param cv,moe Numeric: a target for every outcome in every domain. Name the values to give outcomes targets of
#'   their own; those not named then have none.
#' @param targets Data frame: targets for some outcomes, domains or groups.
#' @param budget Number: the money available, `fixed_cost` included. The plan makes the largest ratio of a standard
#'   error to its target as small as it can, or without targets the largest CV.
#' @param fixed_cost Number: a cost that does not depend on the sizes.
#' @param take_by One-sided formula in the strata's variables, such as `~urban`: each of its groups gets a take of its
#'   own. By default the whole survey has one, which is easier in the field.
#' @param fixed,min,max Named numeric vectors or data frames: sizes that are set, and lower and upper limits. They
#'   hold in each stratum.
#' @param response Number up to 1: the share of the elements that respond. `c(m = 0.85, n = 0.9)` adds that of whole
#'   PSUs. Sizes are those issued and paid for, and units are taken to drop out at random.
#' @param level Number between 0 and 1: the confidence level, for `moe`, `change` and the interval of a CV.
#' @param assurance Number between 0 and 1, for a plan from [from_sample()]: the chance with which each target is to be
#'   met, given that the earlier sample's figures are themselves estimates. Without it, a target that sets the size is
#'   about as likely to be missed as met.
#'
#' @return A list of class `survey_plan` and `stage_plan`, with [methods][survey_plan] to print, plot and vary it:
#'   * `design`: a data frame with a row per stratum: its columns, `m`, `certain` (how many of the `m` are taken for
#'     certain), `n`, `q` (three stages), and the expected `elements` and `cost`.
#'   * `precision`: a data frame with a row per outcome and domain group: `variable`, `domain`, `group`, the
#'     `estimate`, its `se`, `cv` and `moe`, the expected respondents who count for it (`cases`), `deff` (its variance
#'     over that of a simple random sample of as many), `target_se`, and whether that target is `binding`, that is,
#'     drives the cost. From a frame, `cv_weights` is the CV of the sum of those respondents' weights. From a sample,
#'     `cv_low` and `cv_high` are an interval for the true CV, and `chance` is the probability of meeting the target.
#'   * `total_cost`: the expected cost, with `fixed_cost`.
#'   * `bound`: a proven limit that no design beats. It is on the cost, or with a budget on the largest ratio. Small
#'     problems are solved exactly, and then reach it. With `assurance`, it holds for the targets as they were
#'     tightened for this design.
#' @seealso [allocate_sample()] answers the textbook's simpler question, for one population and large PSUs.
#' @examples
#' assumed <- data.frame(
#'   variable = rep(c("poor", "stunted"), each = 3), region = c("North", "Centre", "South"),
#'   size = c(400000, 250000, 90000), mean = c(0.2, 0.3, 0.45, 0.15, 0.2, 0.3),
#'   eligible = rep(c(1, 0.4), each = 3), delta = rep(c(0.15, 0.05), each = 3)
#' )
#' known <- from_table(assumed, strata = ~region, domains = ~region)
#' targets <- data.frame(domain = c("all", "region"), cv = c(0.05, 0.1))
#' plan <- plan_survey(known, cost = c(500, 20), targets = targets, response = 0.9)
#' plan
#' plot(plan)
#'
#' # What 200,000 buys, with at most 25 households in a PSU:
#' update(plan, budget = 200000, max = c(n = 25))
#' @export
plan_survey <- function(x, cost, cv = NULL, moe = NULL, targets = NULL, budget = NULL, fixed_cost = 0, take_by = NULL,
                        fixed = NULL, min = NULL, max = NULL, response = 1, level = 0.95, assurance = NULL) {
  check_required()
  if (!inherits(x, "survey_population")) {
    hint <- if (inherits(x, "stage_components")) " Variance components go to allocate_sample()." else ""
    abort("`x` must come from from_sample(), from_frame() or from_table(), not be %s.%s", describe(x), hint)
  }
  level <- check_level(level)
  problem <- c(read_stratum_limits(fixed, min, max, take_by, x), list(
    population = x, stages = x$stages, level = level, assurance = read_assurance(assurance, x),
    cost = read_stratum_costs(cost, x), response = read_stratum_response(response, x),
    targets = normal_targets(read_survey_targets(x, cv, moe, targets), level),
    budget = if (!is.null(budget)) check_number(budget, "budget", above = 0, at_most = 1e100),
    fixed_cost = check_number(fixed_cost, "fixed_cost", at_least = 0, at_most = 1e100)
  ))
  if (is.null(problem$targets) && is.null(budget)) {
    abort("Give a target (`cv`, `moe` or `targets`), a `budget`, or both.")
  }
  problem$aims <- if (is.null(problem$targets)) equal_cvs(x$estimates) else problem$targets
  check_targets_apply(problem$aims, x$estimates)
  check_survey_costs(problem)
  found <- if (is.null(assurance)) search_survey(problem, target_errors(problem$aims, x$estimates)) else assure(problem)
  plan <- survey_plan(problem, found, call_of("plan_survey", match.call()))
  plan$cautions <- weight_caution(plan)
  for (caution in plan$cautions) {
    warn("%s", caution)
  }
  plan
}

check_survey_costs <- function(problem) {
  model <- problem$population$model
  unlimited <- problem$cost[, "n"] == 0 & problem$largest[, "n"] == Inf
  if (any(unlimited) && is.null(model$terms) && !all(is.finite(model$elements))) {
    abort("With a `cost` of 0, a larger n is always better. Give it a cost, or limit it with `max`.")
  }
  if (!is.null(problem$budget)) {
    check_plan_budget(problem, price_design(problem, extreme_sizes(problem, largest = FALSE))$cost)
  }
}

survey_plan <- function(problem, found, call) {
  x <- problem$population
  priced <- price_design(problem, found$sizes)
  sizes <- as.data.frame(found$sizes)
  design <- c(x$strata, sizes["m"], priced["certain"], sizes[-1], priced[c("elements", "cost")])
  precision <- survey_precision(problem, found$sizes, priced)
  problem$searched_parts <- found$parts
  pressure <- design_errors(as_searched(problem), found$sizes) / found$limits
  if (is.null(problem$budget) && is.null(problem$assurance)) {
    # The search lets an exact tie pass, which rounding may have put a last digit above its target.
    precision$se <- pmin(precision$se, found$limits)
    precision$cv <- pmin(precision$cv, problem$aims$cv)
  }
  precision$binding <- binding_targets(pressure, found, problem)
  total_cost <- problem$fixed_cost + sum(priced$cost)
  bound <- if (is.null(problem$budget)) min(problem$fixed_cost + found$bound, total_cost) else sqrt(found$bound)
  problem[c("limits", "prices", "pressure")] <- list(found$limits, found$prices, pressure)
  structure(class = c("survey_plan", "stage_plan"), list(
    design = list2DF(design), precision = precision, total_cost = total_cost, bound = bound,
    source = x$source, call = call, problem = problem
  ))
}

# Those that have a price, or next to no room. Rounding can leave room where a stratum has few PSUs.
binding_targets <- function(pressure, found, problem) {
  limit <- if (is.null(problem$budget)) 1 else max(pressure)
  binding <- pressure > 0.995 * limit | (found$prices > 0.001 / length(pressure) & pressure > 0.8 * limit)
  smallest <- all(found$sizes == extreme_sizes(problem, largest = FALSE))
  # A census has no variance left, so only the prices show what asked for it.
  nearest <- if (any(pressure > 0)) pressure else found$prices
  if (any(binding) || smallest) binding else nearest == max(nearest)
}

# Plans below this CV of the sum of weights came true in studies/frame-plans.R.
unsteady_weights <- 0.15

weight_caution <- function(plan) {
  precision <- plan$precision
  unsteady <- which(precision$cv_weights > unsteady_weights & is.finite(plan$problem$limits))
  if (length(unsteady) > 0 && plan$source$estimator == "mean") {
    unsteady <- unsteady[order(-precision$cv_weights[unsteady])]
    sprintf(
      paste(
        "The sum of weights varies widely between draws for %s (its CV is up to %s), so the precision given there is",
        "only rough. Check it with simulate()%s."
      ),
      list_few(name_estimates(precision)[unsteady], 3), format_percent(round(precision$cv_weights[unsteady[1]], 2)),
      if (is.null(plan$source$size)) ", or draw PSUs by size" else ""
    )
  }
}
