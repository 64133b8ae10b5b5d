# What the field listing says of each chosen PSU: listed, empty, replaced or not visited.

# The rows of `chosen` that are `used` and `empty`, with its `keys` and the `counts` of elements in each that is used.
# Each of those elements has its row of the listing in `rows`, its `psu` among the used, and with `count` its `line`.
read_listing <- function(listing, psus, count, empty, ssus) {
  keys <- chosen_ids(psus, listing)
  units <- find_units(listing, "listing", keys, "chosen")
  counts <- if (is_given(count, "count")) read_listed_counts(count, listing, units$unit, keys, ssus)
  unit <- replace(units$unit, is.na(counts), NA)
  unit[outside_segment(listing, psus, unit)] <- NA
  lines <- sum(counts[!is.na(unit)])
  check_memory(100 * lines, sprintf("A listing of %s", count_of(lines, "line")), "Check `count`")
  listed <- visit_psus(psus, keys, unit, "listing", counts, find_empty_psus(empty, keys))
  unneeded <- !units$unit %in% c(listed$used, listed$empty) & (if (is.null(counts)) TRUE else !is.na(counts))
  report_listing(psus, listed, "listing", units$strangers(which(unneeded)))
  listed
}

# The core's part of that, from each row's `unit` among the chosen PSUs. `arg` names the listing.
visit_psus <- function(psus, keys, unit, arg, counts = NULL, empty = integer()) {
  towns <- if (has_repeats(psus$records)) index_ids(keys)
  listing <- list(psu = unit, counts = counts, empty = empty, first_cluster = towns$first[towns$code])
  listed <- from_rust(rs_read_listing(psus, listing), function(failure) {
    named <- name_few(key_text(keys, failure$at), "PSU")
    switch(failure$kind,
      not_empty = abort("`empty` names %s, in which `%s` has elements. Correct one of the two.", named, arg),
      no_elements = abort("`%s` has no elements in any of the chosen PSUs.", arg)
    )
  })
  c(listed, list(keys = keys))
}

read_listed_counts <- function(count, listing, unit, keys, ssus) {
  term <- value_term(count, "count")
  counts <- evaluate_counts(term, listing)
  wrong <- which(counts < 0 | counts != round(counts) | counts > 1e8)
  if (length(wrong) > 0) {
    abort("%s must be a whole number from 0 to 100 million, and is not in %s.", term$label, name_few(wrong, "row"))
  }
  # A table that was made from `chosen` has a town's count once for each of its clusters.
  clusters <- index_ids(keys)
  is_town <- (clusters$rows[clusters$code] > 1)[unit] %in% TRUE
  is_copy <- is_town & duplicated(number_rows(unit, counts))
  matched <- which(!is.na(unit) & !is_copy)
  ids <- c(take_ids(keys, unit), if (!is.null(ssus)) read_ids(list(ssus$term), listing))
  cell <- index_ids(take_ids(ids, matched))
  twice <- matched[cell$rows[cell$code] > 1]
  if (length(twice) > 0) {
    abort(
      "With `count`, `listing` needs one row for each %s, but has several for %s (%s). %s.",
      if (is.null(ssus)) "PSU" else "SSU", list_few(unique(key_text(ids, twice))), name_few(twice, "row"),
      if (any(is_town[twice])) "Give the whole PSU's count, or add the column `.psu`" else "Add up their counts"
    )
  }
  replace(counts, is_copy, NA)
}

# The rows of `chosen` that `empty` names. Where several columns identify a PSU, the last alone may do.
find_empty_psus <- function(empty, keys) {
  if (NROW(empty) == 0) {
    return(integer())
  }
  if (is.data.frame(empty)) {
    units <- find_units(empty, "empty", keys, "chosen")
    rows <- units$unit
    strangers <- units$strangers(which(is.na(rows)))
  } else {
    id <- id_column(empty, "psu", "`empty`", "empty")
    last <- keys[length(keys)]
    rows <- match_drawn_ids(list(id), last, "chosen")
    names <- key_text(last, TRUE)
    for (name in intersect(names[rows], names[duplicated(names)])) {
      abort("Several chosen PSUs are called %s. Give `empty` as a data frame, with all their id columns.", quoted(name))
    }
    rows[is.na(rows)] <- match(id_text(id$values), key_text(keys, TRUE))[is.na(rows)]
    strangers <- id_text(id$values)[is.na(rows)]
  }
  if (anyNA(rows)) {
    abort("`empty` names %s, which `chosen` does not have.", name_few(quoted(strangers), "PSU"))
  }
  unique(rows)
}

