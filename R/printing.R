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
describe_sample <- function(rows, units, counted = count_of(rows, "row")) {
  paste(collapse = " in ", c(
    counted,
    if ("ssu" %in% names(units)) count_of(units[["ssu"]], "SSU"),
    count_of(units[["psu"]], "PSU"),
    if (isTRUE(units["strata"] > 1)) count_of(units[["strata"]], "stratum")
  ))
}

# `units` comes from count_units().
repeated_ids_note <- function(units) {
  if (isTRUE(attr(units, "psu_ids_repeat"))) "PSU ids that repeat in different strata count as different PSUs."
}

# Each piece of text is a paragraph.
print_wrapped <- function(..., indent = 0) {
  text <- valid_text(c(character(), ...))
  writeLines(strwrap(text, width = min(getOption("width"), 100), indent = indent, exdent = indent))
}

# Closing paragraphs, if there are any, after an empty line.
print_notes <- function(notes) {
  if (length(notes) > 0) {
    print_wrapped("", notes)
  }
}

# A table of `labels`, flush left, and `figures`, flush right: lists of text, named by heading.
print_columns <- function(labels, figures, notes = NULL, order = seq_along(figures[[1]])) {
  column <- function(text, heading, justify) format(valid_text(c(heading, text[order])), justify = justify)
  columns <- c(Map(column, labels, names(labels), "left"), Map(column, figures, names(figures), "right"))
  lines <- do.call(paste, c("", unname(columns), list(valid_text(c("", notes[order]))), sep = "  "))
  writeLines(trimws(lines, "right"))
}

# The columns of a table as text. Each row gets the decimals that show its standard error to one digit fewer than
# `digits`, so that outcomes of any scale can stand together.
format_by_row <- function(table, se, digits) {
  decimals_for <- function(x, digits) digits - 1 - floor(log10(abs(x)))
  decimals <- decimals_for(se, max(digits - 1, 1))
  size <- do.call(pmax, c(lapply(table, abs), na.rm = TRUE))
  decimals <- ifelse(is.finite(decimals) & se > 1e-12 * size, decimals, decimals_for(size, digits))
  decimals[!is.finite(decimals)] <- 0
  one <- function(x, decimals, size) {
    if (decimals > 12 || size >= 1e15) {
      return(format(x, digits = digits))
    }
    mark <- if (getOption("OutDec") == ",") " " else ","
    trimws(formatC(x, format = "f", digits = max(decimals, 0), big.mark = mark))
  }
  lapply(table, function(column) unlist(Map(one, column, decimals, size)))
}

format_percent <- function(x) {
  paste0(format_number(100 * x), "%")
}

# With trailing zeros, so that a column lines up.
format_cv <- function(x, digits) {
  paste0(sub("[.,]$", "", formatC(100 * x, digits, format = "fg", flag = "#")), "%")
}

format_amount <- function(x) {
  vapply(x, function(x) if (x >= 1) format_count(round(x, 2), digits = 15) else format_number(x), "")
}

format_share <- function(share) {
  format_percent(signif(share, 2))
}
