# The table of chosen PSUs: how draw_psus() makes it, and how later steps read it back.

# The columns for every PSU on the list.
list_columns <- function(drawn, stage, strata, elements) {
  entries <- lapply(drawn$entries, `[`, order(drawn$listed))
  stratum <- strata$code
  # A listing may find more elements than the list has, so only what goes beyond the usual take is cut to it.
  most <- if (is.null(elements)) Inf else pmax(ceiling(elements), strata$sizes$n[stratum])
  Filter(Negate(is.null), c(psu_columns(stratum, entries$probability), list(
    take = pmin(entries$take, most, whole_take), ssu_take = strata$sizes[["q"]][stratum],
    replaces = rep(NA_integer_, length(stratum)), interval = drawn$stages[[1]]$interval[stratum],
    start = drawn$stages[[1]]$start[stratum], place = places_in_list(drawn$listed, stratum), size = stage$size,
    cumulative = entries$cumulative, expected = elements
  )))
}

check_list_gives <- function(columns, strata) {
  counts <- columns$expected
  takes <- columns$take * (if (is.null(columns$ssu_take)) 1 else columns$ssu_take)
  given <- columns$psu_prob * (if (is.null(counts)) takes else pmin(takes, counts))
  check_elements_paid(strata, as.vector(rowsum(given, columns$stratum)), !is.null(counts) && is.null(columns$ssu_take))
}

# The record of each PSU on the list, of which some were `chosen`. `keys` are the ids of those.
list_records <- function(columns, chosen, keys, seed, fields) {
  psus <- lapply(columns, `[`, chosen)
  elements <- if (!is.null(columns$expected)) as.vector(rowsum(columns$expected, columns$stratum))
  fields <- c(fields, list(listed = tabulate(columns$stratum), elements = elements))
  design_records(c(psus, list(stands_for = size_stood_for(psus))), keys, seed, fields)[columns$stratum]
}

# The `unit` and `columns` of the rows to return: each `chosen` PSU followed by its replacements, or the whole list.
choose_rows <- function(columns, chosen, stage, replacements, whole_list) {
  spare <- find_replacements(chosen, stage$listed, stage$parent, replacements)
  role <- c(seq_along(chosen), spare$replaces)
  unit <- c(chosen, spare$unit)
  main <- lapply(columns, `[`, chosen)
  columns$psu <- match(seq_along(stage$size), unit)
  columns$replaces[spare$unit] <- spare$replaces
  columns$psu_prob[unit] <- main$psu_prob[role] * (stage$size[unit] / main$size[role])
  columns$take[unit] <- main$take[role]
  if (whole_list) {
    columns <- c(list(chosen = seq_along(stage$size) %in% chosen), columns)
  }
  rows <- if (whole_list) order(columns$stratum, columns$place) else unit[order(role)]
  list(unit = rows, columns = lapply(columns, `[`, rows))
}

# The part of the list's size that each PSU stands for.
size_stood_for <- function(psus) {
  (if (is.null(psus$expected)) psus$size else psus$expected) / psus$psu_prob
}

# The replacements' `unit`, and the position among the `chosen` that each `replaces`, first choices first.
find_replacements <- function(chosen, listed, stratum_of_unit, wanted) {
  listed <- listed[order(stratum_of_unit[listed])]
  spare <- from_rust(rs_replacements(stratum_of_unit[listed], match(chosen, listed), as.double(wanted)))
  short <- sum(tabulate(spare$replaces, length(chosen)) < wanted)
  if (short > 0) {
    inform("Too few PSUs are left on the list to give all the replacements for %s.", count_of(short, "chosen PSU"))
  }
  list(unit = listed[spare$place], replaces = spare$replaces)
}

ssu_chances <- c("(equal)", "(rows)")

# How the SSUs are named and drawn, where plain column names can say it. Text from a file is never run as code.
ssu_fields <- function(plan) {
  size <- plan$size[[2]]
  by <- if (inherits(size, "formula")) size[[2]] else as.name(ssu_chances[1 + !is.null(size)])
  if (length(plan$ssu_terms) > 0 && is.name(plan$ssu_terms[[1]]$expr) && is.name(by)) {
    list(ssu_id = encode_items(plan$ssu_terms[[1]]$expr), ssu_by = encode_items(by))
  }
}

# The `term` and `size` of the SSUs in `listing`, or NULL for two stages.
read_ssus <- function(psus, listing) {
  if (!is.null(attr(psus$table, "ssus")) || is.null(psus$ssu_take)) {
    return(attr(psus$table, "ssus"))
  }
  named <- c(record_columns(psus$records, "ssu_id", listing)[1], decode_items(psus$records$fields$ssu_by[1]))
  if (is.na(named[1])) {
    abort("`chosen` has lost what it knew of the plan's SSUs. Keep the result of draw_psus() with saveRDS().")
  }
  formulas <- lapply(as_named_in(named, listing), sum_of_columns)
  size <- if (named[2] == ssu_chances[2]) "count" else if (named[2] != ssu_chances[1]) formulas[[2]]
  list(term = replace(id_terms(formulas[[1]])[[1]], "role", "ssu"), size = size)
}

