# What the field listing says of each chosen PSU: listed, empty, replaced or not visited.

# The rows of `chosen` that are `used` and `empty`, with its `keys` and the `counts` of elements in each that is used.
# Each of those elements has its row of the listing in `rows`, its `psu` among the used, and with `count` its `line`.
read_listing <- function(listing, psus, count, empty, ssus) {
  keys <- chosen_ids(psus)
  units <- find_units(listing, "listing", keys, "chosen")
  counts <- if (is_given(count, "count")) read_listed_counts(count, listing, units$unit, keys, ssus)
  unit <- replace(units$unit, is.na(counts), NA)
  unit[outside_segment(listing, psus, unit)] <- NA
  filled <- if (is.null(counts)) unit else unit[which(counts > 0)]
  named <- find_empty_psus(empty, keys)
  if (any(named %in% filled)) {
    both <- key_text(keys, intersect(named, filled))
    abort("`empty` names %s, in which `listing` has elements. Correct one of the two.", name_few(both, "PSU"))
  }
  candidates <- intersect(order(psus$role, !is.na(psus$replaces), psus$psu), c(unit, named))
  reached <- candidates[!duplicated(psus$role[candidates])]
  used <- intersect(reached, filled)
  if (length(used) == 0) {
    abort("`listing` has no elements in any of the chosen PSUs.")
  }
  unneeded <- !units$unit %in% reached & (if (is.null(counts)) TRUE else !is.na(counts))
  report_listing(keys, psus, reached, units$strangers(which(unneeded)))
  rows <- which(unit %in% used)
  listed <- list(used = used, empty = setdiff(reached, used), keys = keys)
  if (!is.null(counts)) {
    lines <- sum(counts[rows])
    check_memory(100 * lines, sprintf("A listing of %s", count_of(lines, "line")), "Check `count`")
    listed$line <- sequence(counts[rows])
    rows <- rep(rows, counts[rows])
  }
  psu <- match(unit[rows], used)
  c(listed, list(rows = rows, psu = psu, counts = tabulate(psu, length(used))))
}

