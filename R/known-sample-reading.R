# Reading an earlier sample. It has its `data` and what is `measured` there; and with a value per element, the earlier
# survey's `ids`, the `new_strata` and the `weights`. A design adds the other fields of read_design(), per row of
# `data`. `wanted` has the arguments `formula`, `strata`, `domains`, `element` and `members`.

read_earlier <- function(data, cluster, weights, old_strata, wanted) {
  check_data(data)
  unstratified <- is_given(old_strata, "strata") && identical(deparse1(old_strata), "~1")
  terms <- id_terms(cluster, if (!unstratified) old_strata)
  ids <- read_ids(terms, data)
  measured <- read_measured(wanted$formula, wanted$domains, data, ids, terms, wanted$element, wanted$members)
  # Only a row that has no outcome can do without a weight.
  plain <- is.null(measured$rows) && all(measured$table == 1)
  weights <- read_weights(value_term(weights, "weights"), data, measured, na.rm = plain)
  sample <- list(data = data, ids = ids, psu_terms = with_role(terms, "psu"), weights = weights, measured = measured)
  by_element(sample, wanted)
}

read_earlier_design <- function(design, wanted) {
  sample <- read_design(design, pairs = FALSE)
  if (is.null(wanted$strata) && length(with_role(sample$ids, "strata")) > 0) {
    inform("The next survey is planned without strata. To keep the design's, name their columns in `strata`.")
  }
  keys <- design_keys(design, sample, needed = is_given(wanted$element, "element"))
  sample$psu_terms <- if (is_drawn_design(design)) drawn_psu_terms(sample$data) else with_role(keys$terms, "psu")
  sample$measured <- read_measured(
    wanted$formula, wanted$domains, sample$data, keys$ids, keys$terms, wanted$element, wanted$members
  )
  by_element(without_emptied_psus(c(sample, list(row_ids = sample$ids))), wanted)
}

# The user's own columns that name a drawn sample's PSUs, as a list of PSUs has them.
drawn_psu_terms <- function(data) {
  optional_links(data, intersect(drawn_names(".id", dotted_names(data, "data"), "data"), names(data)))$link_terms
}

# A subset of whole PSUs is planned as a population of its own, so the other PSUs leave the variance.
without_emptied_psus <- function(sample) {
  emptied <- judge_emptied_psus(sample, "name the group in `domains`, and keep all rows")
  sample$keep_emptied <- emptied == "keep"
  sample$was_not_lonely <- all(sample$psus_in_stratum > 1)
  if (emptied == "drop") {
    sample$stages[[1]]$sampled <- NULL
    if (length(which(sample$weights[[1]] > 0)) < nrow(sample$data)) {
      sample["fraction"] <- list(NULL)
    }
  }
  sample
}

# The `ids` and `terms` of the columns of a design's data that hold its strata and PSUs, which link it to other tables.
design_keys <- function(design, sample, needed) {
  as_term <- function(name, role) replace(optional_links(sample$data, name)$link_terms[[1]], "role", role)
  if (needed && is_drawn_design(design)) {
    links <- drawn_links(sample$data, dotted_names(sample$data, "data"))
    return(list(terms = links$link_terms, ids = links$links))
  }
  strata <- if (design$has.strata) intersect(names(design$strata)[1], names(sample$data))
  psu <- intersect(c(names(design$cluster)[1], ".psu"), names(sample$data))
  if (length(psu) == 0 && needed) {
    abort("The design's PSUs are not a column of its data, so `element` cannot be placed in them. Pass the data frame.")
  }
  terms <- if (length(psu) > 0) c(lapply(strata, as_term, "strata"), list(as_term(psu[1], "psu")))
  list(terms = terms, ids = if (needed) read_ids(terms, sample$data) else with_role(sample$ids, c("strata", "psu")))
}

