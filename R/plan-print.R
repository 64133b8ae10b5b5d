#' Methods for the plan of a whole survey
#'
#' The printout shows the sample in each stratum, and the targets that drive the cost. For each of those it says
#' what would be saved if that target alone were a tenth looser, such as a CV of 5.5% in place of 5%.
#'
#' `plot()` and `ggplot2::autoplot()` draw one of three pictures, chosen by `which`:
#' * `"precision"`: each estimate's precision beside its target, in the unit that was asked for, such as a margin of
#'   error. Where targets differ in kind or scale, it is in percent of each. From an earlier sample it has an interval.
#' * `"allocation"`: the PSUs in each stratum.
#' * `"take"`: what other takes would cost, with the PSUs chosen anew for each. The curve is usually flat near its
#'   lowest point, which leaves room for what suits the field teams.
#'
#' `predict()` prices any other design. [`summary()`][summary.survey_plan] explains the plan's size. `update()`,
#' `tidy()` and `glance()` are those of a [stage_plan].
#'
#' @param x,object A `survey_plan` from [plan_survey()].
#' @param rows Number: the most strata, and the most targets, to print. The default fits one screen.
#' @param newdata Data frame laid out like the plan's `design`: some of the strata's columns, and any of `m`, `n` and
#'   `q`. Sizes that are left out keep the plan's values. Without the strata's columns, each row is a design of its own
#'   that holds in every stratum.
#' @param which String: the picture to draw.
#' @inheritParams stage_plan
#' @return `predict()` returns a data frame with a row per design and estimate. It has the design's PSUs in all (`m`),
#'   its mean take, its `elements` and its `cost`, and the columns of a plan's `precision`. `as.data.frame()` returns
#'   the plan's `precision`, and `autoplot()` a ggplot. The others return `x`, invisibly.
#' @examples
#' assumed <- data.frame(
#'   region = c("North", "South"), size = c(4e5, 9e4), mean = c(0.2, 0.35), delta = 0.08
#' )
#' plan <- plan_survey(from_table(assumed, ~region, ~region), cost = c(500, 20), cv = 0.08)
#' plot(plan, "take")
#' predict(plan, data.frame(region = c("North", "South"), m = c(80, 40), n = 20))
#' @name survey_plan
#' @export
print.survey_plan <- function(x, digits = 3, rows = NULL, ...) {
  check_dots(...)
  digits <- check_digits(digits)
  rows <- if (!is.null(rows)) check_number(rows, "rows", at_least = 1)
  print_wrapped(describe_survey_goal(x$problem), "")
  print_wrapped(describe_survey_size(x), describe_survey_cost(x, digits), indent = 2)
  print_wrapped(if (!is.null(x$problem$population$unsorted)) describe_sorting(x), indent = 2)
  if (nrow(x$design) > 1) {
    cat("\n")
    print_strata(x, if (!is.null(rows)) rows else if (nrow(x$design) > 16) 10 else 16)
  }
  cat("\n")
  print_drivers(x, digits, if (is.null(rows)) 8 else rows)
  invisible(x)
}

describe_survey_goal <- function(problem) {
  # An estimate's own targets count as one, and so does each pair of groups that are compared.
  pairs <- unique(all_comparisons(problem$targets)[c("estimate", "other")])
  pairs <- pairs[pairs$estimate != pairs$other, ]
  is_aimed <- is.finite(problem$limits)
  own <- is.finite(do.call(pmin, all_measures(problem$aims, problem$population)[c("cv", "se", "moe")]))
  is_aimed[setdiff(unlist(pairs), c(which(own), problem$targets$change$estimate))] <- FALSE
  count <- sum(is_aimed) + nrow(pairs)
  targets <- if (count %in% 1:2) c("the target", "both targets")[count] else paste("all", count_of(count, "target"))
  goal <- if (states_power(problem)) {
    "the power of a design whose sizes are fixed"
  } else if (count == 0) {
    "the precision of a design whose sizes are fixed"
  } else if (!is.null(problem$budget)) {
    paste("the most precise design for a budget of", format_amount(problem$budget))
  } else if (isTRUE(problem$costless)) {
    sprintf("the fewest %s that meet %s", inflect(saved_unit(problem), 2), targets)
  } else {
    paste("the cheapest design that meets", targets)
  }
  paste0(
    "Survey plan: ", goal,
    if (!is.null(problem$assurance)) sprintf(", with %s assurance", format_percent(problem$assurance))
  )
}

# The user's word for an element.
element_word <- function(problem) {
  c(problem$population[["unit"]], "element")[1]
}

# What a plan without costs has the fewest of.
saved_unit <- function(problem) {
  if (problem$cost[1, "m"] > 0) "PSU" else element_word(problem)
}

