#' Draw one segment of each large PSU
#'
#' A PSU that is too large to list is cut into *segments* on a sketch map, and only one of them is listed. This draws
#' that segment, with a chance in proportion to a rough count of its dwellings. It also draws one class in each
#' school. The draw follows [set.seed()], and does not depend on the order of the rows.
#'
#' Give the result to [draw_elements()], whose weights take in the segment's chance. If the listing there has the
#' segments' column, its rows in other segments are left out. Sketches may come in batches: give each the result of
#' the one before.
#'
#' @param sketch Data frame with a row for each segment of each PSU that was cut up, and the columns that identify a
#'   PSU in `chosen`.
#' @param chosen Data frame: the result of [draw_psus()], which may have been through a file.
#' @param size One-sided formula: each segment's size, or `NULL` for equal chances. A segment of size 0 is never drawn.
#' @param id One-sided formula: the column of `sketch` that names a segment within its PSU. The default is the first
#'   other column that tells the segments apart. Without one, they are numbered in a new column, `segment`.
#' @return `chosen`, with the drawn segment's columns from `sketch`, which are `NA` for a PSU that was not cut up. A
#'   name that `chosen` has already gets `segment_` before it. `.segment_prob` is the segment's chance within its PSU,
#'   and 1 for a PSU that was not cut up.
#' @seealso `vignette("fieldwork")` follows a survey from plan to estimate.
#' @examples
#' set.seed(1)
#' chosen <- draw_psus(census_areas, cluster = ~area, psu_size = ~households, m = 6, n = 10)
#' sketch <- data.frame(area = chosen$area[2], segment = c("A", "B", "C"), dwellings = c(60, 45, 50))
#' segments <- draw_segments(sketch, chosen, size = ~dwellings)
#' segments[c("area", "segment", ".psu_prob", ".segment_prob")]
#' @export
draw_segments <- function(sketch, chosen, size = NULL, id = NULL) {
  check_required()
  psus <- read_chosen(chosen)
  chances <- segment_shares(psus)
  chosen <- set_columns(psus$table, list(segment_prob = chances))
  if (is.data.frame(sketch) && nrow(sketch) == 0) {
    return(chosen)
  }
  sketch <- dotted_names(read_data(sketch, "sketch"), "sketch")
  keys <- chosen_ids(psus, sketch)
  naming_data("sketch", {
    units <- find_units(sketch, "sketch", keys, "chosen")
    term <- if (is_given(size, "size")) value_term(size, "size")
    sizes <- if (is.null(term)) rep(1, nrow(sketch)) else evaluate_counts(term, sketch)
    sizes <- complete_counts(sizes, !is.na(units$unit), term$label)
    rows <- drawable_segments(units, sizes, keys, chances)
    described <- without_row_numbers(plain_vectors(without_dot_columns(sketch)))
    described <- described[setdiff(names(described), as_named_in(vapply(keys, `[[`, "", "name"), sketch))]
    name <- segment_id_column(id, described, units$unit, rows, term)
  })
  if (is.na(name)) {
    name <- make.unique(c(names(described), "segment"))[length(described) + 1]
    described[[name]] <- stats::ave(seq_along(sizes), units$unit, FUN = seq_along)
  }
  cut <- unique(units$unit[rows])
  cut <- cut[order(psus$draw[cut], psus$psu[cut])]
  listed <- order_ids(list(id_column(take(described[[name]], rows), "psu", "`id`")), collate = FALSE)
  stage <- list(parent = match(units$unit[rows], cut), size = sizes[rows], listed = listed, sorted = TRUE)
  drawn <- draw_stages(list(stage), list(rep(1, length(cut))))[[1]]
  chosen <- set_columns(chosen, list(segment_prob = replace(chances, cut, drawn$probability)))
  with_segment_columns(chosen, lapply(described, take, rows[drawn$unit]), cut, name)
}

# The rows of the sketch to draw from.
drawable_segments <- function(units, sizes, keys, earlier_chances) {
  if (anyNA(units$unit)) {
    strangers <- units$strangers(which(is.na(units$unit)))
    warn(
      "`sketch` has %s that `chosen` does not (%s). Their rows are left out; check the spelling.",
      count_of(length(strangers), "PSU"), list_few(strangers)
    )
  }
  rows <- which(sizes > 0)
  bare <- setdiff(units$unit, c(units$unit[rows], NA))
  if (length(bare) > 0 || !is.finite(sum(sizes))) {
    abort("`size` must add up to a positive number in each PSU, and does not in %s.", list_few(key_text(keys, bare)))
  }
  clusters <- index_ids(keys)
  for (town in intersect(units$unit, clusters$first[clusters$rows > 1])) {
    abort("PSU %s has several clusters. Give `sketch` the column `.psu`, and rows for each.", key_text(keys, town))
  }
  again <- intersect(units$unit, which(earlier_chances < 1))
  if (length(again) > 0) {
    named <- name_few(key_text(keys, again), "PSU")
    abort("A segment has already been drawn in %s. Leave its rows out of `sketch`.", named)
  }
  rows
}

