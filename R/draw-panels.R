#' Take the panels of one round
#'
#' A *rotating panel* survey visits some of its primary sampling units (PSUs) again in the next round, which makes
#' changes more precise, and exchanges the others. [draw_psus()] with `panels` deals the PSUs of all rounds into panels.
#' This takes those of one round, and makes their chances and weights those of a sample of the whole population.
#' Filtering on `.panel` by hand does not, so its totals are too low.
#'
#' Certain PSUs belong to every round. In each stratum, the chances of the others are multiplied by the share of them
#' that is kept. For rounds of 80 PSUs that share three quarters, draw `m = 100` in five panels, and keep panels 1 to 4
#' and then 2 to 5.
#'
#' @section Comparing rounds:
#' Give each round a column with its name, and join them with `rbind()`. [sampling_errors()] with `compare`, and
#' [kalton_lm()], then know which PSUs the rounds share. To draw new elements in each round, keep the panels of the
#' chosen PSUs, and call [draw_elements()] each time. To revisit the same elements, draw them once in all the PSUs, and
#' keep the panels of that sample. Either way, give each round its [final_weights()] before you join them.
#'
#' For the standard errors, the PSUs that are in the same rounds form strata of their own (Berger and Priam 2016), so
#' each such group should have two PSUs or more in a stratum. The credit for having drawn a large share of the list is
#' estimated from the PSUs that are in all rounds. Without any, none is taken, and a round's own standard errors are a
#' little smaller when it is analysed alone.
#'
#' @param x Data frame: the result of [draw_psus()] with `panels`, or a sample that was drawn in those PSUs. It may have
#'   been through a file.
#' @param panels Numeric: the numbers of the panels to keep.
#' @return The rows of `x` in those panels, and in certain PSUs, with their `.psu_prob` and any weights changed.
#' @references Berger, Y. G. and Priam, R. (2016). A simple variance estimator of change for rotating repeated surveys:
#'   an application to the European Union Statistics on Income and Living Conditions household surveys. *Journal of the
#'   Royal Statistical Society A*, 179(1), 251-272.
#' @examples
#' set.seed(1)
#' chosen <- draw_psus(census_areas, cluster = ~area, psu_size = ~households, m = 50, n = 10, panels = 5)
#' visit <- function(panels) {
#'   areas <- keep_panels(chosen, panels)
#'   draw_elements(areas[c("area", "households")], areas, count = ~households)
#' }
#' rounds <- rbind(cbind(visit(1:4), round = 1), cbind(visit(2:5), round = 2))
#' # Each round stands for all the households.
#' rowsum(rounds$.weight, rounds$round)
#' sum(census_areas$households)
#' @export
keep_panels <- function(x, panels) {
  check_required()
  table <- as_chosen(x, "x")
  check_columns(table, "panel", "x", "draw_psus() with `panels`")
  panels <- as.integer(check_numbers(panels, "panels", at_least = 1, at_most = 1000, whole = TRUE))
  if (any(has_columns(table, c("calibration_factor", "rep_1")))) {
    abort("`x` has calibrated or replicate weights, which are for all its panels. Keep the panels before those steps.")
  }
  records <- read_records(table, "x")
  kept <- from_rust(rs_keep_panels(records$design, panels), function(failure) explain_panels(failure, table, records))
  columns <- read_columns(table, c("panel", "psu_prob", "weight", "base_weight", "take"), "x")
  share <- ifelse(columns$panel == 0, 1, kept$share[records$code])
  weights <- columns[intersect(c("weight", "base_weight"), names(columns))]
  changed <- c(lapply(weights, `/`, share), list(psu_prob = columns$psu_prob * share))
  round <- set_columns(table, c(changed, list(design = kept$design[records$code])))
  rows <- which(columns$panel %in% c(0, panels))
  if (length(unique(records$code[rows])) < length(kept$design)) {
    raise <- if (length(rows) == 0) abort else warn
    raise("In some strata, `x` has no rows in those panels. Nothing stands for them.")
  }
  round <- `row.names<-`(round[rows, , drop = FALSE], NULL)
  if (has_columns(table, "element")) with_counts_of_round(round, read_table(table, "x")$findings) else round
}

explain_panels <- function(failure, table, records) {
  if (failure$kind == "unknown_panels") {
    abort("`x` does not have %s. Give the table as it was drawn, with all its panels.", name_few(failure$at, "panel"))
  }
  strata <- drawn_strata(table, "x", records)
  abort(
    "Those panels have no PSU in %s, so they are no sample of it. Keep more panels, or draw more PSUs there.",
    name_few(quoted(unique(strata$label[strata$code[records$first[failure$at]]])), "stratum")
  )
}

# A sample's ranks and PSU factors were those of all its panels, as were its counts of the field work.
with_counts_of_round <- function(round, findings) {
  absent <- count_absent(findings$absent[c("stratum", "PSU")])
  if (!is.null(absent)) {
    warn("`x` lacks the rows of %s. Keep the panels first, and take a subgroup afterwards.", absent)
  }
  stale <- is_name_of(names(round), "stratum_(drawn|eligible|unknown)")
  # Ranks that do not fit are found anew.
  round <- with_fieldwork(set_columns(round[, which(!stale), drop = FALSE], list(stratum_ranks = 0)), "x")
  columns <- table_columns(round, "x")$columns
  changed <- from_rust(rs_ranks_and_factors(columns, run_settings()))
  if (is.null(columns$psu_factor)) {
    return(set_columns(round, changed[c("rank", "stratum_ranks")]))
  }
  set_columns(round, c(changed, list(weight = columns$weight * changed$psu_factor / columns$psu_factor)))
}
