# The result of simulate(), and its methods.

# `cell` places each row of the plan's precision among Rust's results.
plan_simulation <- function(plan, result, cell, nsim) {
  deviation <- function(spread) ifelse(spread$draws > 1, sqrt(spread$squares / (spread$draws - 1)), NA)
  estimates <- lapply(result$estimates, `[`, cell)
  table <- as.data.frame(plan$precision)
  labels <- ticked(estimate_labels(table))
  table$true_value <- result$truth[cell]
  if (anyNA(table$true_value)) {
    abort("`frame` has no values for %s, which the plan estimates.", list_few(labels[is.na(table$true_value)]))
  }
  table$se_simulated <- deviation(estimates)
  table$cv_simulated <- table$se_simulated / abs(table$true_value)
  table$bias <- ifelse(estimates$draws > 0, estimates$mean - table$true_value, NA)
  table$cases_simulated <- result$cases$mean[cell]
  table$samples <- estimates$draws
  patchy <- table$samples < 0.99 * nsim
  if (any(patchy)) {
    warn(
      "Up to %s of the samples have no cases for %s. The figures for these come from the other samples.",
      format_share(1 - min(table$samples) / nsim), list_few(labels[patchy])
    )
  }
  undefined <- !patchy & !is.finite(table$cv_simulated)
  if (any(undefined)) {
    warn("There is no CV for %s, whose value in `frame` is 0 or too large to square.", list_few(labels[undefined]))
  }
  fieldwork <- data.frame(
    planned = c(sum(planned_elements(plan)), plan$total_cost), mean = result$work$mean + c(0, plan$problem$fixed_cost),
    sd = deviation(result$work), row.names = c("elements", "cost")
  )
  if (isTRUE(plan$problem$costless)) {
    fieldwork["cost", ] <- NA
  }
  structure(table, class = c("plan_simulation", "data.frame"), fieldwork = fieldwork, nsim = nsim)
}

# "poor", "poor, region A"
estimate_labels <- function(precision) {
  if (all(c("domain", "group") %in% names(precision))) {
    paste0(precision$variable, ifelse(precision$domain == "all", "", paste(",", domain_labels(precision))))
  } else {
    row_labels(precision, names(precision)[seq_len(match("cv", names(precision)) - 1)])
  }
}

#' @rdname simulate.stage_plan
#' @param x A result of `simulate()`. Of many estimates it prints the 20 that come out worst beside the plan;
#'   `as.data.frame()` gives them all.
#' @param digits Number: significant digits to print.
#' @export
print.plan_simulation <- function(x, digits = 3, ...) {
  fieldwork <- attr(x, "fieldwork")
  if (is.null(fieldwork) || nrow(x) == 0 || !all(c("variable", "cv", "cv_simulated", "bias") %in% names(x))) {
    print(as.data.frame(x), digits = digits, ...)
    return(invisible(x))
  }
  check_dots(...)
  digits <- check_digits(digits)
  ratio <- x$cv_simulated / x$cv
  shown <- sort(utils::head(order(ratio, decreasing = TRUE), 20))
  print_wrapped(sprintf("The plan, carried out %s times", format_count(attr(x, "nsim"))), "")
  whole <- function(cases) format_count(round(cases))
  has_cases <- all(c("cases", "cases_simulated") %in% names(x))
  print_columns(list(Estimate = estimate_labels(x)), order = shown, c(
    list(
      "True value" = format_number(x$true_value, digits), Bias = format_number(x$bias, 2),
      "Planned CV" = format_cv(x$cv, digits), "Simulated CV" = format_cv(x$cv_simulated, digits),
      Ratio = sprintf("%.2f", ratio)
    ),
    if (has_cases) list("Cases (planned)" = sprintf("%s (%s)", whole(x$cases_simulated), whole(x$cases)))
  ))
  average <- function(row) {
    sprintf("%s on average (planned: %s)", format_count(fieldwork[row, "mean"], 4), format_count(fieldwork[row, 1], 4))
  }
  print_wrapped(
    "",
    if (nrow(x) > 20) {
      sprintf(
        "These are the 20 largest ratios of %s. The median is %.2f, and the smallest %.2f.", format_count(nrow(x)),
        stats::median(ratio, na.rm = TRUE), min(ratio, Inf, na.rm = TRUE)
      )
    },
    sprintf(
      "The ratio is the simulated CV over the planned one. Chance alone moves it by up to about %.2f.",
      2 / sqrt(2 * attr(x, "nsim"))
    ),
    paste0("Elements drawn: ", average("elements"), "."),
    if (!anyNA(fieldwork["cost", 1:2])) paste0("Cost: ", average("cost"), ".")
  )
  invisible(x)
}

#' @rdname simulate.stage_plan
#' @param row.names,optional Not used.
#' @export
as.data.frame.plan_simulation <- function(x, row.names = NULL, optional = FALSE, ...) {
  structure(x, class = "data.frame", fieldwork = NULL, nsim = NULL, seed = NULL)
}

#' @rdname simulate.stage_plan
#' @export
tidy.plan_simulation <- tidy.svystage_table
