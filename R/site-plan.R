#' Plan a dose-response survey from assumptions
#'
#' Finds how many sites of each kind to visit, and how many people to ask at each, to estimate a regression. A noise
#' survey, for example, chooses sites by their noise level, and asks how annoyance rises with it. The plan needs no
#' pilot survey, only costs and assumed variances. It is the most precise design within a budget, or the cheapest one
#' that gives a standard error.
#'
#' A *site* is a cluster, or PSU, such as a street. A *kind* of site is a row of `sites`, which gives its predictors.
#' The plan has `m` sites of each kind, and asks `n` people at each. With three stages it takes `n` smaller clusters
#' (SSUs), such as buildings, at each site, and asks `q` people in each of those. It costs
#' `fixed_cost + sum(m * (cost[1] + cost[2] * n + cost[3] * n * q))`.
#'
#' The standard errors are those of [lm()]'s or [glm()]'s coefficients, with the clustering allowed for. Every plan
#' leaves at least two degrees of freedom for each slope. `vignette("mathematics")` has the formulas, and shows by
#' simulation that the plans come true. `vignette("noise-survey")` works a study from its budget to its curve.
#'
#' To choose the sites from a list, give `design` to [draw_psus()] as its `plan`. The standard errors are those of
#' [kalton_lm()] or [kalton_glm()] without weights, which suit sites that were chosen by their predictors. Weights that
#' undo that choice make them larger.
#'
#' @section What to assume:
#' Assume the variation that the predictors leave unexplained.
#' * **A score or measurement** needs `sigma2`: the variances between sites and within them, or for three stages
#'   between sites, between SSUs and within SSUs. Or give their sum as `sigma2`, and the share between sites as `rho`.
#'   With `rho` alone the sum is 1, so the outcome is measured in its unexplained standard deviations.
#' * **A 0/1 outcome** needs `family = binomial`, the expected `coefficients`, and `rho`, the correlation between the
#'   answers of two people at one site. The coefficients are those of the share among all people, as `glm()`
#'   estimates them, and not those of a model with random effects.
#' * **A count**, or another family, needs the same. Counts usually vary more than the Poisson distribution allows.
#'   Then give `sigma2` too, as the dispersion: the variance divided by the mean.
#'
#' @section Targets:
#' `target` names what the plan is for. Join several with `+`.
#'
#' | Target | Is |
#' |---|---|
#' | `~dB` | a coefficient, or all those of a term |
#' | `~ ratio(logN, dB)` | the first coefficient divided by the second |
#' | `~ level_at(dB, 0.25)` | the value of `dB` at which the outcome's mean is 0.25 |
#'
#' A ratio and a level need `coefficients`. For a level, the other predictors are at their means over the kinds of
#' site, unless you set them, as in `level_at(dB, 0.25, logN = 2)`. Both divide by an estimated slope, and their
#' standard errors hold only while that slope's own is at most 0.15 of its value. So the plan keeps to that too, and
#' says so where it makes a difference. Where the budget or the limits do not allow it, the plan prints a caution.
#'
#' With a budget and several targets, each standard error is compared with the best that the budget could give it
#' alone, and the plan makes the largest of these ratios as small as it can be. So the predictors' units do not matter.
#'
#' @section Spreading the sites:
#' `spread = "equal"` gives each kind the same number of sites. `"best"` chooses the numbers too. It trusts `formula`:
#' for a straight line it puts every site at the two extremes, where a bend could not be seen. Keep some sites between
#' them with `min`. The printout says what that costs.
#'
#' With a few kinds, `"best"` is the exact optimum in whole numbers. With many, the search may stop before it has ruled
#' out every other design, and the printout then says so. To choose among actual sites, give each a row with `max` 1.
#'
#' @param formula Formula: the regression's predictors, such as `~ dB + logN`. A response on its left is ignored.
#' @param sites Data frame with a row for each kind of site, and a column for each predictor. It may add `min` and
#'   `max`, which limit the number of sites of that kind; `cost`, which replaces `cost[1]`; and `response`. A blank
#'   cell takes the value that the arguments give. Other columns are kept as labels.
#' @param cost Numeric vector: the cost of a site and of a person; or for three stages of a site, an SSU and a person.
#' @param sigma2 Numeric vector: the variance at each stage, outermost first. Or, with `rho`, one number: their sum.
#' @param rho Number from 0 to below 1: the share of the variance that lies between sites. For three stages, two
#'   numbers: that share, and the share that lies between the SSUs of a site.
#' @param budget Number: the money, `fixed_cost` included.
#' @param se Numeric: the standard error to reach, in place of a budget. Give one value, or one for each target, in
#'   order or named.
#' @param target One-sided formula, or a character vector of coefficients' names; see "Targets". The default is the
#'   coefficients that `se` names, or else all but the intercept.
#' @param coefficients Numeric vector: the expected coefficients, intercept first, or named. A linear model needs only
#'   those that its targets use. For a 0/1 outcome they are on the link's scale. Shares of 4% at 50 dB and 55% at 75 dB
#'   give them as `solve(cbind(1, c(50, 75)), qlogis(c(0.04, 0.55)))`.
#' @param family A family as for [glm()], such as `binomial`, `binomial("probit")` or `"poisson"`.
#' @param spread String: `"equal"` or `"best"`; see "Spreading the sites".
#' @param within Named numeric vector, such as `c(dB = 2)`: the standard deviation of a predictor inside a site. Its
#'   column in `sites` is then its mean there. People are taken to be drawn at random, from normal distributions. With
#'   three stages, this is the variation between a site's SSUs.
#' @param fixed Named numeric vector, such as `c(n = 20)`: sizes that are set. `m` is the number of sites of each kind.
#'   With every size set, the plan states their precision, and needs neither `budget` nor `se`.
#' @param ... Any of these, by their full names:
#'   * `min`, `max`: named numeric vectors, such as `c(m = 2)` or `c(n = 30)`, which limit the sizes. `m` is for each
#'     kind. `min = 2` is short for `c(m = 2)`.
#'   * `fixed_cost`: a number, the cost that does not depend on the sizes. The default is 0.
#'   * `response`: a number up to 1, the share of the people asked who answer. All who are asked are paid for.
#'   * `response_sd`: a number, the standard deviation of that share between sites. The default is 0.
#'   * `within_ssu`: as `within`, for the variation between the people of one SSU.
#'   * `level`, `power`: numbers between 0 and 1, for `detectable`. The defaults are 0.95 and 0.8.
#'
#' @return A list of class `kalton_plan` and `stage_plan`, with [methods][kalton_plan-methods] to print, plot and vary
#'   it. [simulate()][simulate.kalton_plan] carries it out.
#'   * `design`: `sites`, with the columns `m`, `n`, and for three stages `q`.
#'   * `precision`: a data frame with a row per target. `term` names it, `estimate` is its expected value where
#'     `coefficients` give one, and `se` its standard error. `df` is the degrees of freedom: Satterthwaite's for a
#'     linear model, and those of the CR2 standard error for another. `detectable` is the smallest distance from zero,
#'     or from any stated value, that a two-sided test at `level` finds with the chance `power`. `deff` is the variance
#'     divided by the one that the same respondents would give if those of a site were not alike.
#'   * `total_cost`, `call`, and `cautions`, a character vector.
#'   * `exact`: `TRUE` if no other design is better.
#' @inherit kalton_lm references
#' @seealso [allocate_sample()] plans from a fit to an earlier survey. [kalton_var()] gives the covariance matrix for
#'   sites of any sizes.
#' @examples
#' sites <- data.frame(dB = seq(50, 75, 5))
#' plan <- kalton_plan(~dB, sites, cost = c(1500, 50), sigma2 = c(0.38, 3.17), budget = 110000)
#' plan
#' plot(plan)
#'
#' # The best spread, where loud sites are scarce and three in ten people will not answer:
#' sites$max <- c(NA, NA, NA, NA, 15, 12)
#' update(plan, sites = sites, spread = "best", min = 2, response = 0.7)
#'
#' # The noise level at which a quarter are highly annoyed, to within a standard error of 1 dB:
#' for_level <- kalton_plan(~dB, sites, c(1500, 50),
#'   rho = 0.06, se = 1, target = ~ level_at(dB, 0.25), coefficients = c(-10.5, 0.145), family = binomial
#' )
#' for_level
#'
#' # A plan is for one outcome. To see what it gives for another, hand its design to that outcome's plan:
#' predict(plan, for_level$design[c("dB", "m", "n")])
#'
#' # Streets, buildings and people, with noise that differs between the buildings of a street:
#' kalton_plan(~dB, sites, c(1500, 200, 50), sigma2 = c(0.3, 0.2, 3), se = 0.015, within = c(dB = 2))
#' @importFrom stats gaussian
#' @export
kalton_plan <- function(formula, sites, cost, sigma2 = NULL, rho = NULL, budget = NULL, se = NULL, target = NULL,
                        coefficients = NULL, family = gaussian, spread = c("equal", "best"), within = NULL,
                        fixed = NULL, ...) {
  check_required()
  check_dots(..., allowed = names(site_plan_options))
  has_target <- is_given(target, "target")
  arguments <- given_arguments(match.call())
  options <- read_site_options(list(...))
  sites <- read_sites(sites)
  formula <- read_site_formula(formula, sites$table)
  if (!length(cost) %in% 2:3) {
    abort("`cost` must have a value for each of two or three stages, not %d.", length(cost))
  }
  if (!is.null(names(cost))) {
    names(cost) <- sub("^sites?$", "m", names(cost))
  }
  cost <- c(read_costs(cost, without_strata(length(cost))))
  stages <- length(cost)
  family <- read_family(family)
  model <- site_model(formula, sites$table, within, options$within_ssu, stages)
  targets <- read_site_targets(if (has_target) target else names(se), model, family)
  expected <- read_coefficients(coefficients, model, family, targets)
  assumed <- c(
    model[c("predictors", "offset", "intercept", "ssu_chances", "element_chances")],
    targets[c("numerators", "denominators")], expected[c("coefficients", "working_weights")],
    site_conditions(sites, cost, options),
    list(
      variances = read_site_variances(sigma2, rho, family, stages), three_stages = stages == 3,
      uses_cr2 = !is_linear(family)
    )
  )
  problem <- c(
    list(
      assumed = assumed, stages = stages, cost = cost, terms = targets$terms, coefficient_names = model$names,
      kinds = sites$table[model$variables], family = c(family$family, family$link), has_estimates = expected$given,
      is_standardised = is.null(sigma2) && family$family == "gaussian"
    ),
    site_limits(sites, fixed, options, choose_option(spread, "spread", c("equal", "best")), cost),
    options[c("fixed_cost", "level", "power")]
  )
  if (all(problem$is_standardised, !is.null(coefficients), !"family" %in% names(arguments))) {
    warn(c(
      "`rho` and `coefficients` come without `sigma2` or `family`, so the plan is for a score whose unexplained",
      "standard deviation is 1. For a yes-or-no outcome, add family = binomial."
    ))
  }
  problem <- with_site_goal(problem, budget, se)
  problem$arguments <- replace(arguments, "formula", list(formula))
  site_plan(problem, sites$table, call_of("kalton_plan", match.call()))
}

