# From the terms of a formula to expressions that dbplyr can translate. An expression's `sql` is still R.

# An outcome has `sql` and either an `origin`, or a function that turns its values into `categories`.
database_outcome <- function(term, table) {
  if (is_call_to(term$expr, c("factor", "as.factor", "ordered")) && length(term$expr) > 1) {
    return(database_factor(term, table))
  }
  sql <- translate_term(term, table)
  value <- first_value(table, sql)
  if (is_text(value)) {
    categories <- function(values) {
      if (is.factor(values)) without_blank_levels(values) else as_categories(values, term$label)
    }
    # Numbers held as text are refused before the long query.
    if (is.character(value)) categories(value)
    return(c(term, list(sql = sql, categories = categories)))
  }
  outcome <- database_number(term, table, sql, value)
  if (is.name(sql) && is.numeric(value) && holds_codes(table, sql, as.double(value))) {
    warn_codes(term$label)
  }
  outcome
}

# The engine fetches the values, and R's own factor() makes them categories.
database_factor <- function(term, table) {
  categories <- function(values) {
    term$expr[[2]] <- values
    computed <- with_context(eval(term$expr, term$env), sprintf("%s cannot be computed", term$label))
    check_not_names(nlevels(computed), length(computed), term$label)
    without_blank_levels(computed)
  }
  c(term, list(sql = translate_term(replace(term, "expr", list(term$expr[[2]])), table), categories = categories))
}

# Does a column hold ones and twos alone? Each query ends at the first row that answers it.
holds_codes <- function(table, column, first) {
  some_row <- function(test) !is.null(first_value(apply_verb(dplyr::filter, table, list(test)), column))
  first %in% 1:2 && !some_row(bquote(.(column) != 1L & .(column) != 2L)) && some_row(call("!=", column, first))
}

database_number <- function(term, table, sql = translate_term(term, table), value = first_value(table, sql)) {
  if (is.null(value)) {
    abort_all_missing(term$label)
  }
  # A whole number reaches the engine exactly.
  origin <- round(as_doubles(value, term$label))
  c(term, list(sql = as_double_sql(sql, value, table, term$label), origin = if (is.finite(origin)) origin else 0))
}

translate_term <- function(term, table) {
  columns <- colnames(table)
  translate <- function(expr) {
    check_names_exist(expr, term$env, columns, term$label)
    if (!any(all.vars(expr) %in% columns)) {
      constant <- with_context(eval(expr, term$env), sprintf("%s cannot be computed", term$label))
      check_text_arrives(constant, table, term$label)
      return(exact_constant(constant))
    }
    if (is.name(expr)) {
      return(expr)
    }
    parts <- lapply(as.list(expr)[-1], translate)
    if (is_call_to(expr, c("I", "("))) {
      return(call("(", parts[[1]]))
    }
    # Exact constants have their brackets, and only some versions of dbplyr would add another pair.
    if (is_call_to(expr, "%in%") && dbplyr::is.sql(parts[[2]])) {
      return(call("%IN%", parts[[1]], parts[[2]]))
    }
    if (is_call_to(expr, c("+", "-", "*", "/", "^", "%%", "%/%", "as.numeric", "as.double"))) {
      return(translate_arithmetic(expr, parts, table, term$label))
    }
    as.call(c(expr[[1]], parts))
  }
  sql <- translate(term$expr)
  if (!is.language(sql)) {
    abort("%s must use a column of the table.", term$label)
  }
  sql
}

# `parts` are the translated arguments of `expr`.
translate_arithmetic <- function(expr, parts, table, label) {
  parts <- lapply(parts, function(part) {
    value <- if (is.language(part)) first_value(table, part)
    if (is.character(value) && !is_call_to(expr, c("as.numeric", "as.double"))) {
      abort_text(value, label)
    }
    if (is.language(part)) as_double_sql(part, value, table, label) else part
  })
  # R's remainder takes the divisor's sign and works on fractions; SQL's does neither.
  switch(as.character(expr[[1]]),
    "%/%" = bquote(floor(.(parts[[1]]) / .(parts[[2]]))),
    "%%" = bquote((.(parts[[1]]) - .(parts[[2]]) * floor(.(parts[[1]]) / .(parts[[2]])))),
    as.numeric = , as.double = cast_to_double(parts[[1]], table),
    as.call(c(expr[[1]], parts))
  )
}

# Some drivers escape quotes and backslashes in a way that their engine reads as other text.
check_text_arrives <- function(constant, table, label) {
  is_text <- is.factor(constant) || (is.character(constant) && !inherits(constant, "sql"))
  texts <- if (is_text) unique(as.character(constant))
  for (text in grep("['\\\\]", texts, value = TRUE)) {
    arrived <- constant_value(table, text)
    if (!isTRUE(arrived == text)) {
      abort(c(
        "%s holds the text %s, which the driver sends to the database as %s.",
        "Write that value in the engine's own SQL, inside dbplyr::sql()."
      ), label, quoted(text), quoted(as.character(arrived)))
    }
  }
}

# `value` shows the expression's type. Dates are left to the engine.
as_double_sql <- function(sql, value, table, label) {
  if (is.name(sql) && is.numeric(value) && inherits(dbplyr::remote_con(table), "SQLiteConnection")) {
    # Any SQLite column can hold text, which a cast would turn into 0. Text sorts above numbers.
    largest <- list(largest = call("max", sql, na.rm = TRUE))
    as_numbers(fetch(apply_verb(dplyr::summarise, table, largest))$largest, label)
  }
  if (is.logical(value)) {
    sql <- call("ifelse", sql, 1L, 0L)
  }
  if (is.logical(value) || is.numeric(value)) cast_to_double(sql, table) else call("(", sql)
}

cast_to_double <- function(sql, table) {
  cast_to(sql, attr(table, "double_type"))
}
