#' Merge small areas with their neighbours
#'
#' A primary sampling unit (PSU) with fewer elements than the take gives too small a sample for the cost of going there.
#' This joins neighbours on a list into *units* that are large enough. Plans and draws take the result as it is: give it
#' to [from_table()] or [from_sample()] as `psus`, and to [draw_psus()] with `cluster = ~.unit`.
#'
#' It goes down the sorted list, and ends a unit as soon as that has reached `min`. What is left at the end of a group
#' joins the group's last unit. A group that is smaller than `min` becomes one unit, and a warning names it. Areas of
#' size 0 are merged too, so that whoever lives there now can be drawn.
#'
#' [draw_psus()] gives one row for each chosen unit. Its sizes are added up, and any other column that differs between
#' its areas, such as their names, lists them all. The listing for [draw_elements()] covers all those areas, and needs
#' the column `.unit`.
#'
#' @param psus Data frame with a row for each area. It may be untidy, as [draw_psus()] describes.
#' @param cluster One-sided formula: the columns that identify an area.
#' @param psu_size One-sided formula: each area's count of elements, such as households.
#' @param min Number: the least count for a unit. Leave some room above the take, since lists are out of date.
#' @param within One-sided formula, such as `~ province + urban`: groups whose borders no unit may cross. Name at least
#'   the strata of the survey.
#' @param order One-sided formula: variables that put neighbours next to each other, such as the areas' codes. Ties are
#'   sorted by id. The default is the order of the rows.
#' @return `psus`, without any empty rows and rows of totals, and with each area's unit in the column `.unit`.
#' @examples
#' areas <- data.frame(ward = rep(1:2, each = 6), area = 1:12, households = c(12, 30, 55, 8, 41, 20))
#' units <- merge_psus(areas, ~area, ~households, min = 40, within = ~ward)
#' units
#' set.seed(1)
#' draw_psus(units, cluster = ~.unit, psu_size = ~households, m = 2, n = 20)[1:4]
#' @export
merge_psus <- function(psus, cluster, psu_size, min, within = NULL, order = NULL) {
  check_required()
  check_data(psus, "psus")
  min <- check_number(min, "min", above = 0)
  psus <- psus[, which(!is_name_of(names(psus), "unit")), drop = FALSE]
  terms <- plan_cluster_terms(cluster, c("m", "n"))$psu_terms
  within <- lapply(grouping_terms(within, "within"), replace, "role", "strata")
  naming_data("psus", {
    kept <- read_kept_list(psus, value_term(psu_size, "psu_size"), within, terms)
    rows <- which(kept$real)
    id <- read_psu_id(terms, kept$data)
    within <- read_ids(within, kept$data)
    check_listed_once(c(within, id), "psus", rows)
    sorting <- read_order(order, kept$data)
  })
  groups <- number_strata(take_ids(within, rows), length(rows))
  sorting <- take_ids(c(sorting, if (length(sorting) > 0) id), rows)
  sorted <- order_ids(c(list(list(values = groups$code)), sorting), collate = FALSE)
  merged <- from_rust(rs_merge_neighbours(kept$sizes[rows][sorted], groups$code[sorted], min))
  if (length(merged$short) > 0) {
    labels <- if (is.null(groups$label)) "the list" else quoted(groups$label[groups$code[sorted][merged$short]])
    warn(
      "%s cannot reach `min`, and so %s one smaller unit: %s. Wider groups in `within` would allow more.",
      count_of(length(labels), "group"), if (length(labels) == 1) "becomes" else "each becomes",
      list_few(sprintf("%s has %s", labels, format_count(merged$short_sizes)), 20)
    )
  }
  units <- if (all(kept$real)) kept$data else kept$data[rows, , drop = FALSE]
  `row.names<-`(set_columns(units, list(unit = replace(sorted, sorted, merged$unit))), NULL)
}

# A result of read_kept_list() in which the largest area of each unit stands for it. `unit` and `strata` name columns.
as_merged_units <- function(kept, unit, strata, term) {
  ids <- table_ids(kept$data, c(strata, unit), "psus")
  check_ids(ids[length(ids)])
  code <- index_ids(ids[length(ids)])$code
  crossing <- code[index_ids(ids)$first]
  if (anyDuplicated(crossing)) {
    abort(
      "`psus` has %s in more than one stratum. Give merge_psus() the strata in `within`, on the whole list at once.",
      name_few(key_text(ids[length(ids)], match(unique(crossing[duplicated(crossing)]), code)), "unit")
    )
  }
  by_size <- order(!kept$real, if (is.null(kept$sizes)) code else -kept$sizes)
  kept$leader <- replace(by_size[match(code, code[by_size])], !kept$real, NA)
  kept$real <- seq_along(code) %in% kept$leader
  if (!is.null(term)) {
    # One typical size is that of a unit.
    kept$sizes <- if (is.numeric(term$expr)) kept$sizes * kept$real else sum_in_units(kept$sizes, kept, term$label)
  }
  kept
}

# Each real row's count, with those of the other areas of its unit.
sum_in_units <- function(counts, kept, label) {
  if (is.null(kept$leader)) {
    return(complete_counts(counts, kept$real, label))
  }
  is_area <- !is.na(kept$leader)
  counts <- complete_counts(counts, is_area, label)
  replace(0 * counts, kept$real, rowsum(counts[is_area], kept$leader[is_area]))
}

# The `chosen` table, which has some `rows` of a result of read_psus(), with the whole of each merged unit.
with_merged_areas <- function(chosen, psus, rows) {
  unit <- match(psus$leader, rows)
  areas <- which(!is.na(unit))
  for (name in setdiff(names(plain_vectors(psus$data)), psus$size_columns)) {
    values <- id_text(take(psus$data[[name]], areas))
    distinct <- !duplicated(number_rows(unit[areas], values))
    if (anyDuplicated(unit[areas][distinct])) {
      listed <- vapply(split(values[distinct], unit[areas][distinct]), toString, "", USE.NAMES = FALSE)
      chosen[[name]] <- listed[number_rows(rows)]
    }
  }
  for (term in column_terms(psus$size_columns, "psu_value")) {
    chosen[[term$name]] <- c(rowsum(evaluate_counts(term, psus$data)[areas], unit[areas]))[number_rows(rows)]
  }
  chosen
}
