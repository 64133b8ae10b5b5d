#' Frames that stay in a database
#'
#' A sampling frame can be too large to load into R. [from_frame()] and [frame_components()] therefore also take, as
#' `data`, a table that stays in a database, as `dplyr::tbl()` gives it. The database (the "engine" below) adds up each
#' cluster's values, and only those sums and a few single values come back to R. You need only the right to read the
#' table. Any filters, joins and new columns that you applied to it beforehand are taken into account.
#'
#' @section What differs from a data frame:
#' * The dbplyr package translates the expressions in a formula into SQL, and the engine works them out. Whole
#'   numbers are first turned into decimal ones, so `7 / 2` is 3.5 as in R, and constants keep all their digits.
#'   Functions follow the engine's rules: SQLite, for one, gives a missing value for a division by zero.
#' * A text column, or `factor(x)`, gives a proportion per value, and takes a query of its own.
#' * `ratio(y, x)` in [from_frame()] takes one more query. `element` and `members` do not work on a database table.
#' * `NULL` and `NaN` are missing. Messages are the same, but cannot number the rows.
#' * Ids are compared by the engine, so a collation that ignores case merges ids that differ only in case.
#' * Text in a formula that the driver would garble is an error. sparklyr 1.9.5 sends `"it's"` to Spark 3.5 as `its`,
#'   and does so in your own `filter()` too, where svystage cannot see it.
#'
#' @section Accuracy:
#' Squaring large values loses digits, so one value of the outcome is subtracted from all of them first. If the
#' clusters lie so far apart that this is not enough, a second and slower query subtracts each cluster's minimum.
#'
#' @section Engines that were tried:
#' | Engine | Driver | dbplyr | How |
#' |---|---|---|---|
#' | SQLite 3.40 | RSQLite 2.2.20 | 2.3.0 | the package's tests |
#' | SQLite 3.53 | RSQLite 3.53.3 | 2.6.0 | the same |
#' | DuckDB 1.5.1 | duckdb 1.5.1 | 2.6.0 | the same |
#' | PostgreSQL 15 | RPostgreSQL 0.7-5 | 2.3.0 | the same, on a real server |
#' | PostgreSQL 15 | RPostgres 1.4.8 | 2.6.0 | the same, for `frame_components()` of svystage 0.1.0 alone |
#' | Spark 3.5.10, local mode | sparklyr 1.9.3 | 2.5.2 | those tests' calls, by `studies/spark.R` in the repository |
#'
#' Each agreed with a data frame to at least seven digits. Other engines and drivers have not been tried.
#'
#' @examplesIf all(vapply(c("dbplyr", "RSQLite", "nlme"), requireNamespace, NA, quietly = TRUE))
#' connection <- DBI::dbConnect(RSQLite::SQLite())
#' DBI::dbWriteTable(connection, "pupils", as.data.frame(nlme::MathAchieve))
#' girls <- dplyr::filter(dplyr::tbl(connection, "pupils"), Sex == "Female")
#' frame_components(~ MathAch + I(SES > 0) + Minority, girls, cluster = ~School, size = "count")
#' DBI::dbDisconnect(connection)
#' @name svystage-databases
NULL

# Raw sums of squares may be this many times the centred ones, which costs five of sixteen digits.
tolerable_cancellation <- 1e5

# As cluster_input(), from the terms of the outcomes and ids. The ids have a row for each of the `cells`.
database_input <- function(outcome_terms, id_terms, table, na.rm) {
  if (!requireNamespace("dbplyr", quietly = TRUE)) {
    abort("A database table needs the dbplyr package. Install it.")
  }
  if (length(dplyr::group_vars(table)) > 0) {
    warn_grouped(dplyr::group_vars(table))
  }
  with_database_errors(connection = dbplyr::remote_con(table), {
    table <- dplyr::ungroup(table)
    attr(table, "double_type") <- find_double_type(table)
    c(query_summaries(outcome_terms, id_terms, table), list(na.rm = na.rm))
  })
}

