# The appendix's tables of what was drawn, and of how the field work went. They take a result of report_table().

# The `columns` of a dotted table, with its `records`, and its `strata`, which have their numbers for keys where they
# have no others. `recorded` reads a field for each stratum.
report_table <- function(data, arg, columns) {
  records <- read_records(data, arg)
  strata <- drawn_strata(data, arg, records)
  if (is.null(strata$keys) && length(strata$number) > 1) {
    strata$keys <- list(Stratum = strata$number)
  }
  columns <- read_columns(data, c("stratum", "psu", "psu_prob", "certain", "replaces", columns), arg)
  record <- records$code[strata$first]
  list(
    columns = columns, records = records, strata = strata, draw = records$fields$draw[records$code],
    recorded = function(field) record_numbers(records, field)[record], method = records$fields$method[record]
  )
}

# A summary of `values` in each of the `strata`, and then in all.
by_strata <- function(values, strata, summary) {
  c(vapply(split(values, strata$code), summary, 0, USE.NAMES = FALSE), summary(values))
}

# The chosen PSUs, without their replacements. Where they come as a sample, each has `elements_in` it.
report_chosen <- function(chosen) {
  chosen <- as_chosen(chosen)
  is_sample <- has_columns(chosen, "weight")
  units <- read_columns(chosen, c("stratum", "psu", "replaces"), "chosen")
  main <- if (is_sample || is.null(units$replaces)) seq_len(nrow(chosen)) else which(is.na(units$replaces))
  if (length(main) == 0) {
    abort("`chosen` has no PSU that was chosen.")
  }
  records <- read_records(chosen, "chosen")
  psu <- number_rows(records$fields$draw[records$code], units$stratum, units$psu)[main]
  columns <- c("segment_prob", "take", "ssu_take", "taken", "ssus_taken", "interval", "start")
  psus <- report_table(chosen[main[!duplicated(psu)], , drop = FALSE], "chosen", columns)
  c(psus, list(elements_in = if (is_sample) tabulate(number_rows(psu))))
}

report_final <- function(final) {
  final <- as_dotted(read_data(final, "final"), "final")
  check_columns(final, c("stratum", "psu", "certain", "weight"), "final", "final_weights()")
  table <- report_table(final, "final", c(
    "weight", "base_weight", "psu_factor", "response_factor", "calibration_factor", "member", "stratum_drawn",
    "stratum_eligible", "stratum_unknown"
  ))
  table$dotted <- final
  if (has_columns(final, "element")) {
    findings <- read_table(final, "final")$findings
    warn_of_handling(findings, "final")
    table$visits <- lapply(findings$visits, `[`, findings$visits_of_record[table$records$code[table$strata$first]])
  }
  table
}

# The stratum of the chosen PSUs in which each of the `final` table's lies.
match_strata <- function(psus, final) {
  key <- function(table, name) paste(table$draw, table$columns[[name]])
  row <- match(key(final, "psu"), key(psus, "psu"))
  is_replacement <- !is.na(as.double(final$columns$replaces)[seq_along(row)])
  same <- key(final, "stratum") == key(psus, "stratum")[row] &
    (is_replacement | abs(final$columns$psu_prob / psus$columns$psu_prob[row] - 1) < 1e-5)
  if (!isTRUE(all(same))) {
    abort("`final` has PSUs that `chosen` lacks (%s). Are they from one draw?", name_few(which(!same %in% TRUE), "row"))
  }
  psus$strata$code[row[final$strata$first]]
}

# The `m`, `certain`, `n`, `q` and `elements` of a draw. A certain PSU may give more than the usual take, and a small
# one less.
drawn_allocation <- function(psus) {
  columns <- psus$columns
  per_stratum <- function(values, summary) {
    if (!is.null(values)) utils::head(by_strata(values, psus$strata, summary), -1)
  }
  first <- function(...) Find(Negate(is.null), list(...))
  take <- with_infinite_take(first(columns[["take"]], columns$ssus_taken, psus$elements_in))
  if (is.null(take)) {
    check_columns(list(), "take", "chosen", "draw_psus()")
  }
  within <- with_infinite_take(first(columns$ssu_take, if (!is.null(columns$ssus_taken)) columns$taken))
  certain <- columns$certain
  usual <- function(take) {
    if (!is.null(take)) {
      ifelse(per_stratum(!certain, sum) > 0, per_stratum(replace(take, certain, 0), max), per_stratum(take, min))
    }
  }
  list(
    m = per_stratum(certain, length), certain = per_stratum(certain, sum), n = usual(take), q = usual(within),
    elements = per_stratum(first(psus$elements_in, take * if (is.null(within)) 1 else within), sum)
  )
}

