# From rows to clusters. A cell is an SSU where the ids have one, and otherwise a PSU.
# Units are numbered in order of first appearance.

# Each row's `code`, and each code's `first` row and count of `rows`.
index_ids <- function(ids, rows = length(ids[[1]]$values)) {
  if (length(ids) == 0) {
    return(list(first = 1L, rows = rows, code = rep(1L, rows)))
  }
  from_rust(rs_index(id_values(ids), run_settings()))
}

# The cells' `moments` of each outcome, their `first` row, count of `rows` and `ids`, and how they nest.
# `weights` is a list of one column, named by its label.
summarise_clusters <- function(outcomes, ids, na.rm, weights = NULL) {
  check_same_rows(c(stats::setNames(outcomes$values, outcomes$label), id_values(ids), weights))
  summary <- from_rust(rs_summarise(id_values(ids), outcomes, weights[[1]], run_settings()))
  nesting <- nest_cells(take_ids(ids, summary$first), id_values(ids))
  if (!is.null(weights) && !all(summary$present == sum(summary$rows))) {
    summary$missing <- count_missing_in_sample(outcomes, weights)
  }
  check_outcomes(outcomes, summary, na.rm)
  c(nesting, summary[c("first", "rows", "moments")], outcomes[c("variable", "label")])
}

# Each row's cell, and how the cells nest. `rows` are those of the ids to use, or NULL for all.
index_clusters <- function(ids, rows = NULL) {
  used <- if (is.null(rows)) ids else take_ids(ids, rows)
  cells <- index_ids(used)
  c(nest_cells(take_ids(used, cells$first), id_values(ids)), list(cell_of_row = cells$code, rows = cells$rows))
}

check_two_psus <- function(clusters) {
  if (length(clusters$psu_first) < 2) {
    abort("%s has fewer than two PSUs. The variance between PSUs needs at least two.", psu_label(clusters))
  }
}

# `ids` has a row per cell; `all_rows` has the whole columns, to name faulty rows.
# The `*_first` fields hold each unit's first cell.
nest_cells <- function(ids, all_rows = NULL) {
  cells <- seq_along(ids[[1]]$values)
  psu_key <- with_role(ids, c("strata", "psu"))
  psus <- if (length(psu_key) == length(ids)) list(first = cells, code = cells) else index_ids(psu_key)
  for (id in with_role(ids, c("by", "strata", "psu", "ssu"))) {
    distinct <- if (id$role %in% c("strata", "psu")) take(id$values, psus$first) else id$values
    check_ids(distinct, id$label, all_rows[[id$label]])
  }
  check_constant(with_role(ids, c("by", "psu_value")), psu_key, "PSU")
  check_constant(with_role(ids, "ssu_value"), with_role(ids, c("strata", "psu", "ssu")), "SSU")

  strata <- index_ids(take_ids(with_role(ids, c("by", "strata")), psus$first), length(psus$first))
  stratum_first <- psus$first[strata$first]
  groups <- index_ids(take_ids(with_role(ids, "by"), stratum_first), length(stratum_first))
  list(
    ids = ids, stages = 2 + (length(with_role(ids, "ssu")) > 0),
    psu_of_cell = psus$code, stratum_of_psu = strata$code, group_of_stratum = groups$code,
    psu_first = psus$first, stratum_first = stratum_first, group_first = stratum_first[groups$first]
  )
}

check_constant <- function(columns, key, unit) {
  for (column in columns) {
    pairs <- index_ids(c(key, list(column)))$first
    split <- pairs[duplicated(index_ids(take_ids(key, pairs))$code)]
    if (length(split) > 0) {
      rule <- if (column$role == "by") {
        "Groups must be made of whole PSUs; if PSU ids restart in each group, name the group in `strata` too"
      } else {
        sprintf("Give each %s one value", unit)
      }
      abort("%s varies within %s. %s.", column$label, name_few(unique(key_text(key, split)), unit), rule)
    }
  }
}

psu_ids <- function(clusters) {
  take_ids(with_role(clusters$ids, c("strata", "psu")), clusters$psu_first)
}

# A value that is constant in each PSU or SSU, from the id column with that role; NULL if there is none.
unit_values <- function(clusters, role) {
  for (id in with_role(clusters$ids, role)) {
    return(as_doubles(if (role == "psu_value") take(id$values, clusters$psu_first) else id$values, id$label))
  }
}

# The members of each PSU: its SSUs, or its rows where there are two stages.
psu_takes <- function(clusters) {
  as.double(if (clusters$stages == 3) tabulate(clusters$psu_of_cell) else clusters$rows)
}

psu_rows <- function(clusters) {
  as.double(if (clusters$stages == 3) rowsum(as.double(clusters$rows), clusters$psu_of_cell) else clusters$rows)
}

count_units <- function(clusters) {
  c(
    strata = if (length(with_role(clusters$ids, "strata")) > 0) length(clusters$stratum_first),
    psu = length(clusters$psu_first), ssu = if (clusters$stages == 3) length(clusters$psu_of_cell)
  )
}

# How messages refer to the PSU column.
psu_label <- function(clusters) {
  with_role(clusters$ids, "psu")[[1]]$label
}

# `psus` counts the PSUs of each stratum.
check_no_lonely_strata <- function(clusters, cure, psus = tabulate(clusters$stratum_of_psu)) {
  key <- with_role(clusters$ids, c("by", "strata"))
  if (length(with_role(key, "strata")) > 0 && any(psus == 1)) {
    lonely <- key_text(key, clusters$stratum_first[psus == 1])
    abort("`strata` has only one PSU in %s. %s.", name_few(lonely, "stratum"), cure)
  }
}
