# From a frame with a row per element to the stages that Rust draws.
#
# A stage has each unit's `parent` and `size` (NULL for equal chances), the units as `listed`, and whether the
# draw keeps that order (`sorted`).

# The ids of a frame's clusters, and of their sizes where `size`, a list for PSUs and SSUs, has formulas.
frame_ids <- function(terms, size, data) {
  roles <- c("psu_value", "ssu_value")
  sizes <- Map(function(size, role) if (inherits(size, "formula")) size_terms(size, "size", role), size, roles)
  psu <- if (!is.null(terms$psu_terms)) read_psu_id(terms$psu_terms, data)
  c(psu, read_ids(c(terms$ssu_terms, unlist(sizes, recursive = FALSE)), data))
}

read_order <- function(order, data) {
  read_ids(grouping_terms(order, "order"), data)
}

# The `stages` of a frame, of which the first lacks its parents, and the `strata` ids of each PSU.
# `sorting` holds the columns of `order`, which sort no stage above the `outermost`.
frame_stages <- function(ids, size, sorting, outermost = 1) {
  clusters <- index_clusters(ids)
  cell <- clusters$cell_of_row
  codes <- if (clusters$stages == 3) list(clusters$psu_of_cell[cell], cell) else list(cell)
  stages <- list()
  for (level in seq_along(codes)) {
    code <- codes[[level]]
    first <- which(!duplicated(code))
    # A variable sorts the outermost stage in whose units it is constant.
    is_constant <- function(id) length(index_ids(list(id_column(code, "psu", "unit"), id))$first) == length(first)
    own <- level >= outermost & vapply(sorting, is_constant, NA)
    sizes <- if (identical(size[[level]], "count")) as.double(tabulate(code))
    for (id in take_ids(with_role(ids, c("psu_value", "ssu_value")[level]), first)) {
      sizes <- unname(as_doubles(id$values, id$label))
    }
    keys <- take_ids(c(sorting[own], with_role(ids, c("psu", "ssu")[level])), first)
    stages[[level]] <- list(
      parent = if (level > 1) codes[[level - 1]][first], size = sizes, first = first,
      listed = order_ids(keys, collate = FALSE), sorted = any(own)
    )
    sorting <- sorting[!own]
  }
  sorted <- length(sorting) > 0
  elements <- list(parent = cell, listed = if (sorted) order_ids(sorting, collate = FALSE), sorted = sorted)
  # PSUs with equal chances are drawn like the others, so that they too have an interval and a random start.
  if (is.null(stages[[1]]$size)) {
    stages[[1]]$size <- rep(1, length(stages[[1]]$first))
  }
  list(stages = c(stages, list(elements)), strata = take_ids(with_role(ids, "strata"), stages[[1]]$first))
}

# A frame's `stages` and `strata` under a plan from read_plan(), with `sorting` from read_sorting(). Where `element`
# names elements that have several rows, each row's is in `element`. `arg` names the frame.
plan_frame <- function(plan, data, sorting, element, arg) {
  ids <- c(read_strata(plan, data, arg), frame_ids(plan, plan$size, data))
  frame <- element_stages(ids, plan$size, read_order(sorting$order, data), element, data)
  frame$strata <- plan_strata(plan, frame$strata, frame$stages[[1]]$size)
  frame$stages[[1]]$parent <- frame$strata$code
  check_rows_are_elements(frame$stages[[length(frame$stages)]]$parent, frame$strata$sizes, arg)
  if (sorting$promised && !is.null(sorting$order) && !frame$stages[[1]]$sorted) {
    warn("The plan counts on sorting the PSUs, but `order` varies within them, so the plan's promise is void.")
  }
  frame
}

# frame_stages() on the first row of each element, with each row's `element`, and whether a PSU's id `repeats`.
element_stages <- function(ids, size, sorting, element, data) {
  units <- NULL
  if (is_given(element, "element")) {
    index_clusters(ids)
    own <- read_ids(grouping_terms(element, "element"), data)
    check_ids(own)
    units <- index_ids(c(with_role(ids, c("strata", "psu", "ssu")), own))
    ids <- take_ids(ids, units$first)
    sorting <- take_ids(sorting, units$first)
  }
  frame <- frame_stages(ids, size, sorting)
  psus <- take_ids(with_role(ids, "psu"), frame$stages[[1]]$first)
  c(frame, list(element = units$code, repeats = any(index_ids(psus)$rows > 1)))
}

# A list of villages would pass for a frame of villages that each have one inhabitant.
# `sizes` ends with the take of the last stage.
check_rows_are_elements <- function(cell_of_row, sizes, arg) {
  if (max(cell_of_row) == length(cell_of_row) && any(sizes[[length(sizes)]] > 1)) {
    abort(c(
      "`%s` has only one row in each cluster, but it needs a row for each element, such as each household.",
      "To draw from a list of areas, use draw_psus(), and give draw_elements() the elements listed, or their `count`."
    ), arg)
  }
}

# A design as Rust reads it. `sizes` holds the count of the first stage in each parent, then the later takes, which
# grow in a certain unit up to `most`.
lay_out_draw <- function(stages, sizes, most = NULL, sequential = FALSE) {
  sizes <- unname(lapply(sizes, as.double))
  most <- if (is.null(most)) lapply(sizes[-1], `+`, Inf) else unname(lapply(most, as.double))
  list(stages = stages, counts = sizes[[1]], takes = sizes[-1], most = most, sequential = sequential)
}

# For each of the `stages`, the chosen units in the order of the list: their `unit` and `probability`, and their
# `parent` among the units chosen above. Each parent has a count of `available` units, an `interval` and a `start`.
draw_stages <- function(stages, sizes, seed = stats::runif(2)) {
  from_rust(rs_draw(lay_out_draw(stages, sizes), seed))
}
