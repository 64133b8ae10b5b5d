# The table of chosen PSUs: how draw_psus() makes it, and how later steps read it back.

# The columns for every PSU on the list.
list_columns <- function(drawn, stage, strata, elements) {
  entries <- lapply(drawn$entries, `[`, order(drawn$listed))
  stratum <- strata$code
  # A listing may find more elements than the list has, so only what goes beyond the usual take is cut to it.
  most <- if (is.null(elements)) Inf else pmax(ceiling(elements), strata$sizes$n[stratum])
  columns <- psu_columns(stratum, entries$probability)
  Filter(Negate(is.null), c(columns, list(
    .take = pmin(entries$take, most, whole_take), .ssu_take = strata$sizes[["q"]][stratum],
    .replaces = rep(NA_integer_, length(stratum)), .interval = drawn$stages[[1]]$interval[stratum],
    .start = drawn$stages[[1]]$start[stratum], .place = places_in_list(drawn$listed, stratum), .size = stage$size,
    .cumulative = entries$cumulative, .expected = elements,
    .stratum_listed = tabulate(stratum)[stratum],
    .stratum_elements = if (!is.null(elements)) as.vector(rowsum(elements, stratum))[stratum]
  )))
}

check_list_gives <- function(columns, strata) {
  counts <- columns[[".expected"]]
  takes <- columns$.take * (if (is.null(columns[[".ssu_take"]])) 1 else columns$.ssu_take)
  given <- columns$.psu_prob * (if (is.null(counts)) takes else pmin(takes, counts))
  exact <- !is.null(counts) && is.null(columns[[".ssu_take"]])
  check_elements_paid(strata, as.vector(rowsum(given, columns$.stratum)), exact)
}

# The `unit` and `columns` of the rows to return: each `chosen` PSU followed by its replacements, or the whole list.
choose_rows <- function(columns, chosen, stage, replacements, whole_list) {
  spare <- find_replacements(chosen, stage$listed, stage$parent, replacements)
  role <- c(seq_along(chosen), spare$replaces)
  unit <- c(chosen, spare$unit)
  main <- lapply(columns, `[`, chosen)
  in_strata <- chosen_in_strata(main, size_stood_for(main))
  columns <- c(columns, lapply(in_strata, `[`, match(columns$.stratum, main$.stratum)))
  columns$.psu <- match(seq_along(stage$size), unit)
  columns$.replaces[spare$unit] <- spare$replaces
  columns$.psu_prob[unit] <- main$.psu_prob[role] * (stage$size[unit] / main$.size[role])
  columns$.certain[unit] <- main$.certain[role]
  columns$.take[unit] <- main$.take[role]
  if (whole_list) {
    columns <- c(list(.chosen = seq_along(stage$size) %in% chosen), columns)
  }
  rows <- if (whole_list) order(columns$.stratum, columns$.place) else unit[order(role)]
  list(unit = rows, columns = lapply(columns, `[`, rows))
}

# The part of the list's size that each PSU stands for.
size_stood_for <- function(psus) {
  (if (is.null(psus[[".expected"]])) psus$.size else psus$.expected) / psus$.psu_prob
}

# The replacements' `unit`, and the position among the `chosen` that each `replaces`, first choices first.
find_replacements <- function(chosen, listed, stratum_of_unit, wanted) {
  listed <- listed[order(stratum_of_unit[listed])]
  found <- from_rust(rs_replacements(stratum_of_unit[listed], match(chosen, listed), as.double(wanted)))
  short <- sum(tabulate(found$replaces, length(chosen)) < wanted)
  if (short > 0) {
    inform("Too few PSUs are left on the list to give all the replacements for %s.", count_of(short, "chosen PSU"))
  }
  list(unit = listed[found$place], replaces = found$replaces)
}

ssu_chances <- c("(equal)", "(rows)")

# How the SSUs are named and drawn, where plain column names can say it. Text from a file is never run as code.
ssu_columns <- function(plan) {
  size <- plan$size[[2]]
  by <- if (inherits(size, "formula")) size[[2]] else as.name(ssu_chances[1 + !is.null(size)])
  if (length(plan$ssu_terms) > 0 && is.name(plan$ssu_terms[[1]]$expr) && is.name(by)) {
    list(.ssu_id = as.character(plan$ssu_terms[[1]]$expr), .ssu_by = as.character(by))
  }
}

