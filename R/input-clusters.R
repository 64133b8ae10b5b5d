# The one trip from rows to a method's result. Rust finds the cells and nests them, R words what is wrong, and
# Rust runs the method. A cell is an SSU where the ids have one, and otherwise a PSU. Units are numbered in order
# of first appearance.

# `weights` is a list of one column, named by its label. `rows` are those of the ids to use, or NULL for all.
cluster_input <- function(ids, outcomes = NULL, weights = NULL, na.rm = NULL, rows = NULL) {
  used <- if (is.null(rows)) ids else take_ids(ids, rows)
  check_same_rows(c(stats::setNames(as.list(outcomes$values), outcomes$label), id_values(used), weights))
  list(ids = used, outcomes = outcomes, weights = weights, na.rm = na.rm, rows = rows)
}

# Calls `binding(input, settings)`, and returns its `result` and a description of the `clusters`.
# `prepare(clusters)` runs before the method. It may refuse the clusters, and may return additions to `method`.
# `explain(failure, clusters)` may word the method's failure. `units` adds a value per cell and PSU to the
# description, which is slow where there are millions.
run_on_clusters <- function(binding, input, method = list(), prepare = function(clusters) NULL,
                            explain = function(failure, clusters) NULL, units = FALSE) {
  trip <- new.env()
  input$units <- units
  input$prepare <- function(indexed) {
    # The caller's handlers cannot be reached from inside Rust, so conditions wait until it returns.
    withCallingHandlers(warning = hold_in(trip, "muffleWarning"), message = hold_in(trip, "muffleMessage"), {
      trip$clusters <- read_clusters(indexed, input)
      added <- prepare(trip$clusters)
      if (is.list(added)) replace(method, names(added), added) else method
    })
  }
  result <- binding(input, run_settings())
  release_held(trip)
  result <- from_rust(result, function(failure) {
    if (is.null(trip$clusters)) explain_id_fault(failure, input) else explain(failure, trip$clusters)
  })
  list(result = result, clusters = trip$clusters)
}

# `stratum_first`, `group_first` and, with units, `psu_first` are positions in the description's `ids`. Those are
# the whole columns, or with units have a row per cell.
read_clusters <- function(indexed, input) {
  for (caution in indexed$cautions) {
    warn_about_ids(caution, input$ids)
  }
  clusters <- c(indexed$clusters, indexed$units, input$outcomes[c("variable", "label")])
  names(clusters$counts) <- c("rows", "cells", "psus", "strata", "groups")
  clusters$ids <- if (input$units) take_ids(input$ids, indexed$units$first) else input$ids

  missing <- clusters$counts[["rows"]] - indexed$present
  if (!is.null(input$weights) && any(missing > 0)) {
    missing <- count_missing_in_sample(input$outcomes, input$weights)
  }
  check_outcomes(input$outcomes, c(list(missing = missing), indexed[c("present", "finite")]), input$na.rm)
  clusters
}

# Each row's `code`, and each code's `first` row and count of `rows`. The ids are not checked.
# The `code` leaves out the first `skip` rows.
index_ids <- function(ids, rows = length(ids[[1]]$values), skip = 0L) {
  if (length(ids) == 0) {
    return(list(first = 1L, rows = rows, code = rep(1L, rows)))
  }
  from_rust(rs_index(id_values(ids), skip, run_settings()))
}

# The description with units, and each row's cell, for R code that works on the clusters themselves.
index_clusters <- function(ids, rows = NULL) {
  trip <- run_on_clusters(rs_cell_of_row, cluster_input(ids, rows = rows), units = TRUE)
  c(trip$clusters, list(cell_of_row = trip$result))
}

check_two_psus <- function(clusters) {
  if (clusters$counts[["psus"]] < 2) {
    abort("%s has fewer than two PSUs. The variance between PSUs needs at least two.", psu_label(clusters))
  }
}

# `psus` counts the PSUs of each stratum.
check_no_lonely_strata <- function(clusters, cure, psus = clusters$psus_in_stratum) {
  key <- with_role(clusters$ids, c("by", "strata"))
  if (length(with_role(key, "strata")) > 0 && any(psus == 1)) {
    lonely <- key_text(key, clusters$stratum_first[psus == 1])
    abort("`strata` has only one PSU in %s. %s.", name_few(lonely, "stratum"), cure)
  }
}

# For describe_sample() and repeated_ids_note().
count_units <- function(clusters) {
  counts <- as.list(clusters$counts)
  units <- c(
    strata = if (length(with_role(clusters$ids, "strata")) > 0) counts$strata,
    psu = counts$psus, ssu = if (clusters$stages == 3) counts$cells
  )
  storage.mode(units) <- "integer"
  structure(units, psu_ids_repeat = if (clusters$psu_ids_repeat) TRUE)
}

# How messages refer to the PSU column.
psu_label <- function(clusters) {
  with_role(clusters$ids, "psu")[[1]]$label
}

# The rest need the description with units.

psu_ids <- function(clusters) {
  take_ids(with_role(clusters$ids, c("strata", "psu")), clusters$psu_first)
}

# A value that is constant in each PSU or SSU, from the id column with that role; NULL if there is none.
unit_values <- function(clusters, role) {
  for (id in with_role(clusters$ids, role)) {
    per_cell <- role == "ssu_value" || length(clusters$psu_first) == length(id$values)
    return(as_doubles(if (per_cell) id$values else take(id$values, clusters$psu_first), id$label))
  }
}

psu_rows <- function(clusters) {
  as.double(if (clusters$stages == 3) rowsum(as.double(clusters$rows), clusters$psu_of_cell) else clusters$rows)
}
