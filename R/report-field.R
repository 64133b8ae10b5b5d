# The appendix's tables of what was drawn, and of how the field work went.

# A drawn table's strata, with their numbers for keys where they have no others.
report_strata <- function(data, arg) {
  strata <- drawn_strata(data, arg)
  if (is.null(strata$keys) && length(strata$number) > 1) {
    strata$keys <- list(Stratum = strata$number)
  }
  strata
}

# A summary of `values` in each of the `strata`, and then in all.
by_strata <- function(values, strata, summary) {
  c(vapply(split(values, strata$code), summary, 0, USE.NAMES = FALSE), summary(values))
}

# The strata of the chosen PSUs, without their replacements, with those `rows` and what the list had.
chosen_psus <- function(chosen) {
  record <- attr(chosen, "selection")
  kept <- drawn_flags(".chosen", chosen, "chosen", default = TRUE)
  is_sample <- ".weight" %in% names(chosen)
  if (!is.null(chosen[[".replaces"]]) && !is_sample) {
    kept <- kept & is.na(chosen[[".replaces"]])
  }
  if (!any(kept)) {
    abort("`chosen` has no PSU that was chosen.")
  }
  rows <- chosen[which(kept), , drop = FALSE]
  psu <- number_rows(drawn_numbers(".stratum", rows, "chosen"), drawn_numbers(".psu", rows, "chosen"))
  rows <- rows[!duplicated(psu), , drop = FALSE]
  psus <- c(report_strata(rows, "chosen"), list(rows = rows, elements_in = if (is_sample) tabulate(psu)))
  # Tables from draw_sample(), and stored ones, keep these in their record.
  per_stratum <- function(column, field) {
    if (column %in% names(rows)) {
      unname(as_doubles(rows[[column]], sprintf("`chosen$%s`", column)))[psus$first]
    } else if (".stratum" %in% names(record)) {
      record[[field]][match(psus$number, record$.stratum)]
    }
  }
  fields <- c(listed = "psus", elements = "elements", interval = "interval", start = "start")
  columns <- c(".stratum_listed", ".stratum_elements", ".interval", ".start")
  c(psus, stats::setNames(Map(per_stratum, columns, fields), names(fields)))
}

check_same_draw <- function(psus, final) {
  if (is.null(psus) || is.null(final)) {
    return(invisible())
  }
  read <- function(name, data, arg) drawn_numbers(name, data, arg)
  row <- match(read(".psu", final, "final"), read(".psu", psus$rows, "chosen"))
  own <- if (is.null(final[[".replaces"]])) TRUE else is.na(final[[".replaces"]])
  same <- read(".stratum", final, "final") == read(".stratum", psus$rows, "chosen")[row] &
    (!own | abs(read(".psu_prob", final, "final") / read(".psu_prob", psus$rows, "chosen")[row] - 1) < 1e-5)
  if (!isTRUE(all(same))) {
    abort("`final` has PSUs that `chosen` lacks (%s). Are they from one draw?", name_few(which(!same %in% TRUE), "row"))
  }
}

# The allocation of a prescribed design. A certain PSU may give more than the usual take, and a small one less.
drawn_allocation <- function(psus, words) {
  read <- function(name) if (name %in% names(psus$rows)) as_doubles(psus$rows[[name]], sprintf("`chosen$%s`", name))
  per_stratum <- function(values, summary) if (!is.null(values)) utils::head(by_strata(values, psus, summary), -1)
  certain <- drawn_flags(".certain", psus$rows, "chosen")
  first <- function(...) Find(Negate(is.null), list(...))
  take <- with_infinite_take(first(read(".take"), read(".ssus_taken"), psus$elements_in))
  if (is.null(take)) {
    check_drawn_columns(psus$rows, ".take", "chosen", "draw_psus()")
  }
  within <- with_infinite_take(first(read(".ssu_take"), if (".ssus_taken" %in% names(psus$rows)) read(".taken")))
  usual <- function(take) {
    if (!is.null(take)) {
      ifelse(per_stratum(!certain, sum) > 0, per_stratum(replace(take, certain, 0), max), per_stratum(take, min))
    }
  }
  sizes <- list(
    m = per_stratum(certain, length), certain = per_stratum(certain, sum), n = usual(take), q = usual(within)
  )
  elements <- first(psus$elements_in, take * if (is.null(within)) 1 else within)
  allocation_rows(psus$keys, sizes, per_stratum(elements, sum), words)
}

