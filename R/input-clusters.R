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
  hold <- function(condition) {
    trip$held <- c(trip$held, list(condition))
    invokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
  }
  input$units <- units
  input$prepare <- function(indexed) {
    # The caller's handlers cannot be reached from inside Rust, so conditions wait until it returns.
    withCallingHandlers(warning = hold, message = hold, {
      trip$clusters <- read_clusters(indexed, input)
      added <- prepare(trip$clusters)
      if (is.list(added)) replace(method, names(added), added) else method
    })
  }
  result <- binding(input, run_settings())
  for (condition in trip$held) {
    condition$call <- user_call()
    if (inherits(condition, "warning")) warning(condition) else message(condition)
  }
  result <- from_rust(result, function(failure) {
    if (is.null(trip$clusters)) explain_id_fault(failure, input) else explain(failure, trip$clusters)
  })
  list(result = result, clusters = trip$clusters)
}

# `stratum_first`, `group_first` and, with units, `psu_first` are positions in the description's `ids`. Those are
# the whole columns, or with units have a row per cell.
read_clusters <- function(indexed, input) {
  for (caution in indexed$cautions) {
    id <- input$ids[[caution$at[1]]]
    if (caution$kind == "inexact_ids") {
      warn("%s has ids above 2^53, which doubles cannot keep apart. Read them as text or integer64.", id$label)
    } else {
      texts <- matrix(key_text(list(id), caution$at[-1]), nrow = 2)
      warn_lookalikes(id$label, "ids", texts[1, ], texts[2, ])
    }
  }
  clusters <- c(indexed$clusters, indexed$units, input$outcomes[c("variable", "label")])
  names(clusters$counts) <- c("rows", "cells", "psus", "strata", "groups")
  clusters$ids <- if (input$units) take_ids(input$ids, indexed$units$first) else input$ids

  missing <- clusters$counts[["rows"]] - indexed$present
  if (!is.null(input$weights) && any(missing > 0)) {
    # Rows of weight zero are not in the sample, so it does not matter what they lack.
    sampled <- as_doubles(input$weights[[1]], names(input$weights)) > 0
    check_some_weight(any(sampled), names(input$weights))
    missing <- vapply(input$outcomes$values, function(values) sum(is.na(values) & sampled), 0)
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

# This needs the description with units.
psu_ids <- function(clusters) {
  take_ids(with_role(clusters$ids, c("strata", "psu")), clusters$psu_first)
}
