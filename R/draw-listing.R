# What the field listing says of each chosen PSU: listed, empty, replaced or not visited.

# The rows of `chosen` that are `used` and `empty`, with its `keys` and the elements `found` in each that is used.
# Each of those elements has its row of the listing in `rows`, its `psu` among the used, and with `count` its `line`.
read_listing <- function(listing, chosen, psus, count, empty, ssus) {
  keys <- chosen_ids(chosen)
  units <- find_units(listing, "listing", keys, "chosen")
  counts <- if (is_given(count, "count")) read_listed_counts(count, listing, units$unit, keys, ssus)
  unit <- replace(units$unit, is.na(counts), NA)
  unit[outside_segment(listing, chosen, psus, unit)] <- NA
  filled <- if (is.null(counts)) unit else unit[which(counts > 0)]
  named <- find_empty_psus(empty, keys)
  if (any(named %in% filled)) {
    both <- key_text(keys, intersect(named, filled))
    abort("`empty` names %s, in which `listing` has elements. Correct one of the two.", name_few(both, "PSU"))
  }
  candidates <- intersect(order(psus$role, !is.na(psus$.replaces), psus$.psu), c(unit, named))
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
  c(listed, list(rows = rows, psu = psu, found = tabulate(psu, length(used))))
}

read_listed_counts <- function(count, listing, unit, keys, ssus) {
  term <- value_term(count, "count")
  counts <- evaluate_counts(term, listing)
  wrong <- which(counts < 0 | counts != round(counts) | counts > 1e8)
  if (length(wrong) > 0) {
    abort("%s must be a whole number from 0 to 100 million, and is not in %s.", term$label, name_few(wrong, "row"))
  }
  own <- which(!is.na(unit))
  ids <- c(take_ids(keys, unit), if (!is.null(ssus)) read_ids(list(ssus$term), listing))
  cell <- index_ids(take_ids(ids, own))
  twice <- own[cell$rows[cell$code] > 1]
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
    found <- units$unit
    strangers <- units$strangers(which(is.na(found)))
  } else {
    id <- id_column(empty, "psu", "`empty`", "empty")
    last <- keys[length(keys)]
    found <- match_drawn_ids(list(id), last, "chosen")
    names <- key_text(last, TRUE)
    for (name in intersect(names[found], names[duplicated(names)])) {
      abort("Several chosen PSUs are called %s. Give `empty` as a data frame, with all their id columns.", quoted(name))
    }
    found[is.na(found)] <- match(id_text(id$values), key_text(keys, TRUE))[is.na(found)]
    strangers <- id_text(id$values)[is.na(found)]
  }
  if (anyNA(found)) {
    abort("`empty` names %s, which `chosen` does not have.", name_few(quoted(strangers), "PSU"))
  }
  unique(found)
}

report_listing <- function(keys, psus, reached, unused) {
  replacing <- reached[!is.na(psus$.replaces[reached])]
  if (length(replacing) > 0) {
    replaced <- match(psus$.replaces[replacing], psus$.psu)
    replaced <- ifelse(is.na(replaced), "a chosen PSU", key_text(keys, replaced))
    inform("Replacements are used: %s.", list_few(paste(key_text(keys, replacing), "for", replaced)))
  }
  if (length(unused) > 0) {
    inform(
      "`listing` has %s that the sample does not need (%s). Their rows are left out.",
      count_of(length(unused), "PSU"), list_few(unused)
    )
  }
  absent <- which(is.na(psus$.replaces) & !psus$role %in% psus$role[reached])
  if (length(absent) > 0) {
    warn(c(
      "`listing` has no rows for the chosen %s, or no count. Such a PSU counts as not visited, and final_weights()",
      "makes up for it. If it has no elements, name it in `empty`."
    ), name_few(key_text(keys, absent), "PSU"))
  }
  dropped <- sum(as.double(psus$.stratum_psus[!duplicated(psus$.stratum)])) - length(unique(psus$role))
  strata <- psus$.total_strata[1] - length(unique(psus$.stratum))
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
  counted <- !is.null(psus[[".expected"]])
  size <- if (counted) psus$.expected else psus[[".size"]]
  # Equal chances, or a few sizes in unknown units, lead one to expect nothing.
  if (!counted && length(unique(size)) < 3) {
    return(invisible())
  }
  share <- if (is.null(psus[[".segment_prob"]])) 1 else psus$.segment_prob
  growth <- if (length(size) < 3) 1 else stats::median(listed$found / (size * share))
  if (counted && abs(log10(growth)) > 1) {
    inform("Throughout, the listing has about %s times the list's count of elements.", format_number(growth, 2))
  }
  expected <- size * share * growth
  far <- which(listed$found < expected / 3 | listed$found > expected * 3)
  if (length(far) > 0) {
    far <- far[order(-abs(log(listed$found / expected))[far])]
    shown <- function(x) vapply(round(x[far]), format_count, "")
    warn(c(
      "The listing is far from what the list and the other PSUs lead one to expect: %s. The weights follow the",
      "listing. If only a part was listed, give its chance as `segment`; otherwise check the PSU's boundaries."
    ), list_few(limit = 3, sprintf(
      "PSU %s has %s, not about %s (its size on the list is %s)", key_text(listed$keys, listed$used[far]),
      shown(listed$found), shown(expected), shown(size)
    )))
  }
}
