# From a draw back to rows, with the columns that carry the design.

#' The columns that carry a sample's design
#'
#' A drawn table holds all that later steps need in columns whose names start with a dot. It can therefore go through
#' CSV, Stata and SPSS files (see [plain_names()]), merges and sorting. Keep these columns, and do not edit them. A
#' column that does not apply is left out.
#'
#' | Column | Holds |
#' |---|---|
#' | `.weight` | One over the row's chance of being drawn, at all stages together |
#' | `.stratum`, `.psu`, `.ssu`, `.element`, `.member` | Numbers for the drawn units |
#' | `.psu_prob`, `.segment_prob`, `.ssu_prob`, `.member_prob` | A unit's chance, given the stage above |
#' | `.certain` | Whether the PSU's chance is 1 |
#' | `.psu_size`, `.ssu_size`, `.member_count` | The units found in the PSU (or its segment), SSU or element |
#' | `.taken`, `.ssus_taken` | The elements drawn in the row's PSU or SSU, and the SSUs drawn in its PSU |
#' | `.line` | The line of the listing to visit, where the listing was a count |
#' | `.place` | The PSU's place in its stratum's list, as it was drawn from |
#' | `.rank`, `.stratum_ranks` | Its rank among the stratum's PSUs that are not certain or lost, and their number |
#' | `.pairs` | Whether the plan counted on sorting, so that standard errors compare neighbours |
#' | `.stratum_psus`, `.stratum_certain` | The PSUs chosen in the stratum, and the certain ones among them |
#' | `.stratum_empty`, `.stratum_lost` | Those that had no elements, and those that were not visited |
#' | `.stratum_size`, `.stratum_reached` | The size that the chosen PSUs stand for, and that without the lost ones |
#' | `.total_strata`, `.total_size` | The number of strata, and the size that all chosen PSUs stand for |
#' | `.lost_strata` | The strata of which no PSU was visited |
#' | `.strata`, `.id`, `.ssu_id`, `.segment_id` | The names of the columns that identify strata, PSUs and so on |
#' | `.id_text` | An id that a CSV file would turn into another PSU's, such as ward 2.10 |
#'
#' Besides those in its own help page, the result of [draw_psus()] has these:
#'
#' | Column | Holds |
#' |---|---|
#' | `.expected` | The list's count of elements in the PSU |
#' | `.stratum_listed`, `.stratum_elements` | The list's PSUs and elements in the stratum |
#' | `.method`, `.ssu_by` | How the PSUs were drawn, and what will set the chances of the SSUs |
#'
#' @name drawn_columns
NULL

psu_columns <- function(stratum, probability) {
  list(.stratum = stratum, .psu = seq_along(stratum), .psu_prob = probability, .certain = probability == 1)
}

# The sum of `values` in each row's group.
sum_in <- function(values, group) {
  as.vector(rowsum(values + 0L, group, reorder = FALSE))[match(group, unique(group))]
}

# For each chosen PSU, what was chosen in its stratum and in all.
chosen_in_strata <- function(psus, stands_for) {
  stratum <- psus$.stratum
  list(
    .stratum_psus = sum_in(rep(1L, length(stratum)), stratum), .stratum_certain = sum_in(psus$.certain, stratum),
    .stratum_size = sum_in(stands_for, stratum), .total_strata = rep(max(stratum), length(stratum)),
    .total_size = rep(sum(stands_for), length(stratum))
  )
}

# For each PSU that was reached, how its stratum fared. Its `state` is "listed" or "empty".
field_outcome_columns <- function(psus, state) {
  stratum <- psus$.stratum
  lost <- psus$.stratum_psus - sum_in(rep(1L, length(stratum)), stratum)
  reached <- if (any(lost > 0)) sum_in(psus$stands_for, stratum) else 0
  random <- which(!psus$.certain)
  random <- random[order(stratum[random], if (is.null(psus[[".place"]])) random else psus$.place[random])]
  list(
    .stratum_empty = sum_in(state == "empty", stratum), .stratum_lost = lost,
    .stratum_reached = ifelse(lost > 0, reached, psus$.stratum_size), .stratum_ranks = sum_in(!psus$.certain, stratum),
    .rank = replace(integer(length(stratum)), random, sequence(rle(stratum[random])$lengths))
  )
}

