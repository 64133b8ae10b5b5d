# The door for a table with dot columns: from its columns to the core, and from the core's findings to words.

# `given` has the arguments `cluster`, `weights` and `strata`, which change nothing where they say what the table does.
read_table_door <- function(data, given, pairs, pool, frame_strata) {
  weights <- if (!is.null(given$weights)) {
    term <- value_term(given$weights, "weights")
    stats::setNames(list(as_numbers(evaluate_term(term, data, for_arithmetic = TRUE), term$label)), term$label)
  }
  table <- read_table(data, "data", weights, pairs, pool)
  sample <- table_sample(data, table)
  others <- other_units(sample, given, frame_strata)
  if (!is.null(others)) {
    inform(c(
      "`data` is a sample, but the PSUs or strata that are named are not its own. They are followed, so what its",
      "columns say of certain PSUs, chances and sorting is not used, and the standard errors may be too large."
    ))
    return(c(others, sample[c("data", "weights", "normalised")], list(door = "frame", has_own_weights = TRUE)))
  }
  if (table$has_other_weights) {
    inform("`data` is a sample, but %s is not its own weight. It is used in place of `.weight`.", names(weights))
  }
  report_findings(table, "data")
  if (!is.null(given$cluster) && !is_constant_formula(given$cluster)) {
    sample$table$ssu_ids <- read_ids(with_role(id_terms(given$cluster), "ssu"), data)
  }
  sample
}

table_sample <- function(data, table) {
  fields <- table$records$fields
  own_columns <- function(field) recorded_columns(table$records, field, data)
  list(
    data = data, door = "table", table = table, design = table$design, weights = table$weights, has_own_weights = TRUE,
    has_fractions = any(table$design$psus$fraction > 0), is_file = !table$columns$is_drawn,
    lonely_psu = if (table$columns$is_drawn) "average" else if (!is.na(fields$lonely[1])) fields$lonely[1],
    normalised = !table$has_other_weights && any(!is.na(fields$scale)), psu_columns = own_columns("id"),
    link_columns = unique(c(own_columns("by"), own_columns("id"), names(data)[is_name_of(names(data), "psu")])),
    replicates = if (!table$has_other_weights) table_replicates(table)
  )
}

# The `ids` and `terms` of a frame, where `cluster` or `strata` name other units than the sample's; otherwise NULL.
other_units <- function(sample, given, frame_strata) {
  if (is.null(given$cluster) && is.null(given$strata)) {
    return(NULL)
  }
  own <- sample_ids(sample)
  named <- read_cluster_ids(sample$data, if (is.null(given$cluster)) ~1 else given$cluster, given$strata)
  roles <- c("psu", "strata")[lengths(given[c("cluster", "strata")]) > 0]
  if (all(vapply(roles, names_same_units, NA, named$ids, own))) {
    return(NULL)
  }
  if (!is.null(given$cluster)) {
    frame <- read_frame_door(sample$data, list(cluster = given$cluster, strata = frame_strata))
    return(frame[c("ids", "terms", "has_no_clusters")])
  }
  list(ids = c(with_role(named$ids, "strata"), with_role(own, c("psu", "ssu"))))
}

# Do the `named` ids in this `role` divide the rows as the sample's `own` do?
names_same_units <- function(role, named, own) {
  count <- function(ids) length(index_ids(ids, length(own[[1]]$values))$first)
  ids <- with_role(named, role)
  units <- with_role(own, role)
  within <- if (role == "psu") with_role(own, "strata")
  # The sample's own numbers restart in each draw.
  is_own <- length(ids) == 1 && is_name_of(ids[[1]]$name, sub("strata", "stratum", role))
  is_own || all(c(count(c(within, ids)), count(c(units, ids))) == count(units))
}

# The table's `dotted` form, its `records`, the `columns` that the core reads, and the `weights` to use. The core adds
# the `design`, the `psus_in_stratum` and its `findings`. `weights` is a list of one column, in place of `.weight`.
read_table <- function(data, arg, weights = NULL, pairs = NULL, pool = TRUE) {
  dotted <- as_dotted(data, arg)
  if (!is.null(weights)) {
    allowed_sign <- if (has_columns(dotted, "calibration_factor")) "any" else "not negative"
    weights[[1]] <- unname(as_doubles(as_complete(weights[[1]], names(weights), allowed_sign), names(weights)))
    dotted <- if (has_columns(dotted, "weight")) dotted else set_columns(dotted, list(weight = weights[[1]]))
  }
  table <- table_columns(dotted, arg)
  own <- table$columns$weight
  table$has_other_weights <- !is.null(weights) && any(abs(weights[[1]] - own) > 1e-6 * abs(own))
  table$weights <- if (is.null(weights)) stats::setNames(list(own), sprintf("`%s$.weight`", arg)) else weights
  table$has_pairs <- if (is.null(pairs)) any(!is.na(table$records$fields$pairs)) else pairs
  table$pool <- pool
  reread_table(table, pairs)
}

reread_table <- function(table, pairs) {
  options <- list(weights = table$weights[[1]], pairs = pairs, pool = table$pool)
  read <- from_rust(rs_read_table(table$columns, options, run_settings()), function(failure) {
    explain_table_fault(failure, table)
  })
  replace(table, names(read), read)
}