# The `term` and `size` of the SSUs in `listing`, or NULL for two stages.
read_ssus <- function(chosen, listing) {
  if (!is.null(attr(chosen, "ssus")) || !".ssu_take" %in% names(chosen)) {
    return(attr(chosen, "ssus"))
  }
  named <- c(drawn_text(".ssu_id", chosen, "chosen")[1], drawn_text(".ssu_by", chosen, "chosen")[1])
  if (any(named == "")) {
    abort("`chosen` has lost what it knew of the plan's SSUs. Keep the result of draw_psus() with saveRDS().")
  }
  formulas <- lapply(as_named_in(named, listing), sum_of_columns)
  size <- if (named[2] == ssu_chances[2]) "count" else if (named[2] != ssu_chances[1]) formulas[[2]]
  list(term = replace(id_terms(formulas[[1]])[[1]], "role", "ssu"), size = size)
}

# `chosen` with dots in its names, and without the rest of a whole list.
as_chosen <- function(chosen) {
  check_data(chosen, "chosen")
  chosen <- dotted_names(chosen, "chosen")
  check_drawn_columns(chosen, c(".stratum", ".psu", ".psu_prob", ".certain", ".take", ".id"), "chosen", "draw_psus()")
  chosen <- chosen_rows(chosen)
  if (nrow(chosen) == 0) {
    abort_no_rows("chosen")
  }
  chosen
}

# The columns that draw_psus() added, checked, and the `role` of each row: the .psu whose place it fills.
read_chosen <- function(chosen) {
  whole <- c(".stratum", ".psu", ".take", ".ssu_take", ".place", ".stratum_psus", ".total_strata")
  for (name in intersect(c(".take", ".ssu_take"), names(chosen))) {
    chosen[[name]] <- without_infinite_take(chosen[[name]], name)
  }
  numbers <- c(whole, ".psu_prob", ".segment_prob", ".size", ".expected", ".stratum_size", ".total_size")
  numbers <- Filter(function(name) has_drawn_column(name, chosen, "chosen"), numbers)
  psus <- sapply(numbers, drawn_numbers, data = chosen, arg = "chosen", simplify = FALSE)
  for (name in intersect(whole, numbers)) {
    psus[[name]] <- check_numbers(psus[[name]], paste0("chosen$", name), at_most = .Machine$integer.max, whole = TRUE)
    psus[[name]] <- as.integer(psus[[name]])
  }
  for (name in intersect(c(".psu_prob", ".segment_prob"), numbers)) {
    check_numbers(psus[[name]], paste0("chosen$", name), at_most = 1)
  }
  psus$.certain <- drawn_flags(".certain", chosen, "chosen")
  check_listed_once(list(id_column(psus$.psu, "psu", "`.psu`")), "chosen")
  replaces <- if (!is.null(chosen[[".replaces"]])) as_doubles(chosen[[".replaces"]], "`chosen$.replaces`") else NA
  check_numbers(c(1, stats::na.omit(replaces)), "chosen$.replaces", at_least = 1, at_most = 2^31 - 1, whole = TRUE)
  psus$.replaces <- rep_len(as.integer(replaces), nrow(chosen))
  psus$role <- ifelse(is.na(psus$.replaces), psus$.psu, psus$.replaces)
  # A replacement takes its PSU's place in the list, and stands for the same part of it.
  main <- match(psus$role, psus$.psu)
  main[is.na(main)] <- which(is.na(main))
  psus$.place <- if (is.null(psus[[".place"]])) psus$role else psus$.place[main]
  psus$stands_for <- (if (is.null(psus[[".size"]])) size_from_takes(psus, chosen) else size_stood_for(psus))[main]
  with_strata_columns(psus, chosen)
}

# Tables of version 0.2.0 have no sizes. Each PSU stands for an interval, and a certain one for more, as its take shows.
size_from_takes <- function(psus, chosen) {
  interval <- drawn_numbers(".interval", chosen, "chosen", default = 1)
  interval * psus$.take / stats::ave(psus$.take, psus$.stratum, FUN = min)
}

# What the table says of its strata outlives a merge that drops PSUs. An older table says only what its rows show.
with_strata_columns <- function(psus, chosen) {
  once <- !duplicated(psus$role)
  shown <- chosen_in_strata(lapply(psus, `[`, once), psus$stands_for[once])
  shown <- lapply(shown, `[`, match(psus$role, psus$role[once]))
  certain <- drawn_numbers(".stratum_certain", chosen, "chosen", "not negative", default = shown$.stratum_certain)
  psus <- c(psus, shown[setdiff(names(shown), names(psus))])
  psus$.stratum_certain <- as.integer(pmin(certain, psus$.stratum_psus))
  if (any(shown$.stratum_psus > psus$.stratum_psus)) {
    abort("`chosen` has more PSUs in a stratum than its `.stratum_psus`. Is this more than one draw?")
  }
  psus
}
