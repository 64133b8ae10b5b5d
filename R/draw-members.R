#' Draw people within the sampled elements
#'
#' Draws `n` *members* in each element of a sample, such as one adult in each household. They are a simple random
#' sample of the element's rows in the roster, and an element with fewer gives them all. A member's weight is the
#' element's, times the people there over those drawn. The draw follows [set.seed()], and does not depend on the
#' order of the rows.
#'
#' An element without rows in the roster has nobody to draw, and gives no row. If households refused before they gave
#' a roster, make up for that first: give this function the result of [final_weights()].
#'
#' @param roster Data frame with a row for each person who may be drawn, and the columns that identify the person's PSU
#'   and element in `sample`. Rows in other elements are left out, and a message counts them.
#' @param sample Data frame with a row per element: the result of [draw_elements()], [draw_sample()] or
#'   [final_weights()], which may have been through a file.
#' @param n Number: the members to draw in each element. `Inf` takes all.
#' @param element One-sided formula: the columns that identify an element within its PSU, such as `~household`. The
#'   default is `.element` or `.line` if `roster` has one, and otherwise the first column of both tables that tells
#'   the sample's elements apart, which a message names.
#' @return The chosen rows of `roster`, with the other columns of `sample`, and these:
#'   * `.weight`: the member's weight;
#'   * `.member`: a number for each drawn member;
#'   * `.member_count`, `.member_prob`: the people in the element, and each one's chance within it.
#' @seealso [drawn_columns] describes the other columns. [svystage-members] shows how to plan for such a draw.
#' @examples
#' set.seed(1)
#' homes <- data.frame(area = rep(1:20, each = 30), household = 1:30)
#' sample <- draw_sample(homes, ~area, m = 4, n = 5)
#' roster <- sample[rep(1:20, times = rep(1:4, 5)), c("area", "household")]
#' roster$age <- round(runif(50, 18, 80))
#' adults <- draw_members(roster, sample)
#' head(adults[c("area", "household", "age", ".member_count", ".weight")])
#' @export
draw_members <- function(roster, sample, n = 1, element = NULL) {
  check_required()
  roster <- dotted_names(read_data(roster, "roster"), "roster")
  table <- read_table(read_data(sample, "sample"), "sample")
  sample <- table$dotted
  n <- read_take(n, "n")
  units <- table$columns
  draw <- record_codes(table$records, "draw")[units$record]
  if (!is.null(units[["member"]]) || anyDuplicated(number_rows(units$record, units$psu, units$element))) {
    abort("`sample` must have one row for each element, but has rows of members. Give the sample of households.")
  }
  warn_of_handling(table$findings, "sample")
  if (is.null(units$resolved)) {
    warn_of_absent_rows(table$findings, "sample")
  }
  keys <- drawn_ids(sample, element_key(element, roster, sample, table$records), "sample", table$records)
  unit <- find_units(roster, "roster", keys, "sample", "element")$unit
  rows <- which(!is.na(unit))
  filled <- unique(unit[rows])
  filled <- filled[order(draw[filled], units$element[filled], units$psu[filled])]
  if (length(rows) < nrow(roster)) {
    inform("`roster` has %s in elements that are not in `sample`, left out here.", count_of(sum(is.na(unit)), "row"))
  }
  if (length(filled) < nrow(sample)) {
    inform("`roster` has nobody in %s of `sample`.", count_of(nrow(sample) - length(filled), "element"))
  }
  people <- without_dot_columns(roster)
  sorting <- c(list(unit), unname(without_row_numbers(plain_vectors(people))))
  sorting <- take_ids(lapply(sorting, id_column, "psu", "`roster`"), rows)
  stage <- list(parent = match(unit[rows], filled), listed = order_ids(sorting, collate = FALSE), sorted = FALSE)
  drawn <- draw_stages(list(stage), list(rep(n, length(filled))))[[1]]
  home <- filled[drawn$parent]
  weights <- c(units[intersect(c("weight", "base_weight"), names(units))], replicate_columns(table))
  weights <- lapply(weights, function(weight) weight[home] / drawn$probability)
  members <- list(member = seq_along(home), member_prob = drawn$probability)
  members$member_count <- drawn$available[drawn$parent]
  inherited <- as.list(set_columns(sample[home, which(!names(sample) %in% names(people)), drop = FALSE], weights))
  with_fieldwork(naming_data("roster", with_columns(people, rows[drawn$unit], members, inherited)), "sample")
}

# The columns of `sample` by which the roster's people find their elements.
element_key <- function(element, roster, sample, records) {
  columns <- plain_vectors(sample)
  shared <- names(columns)[as_named_in(names(columns), roster) %in% names(roster)]
  named <- named_element_columns(element, shared)
  tells_apart <- function(key) length(key) > 0 && count_distinct(sample, key) == nrow(sample)
  numbers <- if (is.null(named)) Filter(function(key) all(key %in% shared), list(".element", c(".psu", ".element")))
  for (key in Filter(tells_apart, numbers)) {
    return(key)
  }
  is_code <- function(x) !anyNA(x) && (!is.double(x) || all(unclass(x) == round(unclass(x))))
  codes <- names(Filter(is_code, without_row_numbers(columns[shared[!is_dot_column(shared) | shared == ".line"]])))
  outer <- cluster_key(sample, shared, codes, records)
  inner <- setdiff(codes, outer)
  options <- if (is.null(named)) c(as.list(inner[order(inner != ".line")]), list(inner)) else list(named)
  key <- Find(tells_apart, lapply(options, union, x = outer))
  if (is.null(key)) {
    abort(c(
      "`roster` does not say in which element of `sample` each person is. Both need the columns that identify the PSU",
      "and the element in it, as in element = ~household. They share %s."
    ), if (length(shared) > 0) list_few(ticked(shared)) else "no column")
  }
  if (is.null(named) && !".line" %in% key) {
    inform("People are matched to their elements by %s. If that is wrong, give `element`.", list_few(ticked(key)))
  }
  key
}

named_element_columns <- function(element, shared) {
  named <- if (is_given(element, "element")) vapply(formula_terms(element, "element", "~household"), `[[`, "", "name")
  for (name in setdiff(named, shared)) {
    abort("`element` names `%s`, which must be a column of both `roster` and `sample`.", name)
  }
  named
}

# The `shared` columns that identify an element's cluster. Where the record does not name them all, they are the `codes`
# that are constant in each.
cluster_key <- function(sample, shared, codes, records) {
  cluster <- intersect(c(".psu", ".ssu"), names(sample))
  if (all(cluster %in% shared)) {
    return(cluster)
  }
  named <- intersect(record_columns(records, "id", sample), shared)
  if (length(named) > 0 && length(cluster) == 1) {
    return(named)
  }
  is_constant <- function(name) count_distinct(sample, c(cluster, name)) == count_distinct(sample, cluster)
  union(named, Filter(is_constant, codes))
}