table_columns <- function(dotted, arg) {
  records <- read_records(dotted, arg)
  is_drawn <- is.na(records$fields$file)
  if (any(is_drawn) && !all(is_drawn)) {
    abort("`%s` binds a drawn sample with one from as_sample(). Bind the files first, and give that the result.", arg)
  }
  has <- function(name) any(has_columns(dotted, name), was_renamed(dotted, name))
  check_columns(dotted, arg = arg, maker = "draw_sample(), draw_elements() or as_sample()", c(
    "stratum", "psu", if (all(is_drawn)) "psu_prob", "certain", "weight", if (all(is_drawn)) "psu_size", "element",
    if (has("ssu") && all(is_drawn)) c("ssu", "ssu_prob", "ssu_size"),
    if (has("member")) c("member", "member_prob", "member_count"), dealt_columns(records, "panel")
  ))
  size <- if (has("ssu")) "ssu_size" else "psu_size"
  columns <- read_columns(dotted, arg = arg, c(
    "stratum", "psu", "ssu", "element", "member", "certain", "with_replacement", "psu_prob", "segment_prob", "ssu_prob",
    "member_prob", size, "member_count", "ssus_taken", "taken", "resolved", "place", "rank", "stratum_ranks", "weight",
    "base_weight", "psu_factor", "response_factor", "calibration_factor", "panel"
  ))
  if (all(is_drawn)) {
    kind <- if (has("with_replacement") || has_repeats(records)) "positive" else "chance"
    read_column(columns$psu_prob, kind, sprintf("`%s$.psu_prob`", arg))
  }
  weights <- intersect(c("weight", "base_weight", "response_factor", "calibration_factor"), names(columns))
  columns[weights] <- lapply(columns[weights], as.double)
  columns <- c(columns, records[c("design", "fieldwork")], list(record = records$code))
  columns[c("size", "is_drawn")] <- list(columns[[size]], all(is_drawn))
  list(dotted = dotted, arg = arg, records = records, columns = columns, size_name = size)
}

explain_table_fault <- function(failure, table) {
  rows <- name_few(failure$at, "row")
  if (failure$kind == "overfull") {
    abort(
      "`%s` has more elements in a cluster than its `.%s` (%s). Is this more than one sample?", table$arg,
      table$size_name, rows
    )
  }
  if (failure$kind %in% names(table$columns)) {
    column <- sub("^size$", table$size_name, failure$kind)
    abort("`%s$.%s` varies within a cluster (%s). Undo the edit, or the merge, that did it.", table$arg, column, rows)
  }
}

# What any estimate from the table should say.
report_findings <- function(table, arg) {
  findings <- table$findings
  warn_of_handling(findings, arg)
  absent <- count_absent(findings$absent[c("stratum", "PSU")])
  if (!is.null(absent)) {
    inform("`%s` lacks the rows of %s. The rest counts as a subgroup of the whole sample.", arg, absent)
  }
  if (findings$has_reserves_apart) {
    warn("Batches of `%s` used reserves that the others did not know of. final_weights() corrects the weights.", arg)
  }
  if (length(findings$joined) > 0) {
    inform(c(
      "One unit alone was left to chance in `.stratum` %s. For the standard errors, each is joined with another",
      "stratum."
    ), list_few(unique(table$columns$stratum[findings$joined])))
  }
}

check_has_variance <- function(sample) {
  if (isTRUE(sample$table$columns$is_drawn) && !is.null(sample$table$design$lonely)) {
    abort("`%s` has only one unit that was left to chance, and a standard error needs at least two.", sample$table$arg)
  }
}

# "1 PSU and 3 elements", or NULL.
count_absent <- function(counts) {
  counts <- unlist(counts)
  if (any(counts > 0)) paste(mapply(count_of, counts[counts > 0], names(counts)[counts > 0]), collapse = " and ")
}

warn_of_handling <- function(findings, arg) {
  if (!is.null(findings$common_factor)) {
    warn(c(
      "`%s$.weight` is %s times what the design gives, as if it had been normalised by hand. Totals and their standard",
      "errors no longer follow the design. final_weights(normalise = TRUE) scales weights, and keeps track of it."
    ), arg, format_number(findings$common_factor, 3))
  } else if (length(findings$edited) > 0) {
    warn(c(
      "In %s, `%s$.weight` does not agree with the chances beside it, so one of them has been edited, and the standard",
      "errors no longer follow the design. Go back to the sample as it was drawn, and adjust it with final_weights()."
    ), name_few(findings$edited, "row"), arg)
  }
  if (length(findings$listed_twice) > 0) {
    warn(
      "`%s` has PSUs whose elements were drawn in two batches (%s), so they count twice. Keep one batch's rows there.",
      arg, name_few(findings$listed_twice, "row")
    )
  }
  if (length(findings$weighted_apart) > 0) {
    warn(c(
      "Batches of `%s` got their final weights apart (%s), so each stands for the others too, and the weights are too",
      "large. Bind the batches first, and give the whole to final_weights()."
    ), arg, name_few(findings$weighted_apart, "row"))
  }
}

# A merge drops the rows that have no record of a visit, and nothing would then stand in for them.
warn_of_absent_rows <- function(findings, arg) {
  absent <- count_absent(findings$absent)
  if (!is.null(absent)) {
    warn(c(
      "`%s` lacks the rows of %s that the draw had. They count as not eligible, so nobody stands in for them.",
      "If they did not respond, keep their rows: merge(sample, visits, all.x = TRUE)."
    ), arg, absent)
  }
}
