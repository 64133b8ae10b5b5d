# The three kinds of `data` that sampling_errors() takes. Each gives the `data`, the `stages` and `calibration` of
# read_design(), the `weights` or their `weight_term`, the `strata` ids that messages name, a `heading`, and the
# columns that may link members to their PSU: `links` and `link_terms`. Where the stages have a row per cluster,
# `stage_row` has that of each row of `data`.

read_errors_sample <- function(data, cluster, weights, strata, pairs) {
  given <- c(
    cluster = is_given(cluster, "cluster"), weights = is_given(weights, "weights"), strata = is_given(strata, "strata")
  )
  if (!is.null(pairs)) {
    check_flag(pairs, "pairs")
  }
  if (is_design(data)) {
    if (any(given) || !is.null(pairs)) {
      abort(
        "`data` is a survey design, which says how it was drawn. Leave out %s, or pass its data frame.",
        list_few(ticked(c(names(given)[given], if (!is.null(pairs)) "pairs")))
      )
    }
    return(errors_design(data))
  }
  check_data(data)
  dotted <- if (!given[["cluster"]]) dotted_names(data, "data")
  if (is_drawn_sample(dotted) && !given[["strata"]]) {
    return(errors_drawn(data, dotted, weights, pairs))
  }
  if (!all(given[c("cluster", "weights")])) {
    abort(c(
      "Give `cluster` and `weights`, as in cluster = ~psu, weights = ~weight; ~1 stands for equal weights.",
      "Only a survey design, or a drawn sample with its columns such as `.psu_prob` and no `strata`, needs neither."
    ))
  }
  if (any(c(".psu_prob", "svy_psu_prob") %in% names(data))) {
    inform(c(
      "`data` is a drawn sample, but `cluster` and `weights` replace what its columns say of certain PSUs, chances and",
      "sorting, so the standard errors may be too large. Leave out `cluster` and `strata` to use those columns."
    ))
  }
  errors_frame(data, id_terms(cluster, strata), weights, isTRUE(pairs))
}

errors_design <- function(design) {
  refuse <- function(what) abort("`data` %s, which sampling_errors() cannot follow. Use survey::svyby() on it.", what)
  if (inherits(design, "svyrep.design")) {
    refuse("has replicate weights")
  }
  if (inherits(design, "pps")) {
    refuse("has joint probabilities")
  }
  check_design(design)
  if (!all(vapply(design$postStrata, is_usable_calibration, NA))) {
    refuse("was calibrated within clusters or with sparse = TRUE")
  }
  sample <- read_design(design)
  data <- sample$data
  links <- if (is_drawn_design(design)) {
    drawn_links(data, dotted_names(data, "data"))
  } else {
    columns <- c(if (design$has.strata) names(design$strata)[1], names(design$cluster)[1])
    found <- optional_links(data, intersect(columns, names(data)))
    if (all(columns %in% names(data))) found else with_hidden_link(found, with_role(sample$ids, c("strata", "psu")))
  }
  psus <- length(index_ids(with_role(sample$ids, c("strata", "psu")))$first)
  c(sample[c("data", "stages", "calibration", "weights")], links, list(
    strata = with_role(sample$ids, "strata"),
    heading = paste0(describe_sample(nrow(data), c(psu = psus)), if (!is.null(sample$calibration)) ", calibrated")
  ))
}

errors_drawn <- function(data, dotted, weights, pairs) {
  stages <- variance_stages(dotted, pairs, "data")
  count <- function(...) max(do.call(number_rows, lapply(c(...), drawn_numbers, dotted, "data")))
  paired <- if (is.null(pairs)) any(drawn_flags(".pairs", dotted, "data", default = FALSE)) else pairs
  units <- c(strata = count(".stratum"), psu = count(".stratum", ".psu"))
  c(drawn_links(data, dotted), list(
    data = data, stages = stages,
    weight_term = if (!is.null(weights)) value_term(weights, "weights"),
    weights = if (is.null(weights)) list("`data$.weight`" = dotted[[".weight"]]),
    heading = paste0(describe_sample(nrow(data), units), if (paired) pairs_heading)
  ))
}

pairs_heading <- ", with neighbouring PSUs paired"

errors_frame <- function(data, terms, weights, pairs) {
  ids <- read_ids(terms, data)
  clusters <- index_clusters(ids)
  check_two_psus(clusters)
  psu <- clusters$psu_of_cell
  stratum <- clusters$stratum_of_psu
  if (pairs) {
    sorted <- order_ids(psu_ids(clusters), collate = FALSE)
    sorted <- sorted[order(stratum[sorted])]
    counts <- tabulate(stratum)
    stratum <- number_rows(stratum, pair_of(replace(stratum, sorted, sequence(counts)), counts[stratum]))
  }
  list(
    data = data, stages = list(list(stratum = stratum[psu], unit = psu)), stage_row = clusters$cell_of_row,
    weight_term = value_term(weights, "weights"), strata = with_role(ids, "strata"), links = ids, link_terms = terms,
    heading = paste0(describe_sample(nrow(data), count_units(clusters)), if (pairs) pairs_heading)
  )
}

# Members may name their PSU by the user's own ids or by the draw's number.
drawn_links <- function(data, dotted) {
  own <- unique(c(drawn_names(".strata", dotted, "data"), drawn_names(".id", dotted, "data")))
  optional_links(data, c(intersect(own, names(data)), names(data)[names(dotted) == ".psu"]))
}

# With the role of strata, a column need not be in a table of members, if the others tell the elements apart.
optional_links <- function(data, columns) {
  term <- function(name) list(expr = as.name(name), env = baseenv(), name = name, label = ticked(name), role = "strata")
  terms <- lapply(columns, term)
  list(links = read_ids(terms, data), link_terms = terms)
}

# Adds a design's PSUs where no column of its data holds them.
with_hidden_link <- function(links, ids) {
  name <- "the design's PSU"
  Map(c, links, optional_links(list2DF(stats::setNames(list(index_ids(ids)$code), name)), name))
}

abort_lonely <- function(sample, stage, rows) {
  if (stage == 1 && length(sample$strata) == 0) {
    abort("`data` has only one PSU, and a standard error needs at least two.")
  }
  if (stage == 1) {
    abort(
      "`data` has only one PSU in %s. Merge it with a similar stratum, or set `lonely_psu`.",
      name_few(unique(key_text(sample$strata, rows)), "stratum")
    )
  }
  abort(c(
    "At stage %d, `data` has clusters in which only one unit was drawn (%s), so their variance is unknown.",
    "Leave that stage's `fpc` out of the design, or set lonely_psu = \"certainty\" to count it as 0."
  ), stage, name_few(rows, "row"))
}
