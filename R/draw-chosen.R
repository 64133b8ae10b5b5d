# The table of chosen PSUs, as later steps read it back.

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
as_chosen <- function(chosen, arg = "chosen") {
  chosen <- as_dotted(read_data(chosen, arg), arg)
  check_columns(chosen, c("stratum", "psu", "psu_prob", "certain", "design"), arg, "draw_psus()")
  marks <- read_columns(chosen, c("chosen", "replaces"), arg)
  kept <- if (is.null(marks$chosen)) TRUE else marks$chosen | !is.na(as.double(marks$replaces)[seq_len(nrow(chosen))])
  if (!any(kept)) {
    abort("`%s` has no PSU that was chosen.", arg)
  }
  if (all(kept)) chosen else chosen[kept, , drop = FALSE]
}

# The columns that draw_psus() added, with the `table` and its `records`. Several draws may have been bound together, so
# each row has its `draw`.
read_chosen <- function(chosen) {
  table <- as_chosen(chosen)
  records <- read_records(table, "chosen")
  if (has_repeats(records)) {
    # A PSU's first row then stands for all its clusters, and is no reserve.
    table <- table[order(read_columns(table, "psu", "chosen")$psu), , drop = FALSE]
    records <- read_records(table, "chosen")
  }
  check_columns(table, c("take", dealt_columns(records)), "chosen", "draw_psus()")
  whole <- c("stratum", "psu", "take", "ssu_take", "place", "panel")
  others <- c("psu_prob", "certain", "replaces", "reserve", "segment_prob", "size", "expected", "interval", "id_text")
  psus <- read_columns(table, c(whole, others, "design"), "chosen")
  for (name in intersect(whole, names(psus))) {
    psus[[name]] <- as.integer(check_numbers(psus[[name]], paste0("chosen$.", name), at_most = 2^31 - 1, whole = TRUE))
  }
  check_numbers(psus$psu_prob, "chosen$.psu_prob", above = 0, at_most = if (has_repeats(records)) Inf else 1)
  check_numbers(c(1, psus$segment_prob), "chosen$.segment_prob", above = 0)
  check_numbers(c(1, stats::na.omit(psus$replaces)), "chosen$.replaces", at_least = 1, at_most = 2^31 - 1, whole = TRUE)
  draw <- record_codes(records, "draw")[records$code]
  draws <- if (max(draw) > 1) list(id_column(draw, "strata", "The draw"))
  check_listed_once(c(draws, list(id_column(psus$psu, "psu", "`.psu`"))), "chosen")
  psus$replaces <- as.integer(psus$replaces)[seq_along(draw)]
  psus <- c(psus, list(table = table, records = records, draw = draw))
  edited <- from_rust(rs_edited_chances(psus))
  if (length(edited) > 0) {
    warn(c(
      "In %s, `chosen$.psu_prob` is not `.size` over `.interval`, so it has been edited or rounded, and the weights",
      "and standard errors no longer follow the design. Go back to the table as it was drawn."
    ), name_few(edited, "row"))
  }
  psus
}

# Could the draw take a large PSU several times?
has_repeats <- function(records) {
  any(!is.na(records$fields$large))
}

# Which of the `columns` for random parts the draw made.
dealt_columns <- function(records, columns = c("panel", "reserve")) {
  dealt <- !is.na(records$fields$parts)
  intersect(columns, ifelse(is.na(records$fields$reserves), "panel", "reserve")[dealt])
}

# The share of each chosen PSU that is listed.
segment_shares <- function(psus) {
  if (is.null(psus$segment_prob)) rep(1, length(psus$draw)) else psus$segment_prob
}
