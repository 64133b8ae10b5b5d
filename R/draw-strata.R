# How a plan's strata meet those of a list, and whether the list can give what the plan asks.

# The id columns of the strata, of which the first, if the plan has keys, numbers the rows of its design.
# Rows that are not `needed` may lie in strata that the plan lacks.
read_strata <- function(plan, data, arg, needed = seq_len(nrow(data))) {
  shared <- read_ids(plan$shared_terms, data)
  if (length(plan$keys) == 0) {
    return(shared)
  }
  ids <- read_ids(plan$key_terms, data)
  for (id in Filter(function(id) anyNA(id$values), ids)) {
    abort_missing(id$label, sum(is.na(id$values)), find_rows(id$values, is.na))
  }
  index <- index_ids(ids)
  row <- match_keys(take_ids(ids, index$first), plan$keys, "the plan")
  found <- key_text(ids, index$first)
  planned <- key_labels(plan$keys)
  used <- tabulate(index$code[needed], length(row)) > 0
  if (anyNA(row[used])) {
    abort(
      "`%s` has %s, which the plan lacks. It has %s. Correct the names, or plan again with these strata.",
      arg, name_few(quoted(found[used & is.na(row)]), "stratum"), list_few(quoted(planned))
    )
  }
  if (!all(seq_along(planned) %in% row[used])) {
    abort("`%s` has nothing to draw in the plan's %s.", arg, name_few(quoted(planned[-row[used]]), "stratum"))
  }
  labels <- make.unique(c(planned, found[is.na(row)]))
  row[is.na(row)] <- seq_along(labels)[-seq_along(planned)]
  c(list(id_column(structure(row[index$code], levels = labels, class = "factor"), "strata", "`strata`")), shared)
}

# The strata of some PSUs, numbered in sorted order: each PSU's `code`, and each stratum's `first` PSU and `label`.
number_strata <- function(ids, psus = length(ids[[1]]$values)) {
  if (length(ids) == 0) {
    return(list(code = rep(1L, psus), first = 1L))
  }
  index <- index_ids(ids)
  sorted <- order_ids(take_ids(ids, index$first), collate = FALSE)
  list(code = order(sorted)[index$code], first = index$first[sorted], label = key_text(ids, index$first[sorted]))
}

# number_strata() with each stratum's `row` of the plan's design, its `sizes` (m, n and perhaps q), and the `most`
# that each take may grow to. `ids` and `psu_sizes` have a value for each PSU, which `repeats` or not.
plan_strata <- function(plan, ids, psu_sizes, repeats = FALSE) {
  strata <- number_strata(ids, length(psu_sizes))
  row <- if (length(plan$keys) > 0) as.integer(ids[[1]]$values)[strata$first] else rep(1L, length(strata$first))
  labels <- if (length(plan$keys) > 0) key_labels(plan$keys)
  if (!is.null(plan$given)) {
    plan$sizes <- Map(given_per_stratum, plan$given, names(plan$given), list(ids), list(strata))
    plan$elements <- Reduce(`*`, plan$sizes)
    row <- seq_along(row)
    labels <- strata$label
  }
  if (repeats && !is.null(plan[["elements"]])) {
    # The plan counts a town as one PSU with a larger take, which now becomes further clusters.
    plan$sizes$m <- pmax(plan$sizes$m, round(plan[["elements"]] / plan$sizes$n), na.rm = TRUE)
  }
  sizes <- lapply(plan$sizes, `[`, row)
  available <- if (repeats) rep(Inf, length(row)) else tabulate(strata$code)
  sizes$m <- share_psus(plan$sizes$m, as.vector(rowsum(psu_sizes, strata$code)), available, row)
  short <- which(as.vector(rowsum(sizes$m, row)) < plan$sizes$m)
  if (length(short) > 0) {
    warn(
      "The plan asks for more PSUs than the list has%s (%s against %s), so all of them are taken. %s.",
      in_strata(labels, short), format_count(plan$sizes$m[short[1]]),
      format_count(sum(available[row == short[1]])), "The precision may fall short of the plan's"
    )
  }
  most <- lapply(names(sizes)[-1], function(stage) {
    if (is.null(plan$most[[stage]])) rep(Inf, length(row)) else plan$most[[stage]][row]
  })
  paid <- list(elements = plan[["elements"]], nominal = Reduce(`*`, plan$sizes), labels = labels)
  c(strata, list(row = row, sizes = sizes, most = most, paid = paid))
}

in_strata <- function(labels, which) {
  if (is.null(labels)) "" else paste(" in", name_few(quoted(labels[which]), "stratum"))
}

# Shares each group's `m` among its strata in proportion to their `totals`. Each gets two PSUs if `m` allows.
share_psus <- function(m, totals, available, group = rep(1L, length(totals))) {
  strata <- tabulate(group, length(m))
  for (few in which(m < strata)) {
    abort(
      "The plan has %s for %s, and each stratum needs one. Merge strata, or use plan_survey().",
      count_of(m[few], "PSU"), count_of(strata[few], "stratum")
    )
  }
  from_rust(rs_share_psus(as.double(m), as.integer(group), as.double(totals), as.double(available)))
}

# Warns where the elements that a draw is `expected` to give in each stratum are far from those that were paid for.
# Without `exact` counts of elements, small clusters may give fewer than expected, as the plan may have known.
check_elements_paid <- function(strata, expected, exact = TRUE) {
  paid <- strata$paid
  expected <- as.vector(rowsum(expected, strata$row))
  upper <- if (exact) paid$elements else pmax(paid$elements, paid$nominal)
  known <- which(paid$nominal < whole_take & is.finite(paid$elements))
  is_far <- function(found, lower, upper, factor) found < lower / factor | found > upper * factor
  far <- known[is_far(expected, paid$elements, upper, 1.5)[known]]
  overall <- is_far(sum(expected[known]), sum(paid$elements[known]), sum(upper[known]), 1.15)
  if (!overall && length(far) == 0) {
    return(invisible())
  }
  rows <- if (overall) known else far[1]
  fewer <- sum(expected[rows]) < sum(paid$elements[rows])
  warn(
    "The draw will give about %s elements%s, where the plan counts on %s, because %s. %s.",
    format_count(round(sum(expected[rows]))), if (overall) "" else in_strata(paid$labels, rows),
    format_count(round(sum(paid$elements[rows]))),
    if (fewer) "PSUs are too few, or smaller than the take" else "large PSUs are certain, and give more than the take",
    if (fewer) {
      "The precision will fall short. Check the sizes, merge small PSUs, or use plan_survey() with this list"
    } else {
      "That will cost more. Split large PSUs on the list, or use plan_survey() with this list and a `max` on the take"
    }
  )
}