site_plan_options <- list(
  min = NULL, max = NULL, fixed_cost = 0, response = 1, response_sd = 0, within_ssu = NULL, level = 0.95, power = 0.8
)

read_site_options <- function(given) {
  for (name in names(given)[duplicated(names(given))]) {
    abort("`%s` is given twice.", name)
  }
  given <- Filter(Negate(is.null), given)
  options <- replace(site_plan_options, names(given), given)
  options$fixed_cost <- check_number(options$fixed_cost, "fixed_cost", at_least = 0)
  options$response <- check_number(options$response, "response", at_least = 0.001, at_most = 1)
  options$response_sd <- check_number(options$response_sd, "response_sd", at_least = 0)
  options$level <- check_level(options$level)
  options$power <- check_number(options$power, "power", at_least = 0.5, below = 1)
  options
}

with_site_goal <- function(problem, budget, se) {
  is_fixed <- identical(problem$smallest, problem$largest)
  if (!is.null(budget) && !is.null(se) || (is.null(budget) && is.null(se) && !is_fixed)) {
    abort("Give either `se`, a target, or `budget`, but not both. Only a plan whose sizes are all fixed needs neither.")
  }
  if (!is.null(se)) {
    problem$target <- read_targets(se, "se", problem$terms)
    check_numbers(problem$target, "se", at_least = 1e-100, at_most = 1e100)
    if (problem$is_standardised) {
      inform("Without `sigma2`, `se` is for an outcome whose unexplained standard deviation is 1.")
    }
  }
  problem$budget <- if (!is.null(budget)) check_number(budget, "budget", above = 0)
  problem
}

