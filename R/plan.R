#' Plan a whole survey
#'
#' Finds how many PSUs (primary sampling units, such as villages or schools) to draw in each stratum, and how many
#' elements (such as households or pupils) to take in each PSU, so that every outcome reaches its target in every
#' domain at the least cost. Given a budget, it finds the most precise design instead.
#'
#' @section Targets:
#' A target limits a standard error, in one of these ways.
#'
#' | Name | The target is |
#' |---|---|
#' | `cv` | the coefficient of variation: the standard error over the estimate, such as 0.05 |
#' | `moe` | the margin of error: half the width of the confidence interval, in the outcome's units |
#' | `se` | the standard error itself |
#' | `change` | the smallest change between two rounds of the survey that a test should detect |
#' | `difference` | the same between two groups in one round, such as the arms of a trial, or boys and girls |
#' | `impact` | the same between two groups' changes: the difference in differences |
#'
#' `targets` is a data frame with one of these in each row. Its columns `variable`, `domain` and `group` say where
#' the row applies; one that is left out, or `NA`, means everywhere. The whole population is the domain `"all"`.
#' Where several rows apply, all must be met.
#'
#' The interval or test that you will get uses Student's t, which is wider than the handbooks' 1.96 where there are few
#' PSUs. So the plan uses it too, on the degrees of freedom that it expects in [sampling_errors()]. Those are the PSUs
#' that answer and have a case, less their strata, and fewer where some PSUs or strata carry much more of the weight
#' than others. Where a stratum's PSUs are all taken, its elements count in their place. A plan that counts on a sorted
#' list has half as many, since its standard errors come from pairs of PSUs. A proportion's margin stays within 2.5% of
#' the half-width of Wilson's interval, which matters where events are few or the margin is wide.
#'
#' Tables may come from a spreadsheet as they are: with column names in any case, empty rows and columns, and remarks.
#' A `cv`, `power` or `response` may be written as 10%. A group with a value label may be named by label or by code.
#'
#' @section Comparing groups and rounds:
#' A `difference` or an `impact` holds between any two groups of the row's `domain`. With a `group`, it holds between
#' that group and each of the others. Sizes and costs are those of one round. These columns say what is assumed:
#'
#' | Column | What it holds |
#' |---|---|
#' | `power` | The chance that a two-sided test at `level` detects the effect. The default is 0.8. |
#' | `overlap` | The share of the PSUs that the second round visits again. Left out, the rounds are drawn apart. |
#' | `persistence` | With `overlap`: the correlation of a PSU's true level in one round with that in the next. |
#' | `overlap_elements` | The share of the elements in those PSUs that are visited again. The default is 0. |
#' | `persistence_elements` | With that: the same correlation for an element's departure from its PSU's level. |
#' | `correlation` | In place of those four: the correlation between the two rounds' estimates. |
#'
#' A PSU's true level is the one that underlies its elements, free of their noise. From a frame, it is the mean of all
#' its elements. The mean scores of Colombia's schools had a persistence of 0.95 over a year in the first sense, and
#' 0.90 in the second. Expect less over longer spans, and for outcomes that come and go, such as illness.
#' [from_sample()] learns both persistences from two earlier rounds. Certain PSUs are always visited again, and
#' nonresponse is taken to strike anew in each round. `assurance` does not cover an error in the persistence.
#'
#' **A proportion's variance moves with it.** The plan takes its second level on the side nearer to a half, which needs
#' the larger sample, or below the first if the effect is negative. The effect may fall in either group.
#'
#' **A `difference` or an `impact` asks about a cause,** and so about more than the PSUs on the list. It takes no credit
#' for the share of the list that is drawn, and neither does the analysis of a sample from such a plan. Groups that
#' share PSUs, such as boys and girls, gain from that as far as the frame or earlier sample shows it.
#'
#' With every size `fixed`, the plan states each comparison's power and the effect that it can detect, however far
#' those are from the target. `vignette("evaluation")` works through an example.
#'
#' @section Assurance:
#' An earlier sample's figures are estimates, so a target that sets the size is about as likely to be missed as met.
#' `assurance = 0.9` enlarges the plan until each target is met with a chance of 90%.
#'
#' That covers the earlier sample's noise, and not a change in the population. On Colombia's schools, a 90% assurance
#' held 90 to 92% of the time a year later, but only 59% of the time for an outcome whose level had moved. A CV is most
#' exposed, since it divides by the level. If you expect a proportion to move from `p` to `p_new`, its standard error
#' grows by `sqrt(p_new * (1 - p_new) / (p * (1 - p)))`. So divide the `se` or `moe` that you want at the new level by
#' that, as the last example does. Or give the new level to [from_table()], with the earlier sample's `delta`.
#'
#' @section Values that differ by stratum:
#' Sizes are named `m` (the PSUs in a stratum), `n` (the take: the units drawn in each PSU) and, for three stages,
#' `q` (the elements drawn in each of those). `cost`, `response`, `fixed`, `min` and `max` each take a vector with
#' those names, or a data frame with those columns and some of the columns that make the strata:
#' `data.frame(urban = c(TRUE, FALSE), m = c(300, 700), n = 20)`. In `fixed`, `min` and `max`, `NA` sets no limit.
#'
#' @section The design:
#' A stratum gets at least two PSUs, or all that it has. Where the PSUs are known, from a frame or a list, one that
#' is too large to have a chance below 1 is taken for certain, and gives a larger take to match, up to any `max`.
#' One that is smaller than the take is taken whole. [draw_sample()] and [draw_psus()] draw just this design.
#'
#' A mean is a ratio of two sums, and its variance is an approximation that needs the sum of the weights to vary
#' little from draw to draw. From a frame, a plan warns where that does not hold; [simulate()][simulate.stage_plan]
#' then shows the true precision. `vignette("mathematics")` has the formulas, and how well plans came true.
#'
#' @param x What is known of the population, from [from_sample()], [from_frame()] or [from_table()].
#' @param cost Numeric vector or data frame: the cost of one unit at each stage, outermost first. `c(500, 20)` is 500
#'   for each PSU and 20 for each element. It may be left out if the take is `fixed`: the plan then has the fewest PSUs.
#'   If `m` is fixed instead, it has the fewest elements.
#' @param cv,moe Numeric: a target for every outcome in every domain. Name the values to give outcomes targets of
#'   their own; those not named then have none.
#' @param targets Data frame: targets for some outcomes, domains or groups.
#' @param budget Number: the money for one round, `fixed_cost` included. The plan makes the largest ratio of a standard
#'   error to its target as small as it can, or without targets the largest CV.
#' @param fixed_cost Number: a cost that does not depend on the sizes.
#' @param take_by One-sided formula in the strata's variables, such as `~urban`: each of its groups gets a take of its
#'   own. By default the whole survey has one, which is easier in the field.
#' @param fixed,min,max Named numeric vectors or data frames: sizes that are set, and lower and upper limits. They
#'   hold in each stratum. With every size fixed no target is needed, and the plan states the design's precision.
#' @param response Number up to 1: the share of the elements that respond. `c(m = 0.85, n = 0.9)` adds that of whole
#'   PSUs. Sizes are those issued and paid for, and units are taken to drop out at random. A vacant dwelling counts as
#'   not responding.
#' @param level Number between 0 and 1: the confidence level, for `moe`, for tests and for the interval of a CV.
#' @param assurance Number between 0 and 1, for a plan from [from_sample()]: the chance with which each target is to be
#'   met. See the section on assurance.
#' @param quantile String: `"t"` for Student's t, or `"normal"` for the figures of handbooks, which promise too much
#'   where there are few PSUs.
#'
#' @return A list of class `survey_plan` and `stage_plan`, with [methods][survey_plan] to print, plot and vary it:
#'   * `design`: a data frame with a row per stratum: its columns, `m`, `certain` (how many of the `m` are taken for
#'     certain), `n`, `q` (three stages), and the expected `elements` and `cost`.
#'   * `precision`: a data frame with a row per outcome and domain group: `variable`, `domain`, `group`, the
#'     `estimate`, its `se`, `cv` and `moe`, the expected people who count for it (`cases`), `deff` (its variance
#'     over that of a simple random sample of as many), `target_se`, its degrees of freedom (`df`), and whether the
#'     target is `binding`, that is, drives the cost. From a frame, `cv_weights` is the CV of the sum of those people's
#'     weights. From a sample, `cv_low` and `cv_high` are an interval for the true CV, `moe_low` and `moe_high` one for
#'     the true margin, and `chance` is the probability of meeting the target. With an effect to detect, `power` and
#'     `detectable` are those of the estimate's most demanding comparison.
#'   * `comparisons`, with an effect to detect: a data frame with a row for each. It has `variable`, `domain`, `group`,
#'     the group that it is set against (`versus`), the `measure` and its `effect`, a proportion's levels `from` and
#'     `to`, the comparison's own `se` and `df`, its `power`, the effect that is `detectable` with the `target_power`,
#'     and the assumptions.
#'   * `total_cost`: the expected cost, with `fixed_cost`; `NA` without `cost`.
#'   * `bound`: a proven limit that no design beats. It is on the cost (without `cost`, on the PSUs or elements), or
#'     with a budget on the largest ratio. Small problems are solved exactly, and then reach it. With `assurance`, it
#'     holds for the targets as they were tightened for this design.
#' @seealso [allocate_sample()] answers the textbook's simpler question, for one population and large PSUs.
#' @examples
#' # A small survey: a margin of 5 points, a design effect of 2, and 10 households per village.
#' small <- plan_survey(from_table(data.frame(mean = 0.5, deff = 2)), moe = 0.05, fixed = c(n = 10))
#' summary(small)
#'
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
#'
#' # An impact of 10 points on a proportion of 40%, with the same villages at baseline and endline:
#' arms <- data.frame(arm = c("programme", "comparison"), mean = 0.4, delta = 0.1, size = 1e5)
#' effect <- data.frame(domain = "arm", impact = 0.1, overlap = 1, persistence = 0.7)
#' plan_survey(from_table(arms, ~arm, ~arm), targets = effect, fixed = c(n = 20))
#'
#' # A CV of 8% for poverty, which is expected to have fallen to 15% since the earlier survey:
#' last <- from_sample(~poor, last_round, ~area, ~weight, strata = ~ region + urban)
#' p <- as.data.frame(last)$estimate
#' growth <- sqrt(0.15 * (1 - 0.15) / (p * (1 - p)))
#' plan_survey(last, c(500, 20), targets = data.frame(se = 0.08 * 0.15 / growth), assurance = 0.9)
#' @export
plan_survey <- function(x, cost = NULL, cv = NULL, moe = NULL, targets = NULL, budget = NULL, fixed_cost = 0,
                        take_by = NULL, fixed = NULL, min = NULL, max = NULL, response = 1, level = 0.95,
                        assurance = NULL, quantile = c("t", "normal")) {
  check_required()
  if (!inherits(x, "survey_population")) {
    hint <- if (inherits(x, "stage_components")) " Variance components go to allocate_sample()." else ""
    abort("`x` must come from from_sample(), from_frame() or from_table(), not be %s.%s", describe(x), hint)
  }
  problem <- c(read_stratum_limits(fixed, min, max, take_by, x), list(
    population = corrected_table(x), stages = x$stages, level = check_level(level), interval = "adjusted",
    quantile = choose_option(quantile, "quantile", c("t", "normal")),
    assurance = if (!is.null(assurance)) read_assurance(assurance, x),
    cost = read_stratum_costs(cost, x), costless = is.null(cost), response = read_stratum_response(response, x),
    targets = read_survey_targets(x, cv, moe, targets),
    budget = if (!is.null(budget)) check_number(budget, "budget", above = 0, at_most = 1e100),
    fixed_cost = check_number(fixed_cost, "fixed_cost", at_least = 0, at_most = 1e100)
  ))
  problem$arguments <- given_arguments(match.call(), except = "x")
  problem$aims <- survey_aims(problem)
  check_targets_apply(problem$aims, x$estimates)
  check_compared_levels(problem$targets, x)
  if (!is.null(problem$population$model$parts[["deff"]]) && !is_fixed(problem, "n")) {
    abort(c(
      "A `deff` without its `take` is the design effect at this plan's take, so set that, as in `fixed = c(n = 10)`.",
      "To let the plan choose the take, give from_table() the `take` at which the design effect was found."
    ))
  }
  if (problem$costless) {
    problem$cost <- stand_in_costs(problem)
  }
  model <- problem$population$model
  unlimited <- problem$cost[, "n"] == 0 & problem$largest[, "n"] == Inf
  if (any(unlimited) && is.null(model$terms) && !all(is.finite(model$elements))) {
    abort("With a `cost` of 0, a larger n is always better. Give it a cost, or limit it with `max`.")
  }
  plan <- survey_plan(problem, search_survey(problem), call_of("plan_survey", match.call()))
  plan$cautions <- weight_caution(plan)
  warn_together(plan$cautions)
  plan
}
