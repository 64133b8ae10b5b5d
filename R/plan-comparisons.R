# Targets that compare rounds or groups. Each such measure has a table in a problem's `targets`, with a row for each
# `estimate` and the `other` that it is compared with; for a change, that is itself.

effect_measures <- c("change", "difference", "impact")
revisit_columns <- c("overlap", "overlap_elements", "persistence", "persistence_elements")

no_comparisons <- data.frame(estimate = integer(), value = numeric(), power = numeric(), correlation = numeric())

# More pairs than this would take the search minutes.
most_comparisons <- 5000

# Each of the `rows` with every other group of its outcome and domain.
compared_pairs <- function(rule, rows, x) {
  estimates <- x$estimates
  breakdown <- number_rows(estimates$variable, estimates$domain)
  groups <- split(seq_along(breakdown), breakdown)
  others <- groups[as.character(breakdown[rows])]
  if (all(lengths(others) == 1)) {
    comparable <- unique(estimates$domain[duplicated(estimates[c("variable", "domain")])])
    abort(
      "`%s` compares the groups of a domain, but %s has only one (%s of `targets`). %s%s", rule$measure,
      list_few(quoted(unique(estimates$domain[rows]))), rule$row,
      if (length(comparable) > 0) {
        sprintf("Set `domain` to %s.", paste(quoted(comparable), collapse = " or "))
      } else {
        "Name the groups, such as the arms of a trial, in `domains` when you make `x`."
      },
      if (rule$measure == "impact") " For two rounds of one group, use `change`." else ""
    )
  }
  if (sum(lengths(others) - 1) > 2 * most_comparisons) {
    abort(
      "`%s` would compare over %s pairs of groups. Name a `variable`, or the one `group` to compare the others with.",
      rule$measure, format_count(most_comparisons)
    )
  }
  pairs <- data.frame(estimate = rep(rows, lengths(others)), other = unlist(others, use.names = FALSE))
  pairs[pairs$estimate < pairs$other | !pairs$other %in% rows, ]
}

# What `targets` does not assume, two earlier rounds may have shown.
with_persistences <- function(comparisons, rule, estimates) {
  if (is.na(rule$overlap)) {
    return(replace(comparisons, revisit_columns, NA_real_))
  }
  comparisons$overlap_elements <- max(rule$overlap_elements, 0, na.rm = TRUE)
  for (suffix in c("", if (comparisons$overlap_elements[1] > 0) "_elements")) {
    name <- paste0("persistence", suffix)
    if (is.na(rule[[name]]) && !is.null(estimates[[name]])) {
      comparisons[[name]] <- estimates[[name]][comparisons$estimate]
    }
    if (anyNA(comparisons[[name]])) {
      variables <- unique(estimates$variable[comparisons$estimate[is.na(comparisons[[name]])]])
      abort(
        c(
          "`overlap%s` needs `persistence%s` for %s (%s of `targets`): how alike %s in two rounds, from 0 to 1.",
          "?plan_survey explains it, and from_sample(%s) learns it from two earlier rounds.",
          "For %s, leave `overlap%s` out."
        ),
        suffix, suffix, list_few(ticked(variables)), rule$row,
        if (suffix == "") "a PSU's level is" else "an element is",
        if (suffix == "") "round = " else "round = , element = ",
        if (suffix == "") "rounds that are drawn apart" else "new elements in each round", suffix
      )
    }
  }
  comparisons$persistence_elements[comparisons$overlap_elements == 0] <- 0
  comparisons
}

# The columns of `targets` that go with an effect, each with NA in the rows where it has no use.
read_effect_assumptions <- function(targets, measure) {
  limits <- list(power = list(at_least = 0.5, below = 1), correlation = list(at_least = -1, below = 1))
  limits[revisit_columns] <- list(list(at_least = 0, at_most = 1))
  given <- Map(name = names(limits), limit = limits, function(name, limit) {
    values <- if (name %in% names(targets)) targets[[name]] else rep(NA_real_, nrow(targets))
    if (!all(is.na(values))) do.call(check_numbers, c(list(unique(values[!is.na(values)]), name), limit))
    values
  })
  of_rounds <- measure %in% c("change", "impact")
  lacking <- of_rounds & !is.na(given$overlap_elements) & is.na(given$overlap)
  if (any(lacking)) {
    abort(
      "`overlap_elements` is a share within the PSUs that are visited again, so it needs `overlap` (%s of `targets`).",
      sheet_rows(targets, lacking)
    )
  }
  revisited <- of_rounds & is.na(given$correlation) & !is.na(given$overlap)
  with_overlap <- "`overlap`, in a row with `change` or `impact` and no `correlation`"
  uses <- list(
    power = list(measure %in% effect_measures, "`change`, `difference` or `impact`"),
    correlation = list(of_rounds, "`change` or `impact`"),
    overlap = list(revisited, "`change` or `impact`, and `correlation` overrides it"),
    overlap_elements = list(revisited, with_overlap), persistence = list(revisited, with_overlap),
    persistence_elements = list(revisited & !is.na(given$overlap_elements), "`overlap_elements`")
  )
  is_unused <- function(values, use) !all(is.na(values)) && all(is.na(values[use[[1]]]))
  for (name in utils::head(names(given)[unlist(Map(is_unused, given, uses))], 1)) {
    warn("`%s` in `targets` is not used, since it only goes with %s.", name, uses[[name]][[2]])
  }
  given$power[is.na(given$power)] <- 0.8
  Map(function(values, use) replace(values, !use[[1]], NA), given, uses)
}