site_plan <- function(problem, table, call) {
  solution <- search_sites(problem)
  evaluated <- evaluate_sites(problem, list(solution))
  if (!solution$meets_goal) {
    # The solution is then the cheapest design where there is a budget, and else the largest.
    if (is.null(problem$target)) {
      abort(
        "`budget` = %s is too small: the cheapest design that can be analysed costs %s.", format_count(problem$budget),
        format_count(ceiling(100 * evaluated$cost - 1e-6) / 100, digits = 15)
      )
    }
    se <- evaluated$precision$se
    short <- se > problem$target | all(se <= problem$target)
    abort(
      "`se` is out of reach within `fixed` and `max`. The best they allow is about %s.",
      list_few(sprintf("%s for %s", format_number(se[short], 4), ticked(problem$terms[short])))
    )
  }
  if (!is.null(problem$target)) {
    # The search lets an exact tie pass, which rounding may have put a last digit above its target.
    evaluated$precision$se <- pmin(evaluated$precision$se, problem$target)
  }
  problem$references <- solution$references
  problem$guarded_cv <- if (solution$guards_denominator) solution$largest_denominator_cv
  problem$without_extremes <- if (!problem$equal) compare_minimum(problem, solution)
  table[size_names[seq_len(problem$stages)]] <- c(list(solution$sites), solution$takes)[seq_len(problem$stages)]
  structure(class = c("kalton_plan", "stage_plan"), list(
    design = table, precision = evaluated$precision, total_cost = evaluated$cost,
    cautions = denominator_caution(problem$terms, evaluated$cv_denominator, solution$largest_denominator_cv),
    exact = solution$is_exact, call = call, problem = problem
  ))
}
