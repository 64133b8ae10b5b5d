#' Methods for the plan of a whole survey
#'
#' The printout shows the sample in each stratum, and the targets that drive the cost. For each of those it says
#' what would be saved if that target alone were a tenth looser, such as a CV of 5.5% in place of 5%.
#'
#' `plot()` and `ggplot2::autoplot()` draw one of three pictures, chosen by `which`:
#' * `"precision"`: each estimate's standard error as a share of its target, or its CV where there are no targets.
#'   From an earlier sample it has an interval.
#' * `"allocation"`: the PSUs in each stratum.
#' * `"take"`: what other takes would cost, with the PSUs chosen anew for each. The curve is usually flat near its
#'   lowest point, which leaves room for what suits the field teams.
#'
#' `predict()` prices any other design. `summary()`, `update()`, `tidy()` and `glance()` are those of a [stage_plan].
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
  print_wrapped(describe_survey_goal(x$problem))
  cat("\n")
  print_wrapped(describe_survey_size(x), describe_survey_cost(x, digits), indent = 2)
  if (nrow(x$design) > 1) {
    cat("\n")
    print_strata(x, if (!is.null(rows)) rows else if (nrow(x$design) > 16) 10 else 16)
  }
  cat("\n")
  print_drivers(x, digits, if (is.null(rows)) 8 else rows)
  invisible(x)
}

describe_survey_goal <- function(problem) {
  count <- sum(is.finite(problem$limits))
  targets <- if (count == 1) "the target" else paste("all", count_of(count, "target"))
  paste0(
    "Survey plan: ",
    if (is.null(problem$budget)) {
      paste("the cheapest design that meets", targets)
    } else {
      paste("the most precise design for a budget of", format_amount(problem$budget))
    },
    if (!is.null(problem$assurance)) sprintf(", with %s assurance", format_percent(problem$assurance))
  )
}

describe_survey_size <- function(plan) {
  design <- plan$design
  takes <- design[size_names[seq_len(plan$problem$stages)[-1]]]
  units <- c(if (length(takes) == 2) "SSU", "element")
  span <- function(take, unit) {
    paste0(if (min(take) < max(take)) paste(format_count(min(take)), "to "), count_of(max(take), unit))
  }
  respondents <- sum(design$elements * plan$problem$response[, "psu"] * plan$problem$response[, "element"])
  paste0(
    count_of(sum(design$m), "PSU"),
    if (any(design$certain > 0)) sprintf(" (%s certain)", format_count(sum(design$certain))),
    ", with a take of ", paste(Map(span, takes, units), collapse = " of "), ": ",
    count_of(round(sum(design$elements)), "element"), " in all",
    if (any(plan$problem$response < 1)) sprintf(", of which %s respond", format_count(round(respondents)))
  )
}

describe_survey_cost <- function(plan, digits) {
  problem <- plan$problem
  reached <- if (is.null(problem$budget)) plan$total_cost else max(problem$pressure)
  gap <- if (reached > 0) ceiling(1000 * (1 - plan$bound / reached) - 1e-5) / 1000 else 0
  margin <- if (gap > 0) sprintf("over %s ", format_percent(signif(gap, digits))) else ""
  better <- if (is.null(problem$budget)) "cheaper" else "more precise"
  paste0(
    "Cost: ", format_money(plan$total_cost),
    if (problem$fixed_cost > 0) sprintf(", of which %s is fixed", format_amount(problem$fixed_cost)), ".",
    # With assurance, each design would tighten the targets a little differently, so the bound proves less.
    if (is.null(problem$assurance)) sprintf(" No design is %s%s.", margin, better)
  )
}

format_money <- function(x) {
  format_amount(ifelse(x >= 1000, round(x), x))
}

print_strata <- function(plan, rows) {
  design <- plan$design
  stages <- seq_len(plan$problem$stages)
  takes <- stats::setNames(design[size_names[stages]], size_headings(plan$problem$stages))[-1]
  counts <- c(
    list(PSUs = design$m), if (any(design$certain > 0)) list(Certain = design$certain),
    Filter(function(take) any(take != take[1]), takes), list(Elements = round(design$elements))
  )
  shown <- seq_len(min(rows, nrow(design)))
  figures <- c(lapply(counts, format_count), list(Cost = format_money(design$cost)))
  print_columns(lapply(plan$problem$population$strata, id_text), figures, order = shown)
  if (nrow(design) > length(shown)) {
    print_wrapped(sprintf("... and %s more in $design", format_count(nrow(design) - length(shown))), indent = 2)
  }
}

