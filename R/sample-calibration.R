# How a sample remembers its calibration. Each row holds its own terms, so the sample needs neither the tables of
# totals, nor its members, nor the user's columns of categories again. The totals are the weighted sums of those terms.

calibration_columns <- c("calibration", "calibration_terms", "calibration_row", "calibration_factor")

calibration_fields <- c(
  "method", "bounds", "trim", # As they were asked for.
  "tables", "sizes", "of_members", # Each table's name, its number of totals, and whether it counts members.
  "rows", "members", # The rows that were calibrated, and whether they were those of draw_members().
  "earlier", # Does the factor hold an earlier calibration's too, such as that of the people's households?
  "run"
)

is_calibrated <- function(dotted) {
  any(has_columns(dotted, calibration_columns) | was_renamed(dotted, calibration_columns))
}

without_calibration <- function(dotted) {
  dotted[!names(dotted) %in% paste0(".", calibration_columns)]
}

# The different records in a text `column`, as `fields`, with each row's `code`.
read_record_column <- function(dotted, column, fields, arg) {
  text <- read_columns(dotted, column, arg)[[1]]
  label <- sprintf("`%s$.%s`", arg, column)
  index <- index_ids(list(id_column(text, "psu", label)))
  if (any(text[index$first] == "")) {
    check_none_missing(label, which(text == ""), "Bind only samples that took the same steps")
  }
  list(fields = parse_records(text[index$first], fields, label), code = index$code, first = index$first)
}

# A dotted table's calibration, with a record in `fields` for each sample that was calibrated apart. Where it can no
# longer be followed, the `fault` says why. Otherwise it has each row's `origin` among the rows that were calibrated;
# their `terms`, `weights` and `earlier` weights; and for each total its `table` and `label`.
read_calibration <- function(dotted, arg) {
  lacking <- calibration_columns[!has_columns(dotted, calibration_columns)]
  if (length(lacking) > 0) {
    return(list(fault = paste("lacks the", name_few(ticked(paste0(".", lacking)), "column"))))
  }
  records <- read_record_column(dotted, "calibration", calibration_fields, arg)
  columns <- read_columns(dotted, c(calibration_columns[-1], "weight", "member_prob"), arg)
  origins <- index_ids(lapply(list(records$code, columns$calibration_row), id_column, "psu", "A row's number"))
  absent <- sum(record_numbers(records, "rows")) - length(origins$first)
  if (absent != 0) {
    return(list(fields = records$fields, fault = sprintf("lacks %s of those calibrated", count_of(absent, "row"))))
  }
  columns <- lapply(columns, `[`, origins$first)
  record <- records$code[origins$first]
  # People who were drawn after the calibration share their element's terms.
  drawn_since <- !is.null(columns$member_prob) && anyNA(records$fields$members)
  weights <- as.double(columns$weight * if (drawn_since) columns$member_prob else 1)
  c(read_terms(columns$calibration_terms, record, records$fields, arg), list(
    fields = records$fields, origin = origins$code, weights = weights,
    earlier = replace(weights / columns$calibration_factor, columns$calibration_factor == 0, 0),
    has_other_rows = drawn_since || length(weights) < nrow(dotted)
  ))
}

# `text` and `record` have a value per row.
read_terms <- function(text, record, fields, arg) {
  sizes <- lapply(split_items(fields$sizes), as.integer)
  counts <- vapply(sizes, sum, 0L)
  patterns <- index_ids(lapply(list(record, text), id_column, "psu", "A row's terms"))
  last <- cumsum(counts)[record[patterns$first]]
  given <- list(
    text = text[patterns$first], first = last - counts[record[patterns$first]] + 1L, last = last,
    pattern = patterns$code, count = as.double(sum(counts))
  )
  read <- from_rust(rs_read_terms(given), function(failure) {
    abort("`%s$.calibration_terms` has been edited or cut short. Go back to the sample as it was calibrated.", arg)
  })
  c(read, list(table = rep(seq_along(unlist(sizes)), unlist(sizes))))
}

# Trimming alone keeps the sum of the weights, which is an estimate and no known total.
has_known_totals <- function(calibration) {
  !anyNA(calibration$fields$tables)
}

weighted_totals <- function(terms, weights) {
  from_rust(rs_weighted_totals(terms, weights))
}

# A sample from the table door, with the `calibration` that its columns hold.
with_own_calibration <- function(sample, arg = "data") {
  table <- sample$table
  if (is.null(table) || table$has_other_weights || !is_calibrated(table$dotted)) {
    return(sample)
  }
  calibration <- read_calibration(table$dotted, arg)
  if (!has_known_totals(calibration)) {
    return(sample)
  }
  sample$normalised <- FALSE
  if (is.null(calibration$fault)) {
    sample$calibration <- list(c(list(kind = "totals"), calibration[c("terms", "weights", "earlier", "origin")]))
  } else if (is.null(sample$replicates)) {
    warn(c(
      "`%s` %s, so the standard errors treat its weights as fixed, and leave out what calibration gains. Give the",
      "whole sample, with groups in `domains` or `subset` and people in `members`; or use add_replicates() first."
    ), arg, calibration$fault)
  }
  sample
}

# One of a sample's `calibration` steps as the survey package keeps it, which takes a dense column per total.
survey_calibration <- function(step) {
  terms <- step$terms
  check_memory(32 * length(step$origin) * terms$count, "survey's calibrated design", "Use add_replicates() first")
  patterns <- matrix(0, length(terms$start) - 1, terms$count)
  patterns[cbind(rep(seq_len(nrow(patterns)), diff(terms$start)), terms$total)] <- terms$value
  # Rows that a join has repeated share their weight.
  root <- sqrt(step$earlier / tabulate(step$origin))[step$origin]
  factor <- (step$weights / step$earlier)[step$origin]
  structure(class = c("greg_calibration", "gen_raking"), list(
    qr = qr(patterns[terms$pattern[step$origin], , drop = FALSE] * root), w = ifelse(root > 0, factor * root, 1),
    stage = 0, index = NULL
  ))
}