# `chosen` with dots in its names, and without the rest of a whole list.
as_chosen <- function(chosen) {
  chosen <- as_dotted(read_data(chosen, "chosen"), "chosen")
  check_columns(chosen, c("stratum", "psu", "psu_prob", "certain", "design"), "chosen", "draw_psus()")
  marks <- read_columns(chosen, c("chosen", "replaces"), "chosen")
  kept <- if (is.null(marks$chosen)) TRUE else marks$chosen | !is.na(as.double(marks$replaces)[seq_len(nrow(chosen))])
  if (!any(kept)) {
    abort("`chosen` has no PSU that was chosen.")
  }
  if (all(kept)) chosen else chosen[kept, , drop = FALSE]
}

# The columns that draw_psus() added, with the `table` and its `records`. Several draws may have been bound together, so
# each row has its `draw`, and its stratum's `code` over all of them. Its `role` numbers the PSU whose place it fills,
# and `was_certain` says whether that PSU was.
read_chosen <- function(chosen) {
  table <- as_chosen(chosen)
  check_columns(table, "take", "chosen", "draw_psus()")
  whole <- c("stratum", "psu", "take", "ssu_take", "place")
  others <- c("psu_prob", "certain", "replaces", "segment_prob", "size", "expected", "interval", "id_text", "design")
  psus <- read_columns(table, c(whole, others), "chosen")
  for (name in intersect(whole, names(psus))) {
    psus[[name]] <- as.integer(check_numbers(psus[[name]], paste0("chosen$.", name), at_most = 2^31 - 1, whole = TRUE))
  }
  check_numbers(psus$psu_prob, "chosen$.psu_prob", above = 0, at_most = 1)
  check_numbers(c(1, psus$segment_prob), "chosen$.segment_prob", above = 0)
  check_numbers(c(1, stats::na.omit(psus$replaces)), "chosen$.replaces", at_least = 1, at_most = 2^31 - 1, whole = TRUE)
  records <- read_records(table, "chosen")
  draw <- record_codes(records, "draw")[records$code]
  draws <- if (max(draw) > 1) list(id_column(draw, "strata", "The draw"))
  check_listed_once(c(draws, list(id_column(psus$psu, "psu", "`.psu`"))), "chosen")
  psus$replaces <- as.integer(psus$replaces)[seq_along(draw)]
  psus$number <- ifelse(is.na(psus$replaces), psus$psu, psus$replaces)
  psus$role <- 2^31 * draw + psus$number
  # A replacement takes its PSU's place in the list, and stands for the same part of it.
  main <- match(psus$role, 2^31 * draw + psus$psu)
  main[is.na(main)] <- which(is.na(main))
  psus$place <- if (is.null(psus$place)) psus$number else psus$place[main]
  psus$stands_for <- (if (is.null(psus$size)) size_from_takes(psus) else size_stood_for(psus))[main]
  psus$was_certain <- psus$certain[main] | check_chances(psus, main)
  psus$certain <- psus$certain & is.na(psus$replaces)
  c(psus, list(table = table, records = records, draw = draw, code = number_rows(draw, psus$stratum)))
}

# Tables of version 0.2.0 have no sizes. Each PSU stands for an interval, and a certain one for more, as its take shows.
size_from_takes <- function(psus) {
  (if (is.null(psus$interval)) 1 else psus$interval) * psus$take / stats::ave(psus$take, psus$stratum, FUN = min)
}

# A chance is the PSU's size over the interval, or more than that for the replacement of a certain PSU, whose own size
# is larger. Returns which rows are such replacements.
check_chances <- function(psus, main) {
  if (is.null(psus$size) || is.null(psus$interval)) {
    return(FALSE)
  }
  intervals <- psus$size / psus$psu_prob / psus$interval
  for_certain <- !is.na(psus$replaces) & (psus$certain[main] | (main == seq_along(main) & intervals > 1.01))
  edited <- which(!for_certain & ifelse(psus$certain, psus$psu_prob < 1, abs(intervals - 1) > 1e-4))
  if (length(edited) > 0) {
    warn(c(
      "In %s, `chosen$.psu_prob` is not `.size` over `.interval`, so it has been edited or rounded, and the weights",
      "and standard errors no longer follow the design. Go back to the table as it was drawn."
    ), name_few(edited, "row"))
  }
  for_certain %in% TRUE
}
