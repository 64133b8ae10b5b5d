#' Methods for a sample plan
#'
#' `plot()` shows what other takes would cost, or for a budget what precision they would give, when the other
#' sizes are chosen best for each. The optimum is usually flat, which leaves room for practical concerns.
#' With a budget and several groups, each group keeps its share of the money.
#'
#' `predict()` gives the cost and precision of other sizes.
#'
#' @param x,object A `stage_plan` from [allocate_sample()].
#' @param newdata Data frame with any of the columns `m`, `n` and `q`; the others keep the plan's values. Each row
#'   applies to every group, unless `newdata` has the `by` columns.
#' @inheritParams kalton_lm-methods
#' @return `predict()`, `as.data.frame()` and `tidy()` return a data frame with a row per design and outcome,
#'   and the columns of the plan's `design` and `precision`. The others return `x`, invisibly.
#' @examples
#' plan <- allocate_sample(data.frame(delta = 0.05, unit_relvar = 1), cost = c(750, 100), cv = 0.05)
#' predict(plan, data.frame(m = c(40, 60), n = c(20, 10)))
#' plot(plan)
#' @name stage_plan
#' @export
print.stage_plan <- function(x, ...) {
  check_dots(...)
  problem <- x$problem
  print_wrapped(describe_goal(problem))
  cat("\n")
  if (length(problem$by) == 0) {
    cat("  ", describe_sizes(x$design, problem), "\n", sep = "")
  } else {
    sizes <- as.list(x$design)[size_names[seq_len(problem$stages)]]
    names(sizes) <- size_headings(problem$stages)
    counts <- c(sizes, list(Elements = Reduce(`*`, sizes), Cost = x$design$cost))
    print_columns(lapply(problem$by, id_text), lapply(counts, format_amount))
    cat("\n")
  }
  print_wrapped(describe_cost(x), indent = 2)
  cat("\n")
  print_precision(x)
  notes <- plan_notes(x)
  if (length(notes) > 0) {
    cat("\n")
    print_wrapped(notes)
  }
  invisible(x)
}

plan_notes <- function(plan) {
  problem <- plan$problem
  stages <- seq_len(problem$stages)
  sizes <- c(sum(plan$design$m), vapply(plan$design[size_names[stages[-1]]], max, 0))
  beyond <- which(sizes > problem$frame_sizes & problem$groups[[1]]$population[stages] == Inf)
  clipped <- Reduce(`&`, lapply(problem$limits, function(parts) parts[1, ] == 0))
  c(
    if (length(problem$limits) > 0) "The intervals reflect the uncertainty of the homogeneity in the earlier sample.",
    if (any(clipped, na.rm = TRUE)) {
      sprintf(
        "The interval of %s is too narrow: the homogeneity is negative at both ends, and is taken as 0.",
        list_few(ticked(row_labels(problem$keys, names(problem$keys))[which(clipped)]))
      )
    },
    sprintf(
      "Caution: the plan takes %s %s, but the frame has %s%s. Limit it with `max` or `population`.",
      format_count(sizes[beyond]), sub("^E", "e", size_headings(problem$stages)[beyond]),
      format_amount(round(as.double(problem$frame_sizes[beyond]), 1)), ifelse(beyond > 1, " on average", "")
    )
  )
}

measure_words <- list(cv = "CV", se = "standard error")

size_headings <- function(stages) {
  if (stages == 2) c("PSUs", "Elements per PSU") else c("PSUs", "SSUs per PSU", "Elements per SSU")
}

describe_goal <- function(problem) {
  measure <- measure_words[[problem$measure]]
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

describe_sizes <- function(design, problem) {
  sizes <- unlist(design[size_names[seq_len(problem$stages)]])
  units <- c("PSU", if (problem$stages == 3) "SSU", "element")
  sprintf("%s = %s", paste(Map(count_of, sizes, units), collapse = " x "), count_of(prod(sizes), "element"))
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
  pressure <- plan$precision[[problem$measure]] / if (is.null(problem$target)) 1 else problem$target
  vapply(problem$groups, function(group) group$rows[which.max(pressure[group$rows])], 0L)
}

print_precision <- function(plan) {
  problem <- plan$problem
  precision <- plan$precision
  is_cv <- problem$measure == "cv"
  show <- function(x) if (is_cv) sprintf("%.2f%%", 100 * x) else format(x, digits = 3)
  labels <- lapply(problem$keys, id_text)
  names(labels)[1] <- if (is_cv) "Outcome" else "Coefficient"
  figures <- stats::setNames(list(show(precision[[problem$measure]])), toupper(problem$measure))
  if (length(problem$limits) > 0) {
    heading <- trimws(paste(if (!is.null(problem$level)) format_percent(problem$level), "interval"))
    figures[[heading]] <- paste(show(precision$cv_low), "to", show(precision$cv_high))
  }
  figures$Target <- if (!is.null(problem$target)) show(problem$target)
  figures$Deff <- sprintf("%.2f", precision$deff)
  notes <- replace(character(nrow(precision)), binding_rows(plan), "sets the size")
  print_columns(labels, figures, notes, order = unlist(lapply(problem$groups, `[[`, "rows")))
}
