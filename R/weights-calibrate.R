#' Make the weights agree with known totals
#'
#' *Calibration* multiplies each weight by a *factor*, as near to 1 as it can be, so that the sample gives totals that
#' are known, as from a census. That makes up for people whom the list or the field work missed, and steadies every
#' estimate that goes with those totals. Call it last, after [final_weights()].
#'
#' The result remembers its calibration, through files too. [sampling_errors()], the regressions, [as_svydesign()] and
#' [design_tables()] all follow it, with the standard errors of `survey::calibrate()`. They need every row for that:
#' name groups in `domains`, and do not filter. Replicates from [add_replicates()] are each calibrated in turn, and hold
#' for any part of the sample.
#'
#' @section Totals:
#' A table has a column for each kind of category, named as in the sample, and the column `total`:
#'
#' | `sex` | `age` | `total` |
#' |---|---|--:|
#' | female | 0-14 | 210400 |
#' | female | 15+ | 398100 |
#' | male | 0-14 | 219000 |
#' | male | 15+ | 371700 |
#'
#' It may instead have a column of counts for each category of one of the sample's columns, such as `female` and `male`.
#' It must have every category that the sample has, and no other unless its total is 0. So make the sample's column of
#' age groups first, with [cut()]. Labelled codes match by label or by code. Rows called "Total" or "All" are checked
#' and left out. A table with `total` alone gives the size of the population. Tables that count the same units must add
#' up to the same number.
#'
#' A named number, such as `c(pupils = 3811472)`, is the total of that column. A result of [xtabs()] serves as a table,
#' and so does `list(sex = c(female = 608500, male = 590700))`.
#'
#' @section People in households:
#' A table that has a column of `members` counts people, and may also have columns of their household, such as its
#' region. Each household still gets one weight, which its people share, so that figures for households and for people
#' agree. For people by a household's column alone, copy that column into `members`. Where `sample` and `members`
#' both have all of a table's columns, its sum decides: it counts people if that is nearer to the estimated number of
#' people than of households.
#'
#' @section Methods:
#' `"raking"` gives positive factors, which are products of one number for each table. `"linear"` gives sums instead, as
#' the generalised regression estimator does, and may give negative weights. `bounds` take the place of either: the
#' factors then follow Deville and Särndal's logit distance.
#'
#' Where no weights meet the totals, the error says why, and gives the nearest `bounds` or `trim` that can be met. Those
#' two bind the full sample. A replicate widens them as far as it must, and a message counts those that did.
#'
#' @param sample Data frame: a [sample][drawn_columns], from [final_weights()], a draw or [as_sample()].
#' @param totals Data frame, named numbers, or a list of them; see Totals. Without it, `trim` keeps the totals of an
#'   earlier calibration, or else the sum of the weights.
#' @param members Data frame with a row per person, or a list of them. It needs the columns that identify the person's
#'   PSU (primary sampling unit) and household. People of households that are not in `sample` are left out.
#' @param method String: `"raking"` or `"linear"`; see Methods.
#' @param bounds Two numbers, one below 1 and one above, such as `c(0.3, 3)`: the least and the greatest factor.
#' @param trim Number above 1: no weight will exceed this multiple of the median of the new weights. The totals still
#'   hold.
#' @param element One-sided formula, such as `~household`: the columns that link `members` to the rows of `sample`
#'   within a PSU. By default they are found as in [draw_members()], and a message names them.
#' @return `sample`, with the new `.weight` and its `.calibration_factor`. [drawn_columns] describes the further columns
#'   by which it remembers. [design_tables()] shows each total before and after, the spread of the factors, and what
#'   the weights cost in precision.
#' @references Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. *Journal of the
#'   American Statistical Association*, 87, 376-382.
#' @seealso `vignette("fieldwork")` goes from the chosen areas to the public file.
#' @examples
#' last <- as_sample(last_round, cluster = ~area, weights = ~weight, strata = ~ region + urban)
#' households <- aggregate(list(total = census_areas$households), census_areas["region"], sum)
#' children <- data.frame(girl = c(TRUE, FALSE), total = c(104000, 106000))
#'
#' final <- calibrate_weights(last, list(households, children),
#'   members = last_children, element = ~household, bounds = c(0.3, 3)
#' )
#' design_tables(final = final)[c("calibration", "steps")]
#' sampling_errors(~poor, final, estimator = "total")
#' @export
calibrate_weights <- function(sample, totals = NULL, members = NULL, method = c("raking", "linear"), bounds = NULL,
                              trim = NULL, element = NULL) {
  check_required()
  table <- read_table(read_data(sample, "sample"), "sample")
  options <- calibration_options(if (!missing(method)) method, bounds, trim)
  totals <- with_context(totals, "`totals` cannot be found")
  warn_of_handling(table$findings, "sample")
  earlier <- if (is_calibrated(table$dotted)) read_calibration(table$dotted, "sample")
  if (is.null(totals)) {
    return(limit_weights(table, earlier, options, members))
  }
  check_can_calibrate(earlier, table$weights[[1]])
  if (table$columns$is_drawn && is.null(table$columns$base_weight)) {
    inform("`sample` has not been through final_weights(), so every row counts as a respondent.")
  }
  weights <- table$weights[[1]]
  known <- read_totals(totals, table, members, element)
  replicates <- complete_replicates(table)
  solved <- solve_calibration(known, weights, options, replicates$weights)
  caution_about_calibration(known, weights, solved$factors, options)
  with_calibration(table, known, options, solved)
}