by_element <- function(sample, wanted) {
  measured <- sample$measured
  if (length(with_role(sample$ids, "ssu")) > 0 && is.null(wanted$element)) {
    inform("The plan will have two stages, PSUs and rows. It keeps the clustering of rows in SSUs as it was.")
  } else if (is.null(wanted$element)) {
    inform_if_people(sample$data, sample$ids)
  }
  weights <- element_columns(list(id_column(sample$weights[[1]], "by", names(sample$weights))), measured)[[1]]
  sample$weights <- unname(as_doubles(weights$values, weights$label))
  extent <- from_rust(rs_extent(sample$weights))
  if (extent$max == 0) {
    abort("%s is zero in every row.", weights$label)
  }
  # Where some elements have weight zero, the others.
  sample["sampled_elements"] <- list(if (extent$min == 0) which(sample$weights > 0))
  sample$element_count <- length(if (extent$min == 0) sample$sampled_elements else sample$weights)
  sample$strata_terms <- grouping_terms(wanted$strata, "strata")
  sample$new_strata <- element_columns(read_ids(sample$strata_terms, sample$data), measured)
  warn_if_psus_restart(sample$data, with_role(sample$ids, c("strata", "psu")), wanted$domains, wanted$strata)
  sample$ids <- element_columns(sample$ids, measured)
  sample
}

# The rows of `data` in which some elements begin.
data_rows <- function(sample, elements) {
  if (is.null(sample$measured$rows)) elements else sample$measured$rows[elements]
}

# What the earlier design says of each PSU, whose `first` element is given.
earlier_psus <- function(sample, first, has_list) {
  rows <- data_rows(sample, first)
  certain <- sample[["certain"]][rows]
  if (is.null(sample$stages) && has_list) {
    flags <- drawn_flags(".certain", dotted_names(sample$data, "data"), "data", default = FALSE)
    certain <- rep_len(flags, nrow(sample$data))[rows]
  }
  old <- sorted_keys(with_role(sample$ids, "strata"), first)$rank
  sampled <- if (isTRUE(sample$keep_emptied)) sample$psus_in_stratum[rows]
  list(old = old, certain = certain, fraction = sample$fraction[rows], sampled = sampled)
}

# A design's own variance, where it has sampling fractions or is calibrated.
earlier_design <- function(sample) {
  if (is.null(sample$fraction) && is.null(sample$calibration)) {
    return(NULL)
  }
  values <- function(role) unlist(lapply(with_role(sample$row_ids, role), `[`, "values"), recursive = FALSE)[[1]]
  psus <- list(
    stratum = values("strata"), unit = values("psu"), sampled = sample$psus_in_stratum,
    fraction = if (!is.null(sample[["certain"]])) as.double(sample$certain)
  )
  list(
    whole = if (!is.null(sample$fraction)) list(stages = sample$stages, calibration = sample$calibration),
    calibrated = if (!is.null(sample$calibration)) list(stages = list(psus), calibration = sample$calibration),
    rows = sample$measured$rows
  )
}

# Each PSU's place in the list that `order` sorts, with ties sorted by id as in a draw.
sorted_places <- function(order, sample, first, psus) {
  if (!is_given(order, "order")) {
    return(seq_along(first))
  }
  own <- with_role(sample$ids, c("strata", "psu"))
  read <- function(term) {
    if (!any(all.vars(term$expr) %in% names(sample$data)) && any(all.vars(term$expr) %in% names(psus))) {
      return(take_ids(naming_data("psus", read_ids(list(term), psus)), listed_rows(sample, first, psus))[[1]])
    }
    id <- element_columns(read_ids(list(term), sample$data), sample$measured)
    if (length(index_ids(c(own, id))$first) > length(index_ids(own)$first)) {
      abort("%s varies within PSUs. Sort by what each PSU has as a whole, such as its district.", term$label)
    }
    take_ids(id, first)[[1]]
  }
  keys <- c(lapply(grouping_terms(order, "order"), read), take_ids(with_role(own, "psu"), first))
  base::order(order_ids(keys, collate = FALSE))
}

# The row of the list for each of the earlier PSUs.
listed_rows <- function(sample, first, psus) {
  terms <- c(sample$strata_terms, sample$psu_terms)
  if (length(sample$psu_terms) == 0 || !all(all.vars(sample$psu_terms[[1]]$expr) %in% names(psus))) {
    abort("`order` names a column of `psus`, which then needs that of `cluster` too. Add it, or merge the tables.")
  }
  ids <- take_ids(read_ids(terms, sample$data), data_rows(sample, first))
  keys <- naming_data("psus", read_ids(terms, psus))
  check_listed_once(keys, "psus")
  rows <- match_keys(ids, id_values(keys), "`psus`")
  if (anyNA(rows)) {
    abort(
      "`psus` lacks the earlier %s, whose place in `order` is therefore unknown. Give `data` that column.",
      name_few(key_text(ids, which(is.na(rows))), "PSU")
    )
  }
  rows
}
