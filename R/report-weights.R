# The appendix's tables of the weights. They take a result of report_final().

weighting_effect <- function(weights) {
  mean((weights / mean(weights))^2)
}

# Enough decimals for four digits of the mean.
weight_decimals <- function(weights) {
  min(max(3 - floor(log10(abs(mean(weights)))), 1), 15)
}

weights_table <- function(final) {
  columns <- final$columns
  of_weights <- function(summary) by_strata(columns$weight, final$strata, summary)
  mean_factor <- function(factor) if (!is.null(factor)) round(by_strata(factor, final$strata, mean), 3)
  decimals <- weight_decimals(columns$weight)
  stratum_table(final$strata$keys, list(
    Cases = of_weights(length), "PSU factor" = mean_factor(columns$psu_factor),
    "Response factor" = mean_factor(columns$response_factor),
    "Calibration factor" = mean_factor(columns$calibration_factor), "Least weight" = round(of_weights(min), decimals),
    "Mean weight" = round(of_weights(mean), decimals), "Greatest weight" = round(of_weights(max), decimals),
    "Sum of weights" = round(of_weights(sum), max(decimals - 3, 0)),
    "Weighting effect" = round(of_weights(weighting_effect), 2)
  ))
}

# Those that apply of `calibration`, `steps` and `replicates`.
publication_tables <- function(final, words) {
  dotted <- final$dotted
  calibration <- if (is_calibrated(dotted)) read_calibration(dotted, "final")
  if (!is.null(calibration$fault)) {
    warn("`final` %s, so the tables cannot show its totals. Give the whole sample.", calibration$fault)
  }
  list(
    calibration = if (!is.null(calibration$terms) && has_known_totals(calibration)) totals_table(calibration, words),
    steps = if (!is.null(calibration$fields)) steps_table(final$columns, calibration),
    replicates = if (any(is_replicate_column(names(dotted))) && has_columns(dotted, "resampling")) {
      replicates_table(read_resampling(dotted, "final")$fields)
    }
  )
}

totals_table <- function(calibration, words) {
  tables <- remembered_tables(calibration)
  before <- weighted_totals(calibration$terms, calibration$earlier)
  after <- weighted_totals(calibration$terms, calibration$weights)
  rounded <- function(x) ifelse(abs(x) >= 1000, round(x), signif(x, 4))
  are_people <- tables$of_members | !anyNA(calibration$fields$members)
  labels <- gsub("(^|/)TRUE(?=/|$)", "\\1Yes", decode_items(calibration$labels), perl = TRUE)
  list2DF(list(
    Units = ifelse(are_people, "People", words)[calibration$table], Table = tables$name[calibration$table],
    Category = gsub("(^|/)FALSE(?=/|$)", "\\1No", labels, perl = TRUE), "Before calibration" = rounded(before),
    "After calibration" = rounded(after), Ratio = round(after / before, 3)
  ))
}

# "Raking, trimmed at 4 times the median"
describe_calibration <- function(calibration) {
  fields <- calibration$fields
  bounds <- vapply(split_items(fields$bounds), paste, "", collapse = " to ")
  method <- ifelse(fields$method == "logit", paste("logit, with factors of", bounds), fields$method)
  trimmed <- ifelse(is.na(fields$trim), "", sprintf(", trimmed at %s times the median", fields$trim))
  text <- ifelse(is.na(fields$tables), sub("^, t", "T", trimmed), sprintf("Calibration (%s%s)", method, trimmed))
  paste(unique(paste0(text, ifelse(is.na(fields$earlier), "", ", times an earlier step's factors"))), collapse = "; ")
}

# The respondents' weights after each step, and that step's factors. The base weight's "factor" is itself.
steps_table <- function(columns, calibration) {
  before <- columns$weight / columns$calibration_factor
  factors <- Filter(length, list(
    "Base weight" = if (is.null(columns$base_weight)) before else columns$base_weight,
    "Lost PSUs" = columns$psu_factor, Nonresponse = columns$response_factor
  ))
  weights <- c(lapply(seq_along(factors), function(step) Reduce(`*`, factors[seq_len(step)])), list(columns$weight))
  factors[[describe_calibration(calibration)]] <- columns$calibration_factor
  spread <- function(share) signif(vapply(factors, stats::quantile, 0, share, USE.NAMES = FALSE), 4)
  list2DF(list(
    Step = names(factors), Least = spread(0), "Lower quartile" = spread(0.25), Median = spread(0.5),
    "Upper quartile" = spread(0.75), Greatest = spread(1),
    "Sum of weights" = round(vapply(weights, sum, 0), max(weight_decimals(columns$weight) - 3, 0)),
    "Weighting effect" = round(vapply(weights, weighting_effect, 0), 2)
  ))
}

# The scale keeps all its digits, since readers compute with it.
replicates_table <- function(fields) {
  runs <- multiplier_runs(fields$multipliers[1])
  steps <- Reduce(intersect, split_items(fields$steps))
  columns <- list(
    Method = if (is.na(fields$type[1])) "From the file" else capitalised(fields$type[1]),
    "Adjusted for" = if (length(steps) > 0) paste(sub("^response", "nonresponse", steps), collapse = " and ") else NA,
    Replicates = runs[1, ], Scale = runs[2, ], "Degrees of freedom" = replicates_df(fields)
  )
  list2DF(lapply(Filter(function(column) !anyNA(column), columns), rep_len, ncol(runs)))
}
