#' Methods for a sample plan
#'
#' Print, plot, vary and tabulate a plan from [allocate_sample()].
#'
#' * `print()` shows the sample sizes, the cost and each outcome's precision, and any cautions.
#' * `plot()` shows what the plan would cost with another take (the number of units taken in each cluster), when
#'   the other sizes are chosen anew for that take. For a plan with a budget it shows the precision instead, and
#'   each group keeps its share of the money. The curve is usually flat near its lowest point, so a take that suits
#'   the field work costs little more than the best one. A vertical line marks a take's `max` or `fixed` value, and
#'   the curve is dotted where that forbids it. `ggplot2::autoplot()` draws the same with ggplot2.
#' * `predict()` gives the cost and the precision of sizes that you choose.
#' * `update()` plans again from the values that the plan was made with, with some of them changed. A new `budget`
#'   replaces the targets, and a new target replaces the budget.
#' * `summary()` shows the plan's tables in full, and `glance()` gives its totals in one row.
#'
#' @param x,object A `stage_plan` from [allocate_sample()].
#' @param newdata Data frame with any of the columns `m`, `n` and `q`; the others keep the plan's values. Each row
#'   applies to every group, unless `newdata` has the `by` columns.
#' @param digits Number: the significant digits to print. By default a plan prints two decimals.
#' @param main String: the plot's title.
#' @param row.names,optional Not used.
#' @param ... For `plot()`, graphical arguments such as `xlab`, `ylim`, `col` and `lwd`. For `update()`, the
#'   arguments to change; `NULL` removes one. `tidy()` and `glance()` ignore them.
#' @return `predict()`, `as.data.frame()` and `tidy()` return a data frame with a row per design and outcome, and
#'   the columns of the plan's `design` and `precision`. `glance()` returns a data frame of one row: `psus`,
#'   `elements`, `total_cost`, the largest CV or standard error (`max_cv`, `max_se`) and `max_deff`. `summary()`
#'   returns a list of `call`, `design`, `precision`, those `totals` and the `cautions`. `update()` returns a plan,
#'   and `autoplot()` a ggplot. `print()` and `plot()` return `x`, invisibly.
#' @examples
#' plan <- allocate_sample(data.frame(delta = 0.05, unit_relvar = 1), cost = c(750, 100), cv = 0.05)
#' predict(plan, data.frame(m = c(40, 60), n = c(20, 10)))
#' plot(update(plan, max = c(n = 8)), xlab = "Households per village")
#' summary(update(plan, budget = 80000))
#' @name stage_plan
#' @export
print.stage_plan <- function(x, digits = NULL, ...) {
  check_dots(...)
  digits <- if (!is.null(digits)) check_digits(digits)
  problem <- x$problem
  print_wrapped(describe_goal(problem), "")
  sizes <- as.list(x$design)[size_names[seq_len(problem$stages)]]
  if (length(problem$by) == 0) {
    units <- Map(count_of, sizes, c("PSU", if (problem$stages == 3) "SSU", "element"))
    cat(sprintf("  %s = %s\n", paste(units, collapse = " x "), count_of(prod(unlist(sizes)), "element")))
  } else {
    names(sizes) <- size_headings(problem$stages)
    counts <- c(sizes, list(Elements = Reduce(`*`, sizes), Cost = x$design$cost))
    print_columns(lapply(problem$by, id_text), lapply(counts, format_amount))
    cat("\n")
  }
  print_wrapped(describe_cost(x), indent = 2)
  cat("\n")
  print_precision(x, digits)
  print_notes(plan_notes(x))
  invisible(x)
}

plan_notes <- function(plan) {
  problem <- plan$problem
  labels <- ticked(row_labels(problem$keys, names(problem$keys)))
  without_interval <- is.na(plan$precision$cv_low)
  gains <- unlist(lapply(problem$groups, `[[`, "gains"))
  c(
    if (!all(without_interval)) "The intervals show how uncertain the earlier sample leaves each CV.",
    if (any(without_interval)) {
      sprintf("There is no interval for %s, as the components do not give one.", list_few(labels[without_interval]))
    },
    if (!is.null(problem$absolute)) {
      level <- format_percent(problem$absolute$level)
      sprintf("SE is the standard error, and MOE the margin of error at %s confidence.", level)
    },
    if (!is.null(problem$groups[[1]]$references)) {
      "Best alone is the SE that the budget could give that coefficient if it were the only one."
    },
    if (any(gains != 0)) "The CVs include the finite-population corrections of the earlier design.",
    describe_inheritance(problem), sprintf("Caution: %s", plan$cautions),
    if (length(plan$cautions) > 0) "plan_survey() plans for the sample as it will really be drawn; see ?from_frame."
  )
}

