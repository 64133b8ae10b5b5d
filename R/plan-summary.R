#' Why a plan has its size
#'
#' `summary()` walks from the size that a textbook gives for a simple random sample to the plan's own, for each target
#' that sets the size. Each step is a factor, and together they multiply to the plan's elements.
#'
#' | Factor | What it allows for |
#' |---|---|
#' | `few_psus` | Student's t in place of 1.96, for a margin of error or an effect; and Wilson's limits. |
#' | `clustering` | People of one PSU are alike. This is a manual's design effect, at the plan's take. |
#' | `weights` | Unequal weights, from the allocation or from `weight_cv`, less what the strata gain. |
#' | `sorting` | The gain from a sorted list, where the plan counts on one. |
#' | `share_drawn` | The gain from drawing a large share of the PSUs or elements, less any loss from small PSUs. |
#' | `eligibility` | Not every element has one case: a person in the group who has the outcome. |
#' | `nonresponse` | Not every PSU or element answers. |
#' | `assurance` | The earlier sample's figures may be off. |
#' | `comparison` | With an effect to detect: what revisits and shared PSUs save, and the other group's sample. |
#' | `rounding` | Whole PSUs, the limits on sizes, other targets, or what a budget does not buy. |
#'
#' `clustering`, `weights`, `sorting` and `share_drawn` multiply to the plan's design effect. A manual's design effect
#' of 2 is for an endless population. In a district of 40 villages, a plan that visits most of them leaves little to
#' chance between villages, so its own design effect may be near 1.
#'
#' Donors often ask for the size by a handbook's formula, so that is shown too: the simple random sample times
#' `clustering`, `weights`, `eligibility` and `nonresponse`. It takes no credit for the share of the list that is drawn,
#' for sorting or for revisits, and uses 1.96 however few the PSUs are.
#'
#' @param object A `survey_plan` from [plan_survey()].
#' @param x Its summary.
#' @param rows Number: the most targets whose walk is printed.
#' @inheritParams stage_plan
#' @return The summary of a [stage_plan], with `walk`: a data frame with a row per target that sets the size. It has
#'   the estimate's `variable`, `domain` and `group`, the size of the `simple` random sample, the factors, and the
#'   plan's `elements` in the strata where the estimate has cases. Without targets, the walk is from the simple random
#'   sample that is as precise as the plan. For an effect, it is to one group's size in one round. `handbook` has the
#'   same rows, with the handbook's `elements` and `psus`.
#' @examples
#' villages <- data.frame(households = rep(c(40, 60, 80, 100), 10))
#' known <- from_table(data.frame(mean = 0.5, deff = 2), psus = villages, psu_size = ~households)
#' summary(plan_survey(known, moe = 0.05, fixed = c(n = 15)))
#' @export
summary.survey_plan <- function(object, ...) {
  result <- NextMethod()
  problem <- object$problem
  problem$population <- corrected_table(problem$population)
  layouts <- lapply(list(problem, without_sorting(problem)), survey_layout)
  walk <- data.frame(object$precision[1:3], from_rust(rs_plan_walk(layouts[[1]], layouts[[2]], design_sizes(object))))
  walk$comparison <- if (has_comparisons(problem)) walk$comparison
  ranked <- ranked_estimates(object)
  binding <- object$precision$binding[ranked]
  shown <- ranked[(binding | !any(binding)) & is.finite(rowSums(walk[ranked, -(1:3)]))]
  result$walk <- data.frame(walk[shown, ], row.names = NULL)
  elements <- Reduce(`*`, result$walk[c("simple", "clustering", "weights", "eligibility", "nonresponse")])
  take <- mean_take(Reduce(`*`, object$design[size_names[seq_len(problem$stages)[-1]]]), object$design$m)
  result$handbook <- data.frame(
    result$walk[1:3], elements = ceiling(elements - 1e-6), psus = ceiling(elements / take - 1e-6)
  )
  result$comparisons <- object[["comparisons"]]
  asked <- as_asked(object)[shown, ]
  result$about <- list(
    size = c(describe_survey_size(object), describe_survey_cost(object, 3)), unit = element_word(problem),
    measure = asked$measure, aim = if (is.null(problem$targets)) asked$expected else asked$asked,
    budget = !is.null(problem$budget), notes = walk_notes(object)
  )
  structure(result, class = c("summary.survey_plan", class(result)))
}