# `method` is NULL where it was not given.
calibration_options <- function(method, bounds, trim) {
  method <- if (!is.null(method)) choose_option(method, "method", c("raking", "linear"))
  if (!is.null(bounds)) {
    bounds <- unname(as_doubles(bounds, "`bounds`"))
    if (length(bounds) != 2 || !isTRUE(bounds[1] >= 0 & bounds[1] < 1 & bounds[2] > 1)) {
      abort(c(
        "`bounds` must be the least and the greatest factor, one from 0 to below 1 and one above 1, such as c(0.3, 3),",
        "not %s. They limit what a weight is multiplied by; `trim` limits the weights themselves."
      ), list_few(format_number(bounds)))
    }
    if (identical(method, "linear")) {
      inform("With `bounds`, the factors follow the logit distance, and method = \"linear\" is not used.")
    }
  }
  trim <- if (!is.null(trim)) check_number(trim, "trim", above = 1)
  Filter(length, list(method = method, bounds = bounds, trim = trim))
}

# People may be calibrated after their households, but the same rows only once.
check_can_calibrate <- function(earlier, weights) {
  if (!is.null(earlier) && is.null(earlier$fault) && !earlier$has_other_rows && has_known_totals(earlier)) {
    abort(c(
      "`sample` is calibrated already, and new totals would undo the earlier ones. Go back to the sample from before",
      "calibrate_weights(), and give all the totals in one list."
    ))
  }
  if (any(weights < 0)) {
    abort_sign("`sample$.weight`", "not be negative", name_few(which(weights < 0), "row"))
  }
  check_some_weight(any(weights != 0), "`sample$.weight`")
}

# The `factors`, and the calibrated `replicates`. `known` has the `terms`, and for each of the `totals` its `table`.
solve_calibration <- function(known, weights, options, replicates) {
  request <- c(known[c("terms", "totals", "table")], list(weights = weights, replicates = as.list(replicates)))
  request <- c(request, utils::modifyList(list(method = "raking"), options))
  solved <- from_rust(rs_calibrate(request, run_settings()), function(failure) {
    if (failure$kind == "memory") abort_memory(failure, "This calibration", "Take fewer totals or fewer replicates")
    if (failure$kind == "not_finite") abort("The totals are too large, or too nearly repeat each other, to be met.")
  })
  if (!is.null(solved$obstacle)) {
    abort_obstacle(solved$obstacle, known, weights, options)
  }
  # `solved` counts the replicates that `widened` their limits, and those `lacking` a category.
  limits <- if (any(c("bounds", "trim") %in% names(options))) "wider `bounds` or `trim`" else "some negative weights"
  said <- c(
    if (solved$widened > 0) sprintf("%s needed %s to meet the totals", format_count(solved$widened), limits),
    if (solved$lacking > 0) {
      sprintf("%s lacked a category, whose total went to others", format_count(solved$lacking))
    }
  )
  if (length(said) > 0) {
    inform(
      "Of %s, %s.%s", count_of(length(replicates), "replicate"), paste(said, collapse = ", and "),
      if (solved$lacking > 0) " A category in so few PSUs is better merged with another." else ""
    )
  }
  solved
}