# One table for all measures. Up to 0.3.0, a change had no `other` and no revisits.
all_comparisons <- function(targets) {
  tables <- lapply(effect_measures, function(measure) {
    table <- if (is.null(targets[[measure]])) no_comparisons else targets[[measure]]
    if (is.null(table$other)) {
      table[c("other", revisit_columns)] <- c(list(table$estimate), rep(list(NA_real_ * table$value), 4))
    }
    cbind(table, measure = rep(measure, nrow(table)))
  })
  do.call(rbind, tables)
}

has_comparisons <- function(problem) {
  any(vapply(problem$targets[effect_measures], NROW, 0) > 0)
}

# With every size fixed, comparisons are described and need not be met.
states_power <- function(problem) {
  has_comparisons(problem) && is_fixed(problem, TRUE)
}

# As the core reads them. Groups that share no PSU are uncorrelated.
comparison_layout <- function(problem) {
  comparisons <- all_comparisons(problem$targets)
  known <- problem$population$correlations
  pair <- paste(pmin(comparisons$estimate, comparisons$other), pmax(comparisons$estimate, comparisons$other))
  row <- match(pair, paste(known$estimate, known$other), length(known$between) + 1)
  c(comparisons, list(
    rounds = 2 - (comparisons$measure == "difference"), between = c(known$between, 0)[row],
    within = c(known$within, 0)[row]
  ))
}

# Is each estimate the mean of an outcome that is 0 or 1? Only that has the variance p (1 - p), or in a frame a
# little more, from dividing by one less than its cases.
is_proportion <- function(x) {
  if (!is.null(x$proportions)) {
    return(x$proportions)
  }
  estimates <- x$estimates
  ratio <- estimates$sd^2 / (estimates$estimate * (1 - estimates$estimate))
  whole <- estimates$domain == "all" & estimates$scale == 1 & ratio > 1 - 1e-6 & ratio < 1.02
  estimates$variable %in% estimates$variable[which(whole)]
}

check_compared_levels <- function(targets, x) {
  compared <- unique(unlist(all_comparisons(targets)[c("estimate", "other")]))
  extreme <- intersect(compared, which(is_proportion(x) & x$estimates$estimate %in% 0:1))
  if (length(extreme) > 0) {
    abort(
      "The proportion %s is 0 or 1, so it shows nothing of the variance at another level. Assume one in from_table().",
      list_few(name_estimates(x$estimates)[extreme])
    )
  }
}

# What a plan's comparisons assume, in sentences.
describe_comparisons <- function(plan) {
  comparisons <- plan[["comparisons"]]
  if (is.null(comparisons)) {
    return(NULL)
  }
  of_rounds <- comparisons[comparisons$measure != "difference", ]
  assumed <- unique(of_rounds[c("variable", "correlation", revisit_columns)])
  rounds <- vapply(seq_len(nrow(assumed)), function(row) describe_rounds(assumed[row, ], plan$problem), "")
  if (length(unique(rounds)) > 1) {
    rounds <- paste0(ticked(assumed$variable), ": ", rounds)
  }
  moves <- comparisons[!is.na(comparisons$from), ]
  moves <- sprintf("from %s to %s", format_number(moves$from, 3), format_number(moves$to, 3))
  sentences <- c(
    sprintf("Tests are two-sided, at the %s level.", format_percent(1 - plan$problem$level)),
    if (nrow(of_rounds) > 0) "Sizes and costs are for each of two rounds.", utils::head(unique(rounds), 4),
    if (length(unique(rounds)) > 4) "$comparisons has the rest.",
    if (length(moves) > 0) sprintf("A proportion is taken to move %s.", list_few(unique(moves), 3)),
    if (isTRUE(plan$source$causal) && all(is.finite(available_psus(plan$problem$population)))) {
      "Groups are compared to find a cause, so drawing a large share of the list gains nothing."
    },
    rotation_note(plan, min(of_rounds$overlap, 1, na.rm = TRUE))
  )
  paste(sentences, collapse = " ")
}

describe_rounds <- function(assumed, problem) {
  share <- function(value) if (value == 1) "all" else paste(format_percent(signif(value, 3)), "of")
  elements <- inflect(element_word(problem), 2)
  if (isTRUE(assumed$correlation != 0)) {
    return(sprintf("The rounds' estimates have a correlation of %s.", format_number(assumed$correlation)))
  }
  if (is.na(assumed$overlap)) {
    return("The rounds are drawn apart.")
  }
  sprintf(
    "The second round revisits %s the PSUs (persistence %s)%s.", sub("^0% of", "none of", share(assumed$overlap)),
    format_number(assumed$persistence, 2),
    if (assumed$overlap == 0) {
      ""
    } else if (assumed$overlap_elements == 0) {
      paste(", and draws their", elements, "anew")
    } else {
      sprintf(
        ", and %s their %s (persistence %s)", share(assumed$overlap_elements), elements,
        format_number(assumed$persistence_elements, 2)
      )
    }
  )
}

rotation_note <- function(plan, overlap) {
  design <- plan$design
  in_both <- design$certain + (design$m - design$certain) * (2 - overlap)
  short <- in_both > available_psus(plan$problem$population) + 0.5
  strata <- plan$problem$population$strata
  if (any(short)) {
    sprintf(
      "The list has too few PSUs%s to replace so many, so more will be revisited.",
      if (length(strata) > 0) paste(" in", name_strata(strata, short)) else ""
    )
  } else if (overlap < 1) {
    sprintf(
      "The two rounds need about %s between them; %s shows how to draw those.", count_of(round(sum(in_both)), "PSU"),
      "vignette(\"evaluation\")"
    )
  }
}
