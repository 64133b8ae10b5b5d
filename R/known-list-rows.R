# A list of PSUs as an office keeps it, with empty rows, rows of totals, and counts written as text.

# The list's `data`, which of its rows are `real` PSUs, and their `sizes` by a term, or NULL without one.
# The other rows have a size of 0 and a real row's values, so that every row keeps its number in messages.
# `strata` and `ids` are terms. A list from merge_psus() has one real row in each unit, its `leader`.
read_kept_list <- function(psus, term, strata, ids = NULL) {
  sizes <- if (!is.null(term)) evaluate_counts(term, psus)
  strata <- columns_of(strata, psus)
  keys <- union(strata, columns_of(ids, psus))
  real <- !empty_rows(psus)
  real[find_totals(psus, if (!is.numeric(term$expr)) sizes, real, keys, strata)] <- FALSE
  if (!any(real)) {
    abort("`psus` has no PSUs: its rows are empty, or totals.")
  }
  if (!all(real)) {
    psus <- psus[replace(seq_along(real), !real, which(real)[1]), , drop = FALSE]
    # The word "Total" turns a column of codes into text.
    for (name in names(Filter(is.character, as.list(psus)))) {
      codes <- if (all(validEnc(psus[[name]]))) utils::type.convert(psus[[name]], as.is = TRUE)
      if (identical(as.character(codes), psus[[name]])) psus[[name]] <- codes
    }
  }
  kept <- list(data = psus, real = real, sizes = if (!is.null(term)) complete_counts(sizes, real, term$label))
  unit <- intersect(names(psus)[is_name_of(names(psus), "unit")], if (is.null(ids)) names(psus) else keys)
  if (length(unit) == 1) as_merged_units(kept, unit, strata, term) else kept
}

complete_counts <- function(counts, real, label) {
  as_complete(replace(counts, !real, 0), label, "not negative")
}

# The names that `data` has for the columns that some terms use.
columns_of <- function(terms, data) {
  used <- as.character(unlist(lapply(terms, function(term) all.vars(term$expr))))
  unique(names(data)[stats::na.omit(find_columns(used, names(data)))])
}

empty_rows <- function(data) {
  rows <- seq_len(nrow(data))
  columns <- plain_vectors(data)
  for (column in columns[order(vapply(columns, is_text, NA))]) {
    rows <- rows[is_blank(take(column, rows))]
  }
  seq_len(nrow(data)) %in% rows
}

# A term's values as doubles, which may be missing. Its columns may hold text such as "1,250".
evaluate_counts <- function(term, data) {
  columns <- columns_of(list(term), data)
  as_it_is <- function() suppressWarnings(evaluate_term(term, data, for_arithmetic = TRUE))
  text <- columns[vapply(as.list(data)[columns], is_text, NA)]
  if (length(text) > 0 && !is.numeric(tryCatch(as_it_is(), svystage_error = function(error) NULL))) {
    data <- replace(as.list(data), text, Map(counts_from_text, as.list(data)[text], term$label))
    data <- structure(data, class = "data.frame", row.names = seq_along(data[[text[1]]]))
  }
  counts <- unname(as_doubles(as_it_is(), term$label))
  for (name in setdiff(columns, text)) {
    check_no_thousands_points(data[[name]], name)
  }
  counts
}

# Nobody counts households to three decimals, so a comma before three digits separates thousands.
counts_from_text <- function(x, label) {
  text <- bare_text(as.character(as_column(x, label)))
  grouped_by <- function(mark) grepl(sprintf("^[1-9][0-9]{0,2}(%1$s[0-9]{2,3})*%1$s[0-9]{3}([.][0-9]+)?$", mark), text)
  grouped <- grouped_by(",") | grouped_by("( |'|\u2019)")
  pointed <- grepl("^[1-9][0-9]{0,2}([.][0-9]{3})+$", text)
  if (any(pointed) && all(pointed | grepl("^[0-9]{0,3}$", text))) {
    shown <- text[pointed][1]
    warn(
      "%s has %s, which is taken as %s. If the point is a decimal point, convert the column with as.numeric().",
      label, quoted(shown), gsub(".", "", shown, fixed = TRUE)
    )
    text <- gsub(".", "", text, fixed = TRUE)
  }
  text[grouped] <- gsub("[^0-9.]", "", text[grouped])
  counts <- text_to_numbers(text)
  unread <- is.na(counts) & text != ""
  if (any(unread)) {
    abort_text(as.character(x)[unread], label, sprintf(" (%s)", name_few(which(unread), "row")))
  }
  counts
}

# read.csv() reads 1.250 as one and a quarter, so the largest PSUs become the smallest.
check_no_thousands_points <- function(x, name) {
  x <- if (is.vector(x, "double")) x[is.finite(x) & x > 0] else numeric()
  broken <- x[x != round(x)]
  whole <- x[x == round(x)]
  fits <- all(x >= 1, x < 1000, abs(1000 * broken - round(1000 * broken)) < 1e-6)
  if (fits && isTRUE(stats::median(whole) > 20 * stats::median(broken))) {
    warn(c(
      "`%s` has %s beside whole numbers such as %s. If the point separates thousands, the largest PSUs now count as",
      "the smallest: read that column as text, with colClasses = c(%s = \"character\")."
    ), name, sprintf("%.3f", broken[1]), format_number(max(whole)), name)
  }
}
