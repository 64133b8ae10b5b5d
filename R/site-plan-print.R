#' Methods for the plan of a dose-response survey
#'
#' Print, plot, vary and tabulate a plan from [kalton_plan()].
#'
#' * `print()` shows the sites of each kind, the cost and each target's precision.
#' * `plot()` shows what the plan would cost with another *take*, the number of people asked at each site, when the
#'   sites are chosen anew for that take. For a plan with a budget it shows the standard error instead. The curve is
#'   usually flat near its lowest point, so a take that suits the field work costs little more than the best one.
#'   `which = "sites"` shows the number of sites of each kind. `ggplot2::autoplot()` draws the same with ggplot2.
#' * `predict()` gives the cost and the precision of sizes that you choose.
#' * `update()` plans again with some arguments changed. A new `budget` replaces `se`, and the other way round. A new
#'   `rho` replaces the stages' variances in `sigma2`, and the other way round.
#' * [summary()][stage_plan] shows the plan's tables in full, and [glance()][stage_plan] gives its totals in one row.
#'
#' @param x,object A `kalton_plan`.
#' @param newdata Data frame with any of the columns `m`, `n` and `q`; the others keep the plan's values. Each row is a
#'   design, with `m` sites of every kind. If it also has the predictors' columns, as the plan's `design` does, then
#'   it is one design with a row for each kind, and a kind that it leaves out has no sites.
#' @param which String: `"take"` or `"sites"`.
#' @param digits Number: the significant digits to print.
#' @inheritParams stage_plan
#' @return `predict()`, `as.data.frame()` and `tidy()` return a data frame with a row per design and target: `term`,
#'   the sites of all kinds together (`psus`), `n`, `q`, `cost`, and the columns of the plan's `precision`. `update()`
#'   returns a plan, and `autoplot()` a ggplot. `print()` and `plot()` return `x`, invisibly.
#' @examples
#' sites <- data.frame(dB = seq(50, 75, 5))
#' plan <- kalton_plan(~dB, sites, cost = c(1500, 50), sigma2 = c(0.38, 3.17), budget = 110000)
#' predict(plan, data.frame(m = c(6, 10), n = c(30, 6)))
#' predict(plan, transform(plan$design, m = c(12, 6, 6, 6, 6, 12)))
#' plot(update(plan, spread = "best", min = 2), "sites")
#' update(plan, formula = ~ . + I(dB^2))
#' @name kalton_plan-methods
#' @export
print.kalton_plan <- function(x, digits = 3, ...) {
  check_dots(...)
  digits <- check_digits(digits)
  print_wrapped(describe_site_goal(x$problem), "")
  print_sites(x)
  print_wrapped("", describe_site_sizes(x), describe_site_outcome(x$problem), "", indent = 2)
  problem <- x$problem
  precision <- x$precision
  several <- nrow(precision) > 1
  figures <- list(
    Expected = if (problem$has_estimates) format_number(precision$estimate, digits),
    SE = format_number(precision$se, digits),
    Asked = if (!is.null(problem$target)) format_number(problem$target, digits),
    "Best alone" = if (several && !is.null(problem$budget)) format_number(sqrt(problem$references), digits),
    df = format_count(round(precision$df, 1 * (precision$df < 10))),
    Detectable = format_number(precision$detectable, digits)
  )
  binding <- which.max(precision$se^2 / problem$references)
  notes <- if (several && !is.null(problem$target)) replace(character(nrow(precision)), binding, "sets the size")
  print_columns(list(Target = precision$term), Filter(Negate(is.null), figures), notes)
  print_wrapped("", site_plan_notes(x), sprintf("Caution: %s", x$cautions))
  invisible(x)
}

describe_site_goal <- function(problem) {
  goal <- if (identical(problem$smallest, problem$largest)) {
    return("Sample plan: the sizes that were set")
  } else if (is.null(problem$target)) {
    sprintf("the most precise design for a budget of %s", format_amount(problem$budget))
  } else {
    "the cheapest design that meets every target"
  }
  largest <- c(problem$largest$sites, problem$largest$takes[seq_len(problem$stages - 1)])
  paste0(
    "Sample plan: ", goal, ", with ", if (problem$equal) "the same number of sites of each kind" else "the best spread",
    if (any(unlist(problem$smallest) > 1, is.finite(largest))) ", within the limits set"
  )
}

# The columns of the design that tell the kinds apart.
kind_labels <- function(plan) {
  labels <- as.list(plan$design)[!name_stem(header_names(names(plan$design))) %in% site_columns]
  labels <- labels[!names(labels) %in% size_names]
  shown <- function(values) if (is.double(values) && !is.object(values)) format_number(values, 4) else id_text(values)
  lapply(labels, shown)
}

# More kinds than this are printed only as far as they have sites.
most_printed_kinds <- 24

