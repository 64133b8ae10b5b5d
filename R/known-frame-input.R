# Reads a frame for from_frame(): its rows, and the order of its PSUs.

# A frame has the `input` of its trip, the `keys` of its estimates and the elements' `breakdowns`; and from rows, what
# is `measured`.
read_frame_rows <- function(terms, formula, strata, domains, data, element, members) {
  data <- read_frame_data(data)
  ids <- read_ids(terms$ids, data)
  measured <- read_measured(formula, domains, data, ids, terms$ids, element, members)
  if (is.null(element)) {
    inform_if_people(data, ids)
  }
  warn_if_psus_restart(data, with_role(ids, c("strata", "psu")), domains, strata)
  breakdowns <- measured$tables[[1]]$breakdowns
  groups <- lapply(breakdowns[-1], function(by) id_column(by$codes, "domain", ticked(by$name)))
  of_elements <- function(ids) element_columns(ids, measured)
  # read_measured() has seen to it that an element lies in one cluster.
  ids <- if (is.null(measured$rows)) ids else take_ids(ids, measured$rows)
  ids <- c(ids, of_elements(read_ids(terms$sizes, data)), groups, of_elements(read_ids(terms$order, data)))
  has_ratios <- any(lengths(measured$count) > 0)
  input <- if (has_ratios || any(measured$table > 1)) {
    c(cluster_input(ids), list(measured = measured))
  } else {
    c(cluster_input(ids, measured, na.rm = TRUE), list(ratios = rep(NA_real_, 2 * length(measured$values))))
  }
  list(input = input, keys = measured$keys, breakdowns = breakdowns, has_ratios = has_ratios, measured = measured)
}

# The variables of `order` split the cells as domains do, which shows where one varies within a PSU.
frame_order_terms <- function(order, outcomes) {
  terms <- grouping_terms(order, "order")
  columns <- function(terms) unlist(lapply(terms, function(term) all.vars(term$expr)))
  shared <- intersect(columns(terms), columns(outcomes))
  if (length(shared) > 0) {
    inform(c(
      "`order` uses %s, and so does an outcome. The plan will only come true if those values are known before the",
      "survey. Otherwise sort by an earlier measurement."
    ), list_few(ticked(shared)))
  }
  lapply(terms, function(term) c(replace(term, "role", "domain"), sorts = TRUE))
}

# The PSUs as a draw lists them. The `sorting` ids have a value per cell.
order_frame_psus <- function(clusters, sorting) {
  for (id in sorting) {
    first <- index_ids(list(id_column(clusters$psu_of_cell, "psu", "unit"), id))$first
    psus <- clusters$psu_of_cell[first]
    varying <- clusters$psu_first[unique(psus[duplicated(psus)])]
    if (length(varying) > 0) {
      abort(c(
        "%s varies within %s, but it is whole PSUs that are sorted.",
        "Give each PSU one value, such as its mean from ave()."
      ), id$label, name_few(key_text(with_role(clusters$ids, c("strata", "psu")), varying), "PSU"))
    }
  }
  order_ids(take_ids(c(sorting, with_role(clusters$ids, "psu")), clusters$psu_first), collate = FALSE)
}