read_listed_counts <- function(count, listing, unit, keys, ssus) {
  term <- value_term(count, "count")
  counts <- evaluate_counts(term, listing)
  wrong <- which(counts < 0 | counts != round(counts) | counts > 1e8)
  if (length(wrong) > 0) {
    abort("%s must be a whole number from 0 to 100 million, and is not in %s.", term$label, name_few(wrong, "row"))
  }
  matched <- which(!is.na(unit))
  ids <- c(take_ids(keys, unit), if (!is.null(ssus)) read_ids(list(ssus$term), listing))
  cell <- index_ids(take_ids(ids, matched))
  twice <- matched[cell$rows[cell$code] > 1]
  if (length(twice) > 0) {
    abort(
      "With `count`, `listing` needs one row for each %s, but has several for %s (%s). Add up their counts.",
      if (is.null(ssus)) "PSU" else "SSU", list_few(unique(key_text(ids, twice))), name_few(twice, "row")
    )
  }
  counts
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

report_listing <- function(keys, psus, reached, unused) {
  replacing <- reached[!is.na(psus$replaces[reached])]
  if (length(replacing) > 0) {
    replaced <- match(psus$role[replacing], replace(psus$role, !is.na(psus$replaces), NA))
    replaced <- ifelse(is.na(replaced), "a chosen PSU", key_text(keys, replaced))
    inform("Replacements are used: %s.", list_few(paste(key_text(keys, replacing), "for", replaced)))
  }
  if (length(unused) > 0) {
    inform(
      "`listing` has %s that the sample does not need (%s). Their rows are left out.",
      count_of(length(unused), "PSU"), list_few(unused)
    )
  }
  absent <- which(is.na(psus$replaces) & !psus$role %in% psus$role[reached])
  if (length(absent) > 0) {
    warn(c(
      "`listing` has no rows for the chosen %s, or no count. Such a PSU counts as not visited, and final_weights()",
      "makes up for it, unless you bind a later batch that has it. If it has no elements, name it in `empty`."
    ), name_few(key_text(keys, absent), "PSU"))
  }
  recorded <- function(field, unit) sum(record_numbers(psus$records, field, 0)[psus$records$code[!duplicated(unit)]])
  dropped <- recorded("psus", psus$design) - length(unique(psus$role))
  strata <- recorded("strata", psus$draw) - length(unique(psus$design))
  if (dropped > 0 || strata > 0) {
    lacking <- c(if (dropped > 0) count_of(dropped, "PSU"), if (strata > 0) count_of(strata, "whole stratum"))
    warn(c(
      "`chosen` lacks %s of the draw, as after a merge or a filter. What is lacking counts as not visited, and",
      "final_weights() makes up for it."
    ), sub("stratums", "strata", paste(lacking, collapse = " and ")))
  }
}

# Lists age, and may count something else than the listing does. So each PSU is judged beside the others.
check_listed_counts <- function(listed, psus) {
  counted <- !is.null(psus$expected)
  size <- (if (counted) psus$expected else psus$size)[listed$used]
  # Equal chances, or a few sizes in unknown units, lead one to expect nothing.
  if (!counted && length(unique(size)) < 3) {
    return(invisible())
  }
  share <- if (is.null(psus$segment_prob)) 1 else psus$segment_prob[listed$used]
  growth <- if (length(size) < 3) 1 else stats::median(listed$counts / (size * share))
  if (counted && abs(log10(growth)) > 1) {
    inform("Throughout, the listing has about %s times the list's count of elements.", format_number(growth, 2))
  }
  expected <- size * share * growth
  far <- which(listed$counts < expected / 3 | listed$counts > expected * 3)
  if (length(far) > 0) {
    far <- far[order(-abs(log(listed$counts / expected))[far])]
    shown <- function(x) vapply(round(x[far]), format_count, "")
    warn(c(
      "The listing is far from what the list and the other PSUs lead one to expect: %s. The weights follow the",
      "listing. If only a part was listed, give its chance as `segment`; otherwise check the PSU's boundaries."
    ), list_few(limit = 3, sprintf(
      "PSU %s has %s, not about %s (its size on the list is %s)", key_text(listed$keys, listed$used[far]),
      shown(listed$counts), shown(expected), shown(size)
    )))
  }
}

# Rows may rightly be alike, as where a listing has only sex and age. So a warning needs PSUs of about the same size in
# which all rows differ, and repeats that are either many in a PSU or confined to a few. Or every row is there twice.
warn_if_pasted_twice <- function(listing, listed) {
  alike <- index_alike_rows(without_row_numbers(plain_vectors(listing)), listed)
  distinct <- tabulate(listed$psu[alike$first], length(listed$counts))
  repeats <- listed$counts - distinct
  has <- repeats > 0
  all_twice <- all(alike$rows == 2) & length(alike$rows) >= 20
  if (all_twice || repeats_stand_out(distinct, repeats)) {
    warn(c(
      "`listing` repeats %s in %s (%s), as if a part had been pasted twice. The weights follow the listing, so remove",
      "them unless they are different elements."
    ), count_of(sum(repeats), "row"), name_few(key_text(listed$keys, listed$used[has]), "PSU"),
    name_few(listed$rows[-alike$first], "row"))
  }
}

index_alike_rows <- function(columns, listed) {
  alike <- list(code = listed$psu, first = NULL)
  variety <- vapply(columns, function(x) length(unique(take(x, utils::head(listed$rows, 50)))), 0)
  for (values in columns[order(-variety)]) {
    if (length(alike$first) < length(listed$rows)) {
      alike <- index_ids(lapply(list(alike$code, take(values, listed$rows)), id_column, "psu", "Rows"))
    }
  }
  alike
}

repeats_stand_out <- function(distinct, repeats) {
  has <- repeats > 0
  if (!any(has) || all(has)) {
    return(FALSE)
  }
  others_differ <- stats::median(distinct[!has]) >= max(min(stats::median(distinct[has]) / 2, 20), 4)
  others_differ && (mean(has) <= 0.1 || stats::median((repeats >= pmax((distinct + repeats) / 5, 3))[has]) > 0)
}
