# From rows to clusters. A cell is an SSU where the ids have one, and otherwise a PSU.
# Units are numbered in order of first appearance.

# Each row's `code`, and each code's `first` row and count of `rows`.
index_ids <- function(ids, rows = length(ids[[1]]$values)) {
  if (length(ids) == 0) {
    return(list(first = 1L, rows = rows, code = rep(1L, rows)))
  }
  from_rust(rs_index(id_values(ids), run_settings()))
}

# The cells' `moments` of each outcome, their `rows` and `ids`, and how they nest.
summarise_clusters <- function(outcomes, ids, na.rm) {
  check_same_rows(c(stats::setNames(outcomes$values, outcomes$label), id_values(ids)))
  summary <- from_rust(rs_summarise(id_values(ids), outcomes, run_settings()))
  nesting <- nest_cells(take_ids(ids, summary$first), id_values(ids))
  check_outcomes(outcomes, summary, na.rm)
  c(nesting, summary[c("rows", "moments")], outcomes[c("variable", "label")])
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

# How messages refer to the PSU column.
psu_label <- function(clusters) {
  with_role(clusters$ids, "psu")[[1]]$label
}

# `psus` counts the PSUs of each stratum.
check_no_lonely_strata <- function(clusters, cure, psus = tabulate(clusters$stratum_of_psu)) {
  key <- with_role(clusters$ids, c("by", "strata"))
  if (length(with_role(key, "strata")) > 0 && any(psus == 1)) {
    lonely <- key_text(key, clusters$stratum_first[psus == 1])
    abort("`strata` has only one PSU in %s. %s.", name_few(lonely, "stratum", "strata"), cure)
  }
}