print_drivers <- function(plan, digits, rows) {
  problem <- plan$problem
  precision <- plan$precision
  aimed <- which(is.finite(problem$limits))
  ranked <- aimed[order(
    !precision$binding[aimed], -problem$prices[aimed] * precision$binding[aimed], -problem$pressure[aimed]
  )]
  shown <- utils::head(ranked, rows)
  driving <- sum(precision$binding)
  precision <- precision[shown, ]
  relative <- aims_at_cv(problem)[shown]
  show <- function(se) {
    margin <- paste0("+/-", format_number(se * stats::qnorm((1 + problem$level) / 2), digits))
    ifelse(relative, paste("CV", format_cv(se / abs(precision$estimate), digits)), margin)
  }
  figures <- list(Estimate = format_number(precision$estimate, digits), Expected = show(precision$se))
  if (!is.null(problem$targets)) {
    figures$Target <- show(precision$target_se)
    figures$Chance <- if (!is.null(precision$chance)) sprintf("%.0f%%", pmin(100 * precision$chance, 99))
  }
  if (is.null(problem$budget) && driving > 0) {
    savings <- vapply(shown[precision$binding], loosening_saves, 0, plan = plan)
    # Small change beside the whole cost is only the luck of whole numbers.
    savings <- ifelse(savings > 1e-4 * plan$total_cost, signif(savings, 3), 0)
    figures$Saving <- replace(character(length(shown)), precision$binding, format_money(savings))
  }
  print_wrapped(describe_drivers(problem, driving, length(aimed)))
  print_columns(list(Outcome = precision$variable, Group = domain_labels(precision)), figures)
  if (length(aimed) > length(shown)) {
    print_wrapped(sprintf("... and %s more in $precision", format_count(length(aimed) - length(shown))), indent = 2)
  }
  cat("\n")
  print_wrapped(paste(collapse = " ", c(
    if (any(relative)) "CV: standard error over estimate.",
    if (!all(relative)) sprintf("+/-: margin of error at %s confidence.", format_percent(problem$level)),
    if (!is.null(figures$Chance)) "Chance: of meeting the target, as the earlier sample may be off.",
    if (!is.null(figures$Saving)) "Saving: if that target alone were a tenth looser."
  )), survey_notes(plan))
}

describe_drivers <- function(problem, driving, targets) {
  if (is.null(problem$targets)) {
    "The least precise estimates:"
  } else if (!is.null(problem$budget)) {
    "The estimates that fare worst against their targets:"
  } else if (driving == 0) {
    "The smallest design allowed already meets every target:"
  } else if (driving == targets) {
    "The cost is driven by:"
  } else {
    sprintf("The cost is driven by %s, listed first:", count_of(driving, "target"))
  }
}

loosening_saves <- function(target, plan) {
  problem <- as_searched(plan$problem)
  limits <- replace(problem$limits, target, 1.1 * problem$limits[target])
  large <- length(problem$population$model$parts$estimate) > 100 || nrow(plan$design) > 3
  looser <- search_survey(problem, limits, quick = large)
  max(sum(plan$design$cost) - sum(price_design(problem, looser$sizes)$cost), 0)
}

survey_notes <- function(plan) {
  x <- plan$problem$population
  borrowed <- name_estimates(x$estimates)[which(x$estimates$borrowed & plan$precision$binding)]
  c(
    if (isTRUE(x$calibrated)) "The plan takes the next survey to be calibrated as the last one was.",
    if (isTRUE(max(plan$design$n) > 2 * x$take_without_list)) {
      sprintf(
        "The take is far above the earlier survey's %s. Check that PSUs have that many elements, or limit it with %s.",
        format_count(round(x$take_without_list)), "`max`"
      )
    },
    if (length(borrowed) > 0) sprintf("The mean of %s is partly borrowed.", list_few(borrowed, 3)),
    small_psu_note(plan),
    plan[["cautions"]]
  )
}

# With a list, a table's `delta` is taken for all that PSUs differ by. A correlation leaves out what they differ by
# through chance alone, which is much where few people in a PSU have the outcome.
small_psu_note <- function(plan) {
  problem <- plan$problem
  x <- problem$population
  if (x$source$kind != "table" || is.null(x$model$psus)) {
    return(NULL)
  }
  parts <- x$model$parts
  parts$between <- parts$between + (available_psus(x) / x$model$elements)[parts$stratum] * parts$within
  sizes <- as.matrix(plan$design[c("m", "n")])
  ratios <- design_errors(replace_model(problem, parts = parts), sizes) / design_errors(problem, sizes)
  worst <- which.max(replace(ratios, !is.finite(problem$limits), 0))
  if (isTRUE(ratios[worst] > 1.05)) {
    sprintf(
      "Caution: few people in a PSU have %s, so its standard error may be about %.2f times the one shown. %s.",
      name_estimates(x$estimates)[worst], ratios[worst], "See \"Small PSUs\" in ?from_table"
    )
  }
}
