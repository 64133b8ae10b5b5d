# The queries, written with dplyr's verbs. Computed columns get names of our own, so the user's
# names reach the engine only as dbplyr quotes them.

# Applies a verb to named expressions.
apply_verb <- function(verb, table, expressions) {
  do.call(verb, c(list(table), expressions))
}

aliases <- function(kind, count) {
  sprintf("svystage_%s%d", kind, seq_len(count))
}

named_as <- function(expressions, kind) {
  stats::setNames(expressions, aliases(kind, length(expressions)))
}

fetch <- function(query) {
  as.data.frame(dplyr::collect(query))
}

with_database_errors <- function(expr, connection) {
  tryCatch(expr, error = function(error) {
    if (needs_no_context(error)) stop(error)
    while (inherits(error$parent, "error")) error <- error$parent
    cause <- trimws(conditionMessage(error))
    answer <- tryCatch(DBI::dbClearResult(DBI::dbSendQuery(connection, "SELECT 1")), error = identity)
    if (inherits(answer, "error")) {
      abort("The connection to the database was lost or closed (%s). Connect again, and repeat the call.", cause)
    }
    abort("The database could not run the query: %s", cause)
  })
}

# One value of an expression that is not NULL, or NULL if it has none.
first_value <- function(table, sql) {
  computed <- apply_verb(dplyr::transmute, table, list(svystage_value = sql))
  values <- fetch(utils::head(apply_verb(dplyr::filter, computed, list(quote(!is.na(svystage_value)))), 1))
  if (nrow(values) > 0) values[[1]]
}

# The engine's value of an expression that uses no column. It is empty if the table is.
constant_value <- function(table, sql) {
  fetch(apply_verb(dplyr::transmute, utils::head(table, 1), list(svystage_value = sql)))[[1]]
}

# The engine's name for a double. dbplyr's as.numeric() is a slow decimal on PostgreSQL, and sparklyr
# names a single-precision type, so each name is tried on a number that needs the digits.
find_double_type <- function(table) {
  failures <- list()
  for (type in c(DBI::dbDataType(dbplyr::remote_con(table), 0.5), "DOUBLE", "DOUBLE PRECISION")) {
    probe <- call("-", cast_to(2^52 + 1, type), cast_to(2^52, type))
    answer <- tryCatch(constant_value(table, probe), error = identity)
    if (inherits(answer, "error")) {
      failures <- c(failures, list(answer))
    } else if (length(answer) == 0) {
      abort_no_rows("data")
    } else if (isTRUE(answer == 1)) {
      return(type)
    }
  }
  stop(c(failures, "no type for double precision was found")[[1]])
}

# SQLite has no NaN, and reads that word as zero.
stores_nan <- function(table) {
  !isTRUE(constant_value(table, cast_to_double("NaN", table)) == 0)
}

# dbplyr writes 15 digits of a number, and some doubles need 17.
exact_constant <- function(x) {
  if (!is.double(x) || is.object(x) || !all(is.finite(x)) || all(as.double(sprintf("%.15g", x)) == x)) {
    return(x)
  }
  dbplyr::sql(sprintf("(%s)", toString(sprintf("%.17e", x))))
}

cast_to <- function(sql, type) {
  call("CAST", call("%AS%", call("(", sql), dbplyr::sql(type)))
}

# The table's keys and `values`, grouped by the keys.
group_by_keys <- function(table, keys, values) {
  columns <- named_as(lapply(keys, `[[`, "sql"), "key")
  apply_verb(dplyr::group_by, apply_verb(dplyr::transmute, table, c(columns, values)), lapply(names(columns), as.name))
}

fetched_ids <- function(fetched, keys) {
  Map(
    function(key, values) id_column(values, key$role, key$label, key$name), keys,
    fetched[aliases("key", length(keys))]
  )
}

aggregates <- function(name, of) {
  lapply(of, function(x) if (name == "COUNT") call(name, x) else call(name, x, na.rm = TRUE))
}

# Each cell's `ids`, `rows`, `moments` of each outcome, and range of each `size`.
cell_sums <- function(table, keys, outcomes, size, without_nan = FALSE, by_cell = FALSE) {
  values <- lapply(outcomes, `[[`, "sql")
  if (without_nan) {
    values <- lapply(values, function(sql) call("NULLIF", sql, cast_to_double("NaN", table)))
  }
  columns <- c(named_as(values, "y"), named_as(lapply(size, `[[`, "sql"), "size"))
  y <- lapply(aliases("y", length(outcomes)), as.name)
  origins <- if (by_cell) lapply(aliases("origin", length(y)), as.name) else lapply(outcomes, `[[`, "origin")
  deviations <- Map(function(y, origin) call("(", call("-", y, exact_constant(origin))), y, origins)
  sizes <- lapply(aliases("size", length(size)), as.name)
  grouped <- group_by_keys(table, keys, columns)
  if (by_cell) {
    grouped <- apply_verb(dplyr::mutate, grouped, named_as(aggregates("min", y), "origin"))
  }
  fetched <- fetch(apply_verb(dplyr::summarise, grouped, c(
    list(rows = quote(n()), .groups = "drop"), named_as(aggregates("COUNT", c(y, sizes)), "count"),
    named_as(aggregates("sum", deviations), "sum"),
    named_as(aggregates("sum", lapply(deviations, function(d) call("*", d, d))), "squares"),
    named_as(aggregates("min", c(sizes, if (by_cell) y)), "min"), named_as(aggregates("max", sizes), "max")
  )))
  # Engines return groups in any order, which would show in messages and in the last digits.
  fetched <- lapply(fetched, take, order_ids(fetched_ids(fetched, keys), collate = FALSE))
  number <- function(kind, position) as_doubles(fetched[[aliases(kind, position)[position]]], "A sum")
  rows <- as_doubles(fetched$rows, "A count")
  list(
    ids = fetched_ids(fetched, keys), rows = rows,
    moments = lapply(seq_along(y), function(i) {
      origin <- if (by_cell) number("min", length(size) + i) else origins[[i]]
      moments_from_sums(number("count", i), origin, number("sum", i), number("squares", i))
    }),
    size = lapply(seq_along(size), function(i) {
      missing <- sum(rows - number("count", length(y) + i))
      c(size[[i]][c("role", "label", "name")], list(missing = missing, min = number("min", i), max = number("max", i)))
    })
  )
}
