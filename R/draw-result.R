# From a draw back to rows, with the columns that carry the design. Columns are named without their dots here.

psu_columns <- function(stratum, probability) {
  list(stratum = stratum, psu = seq_along(stratum), psu_prob = probability, certain = probability == 1)
}

# The columns of `data` that identify its strata and PSUs, and the `fields` of a record that name them.
naming_columns <- function(data, terms, ids_repeat, pairs) {
  strata <- columns_of(c(terms$key_terms, terms$shared_terms), data)
  id <- union(if (ids_repeat) strata, columns_of(terms$psu_terms, data))
  fields <- list(id = encode_items(id), by = encode_items(strata), pairs = if (pairs) 1)
  fields$causal <- if (isTRUE(terms[["source"]]$causal)) 1
  list(ids = as.list(data)[id], keys = as.list(data)[union(strata, id)], fields = fields)
}

# Each PSU's rank among those of its stratum that were left to chance, and their number.
rank_columns <- function(stratum, place, by_chance) {
  ranked <- which(by_chance)
  ranked <- ranked[order(stratum[ranked], place[ranked])]
  list(
    stratum_ranks = tabulate(stratum[ranked], max(stratum))[stratum],
    rank = replace(integer(length(stratum)), ranked, sequence(rle(stratum[ranked])$lengths))
  )
}

# The `rows` that the stages below the PSUs have `drawn`, and their `columns`, which take in those of their `psus`.
sampled_columns <- function(psus, drawn) {
  second <- drawn[[1]]
  columns <- lapply(Filter(length, psus), `[`, second$parent)
  segment <- if (is.null(columns[["segment_prob"]])) 1 else columns$segment_prob
  columns$weight <- 1 / (columns$psu_prob * segment * second$probability)
  columns$psu_size <- second$count
  if (length(drawn) == 2) {
    third <- drawn[[2]]
    columns$ssu <- sequence(tabulate(second$parent))
    columns$ssu_prob <- second$probability
    columns$ssus_taken <- tabulate(second$parent)[second$parent]
    columns <- lapply(columns, `[`, third$parent)
    columns$weight <- columns$weight / third$probability
    columns$ssu_size <- third$count
  }
  last <- drawn[[length(drawn)]]
  columns$element <- seq_along(last$unit)
  columns$taken <- tabulate(last$parent)[last$parent]
  first <- c(
    "psu", "weight", "psu_size", "ssu", "ssu_size", "stratum", "psu_prob", "certain", "with_replacement", "replaces",
    "ssu_prob", "element"
  )
  others <- setdiff(names(columns), c(first, "design", "fieldwork"))
  list(rows = last$unit, columns = columns[intersect(c(first, others, "design", "fieldwork"), names(columns))])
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
  selection <- selection_record(frame$strata, first)
  if (replace) {
    psus$certain[] <- FALSE
    psus$with_replacement <- !psus$certain
    selection$certain <- 0L
  } else {
    psus$place <- places_in_list(drawn$listed, frame$strata$code)[first$unit]
  }
  psus <- c(psus, rank_columns(psus$stratum, if (replace) psus$psu else psus$place, !psus$certain))
  elements <- Reduce(function(count, stage) as.vector(rowsum(count, stage$parent)), rev(frame$stages[-1]),
    init = rep(1, length(frame$stages[[length(frame$stages)]]$parent))
  )
  first_rows <- frame$stages[[1]]$first[first$unit]
  first_rows <- if (is.null(frame$element)) first_rows else match(first_rows, frame$element)
  naming <- naming_columns(data, terms, frame$repeats, pairs)
  psus$id_text <- fragile_ids(naming$ids, first_rows)
  psus$design <- design_records(
    c(psus, list(stands_for = elements[first$unit] / first$probability)), lapply(naming$keys, take, first_rows),
    drawn$seed, c(naming$fields, list(listed = selection$psus), selection[c("interval", "start")])
  )[psus$stratum]
  visits <- list(
    visited = selection$m, psus_with_rows = selection$m, strata_with_rows = nrow(selection), run = fingerprint(0)
  )
  psus$fieldwork <- format_records(visits, fieldwork_fields)[psus$stratum]
  sampled <- sampled_columns(psus, drawn$stages[-1])
  if (!is.null(frame$element)) {
    rows <- split(seq_along(frame$element), factor(match(frame$element, sampled$rows), seq_along(sampled$rows)))
    sampled <- list(rows = unlist(rows, FALSE, FALSE), columns = lapply(sampled$columns, rep, lengths(rows)))
  }
  structure(with_columns(data, sampled$rows, sampled$columns), selection = selection)
}