describe_survey_size <- function(plan) {
  problem <- plan$problem
  design <- plan$design
  takes <- design[size_names[seq_len(problem$stages)[-1]]]
  units <- c(if (length(takes) == 2) "SSU", element_word(problem))
  span <- function(take, unit) {
    paste0(if (min(take) < max(take)) paste(format_count(min(take)), "to "), count_of(max(take), unit))
  }
  respondents <- sum(design$elements * problem$response[, "psu"] * problem$response[, "element"])
  larger <- problem$largest_given[problem$largest_given > design$n]
  paste0(
    count_of(sum(design$m), "PSU"),
    if (any(design$certain > 0)) sprintf(" (%s certain)", format_count(sum(design$certain))),
    ", with a take of ", paste(Map(span, takes, units), collapse = " of "),
    if (length(larger) > 0) sprintf(", and more in certain PSUs (up to %s)", format_count(round(max(larger)))), ": ",
    count_of(round(sum(design$elements)), element_word(problem)), " in all",
    if (any(problem$response < 1)) sprintf(", of which %s respond", format_count(round(respondents)))
  )
}

describe_survey_cost <- function(plan, digits) {
  problem <- plan$problem
  if (isTRUE(problem$costless)) {
    return(NULL)
  }
  reached <- if (is.null(problem$budget)) plan$total_cost else max(problem$pressure)
  gap <- if (reached > 0) ceiling(1000 * (1 - plan$bound / reached) - 1e-5) / 1000 else 0
  margin <- if (gap > 0) sprintf("over %s ", format_percent(signif(gap, digits))) else ""
  better <- if (is.null(problem$budget)) "cheaper" else "more precise"
  paste0(
    "Cost: ", format_money(plan$total_cost),
    if (problem$fixed_cost > 0) sprintf(", of which %s is fixed", format_amount(problem$fixed_cost)), ".",
    if (has_proven_bound(plan)) sprintf(" No design is %s%s.", margin, better)
  )
}

# With assurance, each design would tighten the targets a little differently. On a sorted frame the bound is proven
# only for small samples.
has_proven_bound <- function(plan) {
  problem <- plan$problem
  is.null(problem$assurance) && !states_power(problem) && any(is.finite(problem$limits)) &&
    !(plan$source$kind == "frame" && isTRUE(plan$source[["sorted"]]) && any(plan$design$m > 200))
}

describe_sorting <- function(plan) {
  problem <- plan$problem
  order <- plan$source[["order"]]
  opening <- paste0("The plan counts on a list sorted", if (!is.null(order)) paste(" by", deparse1(order[[2]])), ". ")
  unsorted <- without_sorting(problem)
  if (!is.null(problem$budget) || is_fixed(problem, TRUE)) {
    aimed <- aimed_at(plan)
    ratios <- price_design(unsorted, design_sizes(plan))$precision$se[aimed] / plan$precision$se[aimed]
    most <- format_percent(round(max(ratios, 1, na.rm = TRUE) - 1, 2))
    return(sprintf("%sUnsorted, standard errors would be up to %s larger.", opening, most))
  }
  other <- tryCatch(survey_plan(unsorted, search_survey(unsorted), NULL), svystage_error = function(error) NULL)
  if (is.null(other)) {
    return(paste0(opening, "Unsorted, the targets would be out of reach."))
  }
  saved <- 1 - sum(plan$design$cost) / sum(other$design$cost)
  paste0(
    opening, "Unsorted, it would need ", count_of(sum(other$design$m), "PSU"),
    if (is.na(saved)) paste(" and", count_of(round(sum(other$design$elements)), element_word(problem))),
    if (!is.na(saved)) paste(" and cost", format_money(other$total_cost)),
    if (isTRUE(saved > 0)) paste(": sorting saves", format_money(other$total_cost - plan$total_cost)), "."
  )
}

format_money <- function(x) {
  format_amount(ifelse(x >= 1000, round(x), x))
}

print_strata <- function(plan, rows) {
  design <- plan$design
  stages <- seq_len(plan$problem$stages)
  elements <- capitalised(inflect(element_word(plan$problem), 2))
  takes <- stats::setNames(design[size_names[stages]], sub("Elements", elements, size_headings(length(stages))))[-1]
  counts <- c(
    list(PSUs = design$m), if (any(design$certain > 0)) list(Certain = design$certain),
    Filter(function(take) any(take != take[1]), takes), stats::setNames(list(round(design$elements)), elements)
  )
  shown <- seq_len(min(rows, nrow(design)))
  figures <- c(lapply(counts, format_count), if (!anyNA(design$cost)) list(Cost = format_money(design$cost)))
  print_columns(lapply(plan$problem$population$strata, id_text), figures, order = shown)
  if (nrow(design) > length(shown)) {
    print_wrapped(sprintf("... and %s more in $design", format_count(nrow(design) - length(shown))), indent = 2)
  }
}
