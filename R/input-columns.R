# Columns of data, as people hold them. Nothing here copies a column that Rust can read as it is.
# A `label` is the column's name in a message.

as_column <- function(x, label) {
  if (is.data.frame(x) && ncol(x) == 1) {
    x <- x[[1]]
  }
  if (prod(dim(x)[-1]) != 1) {
    cure <- if (is.data.frame(x)) " To use a data frame's columns, wrap the call in with()." else ""
    abort("%s must be one column, but has %d.%s", label, prod(dim(x)[-1]), cure)
  }
  if (!typeof(x) %in% c("logical", "integer", "double", "character")) {
    abort("%s must be a vector, not %s.%s", label, describe(x), if (is.null(x)) " Is a column name misspelt?" else "")
  }
  if (length(x) > .Machine$integer.max) {
    abort("%s has %s rows, and the limit is 2,147,483,647.", label, format_count(length(x)))
  }
  if (inherits(x, "integer64") && !requireNamespace("bit64", quietly = TRUE)) {
    abort("%s is integer64, which needs the bit64 package. Install it.", label)
  }
  if (inherits(x, "haven_labelled_spss")) without_user_missing(x) else x
}

without_user_missing <- function(x) {
  values <- unclass(x)
  limits <- attr(x, "na_range")
  coded <- values %in% attr(x, "na_values")
  if (!is.null(limits)) {
    coded <- coded | (values >= limits[1] & values <= limits[2])
  }
  values[which(coded)] <- NA
  structure(values, class = class(x), na_values = NULL, na_range = NULL)
}

as_numbers <- function(x, label) {
  x <- as_column(x, label)
  if (is.character(x)) {
    abort_text(x, label)
  }
  if (is.factor(x)) {
    abort(
      "%s must be numeric, but is a factor. For a proportion use x == %s; for numbers use as.numeric(as.character(x)).",
      label, quoted(c(levels(x), "level")[1])
    )
  }
  if (inherits(x, c("Date", "POSIXt"))) {
    abort("%s must be numeric, but holds dates. Subtract a starting date first.", label)
  }
  # Without its labels, the column is not warned about twice.
  if (warn_if_labelled_codes(x, label)) `attr<-`(x, "labels", NULL) else x
}

# A plain double copy, for short vectors and for arithmetic in R.
as_doubles <- function(x, label) {
  x <- as_numbers(x, label)
  stats::setNames(as.double(if (inherits(x, "integer64")) x else unclass(x)), names(x))
}

# Numbers that may not be missing or infinite, such as weights and sizes.
# `sign` says what a value of zero or less gets; `numbered`, whether messages can number the rows.
as_complete <- function(x, label, sign = c("any", "not negative", "positive", "warn"), numbered = TRUE) {
  sign <- match.arg(sign)
  x <- as_numbers(x, label)
  extent <- from_rust(rs_extent(x))
  rows <- function(test) if (numbered) name_few(which(test(as_doubles(x, label))), "row")
  if (extent$missing > 0) {
    abort_missing(label, extent$missing, rows(is.na))
  }
  if (extent$min == -Inf || extent$max == Inf) {
    abort_infinite(label, rows(is.infinite))
  }
  if (sign == "not negative" && extent$min < 0) {
    abort_sign(label, "not be negative", rows(function(x) x < 0))
  }
  if (sign == "positive" && extent$min <= 0) {
    abort_sign(label, "be positive", rows(function(x) x <= 0))
  }
  if (sign == "warn" && extent$min <= 0) {
    warn("%s is zero or less in %s. Check that this comes from calibration.", label, rows(function(x) x <= 0))
  }
  x
}

# A vector, matrix or data frame of complete numbers, as a double matrix with column names.
as_predictors <- function(x, arg) {
  columns <- if (is.data.frame(x)) as.list(x) else if (is.matrix(x)) asplit(x, 2) else list(x)
  if (is.null(names(columns))) {
    names(columns) <- if (length(columns) == 1) arg else sprintf("%s%d", arg, seq_along(columns))
  }
  if (length(columns) == 0 || NROW(x) == 0) {
    abort("`%s` must have at least one row and one column, but is %s.", arg, describe(x))
  }
  do.call(cbind, lapply(columns, function(column) as_doubles(as_complete(column, ticked(arg)), ticked(arg))))
}

# `rows` is NULL for a database table, whose rows have no numbers.
in_rows <- function(rows) {
  if (is.null(rows)) "" else sprintf(" (%s)", rows)
}

abort_missing <- function(label, count, rows, cure = "Fill them in or remove those rows") {
  abort("%s has %s%s. %s.", label, count_of(count, "missing value"), in_rows(rows), cure)
}

# `rows` are the numbers of those that lack a value. `...` may give the cure.
check_none_missing <- function(label, rows, ...) {
  if (length(rows) > 0) {
    abort_missing(label, length(rows), name_few(rows, "row"), ...)
  }
}

# Returns the range of the values, and their count of missing ones.
check_none_infinite <- function(values, label) {
  extent <- from_rust(rs_extent(values))
  if (extent$min == -Inf || extent$max == Inf) {
    abort_infinite(label, find_rows(values, is.infinite))
  }
  extent
}

abort_infinite <- function(label, rows) {
  abort("%s has infinite values%s. Correct them or remove those rows.", label, in_rows(rows))
}

abort_sign <- function(label, rule, rows) {
  abort("%s must %s%s. Correct the values or remove those rows.", label, rule, in_rows(rows))
}

# `columns` is a list named by label.
check_same_rows <- function(columns) {
  rows <- vapply(columns, NROW, 0)
  if (any(rows != rows[1])) {
    other <- which(rows != rows[1])[1]
    abort(
      "%s has %s, but %s has %s. Give one for each row: nothing is recycled.",
      names(rows)[other], count_of(rows[other], "value"), names(rows)[1], format_count(rows[1])
    )
  }
  if (rows[1] == 0) {
    abort("%s has no rows. Check the filter that made the data.", names(rows)[1])
  }
}

# Some rows of a column, whether or not its class's package is loaded.
take <- function(x, rows) {
  taken <- .subset(x, rows)
  kept <- attributes(x)
  attributes(taken) <- kept[setdiff(names(kept), c("names", "dim", "dimnames", "tsp"))]
  if (inherits(x, c("ts", "table"))) unclass(taken) else taken
}

# The numbers in the whole table of the rows `at`, among those `used`. NULL stands for all rows.
at_rows <- function(used, at) {
  if (is.null(used)) at else used[at]
}

is_text <- function(x) {
  is.character(x) || is.factor(x)
}

is_id_column <- function(x) {
  typeof(x) %in% c("logical", "integer", "double", "character") && is.null(dim(x))
}

plain_vectors <- function(data) {
  Filter(is_id_column, as.list(data))
}
