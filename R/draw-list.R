# From a list with a row per PSU to the stage that Rust draws.

# The list's `data` and `real` rows, each PSU's count of `elements` (NULL if that is unknown), and the `size` that
# sets its chance.
read_psus <- function(psus, plan, psu_size) {
  size <- plan$size[[1]]
  counts <- if (!is.null(psu_size)) value_term(psu_size, "psu_size")
  measure <- measure_term(size, counts, psus)
  kept <- read_kept_list(
    psus, if (is.null(counts)) measure else counts, c(plan$key_terms, plan$shared_terms), plan$psu_terms
  )
  elements <- if (!is.null(counts) && !identical(counts$expr, 1)) kept$sizes
  size <- if (is.null(size)) {
    as.double(kept$real)
  } else if (!is.null(measure) && !is.null(counts)) {
    sum_in_units(evaluate_counts(measure, kept$data), kept, measure$label)
  } else {
    kept$sizes
  }
  if (!is.finite(sum(size, elements))) {
    abort("The PSUs' sizes are too large to add up. Divide them by a constant.")
  }
  c(kept[c("data", "real")], list(
    elements = elements, size = if (is.null(elements)) size else size * (elements > 0), leader = kept$leader,
    size_columns = columns_of(list(counts, measure), kept$data)
  ))
}

# The term of the plan's own measure of `size`, if the list has it or has no `counts` to use in its place.
measure_term <- function(size, counts, psus) {
  if (inherits(size, "formula") && (is.null(counts) || any(all.vars(size) %in% names(psus)))) {
    return(value_term(size, "size"))
  }
  if (!is.null(size) && is.null(counts)) {
    abort(c(
      "The plan draws PSUs in proportion to their counts of elements. Name that column: psu_size = ~households.",
      "If the list has no sizes, psu_size = ~1 gives every PSU the same chance."
    ))
  }
}

# The `rows` that can be drawn, as a `stage` without parents, with their `strata` ids and counts of `elements`.
list_psus <- function(psus, plan, order) {
  data <- psus$data
  rows <- which(psus$size > 0)
  if (length(rows) == 0) {
    abort("Every PSU in `psus` has a size of 0, so there is nothing to draw.")
  }
  strata <- read_strata(plan, data, "psus", rows)
  id <- read_psu_id(plan$psu_terms, data)
  real <- which(psus$real)
  check_listed_once(c(strata, id), "psus", real, cure_for_repeats(c(strata, id), data, real, plan$psu_terms))
  if (length(rows) < length(real)) {
    empty <- setdiff(real, rows)
    inform(
      "%s with a size of 0 will never be drawn (%s). Anyone who lives there now is left out of the survey.",
      count_of(length(empty), "PSU"), name_few(empty, "row")
    )
  }
  repeats <- any(index_ids(take_ids(id, real))$rows > 1)
  if (repeats) {
    inform("%s repeats across strata. Such rows count as different PSUs.", id[[1]]$label)
  }
  sorting <- read_order(order, data)
  listed <- order_ids(take_ids(c(sorting, id), rows), collate = FALSE)
  list(
    rows = rows, strata = take_ids(strata, rows), elements = psus$elements[rows], repeats = repeats,
    stage = list(size = psus$size[rows], listed = listed, sorted = length(sorting) > 0)
  )
}

# A list with one id column, also where several columns name a PSU together.
read_psu_id <- function(terms, data) {
  ids <- read_ids(terms, data)
  if (length(ids) == 1) {
    return(ids)
  }
  check_ids(ids)
  psus <- number_strata(ids, nrow(data))
  name <- paste(vapply(ids, `[[`, "", "name"), collapse = " + ")
  values <- structure(psus$code, levels = make.unique(psus$label), class = "factor")
  list(id_column(values, "psu", sprintf("`cluster` (%s)", name), name))
}

check_listed_once <- function(ids, arg, rows = seq_along(ids[[1]]$values), cure = "") {
  clusters <- index_clusters(ids, if (length(rows) < length(ids[[1]]$values)) rows)
  psu <- clusters$cell_of_row
  twice <- which(clusters$rows[psu] > 1)
  if (length(twice) > 0) {
    abort(
      "`%s` lists %s more than once (%s). It needs one row for each PSU.%s", arg,
      name_few(unique(key_text(ids, rows[twice])), "PSU"), name_few(rows[twice[order(psu[twice])]], "row"), cure
    )
  }
}

# Suggests the column with the fewest values that tells namesakes apart.
cure_for_repeats <- function(ids, data, rows, terms) {
  codes <- function(x) match(unclass(x)[rows], unique(unclass(x)[rows]))
  unit <- index_ids(take_ids(ids, rows))$code
  columns <- lapply(plain_vectors(data), codes)
  apt <- vapply(columns, function(code) !anyDuplicated(cbind(unit, code)) && max(code) <= length(rows) / 2, NA)
  if (!any(apt)) {
    return(" If they are different places of one name, number the rows, and give that column as `cluster`.")
  }
  best <- names(which.min(vapply(columns[apt], max, 0)))
  formula <- sum_of_terms(c(as.name(best), lapply(terms, `[[`, "expr")), emptyenv())
  sprintf(" If they are different places of one name, tell them apart: cluster = %s.", deparse1(formula))
}