# The columns that say which of the table's own identify its strata and PSUs, for some `rows` of it.
naming_columns <- function(data, rows, terms, ids_repeat, pairs) {
  strata <- columns_of(c(terms$key_terms, terms$shared_terms), data)
  id <- union(if (ids_repeat) strata, columns_of(terms$psu_terms, data))
  Filter(Negate(is.null), list(
    .id = paste(id, collapse = " + "), .id_text = fragile_ids(as.list(data)[id], rows),
    .strata = if (length(strata) > 0) paste(strata, collapse = " + "), .pairs = if (pairs) TRUE
  ))
}

# The `rows` that the stages below the PSUs have `drawn`, and their `columns`, which take in those of their `psus`.
sampled_columns <- function(psus, drawn) {
  second <- drawn[[1]]
  columns <- lapply(psus, `[`, second$parent)
  segment <- if (is.null(columns[[".segment_prob"]])) 1 else columns$.segment_prob
  columns$.weight <- 1 / (columns$.psu_prob * segment * second$probability)
  columns$.psu_size <- second$count
  if (length(drawn) == 2) {
    third <- drawn[[2]]
    columns$.ssu <- sequence(tabulate(second$parent))
    columns$.ssu_prob <- second$probability
    columns$.ssus_taken <- tabulate(second$parent)[second$parent]
    columns <- lapply(columns, `[`, third$parent)
    columns$.weight <- columns$.weight / third$probability
    columns$.ssu_size <- third$count
  }
  last <- drawn[[length(drawn)]]
  columns$.element <- seq_along(last$unit)
  columns$.taken <- tabulate(last$parent)[last$parent]
  first <- c(
    ".psu", ".weight", ".psu_size", ".ssu", ".ssu_size", ".stratum", ".psu_prob", ".certain", ".with_replacement",
    ".replaces", ".ssu_prob", ".element"
  )
  list(rows = last$unit, columns = columns[union(intersect(first, names(columns)), names(columns))])
}

# Some `rows` of a table, and `columns` that have a value for each, or one for all.
with_columns <- function(data, rows, columns) {
  for (name in intersect(c(names(columns), sub(".", "svy_", names(columns), fixed = TRUE)), names(data))) {
    abort("`data` already has a column `%s`, which the sample would overwrite. Rename it.", name)
  }
  chosen <- data[rows, , drop = FALSE]
  for (name in names(columns)) {
    chosen[[name]] <- if (length(columns[[name]]) == 1) rep(columns[[name]], length(rows)) else columns[[name]]
  }
  `row.names<-`(chosen, NULL)
}

# What an auditor needs of each stratum's draw of PSUs.
selection_record <- function(strata, psus) {
  count <- function(stratum) tabulate(stratum, length(psus$interval))
  list2DF(c(list(.stratum = seq_along(psus$interval)), if (!is.null(strata$label)) list(label = strata$label), list(
    psus = count(strata$code), m = count(psus$parent), certain = count(psus$parent[psus$probability == 1]),
    interval = psus$interval, start = psus$start
  )))
}

# The rows of a `frame` that were `drawn`. `terms` are those of its strata and PSUs.
frame_sample <- function(data, terms, frame, drawn, pairs = FALSE, replace = FALSE) {
  first <- drawn$stages[[1]]
  psus <- psu_columns(first$parent, first$probability)
  record <- selection_record(frame$strata, first)
  if (replace) {
    psus$.certain[] <- FALSE
    psus$.with_replacement <- !psus$.certain
    record$certain <- 0L
  } else {
    psus$.place <- places_in_list(drawn$listed, frame$strata$code)[first$unit]
  }
  elements <- Reduce(function(count, stage) as.vector(rowsum(count, stage$parent)), rev(frame$stages[-1]),
    init = rep(1, length(frame$stages[[length(frame$stages)]]$parent))
  )
  psus <- c(psus, chosen_in_strata(psus, elements[first$unit] / first$probability))
  psus <- c(psus, field_outcome_columns(psus, rep("listed", length(first$unit))))
  sampled <- sampled_columns(psus, drawn$stages[-1])
  if (!is.null(frame$element)) {
    rows <- split(seq_along(frame$element), factor(match(frame$element, sampled$rows), seq_along(sampled$rows)))
    sampled <- list(rows = unlist(rows, FALSE, FALSE), columns = lapply(sampled$columns, rep, lengths(rows)))
  }
  naming <- naming_columns(data, sampled$rows, terms, frame$repeats, pairs)
  # Other packages add a column `.id`, and a sample can do without ours.
  naming <- naming[setdiff(names(naming), intersect(".id", names(data)))]
  structure(with_columns(data, sampled$rows, c(sampled$columns, naming)), selection = record)
}