selection_table <- function(psus) {
  read <- function(name, ...) drawn_numbers(name, psus$rows, "chosen", ...)
  count <- function(test) by_strata(test, psus, sum)
  method <- capitalised(drawn_text(".method", psus$rows, "chosen")[psus$first])
  rounded <- function(values) if (!is.null(values)) c(round(values, 2), NA)
  segmented <- read(".segment_prob", default = 1) < 1
  table <- stratum_table(psus$keys, list(
    "PSUs chosen" = count(rep(TRUE, nrow(psus$rows))), Certain = count(drawn_flags(".certain", psus$rows, "chosen")),
    Method = if (any(method != "")) c(method, ""),
    Interval = rounded(psus$interval), "Random start" = rounded(psus$start),
    "Least chance" = signif(by_strata(read(".psu_prob"), psus, min), 3),
    "Greatest chance" = signif(by_strata(read(".psu_prob"), psus, max), 3),
    "Cut into segments" = if (any(segmented)) count(segmented)
  ))
  # Intervals and starts have no total.
  table[seq_along(psus$number), ]
}

# With `psus`, a stratum that has no respondent keeps its row.
response_table <- function(final, psus, words) {
  own <- report_strata(final, "final")
  strata <- if (is.null(psus)) own else psus
  at <- match(strata$number, own$number)
  read <- function(name, default = NULL) {
    drawn_numbers(name, final, "final", "not negative", default = default)[own$first][at]
  }
  psu <- number_rows(own$code, drawn_numbers(".psu", final, "final"))
  count <- function(code) replace(tabulate(code)[at], is.na(at), 0)
  reached <- count(own$code[!duplicated(psu)])
  chosen <- if (is.null(psus)) pmax(read(".stratum_psus", 0), reached) else tabulate(psus$code)
  # Of a stratum without a row in `final`, nothing more is known.
  total <- function(values) c(values, sum(values, na.rm = TRUE))
  drawn <- total(read(".stratum_drawn"))
  eligible <- total(read(".stratum_eligible"))
  unknown <- total(read(".stratum_unknown"))
  responded <- total(count(own$code))
  figures <- list(
    "PSUs chosen" = total(chosen), Empty = total(read(".stratum_empty", 0)),
    "Not visited" = total(read(".stratum_lost", 0)), "With respondents" = total(reached), drawn = drawn,
    Eligible = eligible, "Eligibility unknown" = if (any(unknown > 0, na.rm = TRUE)) unknown, Responded = responded,
    "Response rate (%)" = round(100 * responded / (eligible * drawn / (drawn - unknown)), 1)
  )
  names(figures)[names(figures) == "drawn"] <- paste(if (".member" %in% names(final)) "People" else words, "drawn")
  stratum_table(strata$keys, figures)
}

weights_table <- function(final) {
  strata <- report_strata(final, "final")
  weights <- drawn_numbers(".weight", final, "final", "not negative")
  of_weights <- function(summary) by_strata(weights, strata, summary)
  mean_factor <- function(name) {
    if (name %in% names(final)) round(by_strata(drawn_numbers(name, final, "final"), strata, mean), 3)
  }
  decimals <- min(max(3 - floor(log10(mean(weights))), 1), 15)
  stratum_table(strata$keys, list(
    Cases = of_weights(length), "PSU factor" = mean_factor(".psu_factor"),
    "Response factor" = mean_factor(".response_factor"), "Least weight" = round(of_weights(min), decimals),
    "Mean weight" = round(of_weights(mean), decimals), "Greatest weight" = round(of_weights(max), decimals),
    "Sum of weights" = round(of_weights(sum), max(decimals - 3, 0)),
    "Weighting effect" = round(of_weights(function(w) mean((w / mean(w))^2)), 2)
  ))
}