walk_notes <- function(plan) {
  x <- plan$problem$population
  psus <- sum(available_psus(x))
  c(
    describe_comparisons(plan),
    if (is.finite(psus) && !isTRUE(plan$source$causal)) {
      sprintf(
        "Share drawn: the plan visits %s of the %s. The more it visits, the less is left to chance; %s.",
        format_count(sum(plan$design$m)), count_of(psus, "PSU"), "a manual's design effect is for a list of very many"
      )
    },
    if (x$source$kind != "table") {
      paste(
        "allocate_sample() usually asks for more: it leaves out the share of PSUs drawn, and",
        if (x$source$kind == "sample") {
          "keeps the earlier survey's unequal weights between strata, where this plan allocates anew."
        } else {
          "shares the sample among strata by size, where this plan puts it where it gains most."
        }
      )
    }
  )
}

#' @rdname summary.survey_plan
#' @export
print.summary.survey_plan <- function(x, digits = 3, rows = 3, ...) {
  check_dots(...)
  digits <- check_digits(digits)
  rows <- check_number(rows, "rows", at_least = 1)
  print_plan_summary(x, x$about$size, Filter(function(column) !all(is.na(column)), x$design), digits)
  if (!is.null(x[["comparisons"]])) {
    cat("\nComparisons:\n")
    print(Filter(function(column) !all(is.na(column)), x$comparisons), digits = digits, row.names = FALSE)
  }
  for (row in utils::head(seq_len(nrow(x$walk)), rows)) {
    cat("\n")
    print_walk(x$walk[row, ], format_measure(x$about$aim[row], x$about$measure[row], digits), x$about)
    # Summaries that 0.3.0 stored have none.
    if (!is.null(x[["handbook"]])) {
      print_wrapped(sprintf(
        "A handbook's formula gives %s, in %s. It has only the clustering, weights, eligibility and nonresponse.",
        count_of(x$handbook$elements[row], x$about$unit), count_of(x$handbook$psus[row], "PSU")
      ), indent = 2)
    }
  }
  print_notes(c(
    if (nrow(x$walk) > rows) sprintf("... and %s more in $walk", format_count(nrow(x$walk) - floor(rows))),
    x$about$notes, sprintf("Caution: %s", x$cautions)
  ))
  invisible(x)
}

print_walk <- function(walk, aim, about) {
  units <- inflect(about$unit, 2)
  steps <- c(
    few_psus = "Few PSUs, which widen the margin", clustering = "Clustering",
    weights = "Unequal weights and strata", sorting = "Sorted list",
    share_drawn = paste("Share of the PSUs and", units, "drawn"),
    eligibility = paste("Eligibility:", units, "per person counted"),
    nonresponse = "Nonresponse", assurance = "Assurance", comparison = "Revisits, and the other group",
    rounding = if (about$budget) "What the budget buys" else "Whole PSUs, limits and other targets"
  )
  steps <- steps[names(steps) %in% names(walk)]
  factors <- unlist(walk[names(steps)])
  sizes <- walk$simple * cumprod(factors)
  shown <- abs(factors - 1) > 1e-6 | names(steps) == "clustering"
  print_wrapped(sprintf("The size for %s, at %s:", name_estimates(walk), aim))
  print_columns(
    list(Step = c("Simple random sample", steps[shown])),
    list(Factor = c("", sprintf("x %.3f", factors[shown])), Size = format_count(round(c(walk$simple, sizes[shown]))))
  )
  deff <- prod(factors[c("clustering", "weights", "sorting", "share_drawn")])
  print_wrapped(sprintf(
    "That is %s%s, with a design effect of %.2f in all.", count_of(round(walk$elements), about$unit),
    if (walk$domain == "all") "" else " in its strata", deff
  ), indent = 2)
}