# The name of the column, among the sketch's `described` ones, that tells a PSU's segments apart; NA if none does.
segment_id_column <- function(id, described, unit, rows, size_term) {
  repeated <- function(x) rows[is_blank(take(x, rows)) | duplicated(paste(unit[rows], id_text(take(x, rows))))]
  if (is_given(id, "id")) {
    name <- columns_of(formula_terms(id, "id", "~segment"), described)
    if (length(name) != 1) {
      abort("`id` must name one column of `sketch`, other than the PSU's, as in id = ~segment.")
    }
  } else {
    names <- setdiff(names(described), all.vars(size_term$expr))
    name <- utils::head(names[name_stem(names) %in% c("segment", "class")], 1)
    if (length(name) == 0) {
      name <- Filter(function(name) length(repeated(described[[name]])) == 0, names)[1]
      if (!is.na(name)) {
        inform("The segments are told apart by `sketch$%s`. If another column names them, give it as `id`.", name)
      }
      return(name)
    }
  }
  wrong <- repeated(described[[name]])
  if (length(wrong) > 0) {
    where <- name_few(wrong, "row")
    abort("`sketch$%s` is blank or repeats within a PSU (%s). It needs one row for each segment.", name, where)
  }
  name
}

# Adds the drawn segments' `columns` in the rows that were `cut`. `id` is the name of the one that identifies them.
with_segment_columns <- function(chosen, columns, cut, id) {
  held <- lapply(plain_vectors(chosen), take, cut)
  is_copy <- function(name) name != id && identical(id_text(held[[name]]), id_text(columns[[name]]))
  targets <- stats::setNames(nm = setdiff(names(columns), Filter(is_copy, intersect(names(columns), names(held)))))
  taken <- targets %in% names(Filter(function(x) !all(is_blank(x)), held))
  targets[taken] <- paste0("segment_", targets[taken])
  for (name in names(targets)) {
    chosen[[targets[[name]]]] <- fill_rows(chosen[[targets[[name]]]], columns[[name]], cut, nrow(chosen))
  }
  set_columns(chosen, list(segment_id = targets[[id]]))
}

# A `column`, which an earlier batch of sketches may have started, with `values` in some `rows`.
fill_rows <- function(column, values, rows, length) {
  if (all(is_blank(column))) {
    return(take(values, match(seq_len(length), rows)))
  }
  plain <- function(x) if (is.factor(x)) as.character(x) else as.vector(unclass(x))
  replace(plain(column), rows, plain(values))
}

# The rows of a listing that say that they lie in another segment than the drawn one. `unit` is each row's in `chosen`.
outside_segment <- function(listing, psus, unit) {
  chosen <- psus$table
  name <- setdiff(read_columns(chosen, "segment_id", "chosen")$segment_id, "")
  name <- intersect(as_named_in(utils::head(as.character(name), 1), chosen), names(chosen))
  column <- if (length(name) == 1) intersect(as_named_in(c(name, sub("^segment_", "", name)), listing), names(listing))
  if (length(column) == 0 || is.null(psus$segment_prob)) {
    return(integer())
  }
  ids <- table_ids(listing, column[1], "listing")
  rows <- which(psus$segment_prob[unit] < 1 & !is_blank(ids[[1]]$values))
  if (length(rows) == 0) {
    return(integer())
  }
  cut <- unique(unit[rows])
  psu <- function(values) list(id_column(values, "strata", "`.psu`"))
  keys <- c(psu(cut), take_ids(table_ids(chosen, name, "chosen"), cut))
  outside <- rows[is.na(match_drawn_ids(c(psu(unit[rows]), take_ids(ids, rows)), keys, "chosen"))]
  for (wrong in setdiff(unit[outside], unit[setdiff(rows, outside)])) {
    abort(
      "In PSU %s, `listing$%s` never has the segment that was drawn, %s. List that one, or correct the column.",
      key_text(chosen_ids(psus), wrong), column[1], quoted(id_text(take(chosen[[name]], wrong)))
    )
  }
  if (length(outside) > 0) {
    inform("`listing` has %s outside the drawn segments, left out here.", count_of(length(outside), "row"))
  }
  outside
}

# The chance of each chosen PSU's segment, from `segment` or from draw_segments(); NULL without either.
segment_chances <- function(segment, listing, psus, listed) {
  chosen <- psus$table
  if (!is_given(segment, "segment")) {
    return(psus$segment_prob)
  }
  term <- value_term(segment, "segment")
  columns <- all.vars(term$expr)
  in_chosen <- !any(columns %in% names(listing)) && any(columns %in% names(chosen))
  values <- as_doubles(evaluate_term(term, if (in_chosen) chosen else listing, for_arithmetic = TRUE), term$label)
  rows <- if (in_chosen) listed$used[listed$psu] else listed$rows
  values <- unname(replace(values, is.na(values), 1)[rows])
  refuse <- function(test, rule) {
    if (any(test)) {
      named <- key_text(listed$keys, listed$used[unique(listed$psu[test])])
      abort("%s %s (%s).", term$label, rule, name_few(named, "PSU"))
    }
  }
  refuse(values <= 0 | values > 1, "must be a chance above 0 and at most 1, such as 0.25 for one segment of four")
  refuse(values != values[match(listed$psu, listed$psu)], "must be the same in all rows of a PSU")
  chances <- segment_shares(psus)
  before <- chances[listed$used[listed$psu]]
  refuse(before < 1 & values < 1 & abs(values / before - 1) > 1e-6, "differs from the chance that draw_segments() gave")
  replace(chances, listed$used[listed$psu], pmin(values, before))
}