measure_words <- list(
  cv = "CV", se = "standard error", moe = "margin of error", ratio = "ratio to a target", relative = "SE over its best"
)

size_headings <- function(stages) {
  if (stages == 2) c("PSUs", "Elements per PSU") else c("PSUs", "SSUs per PSU", "Elements per SSU")
}

describe_goal <- function(problem) {
  measure <- measure_words[[c(problem$absolute$measure, problem$measure)[1]]]
  limited <- function(group) any(group$largest[seq_len(problem$stages)] < Inf)
  paste0(
    "Sample plan: ",
    if (is.null(problem$target)) {
      sprintf("the most precise design for a budget of %s", format_amount(problem$budget))
    } else {
      sprintf("the cheapest design that meets every %s target", measure)
    },
    if (any(vapply(problem$groups, limited, NA))) ", within the limits set"
  )
}

describe_cost <- function(plan) {
  problem <- plan$problem
  group <- problem$groups[[1]]
  units <- c("PSU", if (problem$stages == 3) "SSU", "element")
  prices <- c(
    if (problem$fixed_cost > 0) paste(format_amount(problem$fixed_cost), "fixed"),
    paste(format_amount(group$cost[seq_along(units)]), "per", units)
  )
  response <- prod(group$response)
  respondents <- response * sum(Reduce(`*`, plan$design[size_names[seq_along(units)]]))
  c(
    sprintf("Cost: %s (%s)", format_amount(plan$total_cost), toString(prices)),
    if (response < 1) {
      sprintf("Respondents: %s, at a response rate of %s", format_count(round(respondents)), format_percent(response))
    }
  )
}

# In each group, the outcome that is nearest its target, or least precise.
binding_rows <- function(plan) {
  problem <- plan$problem
  references <- problem$groups[[1]]$references
  scale <- if (!is.null(problem$target)) problem$target else if (!is.null(references)) sqrt(references) else 1
  relative <- plan$precision[[problem$measure]] / scale
  vapply(problem$groups, function(group) group$rows[which.max(relative[group$rows])], 0L)
}

print_precision <- function(plan, digits = NULL) {
  problem <- plan$problem
  precision <- plan$precision
  is_cv <- problem$measure == "cv"
  number <- function(x) if (is.null(digits)) sprintf("%.2f", x) else format(x, digits = digits, trim = TRUE)
  show <- function(x) if (is_cv) paste0(number(100 * x), "%") else format(x, digits = c(digits, 3)[1])
  labels <- lapply(problem$keys, id_text)
  names(labels)[1] <- if (is_cv) "Outcome" else "Coefficient"
  figures <- stats::setNames(list(show(precision[[problem$measure]])), toupper(problem$measure))
  if (!all(is.na(precision$cv_low))) {
    heading <- trimws(paste(if (!is.null(problem$level)) format_percent(problem$level), "interval"))
    limits <- paste(show(precision$cv_low), "to", ifelse(precision$cv_high < Inf, show(precision$cv_high), "no limit"))
    figures[[heading]] <- ifelse(is.na(precision$cv_low), "", limits)
  }
  if (!is.null(problem$absolute)) {
    amounts <- list(SE = precision$se, MOE = precision$moe, problem$absolute$asked)
    names(amounts)[3] <- paste("Target", toupper(problem$absolute$measure))
    figures <- c(figures, lapply(amounts, format_number, c(digits, 3)[1]))
  } else if (!is.null(problem$target)) {
    figures$Target <- show(problem$target)
  } else if (!is.null(problem$groups[[1]]$references)) {
    figures[["Best alone"]] <- show(sqrt(problem$groups[[1]]$references))
  }
  figures$Deff <- number(precision$deff)
  notes <- replace(character(nrow(precision)), binding_rows(plan), "sets the size")
  print_columns(labels, figures, notes, order = unlist(lapply(problem$groups, `[[`, "rows")))
}
