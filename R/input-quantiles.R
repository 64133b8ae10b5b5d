# median() and quantile() as outcomes.

# The fields of read_outcomes(), with an outcome for each `probability`.
read_quantiles <- function(term, data) {
  is_median <- is_call_to(term$expr, "median")
  form <- if (is_median) function(x, na.rm) NULL else function(x, probs, na.rm) NULL
  given <- tryCatch(as.list(match.call(form, term$expr))[-1], error = function(error) NULL)
  if (is.null(given[["x"]]) || (!is_median && is.null(given[["probs"]]))) {
    abort("%s must be written as median(income), or as quantile(income, c(0.2, 0.8)).", term$label)
  }
  probability <- 0.5
  if (!is_median) {
    probability <- with_context(eval(given[["probs"]], term$env), sprintf("%s cannot be computed", term$label))
    probability <- unique(unname(check_numbers(probability, "probs", above = 0, below = 1)))
  }
  values <- as_numbers(evaluate_term(replace(term, "expr", given["x"]), data, for_arithmetic = TRUE), term$label)
  check_none_infinite(values, term$label)
  shown <- sprintf("%.10g", probability)
  variable <- if (length(probability) == 1) {
    term$name
  } else if (isTRUE(term$is_named)) {
    paste(term$name, shown)
  } else {
    sprintf("quantile(%s, %s)", valid_text(deparse1(given[["x"]])), shown)
  }
  list(
    values = rep(list(values), length(probability)), level = rep(NA_integer_, length(probability)), variable = variable,
    label = rep(term$label, length(probability)), probability = as.double(probability)
  )
}
