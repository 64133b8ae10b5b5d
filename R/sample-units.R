# A sample's units row by row, for the methods that find the clusters themselves, and for linking other tables.

# Numbers the combinations of some vectors, in order of first appearance.
number_rows <- function(...) {
  index_ids(lapply(list(...), id_column, "psu", "An id"))$code
}

# Each row's PSU in a table, or in the survey design that was made of one.
drawn_psus <- function(sample) {
  design <- sample$table$design
  design$psu_of_unit[design$unit_of_row]
}

# The columns of the strata, PSUs and any SSUs. `stratum` has a value per PSU, in place of its stratum in the draw.
sample_ids <- function(sample, stratum = sample$table$design$psus$stratum) {
  if (is.null(sample$table)) {
    return(sample$ids)
  }
  psu <- drawn_psus(sample)
  ssu <- sample$table$ssu_ids
  if (is.null(ssu)) {
    inner <- sample$table$columns[[if (is.null(sample$table$columns[["ssu"]])) "element" else "ssu"]]
    ssu <- if (anyDuplicated(inner) && anyDuplicated(number_rows(psu, inner))) list(id_column(inner, "ssu", "`.ssu`"))
  }
  strata <- if (max(stratum) > 1) list(id_column(stratum[psu], "strata", "`.stratum`"))
  c(strata, list(id_column(psu, "psu", "`.psu`")), ssu)
}

# The sample as a plan sees it, without pairs. A stratum's certain PSUs are a stratum of their own, taken whole. It has
# `ids`, and with a value per row `psus_in_stratum`, the first stage's `fraction` and `certain`, or NULL for none.
for_planning <- function(sample) {
  if (is.null(sample$ids) && is.null(sample$table)) {
    abort("`data` has replicate weights, which do not tell the PSUs. Give a design from survey::svydesign().")
  }
  check_has_weights(sample)
  if (sample$door == "frame") {
    return(sample)
  }
  warn_if_unfollowed(sample)
  as_complete(sample$weights[[1]], names(sample$weights), "not negative")
  first <- sample$stages[[1]]
  if (!is.null(sample$table)) {
    table <- sample$table
    sample$design <- if (table$has_pairs) reread_table(table, pairs = FALSE)$design else table$design
    psus <- sample$design$psus
    sample$ids <- sample_ids(sample, psus$variance_stratum)
    first <- lapply(psus[c("sampled", "fraction")], `[`, drawn_psus(sample))
  }
  certain <- first$fraction == 1
  c(sample, list(
    psus_in_stratum = first$sampled, fraction = if (any(first$fraction > 0)) first$fraction,
    certain = if (any(certain)) certain
  ))
}

# The `ids` and `terms` by which a table of members may name its PSUs. With the role of strata, a column need not be
# there, if the others tell the elements apart.
sample_links <- function(sample) {
  if (sample$door == "frame" && !is.null(sample$terms)) {
    return(sample[c("ids", "terms")])
  }
  psus <- list(index_ids(with_role(sample_ids(sample), c("strata", "psu")))$code)
  table <- c(as.list(sample$data)[sample$link_columns], stats::setNames(psus, "the design's PSU"))
  terms <- column_terms(names(table), "strata")
  list(ids = read_ids(terms, list2DF(table)), terms = terms)
}

# What a plan remembers as `cluster`: the argument, or else the column of a table's own PSUs.
sample_cluster <- function(sample, cluster) {
  if (!missing(cluster)) {
    return(cluster)
  }
  if (sample$door == "table" && length(sample$psu_columns) == 1) sum_of_columns(sample$psu_columns)
}

column_terms <- function(columns, role) {
  term <- function(name) list(expr = as.name(name), env = baseenv(), name = name, label = ticked(name), role = role)
  lapply(columns, term)
}

# read_measured() on a sample.
read_sample_outcomes <- function(sample, formula, domains, element, members, ...) {
  links <- if (is_given(element, "element")) sample_links(sample)
  read_measured(formula, domains, sample$data, links$ids, links$terms, element, members, ...)
}

# A dotted table's strata, where each draw has its own: each row's `code`, and each stratum's `first` row, its `keys`
# (the user's columns, or NULL) and its `label`. `code` may split them further.
drawn_strata <- function(data, arg, records = read_records(data, arg), code = NULL) {
  stratum <- read_columns(data, "stratum", arg)$stratum
  draw <- record_codes(records, "draw")[records$code]
  index <- index_ids(lapply(if (is.null(code)) list(draw, stratum) else list(code), id_column, "psu", "A stratum"))
  columns <- recorded_columns(records, "by", data)
  keys <- lapply(as.list(data)[c(draw_names(data, draw), columns)], function(x) as_column(x, "A stratum's column"))
  keys <- lapply(keys[!duplicated(names(keys))], take, index$first)
  by_draw <- if (max(draw) > 1 && length(keys) > 0) order(order_names(lapply(keys[1], id_column, "psu", "")))
  first_of_draw <- if (is.null(by_draw)) draw[index$first] else stats::ave(by_draw, draw[index$first], FUN = min)
  sorted <- order(first_of_draw, stratum[index$first])
  keys <- if (length(keys) > 0) lapply(keys, take, sorted)
  number <- if (max(draw) > 1) seq_along(sorted) else stratum[index$first[sorted]]
  list(
    code = if (is.null(code)) order(sorted)[index$code] else code, number = number, keys = keys, noun = "stratum",
    first = index$first[sorted], label = if (is.null(keys)) id_text(number) else stratum_labels(list2DF(keys))
  )
}

# The name of the first column, such as a region or a year, that tells several draws apart.
draw_names <- function(data, draw) {
  tells_apart <- function(values) max(number_rows(draw, values)) == max(draw) && max(number_rows(values)) == max(draw)
  if (max(draw) > 1) utils::head(names(Filter(tells_apart, plain_vectors(without_dot_columns(data)))), 1)
}
