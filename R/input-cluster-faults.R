# Words for what Rust finds wrong with id columns. A fault or caution is `at` a column's position, and then at rows.

explain_id_fault <- function(failure, input) {
  if (failure$kind == "repeated_cells") {
    abort("The database keeps ids apart that are equal in R, such as 1 and '1'. Give each id column one type.")
  }
  if (!failure$kind %in% c("missing_ids", "blank_ids", "infinite_ids", "varies")) {
    return(invisible())
  }
  id <- input$ids[[failure$at[1]]]
  at <- failure$at[-1]
  rows <- if (is.null(input$cells)) name_few(at_rows(input$rows, at), "row")
  switch(failure$kind,
    missing_ids = abort("%s has missing ids%s. Fill them in or remove those rows.", id$label, in_rows(rows)),
    blank_ids = abort("%s has blank ids%s. Fill them in or remove those rows.", id$label, in_rows(rows)),
    infinite_ids = abort_infinite(id$label, rows),
    varies = abort_varies(id, input$ids, at)
  )
}

# `rows` has rows of the units in which `id` varies.
abort_varies <- function(id, ids, rows) {
  unit <- if (id$role == "ssu_value") "SSU" else "PSU"
  key <- with_role(ids, c("strata", "psu", if (unit == "SSU") "ssu"))
  rule <- if (id$role == "by") {
    "Groups must be made of whole PSUs; if PSU ids restart in each group, name the group in `strata` too"
  } else {
    sprintf("Give each %s one value", unit)
  }
  abort("%s varies within %s. %s.", id$label, name_units(key, rows[index_ids(take_ids(key, rows))$first], unit), rule)
}

# "PSUs 3, 8, 9, 12, 14 and 20 more", for the units of `key` in some rows.
name_units <- function(key, rows, unit) {
  shown <- seq_len(min(length(rows), 5))
  name_few(replace(character(length(rows)), shown, key_text(key, rows[shown])), unit)
}