# The dotted table with its calibrated weights, and what it must remember of the `known` totals.
with_calibration <- function(table, known, options, solved) {
  dotted <- table$dotted
  earlier <- read_columns(dotted, "calibration_factor", "sample")
  tables <- known$tables
  record <- format_records(order = calibration_fields, list(
    method = if (is.null(options$bounds)) c(options$method, "raking")[1] else "logit",
    bounds = paste(sprintf("%.15g", options$bounds), collapse = " "), trim = options$trim,
    tables = encode_items(tables$name), of_members = paste(as.integer(tables$of_members), collapse = " "),
    sizes = paste(tabulate(known$table), collapse = " "), rows = nrow(dotted),
    members = if (has_columns(dotted, "member")) 1, earlier = if (length(earlier) > 0) 1,
    run = name_run(table, known$totals)
  ))
  dotted <- set_columns(dotted, list(
    weight = table$weights[[1]] * solved$factors, calibration = record,
    calibration_factor = if (length(earlier) > 0) earlier[[1]] * solved$factors else solved$factors,
    calibration_row = seq_len(nrow(dotted)), calibration_terms = known$text[known$terms$pattern]
  ))
  with_adjusted_replicates(dotted, solved$replicates, "calibration")
}

# A fingerprint that tells one run of a step from another, on other rows or with other `figures`.
name_run <- function(table, figures) {
  runs <- fingerprint(table$records$fields$draw, table$records$fields$run)
  fingerprint(runs, fingerprint(figures), sum(as.double(table$columns$element)))
}

# Without new totals, `bounds` and `trim` apply to those of the `earlier` calibration, or else to the sum of weights.
limit_weights <- function(table, earlier, options, members) {
  is_again <- !is.null(earlier) && has_known_totals(earlier)
  if (is.null(options$trim) && !(is_again && length(options) > 0)) {
    abort("`totals` is missing. Give the known totals, or `trim` to cap the weights and keep their sum.")
  }
  if (!is.null(members)) {
    warn("`members` is not used, since there are no `totals`.")
  }
  if (is_again) {
    known <- remembered_totals(earlier, table$dotted)
    options <- utils::modifyList(remembered_options(earlier), options)
    # The table as it was before its calibration. Its replicates keep a trace of that, which the same totals overwrite.
    if (!is.na(earlier$fields$earlier)) {
      abort("`sample` was calibrated in several steps. Give `bounds` and `trim` to the last one, with its `totals`.")
    }
    factors <- read_columns(table$dotted, "calibration_factor", "sample")[[1]]
    weights <- c(list(weight = table$weights[[1]]), replicate_columns(table))
    table$dotted <- set_columns(without_calibration(table$dotted), lapply(weights, `/`, factors))
    table$weights[[1]] <- earlier$earlier
  } else {
    check_can_calibrate(earlier, table$weights[[1]])
    made <- make_terms(list(list(total = rep(1L, nrow(table$dotted)))), "", nrow(table$dotted))
    known <- c(made, list(totals = sum(table$weights[[1]]), table = 1L))
  }
  with_calibration(table, known, options, recalibrate(known, table$weights[[1]], options, table_replicates(table)))
}

remembered_options <- function(calibration) {
  fields <- calibration$fields[1, ]
  Filter(length, list(
    method = sub("logit", "raking", fields$method), bounds = as.double(split_items(fields$bounds)[[1]]),
    trim = as.double(split_items(fields$trim)[[1]])
  ))
}

# The totals of a sample's own `calibration`, as read_totals() gives them.
remembered_totals <- function(calibration, dotted) {
  if (!is.null(calibration$fault) || calibration$has_other_rows || nrow(calibration$fields) > 1) {
    abort(c(
      "`sample` has been filtered, joined or bound since it was calibrated, so that step cannot be repeated. Do this",
      "to the sample that calibrate_weights() gave, or before it."
    ))
  }
  terms <- calibration$terms
  text <- read_columns(dotted, "calibration_terms", "sample")[[1]]
  list(
    terms = terms, totals = weighted_totals(terms, calibration$weights), table = calibration$table,
    labels = decode_items(calibration$labels), text = text[match(seq_along(terms$start[-1]), terms$pattern)],
    tables = if (has_known_totals(calibration)) remembered_tables(calibration)
  )
}

remembered_tables <- function(calibration) {
  names <- decode_items(unlist(split_items(calibration$fields$tables)))
  list(name = names, arg = names, of_members = unlist(split_items(calibration$fields$of_members)) == "1")
}

# solve_calibration(), but where no total is known each replicate keeps its own sum, and takes the full sample's
# factors.
recalibrate <- function(known, weights, options, replicates) {
  replicates <- if (!is.null(replicates)) replicates_in_rows(replicates, NULL)$weights
  if (!is.null(known$tables)) {
    return(solve_calibration(known, weights, options, replicates))
  }
  factors <- solve_calibration(known, weights, options, NULL)$factors
  list(factors = factors, replicates = lapply(replicates, function(x) x * factors * (sum(x) / sum(x * factors))))
}
