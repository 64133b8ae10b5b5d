# Pieces that several print methods share.

check_digits <- function(digits) {
  check_number(digits, "digits", at_least = 1, at_most = 22, whole = TRUE)
}

print_call <- function(call) {
  # After do.call() the call holds the whole data.
  lines <- deparse(call, nlines = 6)
  cat("Call:", utils::head(lines, 5), if (length(lines) > 5) "...", "", sep = "\n")
}

# "7,185 rows in 160 PSUs"; `units` counts `psu`, and perhaps `ssu` and `strata`.
describe_sample <- function(rows, units) {
  paste(collapse = " in ", c(
    count_of(rows, "row"),
    if ("ssu" %in% names(units)) count_of(units[["ssu"]], "SSU"),
    count_of(units[["psu"]], "PSU"),
    if (isTRUE(units["strata"] > 1)) count_of(units[["strata"]], "stratum", "strata")
  ))
}

print_wrapped <- function(...) {
  writeLines(strwrap(paste(c(...), collapse = " "), width = min(getOption("width"), 100)))
}