drawn_allocation_table <- function(psus, words) {
  if (!is.null(psus)) {
    sizes <- drawn_allocation(psus)
    allocation_rows(psus$strata$keys, sizes, sizes$elements, words)
  }
}

# The appendix would otherwise state one design, and report on another.
warn_if_other_plan <- function(plan, table) {
  planned <- if (is.data.frame(plan)) office_design(plan) else as.list(plan$design)
  drawn <- table$recorded("psus")
  # A stratum may have had fewer PSUs than the plan asked for.
  is_whole <- (drawn == table$recorded("listed")) %in% TRUE
  by_stratum <- length(planned$m) == length(drawn) && !any(is_whole)
  other_psus <- if (by_stratum) any(sort(planned$m) != sort(drawn)) else sum(planned$m) < sum(drawn)
  other_psus <- other_psus || (!any(is_whole) && sum(planned$m) != sum(drawn))
  takes <- with_infinite_take(table$columns[["take"]][!table$columns$certain])
  if (!anyNA(drawn) && (other_psus || !all(takes %in% planned$n))) {
    warn(
      "The draw does not follow `plan`: it has %s%s, where the plan has %s with a take of %s. Is it another plan's?",
      count_of(sum(drawn), "PSU"), if (length(takes) > 0) paste(" with a take of", list_few(unique(takes))) else "",
      format_count(sum(planned$m)), list_few(unique(planned$n))
    )
  }
}

selection_table <- function(psus) {
  columns <- psus$columns
  count <- function(test) by_strata(test, psus$strata, sum)
  rounded <- function(name) {
    c(round(if (is.null(columns[[name]])) psus$recorded(name) else columns[[name]][psus$strata$first], 2), NA)
  }
  table <- stratum_table(psus$strata$keys, list(
    "PSUs chosen" = count(rep(TRUE, length(columns$psu))), Certain = count(columns$certain),
    Method = if (!anyNA(psus$method)) c(capitalised(psus$method), ""),
    Interval = rounded("interval"), "Random start" = rounded("start"),
    "Least chance" = signif(by_strata(columns$psu_prob, psus$strata, min), 3),
    "Greatest chance" = signif(by_strata(columns$psu_prob, psus$strata, max), 3),
    "Cut into segments" = if (any(columns$segment_prob < 1)) count(columns$segment_prob < 1)
  ))
  # Intervals and starts have no total.
  table[seq_along(psus$strata$number), ]
}

# With `psus`, a stratum that has no respondent keeps its row.
response_table <- function(final, psus, words) {
  code <- final$strata$code
  strata <- if (is.null(psus)) final$strata else psus$strata
  at <- if (is.null(psus)) seq_along(strata$first) else match(seq_along(strata$first), match_strata(psus, final))
  count <- function(code) replace(tabulate(code)[at], is.na(at), 0)
  reached <- count(code[!duplicated(number_rows(code, final$columns$psu))])
  chosen <- if (is.null(psus)) pmax(final$visits$chosen, reached, na.rm = TRUE) else tabulate(strata$code)
  # Of a stratum without a row in `final`, nothing more is known.
  total <- function(values) c(values, sum(values, na.rm = TRUE))
  read <- function(name) total(final$columns[[name]][final$strata$first][at])
  drawn <- read("stratum_drawn")
  eligible <- read("stratum_eligible")
  unknown <- read("stratum_unknown")
  responded <- total(count(code))
  figures <- list(
    "PSUs chosen" = total(chosen), Empty = total(final$visits$empty[at]), "Not visited" = total(final$visits$lost[at]),
    "With respondents" = total(reached), drawn = drawn, Eligible = eligible,
    "Eligibility unknown" = if (any(unknown > 0, na.rm = TRUE)) unknown, Responded = responded,
    "Response rate (%)" = round(100 * responded / (eligible * drawn / (drawn - unknown)), 1)
  )
  names(figures)[names(figures) == "drawn"] <- paste(if (is.null(final$columns$member)) words else "People", "drawn")
  stratum_table(strata$keys, figures)
}
