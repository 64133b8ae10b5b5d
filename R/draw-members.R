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
#'   the sample's elements apart.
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
  check_data(roster, "roster")
  check_data(sample, "sample")
  roster <- dotted_names(roster, "roster")
  sample <- dotted_names(sample, "sample")
  n <- read_take(n, "n")
  check_drawn_columns(sample, c(".psu", ".element", ".weight"), "sample", "draw_sample() or draw_elements()")
  number <- drawn_numbers(".element", sample, "sample")
  if (".member" %in% names(sample) || anyDuplicated(number)) {
    abort("`sample` must have one row for each element, but has rows of members. Give the sample of households.")
  }
  keys <- drawn_ids(sample, element_key(element, roster, sample), "sample")
  unit <- find_units(roster, "roster", keys, "sample", "element")$unit
  rows <- which(!is.na(unit))
  filled <- unique(unit[rows])
  filled <- filled[order(number[filled])]
  if (length(rows) < nrow(roster)) {
    inform("`roster` has %s in elements that are not in `sample`, left out here.", count_of(sum(is.na(unit)), "row"))
  }
  if (length(filled) < nrow(sample)) {
    inform("`roster` has nobody in %s of `sample`.", count_of(nrow(sample) - length(filled), "element"))
  }
  own <- roster[, which(!names(roster) %in% drawn_column_names), drop = FALSE]
  sorting <- take_ids(lapply(c(list(unit), unname(plain_vectors(own))), id_column, "psu", "`roster`"), rows)
  stage <- list(parent = match(unit[rows], filled), listed = order_ids(sorting, collate = FALSE), sorted = FALSE)
  drawn <- draw_stages(list(stage), list(rep(n, length(filled))))$stages[[1]]
  home <- filled[drawn$parent]
  columns <- as.list(sample[home, which(!names(sample) %in% names(own)), drop = FALSE])
  for (name in intersect(c(".weight", ".base_weight"), names(sample))) {
    columns[[name]] <- drawn_numbers(name, sample, "sample", "not negative")[home] / drawn$probability
  }
  members <- list(.member = seq_along(home), .member_prob = drawn$probability, .member_count = drawn$count)
  naming_data("roster", with_columns(own, rows[drawn$unit], c(columns, members)))
}

# The columns of `sample` by which the roster's people find their elements.
element_key <- function(element, roster, sample) {
  columns <- plain_vectors(sample)
  shared <- names(columns)[as_named_in(names(columns), roster) %in% names(roster)]
  named <- named_element_columns(element, shared)
  if (is.null(named) && ".element" %in% shared) {
    return(".element")
  }
  codes <- names(Filter(could_be_ids, columns[setdiff(shared, setdiff(drawn_column_names, ".line"))]))
  outer <- cluster_key(sample, shared, codes)
  own <- setdiff(codes, outer)
  options <- if (is.null(named)) c(as.list(own[order(own != ".line")]), list(own)) else list(named)
  for (key in lapply(options, union, x = outer)) {
    if (length(key) > 0 && count_distinct(sample, key) == nrow(sample)) {
      return(key)
    }
  }
  abort(c(
    "`roster` does not say in which element of `sample` each person is. Both need the columns that identify the PSU",
    "and the element in it, as in element = ~household. They share %s."
  ), if (length(shared) > 0) list_few(ticked(shared)) else "no column")
}

could_be_ids <- function(x) {
  !anyNA(x) && (!is.double(x) || all(unclass(x) == round(unclass(x))))
}

named_element_columns <- function(element, shared) {
  if (!is_given(element, "element")) {
    return(NULL)
  }
  named <- vapply(formula_terms(element, "element", "~household"), `[[`, "", "name")
  for (name in setdiff(named, shared)) {
    abort("`element` names `%s`, which must be a column of both `roster` and `sample`.", name)
  }
  named
}

# The `shared` columns that identify an element's cluster. Where `.id` does not name them all, they are the `codes`
# that are constant in each.
cluster_key <- function(sample, shared, codes) {
  cluster <- intersect(c(".psu", ".ssu"), names(sample))
  if (all(cluster %in% shared)) {
    return(cluster)
  }
  named <- intersect(drawn_names(".id", sample, "sample"), shared)
  if (length(named) > 0 && length(cluster) == 1) {
    return(named)
  }
  is_constant <- function(name) count_distinct(sample, c(cluster, name)) == count_distinct(sample, cluster)
  union(named, Filter(is_constant, codes))
}

count_distinct <- function(sample, columns) {
  length(index_ids(table_ids(sample, columns, "sample"))$first)
}