query_summaries <- function(outcome_terms, id_terms, table) {
  is_size <- vapply(id_terms, function(term) term$role %in% c("psu_value", "ssu_value"), NA)
  keys <- lapply(id_terms[!is_size], function(term) c(term, list(sql = translate_term(term, table))))
  read <- function(term) if (is.null(term$sides)) list(database_outcome(term, table)) else database_ratio(term, table)
  outcomes <- unlist(lapply(outcome_terms, read), recursive = FALSE)
  size <- lapply(id_terms[is_size], database_number, table)
  numeric <- Filter(function(outcome) is.null(outcome$categories), outcomes)

  sum_up <- function(...) cell_sums(table, keys, numeric, size, ...)
  cells <- sum_up()
  too_long <- function(x) is.double(x) && !is.object(x) && any(abs(x) > 2^53, na.rm = TRUE)
  inexact <- vapply(id_values(cells$ids), too_long, NA) & !vapply(keys, function(key) isTRUE(key$sorts), NA)
  if (any(inexact)) {
    # Some drivers return 64-bit integers as doubles, which would merge ids.
    keys[inexact] <- lapply(keys[inexact], function(key) replace(key, "sql", list(call("as.character", key$sql))))
    cells <- sum_up()
  }
  has_nan <- !all(is.finite(unlist(cells$moments))) && stores_nan(table)
  if (has_nan) {
    cells <- sum_up(without_nan = TRUE)
  }
  if (loses_digits(cells$moments, cells$ids)) {
    cells <- sum_up(without_nan = has_nan, by_cell = TRUE)
  }
  if (max(cells$rows) > .Machine$integer.max) {
    abort("A cluster has %s rows, and the limit is 2,147,483,647.", format_count(max(cells$rows)))
  }
  ids <- c(cells$ids, lapply(cells$size, database_size, cells$ids))
  summary <- database_moments(outcomes, cells, table, keys)
  list(
    ids = ids, outcomes = summary[c("variable", "label")], cells = c(cells["rows"], summary["moments"]),
    ratios = summary$ratio
  )
}

# A size as an id column, from its range in each cell.
database_size <- function(size, ids) {
  if (size$missing > 0) {
    abort_missing(size$label, size$missing, rows = NULL)
  }
  as_complete(c(size$min, size$max), size$label, "positive", numbered = FALSE)
  id <- id_column(size$min, size$role, size$label, size$name)
  varying <- which(size$max != size$min)
  if (length(varying) > 0) {
    abort_varies(id, ids, varying)
  }
  id
}

loses_digits <- function(moments, ids) {
  group <- index_ids(with_role(ids, "by"), length(ids[[1]]$values))$code
  any(vapply(moments, FUN.VALUE = NA, function(cells) {
    sums <- rowsum(cbind(cells["count", ] * cells["offset", ]^2, cells["squares", ]), group)
    isTRUE(any(sums[, 1] > tolerable_cancellation * sums[, 2]))
  }))
}

# The moments of every outcome in the formula's order, with its `variable`, `label` and `ratio`.
database_moments <- function(outcomes, cells, table, keys) {
  numeric <- cumsum(vapply(outcomes, function(outcome) is.null(outcome$categories), NA))
  bind_outcomes(Map(outcomes, numeric, f = function(outcome, position) {
    if (is.null(outcome$categories)) {
      list(
        moments = cells$moments[position], variable = outcome$name, label = outcome$label, ratio = list(outcome$ratio)
      )
    } else {
      category_moments(outcome, cells, table, keys)
    }
  }))
}

# A column per cell, laid out as Rust's `Moments`.
moments_from_sums <- function(count, origin, deviations, squares) {
  offset <- deviations / count
  moments <- rbind(count, origin, offset, squares = pmax(squares - deviations * offset, 0))
  moments[, count == 0] <- 0
  moments
}

category_moments <- function(outcome, cells, table, keys) {
  grouped <- group_by_keys(table, c(keys, list(outcome["sql"])), list())
  fetched <- fetch(apply_verb(dplyr::summarise, grouped, list(rows = quote(n()), .groups = "drop")))
  counts <- list(ids = fetched_ids(fetched, keys), rows = as_doubles(fetched$rows, "A count"))
  categories <- outcome$categories(fetched[[length(keys) + 1]])
  both <- Map(function(id, other) replace(id, "values", list(c(id$values, other$values))), cells$ids, counts$ids)
  codes <- index_ids(both)$code
  cell <- match(codes[-seq_along(cells$rows)], codes[seq_along(cells$rows)])
  if (anyNA(cell)) {
    abort("The table changed while it was being read. Try again, or read it inside a transaction.")
  }
  count_in <- function(chosen) c(rowsum(c(counts$rows * chosen, 0 * cells$rows), c(cell, seq_along(cells$rows))))
  present <- count_in(!is.na(categories))
  used <- levels(droplevels(categories))
  if (length(used) == 0) {
    abort_all_missing(outcome$label)
  }
  check_memory(64 * length(used) * length(cells$rows), outcome$label, "Merge its categories")
  indicator <- function(level) {
    cases <- count_in(categories %in% level)
    moments_from_sums(present, 0, cases, cases)
  }
  c(list(moments = lapply(used, indicator)), name_levels(outcome, used), list(ratio = vector("list", length(used))))
}
