# The part of a plan's printout that shows its precision, and the targets that drive its size.

# The estimates that were aimed at, from the one that matters most for the size.
ranked_estimates <- function(plan) {
  problem <- plan$problem
  binding <- plan$precision$binding
  aimed <- aimed_at(plan)
  aimed[order(!binding[aimed], -problem$prices[aimed] * binding[aimed], -problem$pressure[aimed])]
}

print_drivers <- function(plan, digits, rows) {
  problem <- plan$problem
  ranked <- ranked_estimates(plan)
  shown <- utils::head(ranked, rows)
  precision <- plan$precision[shown, ]
  asked <- as_asked(plan)[shown, ]
  figures <- list(
    Estimate = format_number(precision$estimate, digits),
    Expected = format_measure(asked$expected, asked$measure, digits)
  )
  # A proportion may have no room for an effect that is large enough.
  figures$Expected[which(asked$measure %in% effect_measures & is.na(precision[["detectable"]]))] <- "none"
  if (!is.null(problem$targets)) {
    figures$Target <- format_measure(asked$asked, asked$measure, digits)
    power <- precision[["power"]]
    figures$Power <- if (!all(is.na(power))) ifelse((power > 0.995) %in% TRUE, ">99%", or_blank("%.0f%%", 100 * power))
    figures$Chance <- if (!is.null(precision$chance)) sprintf("%.0f%%", pmin(100 * precision$chance, 99))
  }
  if (is.null(problem$budget) && any(precision$binding) && !is_fixed(problem, TRUE)) {
    savings <- format_savings(plan, shown[precision$binding])
    figures$Saving <- replace(character(length(shown)), precision$binding, savings)
  }
  if (any(abs(precision$cases / sum(plan$design$elements) - 1) > 1e-6 & precision$domain == "all")) {
    figures$Cases <- format_count(round(precision$cases))
  }
  print_wrapped(describe_drivers(problem, sum(plan$precision$binding), length(ranked)))
  print_columns(list(Outcome = precision$variable, Group = domain_labels(precision)), figures)
  if (length(ranked) > length(shown)) {
    print_wrapped(sprintf("... and %s more in $precision", format_count(length(ranked) - length(shown))), indent = 2)
  }
  cat("\n")
  level <- format_percent(problem$level)
  meanings <- c(
    cv = "CV: standard error over estimate.", se = "SE: standard error.",
    moe = sprintf("+/-: margin of error at %s confidence.", level),
    change = "change: the smallest between two rounds that a test detects.",
    difference = "difference: the smallest between two groups that a test detects.",
    impact = "impact: the smallest difference between two groups' changes that a test detects.",
    Power = "Power: the chance of detecting the target's effect.",
    Chance = "Chance: of meeting the target, as the earlier sample may be off.",
    Saving = "Saving: if that target alone were a tenth looser.", Cases = "Cases: the people who count for it."
  )
  meanings <- paste(meanings[names(meanings) %in% c(asked$measure, names(figures))], collapse = " ")
  print_wrapped(meanings, describe_comparisons(plan), survey_notes(plan))
}

describe_drivers <- function(problem, driving, targets) {
  what <- if (isTRUE(problem$costless)) "size" else "cost"
  if (is.null(problem$targets)) {
    if (is.null(problem$budget)) "Its precision:" else "The least precise estimates:"
  } else if (states_power(problem)) {
    "What it can detect:"
  } else if (!is.null(problem$budget)) {
    "The estimates that fare worst against their targets:"
  } else if (driving == 0) {
    "The smallest design allowed already meets every target:"
  } else if (driving == targets) {
    sprintf("The %s is driven by:", what)
  } else {
    sprintf("The %s is driven by %s, listed first:", what, count_of(driving, "target"))
  }
}

format_savings <- function(plan, estimates) {
  problem <- plan$problem
  savings <- from_rust(rs_plan_savings(searched_layout(problem), design_sizes(plan), estimates, run_settings()))
  if (isTRUE(problem$costless)) {
    return(vapply(round(savings), count_of, "", saved_unit(problem)))
  }
  # Small change beside the whole cost is only the luck of whole numbers.
  format_money(ifelse(savings > 1e-4 * plan$total_cost, signif(savings, 3), 0))
}

survey_notes <- function(plan) {
  x <- plan$problem$population
  borrowed <- name_estimates(x$estimates)[which(x$estimates$borrowed & plan$precision$binding)]
  c(
    if (x$source$kind == "table") "A PSU is a cluster, such as a village. summary() explains the size, step by step.",
    if (isTRUE(x$calibrated)) "The plan takes the next survey to be calibrated as the last one was.",
    if (isTRUE(max(plan$design$n) > 2 * x$take_without_list)) {
      sprintf(
        "The take is far above the earlier survey's %s. Check that PSUs have that many elements, or limit it with %s.",
        format_count(round(x$take_without_list)), "`max`"
      )
    },
    if (length(borrowed) > 0) sprintf("The mean of %s is partly borrowed.", list_few(borrowed, 3)),
    if (lacks_chance(x)) outdated_note(plan),
    plan[["cautions"]]
  )
}

# For a plan that 0.2.0 made from a table and a list.
outdated_note <- function(plan) {
  ratios <- price_design(plan$problem, design_sizes(plan))$precision$se / plan$precision$se
  worst <- max(ratios[aimed_at(plan)], 1, na.rm = TRUE)
  if (worst > 1.01) {
    sprintf(
      "Caution: svystage 0.2.0 made this plan, and the true standard errors are up to %.2f times those shown. %s",
      worst, "predict() gives them, and update() plans anew."
    )
  }
}