# `unused` names the PSUs whose rows are left out.
report_listing <- function(psus, listed, arg, unused) {
  name <- function(rows) key_text(listed$keys, rows)
  if (length(listed$replacing) > 0) {
    replaced <- ifelse(is.na(listed$replaced), "a chosen PSU", name(listed$replaced))
    inform("Replacements are used: %s.", list_few(paste(name(listed$replacing), "for", replaced)))
  }
  if (length(listed$reserves) > 0) {
    made_up <- sprintf(" They make up for %s, not visited.", name_few(name(listed$made_up), "PSU"))
    inform("Reserves are used: %s.%s", list_few(name(listed$reserves)), if (length(listed$made_up) > 0) made_up else "")
  }
  if (length(unused) > 0) {
    inform(
      "`%s` has %s that the sample does not need (%s). Their rows are left out.", arg,
      count_of(length(unused), "PSU"), list_few(unused)
    )
  }
  if (length(listed$absent) > 0) {
    warn(c(
      "`%s` has no rows for the chosen %s%s. Such a PSU counts as not visited, and final_weights()",
      "makes up for it, unless you bind a later batch that has it.",
      if (arg == "listing") "If it has no elements, name it in `empty`."
    ), arg, name_few(name(listed$absent), "PSU"), if (arg == "listing") ", or no count" else "")
  }
  lacking <- count_absent(listed$lacking)
  if (!is.null(lacking)) {
    warn(c(
      "`chosen` lacks %s of the draw, as after a merge or a filter. What is lacking counts as not visited, and",
      "final_weights() makes up for it.", if (!is.null(psus$panel)) "To take a round's panels, use keep_panels()."
    ), sub(" strat", " whole strat", lacking))
  }
}

check_listed_counts <- function(listed, psus, counts = listed$counts * listed$clusters) {
  counted <- !is.null(psus$expected)
  size <- as.double((if (counted) psus$expected else psus$size)[listed$used])
  odd <- from_rust(rs_unexpected_counts(counts, size, psus$segment_prob[listed$used], counted))
  if (counted && abs(log10(odd$growth)) > 1) {
    inform("Throughout, the listing has about %s times the list's count of elements.", format_number(odd$growth, 2))
  }
  if (length(odd$far) > 0) {
    shown <- function(x) vapply(round(x), format_count, "")
    warn(c(
      "The listing is far from what the list and the other PSUs lead one to expect: %s. The weights follow the",
      "listing. If only a part was listed, give its chance as `segment`; otherwise check the PSU's boundaries."
    ), list_few(limit = 3, sprintf(
      "PSU %s has %s, not about %s (its size on the list is %s)", key_text(listed$keys, listed$used[odd$far]),
      shown(counts[odd$far]), shown(odd$expected), shown(size[odd$far])
    )))
  }
}

warn_if_pasted_twice <- function(listing, listed) {
  psu <- number_rows(key_text(listed$keys, listed$used))[listed$psu]
  columns <- lapply(without_row_numbers(plain_vectors(listing)), take, listed$rows)
  repeats <- from_rust(rs_pasted_twice(c(list(psu), columns), run_settings()))
  if (length(repeats) > 0) {
    psus <- name_few(unique(key_text(listed$keys, listed$used[sort(listed$psu[repeats])])), "PSU")
    warn(c(
      "`listing` repeats %s in %s (%s), as if a part had been pasted twice. The weights follow the listing, so remove",
      "them unless they are different elements."
    ), count_of(length(repeats), "row"), psus, name_few(listed$rows[repeats], "row"))
  }
}