print_sites <- function(plan) {
  problem <- plan$problem
  sites <- plan$design$m
  if_unequal <- function(values, format) if (length(unique(values)) > 1) format(values)
  figures <- list(Sites = format_count(sites))
  figures[["Cost per site"]] <- if_unequal(problem$assumed$costs[1, ], format_amount)
  figures[["Response"]] <- if_unequal(problem$assumed$response, format_percent)
  least <- problem$smallest$sites
  most <- problem$largest$sites
  notes <- ifelse(least == most, "", ifelse(sites == most, "at its max", ifelse(sites == least, "at its min", "")))
  shown <- utils::head(which(sites > 0 | length(sites) <= most_printed_kinds), most_printed_kinds)
  print_columns(kind_labels(plan), figures, replace(notes, sites == 0, ""), shown)
  if (length(shown) < length(sites)) {
    print_wrapped(sprintf("`design` has all %s.", count_of(length(sites), "kind")), indent = 2)
  }
}

describe_site_sizes <- function(plan) {
  problem <- plan$problem
  sizes <- c(sum(plan$design$m), planned_allocation(plan)$takes)[seq_len(problem$stages)]
  units <- c("site", if (problem$stages == 3) "SSU", "person")
  per_site <- paste(format_amount(unique(range(problem$assumed$costs[1, ]))), collapse = " to ")
  prices <- paste(c(per_site, format_amount(problem$cost[-1])), "per", units)
  respondents <- sum(plan$design$m * problem$assumed$response) * prod(sizes[-1])
  c(
    sprintf("%s = %s", paste(Map(count_of, sizes, units), collapse = " x "), count_of(prod(sizes), "person")),
    if (any(problem$assumed$response < 1)) {
      sprintf(
        "Respondents: %s, at a response rate of %s", format_count(round(respondents)),
        format_share(respondents / prod(sizes))
      )
    },
    sprintf("Cost: %s (%s)", format_amount(plan$total_cost), toString(c(
      if (problem$fixed_cost > 0) paste(format_amount(problem$fixed_cost), "fixed"), prices
    )))
  )
}

# A swapped variance or a forgotten family would otherwise give a believable plan.
describe_site_outcome <- function(problem) {
  used <- if (problem$stages == 3) 1:3 else c(1, 3)
  levels <- c("between sites", "between their SSUs", "between people")[used]
  variances <- problem$assumed$variances[used]
  if (problem$family[1] == "gaussian") {
    return(sprintf("Assumed: a score, with variances of %s", toString(paste(format_number(variances, 3), levels))))
  }
  sprintf(
    "Assumed: the %s family with the %s link, and %s of the variance between sites", problem$family[1],
    problem$family[2], format_share(variances[1] / sum(variances))
  )
}

site_plan_notes <- function(plan) {
  problem <- plan$problem
  c(
    paste(collapse = " ", c(
      sprintf(
        "SE is the standard error, and df its degrees of freedom. A test at the %s level finds a difference of %s %s.",
        format_percent(1 - problem$level), "the detectable size with a chance of", format_percent(problem$power)
      ),
      if (nrow(plan$precision) > 1 && !is.null(problem$budget)) {
        "Best alone is the SE that the budget could give that target if it were the only one."
      },
      if (problem$is_standardised) "Without `sigma2`, the outcome's unit is its unexplained standard deviation."
    )),
    if (!is.null(problem$guarded_cv) && length(plan$cautions) == 0) {
      sprintf(
        "A ratio or a level divides by a slope, so the plan also keeps that slope's SE within %s of its value.",
        format_number(problem$guarded_cv)
      )
    },
    describe_extremes(plan),
    if (problem$equal && length(unique(problem$largest$sites)) > 1 && any(plan$design$m == problem$largest$sites)) {
      "With an equal spread, one kind's `max` limits all of them. `spread = \"best\"` does not."
    },
    if (!plan$exact) "There were too many designs to rule out all others, so a slightly better one may exist."
  )
}

describe_extremes <- function(plan) {
  problem <- plan$problem
  compared <- problem$without_extremes
  if (problem$equal || (is.null(compared) && all(plan$design$m > 0))) {
    return(NULL)
  }
  measure <- if (!is.null(problem$target)) "cost" else if (nrow(plan$precision) > 1) "largest ratio of SEs" else "SE"
  rise <- format_share(c(compared$ratio, 1)[1] - 1)
  paste(c(
    "The best spread goes to a few kinds, often the extremes, where a bend in the curve cannot be seen.",
    if (is.null(compared)) {
      "Keep sites of other kinds with `min`."
    } else if (compared$ratio < 1 + 1e-9) {
      sprintf("`min = %d` keeps sites of every kind, and would lose nothing.", compared$minimum)
    } else if (is.null(compared$minimum)) {
      sprintf("`min` keeps sites between them, and raises the %s by %s.", measure, rise)
    } else {
      sprintf("`min = %d` keeps sites of every kind, and would raise the %s by %s.", compared$minimum, measure, rise)
    }
  ), collapse = " ")
}
