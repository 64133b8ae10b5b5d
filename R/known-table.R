#' Describe a population by assumptions
#'
#' Use this where there are no data to plan from, but there are figures from reports: each outcome's likely mean,
#' and its homogeneity or a published design effect. [plan_survey()] treats them as exact.
#'
#' @section The table:
#' `data` has a row for each outcome in each stratum, the columns that `strata` and `domains` name, and these:
#'
#' | Column | What it holds |
#' |---|---|
#' | `variable` | The outcome's name. It may be left out if there is one outcome. |
#' | `mean` | Its mean, or a proportion between 0 and 1. |
#' | `sd` | Its standard deviation. Leave it out, or `NA`, for a proportion. |
#' | `size` | The elements (such as households) in the stratum. Not needed with `psus`, or with one stratum. |
#' | `eligible` | The people who have the outcome per element, such as 0.35 children per household. The default is 1. |
#' | `delta` | The homogeneity: the correlation between two such people in one PSU. |
#' | `deff`, `take` | In place of `delta`: a published design effect, and that survey's eligible respondents per PSU. |
#'
#' A design effect is a survey's variance over that of a simple random sample of the same size. It gives
#' `delta = (deff - 1) / (take - 1)`. Mind that some reports publish its square root, as DEFT.
#'
#' @section Small PSUs:
#' With `psus`, the formula takes `delta` for all that the PSUs' means differ by. A correlation or a published design
#' effect leaves out what they differ by through chance alone. That matters where a PSU has few people with the outcome,
#' such as ten infants, and most of all at a large take. The plan then promises too much, and its printout says by about
#' how much. In simulations the shortfall was up to a further 7%. Tighten that target to match, or plan without `psus`.
#'
#' @param data Data frame of assumptions.
#' @param strata One-sided formula: the columns that name the strata.
#' @param domains One-sided formula: the columns by whose groups results will be published. Each group must be made
#'   of whole strata.
#' @param psus Data frame: the list of the population's PSUs (primary sampling units), with a row for each and the
#'   columns of `strata`. With it, PSUs are drawn in proportion to their elements and without replacement, very
#'   large ones for certain, and small ones are taken whole.
#' @param psu_size One-sided formula: the column of `psus` that counts each PSU's elements.
#' @return A [survey_population].
#' @examples
#' assumed <- data.frame(
#'   variable = "stunted", region = c("North", "South"), size = c(400000, 90000),
#'   mean = c(0.22, 0.35), eligible = c(0.4, 0.6), deff = 1.6, take = 11
#' )
#' known <- from_table(assumed, strata = ~region, domains = ~region)
#' known
#' plan_survey(known, cost = c(500, 20), moe = 0.04)
#' @export
from_table <- function(data, strata = NULL, domains = NULL, psus = NULL, psu_size = NULL) {
  check_required()
  check_data(data)
  strata_terms <- grouping_terms(strata, "strata")
  ids <- read_ids(c(strata_terms, domain_terms(domains)), data)
  variable <- id_column(
    if ("variable" %in% names(data)) data[["variable"]] else rep("y", nrow(data)), "by", "`variable`"
  )
  for (id in c(ids, list(variable))) {
    check_ids(id)
  }
  keys <- sorted_keys(with_role(ids, "strata"), seq_len(nrow(data)))
  variables <- unique(id_text(variable$values))
  rows <- c(read_assumptions(data), list(stratum = keys$rank, outcome = match(id_text(variable$values), variables)))
  check_one_row_each(rows, variables, keys$table)
  first <- match(seq_len(nrow(keys$table)), keys$rank)
  breakdowns <- read_breakdowns(with_role(ids, "domain"))
  for (by in breakdowns[-1]) {
    check_same_in_stratum(by$codes, ticked(by$name), keys, "From a table, a domain's groups are made of whole strata")
  }
  listed <- read_psu_list(psus, psu_size, strata_terms, keys$table)
  elements <- stratum_elements(rows$size, listed, keys)

  combined <- combine_assumptions(rows, if (all(is.finite(elements))) elements else 1, variables, breakdowns)
  traits <- lapply(ids, function(id) take(id$values, first))
  survey_population(
    plan_source(
      "table", data, strata = strata, domains = domains, size = "count", psu_size = psu_size, estimator = "mean"
    ),
    keys$table, combined$estimates, list(parts = combined$parts, psus = listed$classes, elements = elements),
    traits = stats::setNames(traits, vapply(ids, `[[`, "", "name")),
    heading = paste0("Assumptions for ", count_of(nrow(keys$table), "stratum"), describe_list(listed))
  )
}

describe_list <- function(listed) {
  if (!is.null(listed)) sprintf(", and a list of %s", count_of(sum(listed$classes$count), "PSU"))
}

read_assumptions <- function(data) {
  known <- c("variable", "mean", "sd", "size", "eligible", "delta", "deff", "take")
  for (name in setdiff(names(data), known)) {
    meant <- setdiff(known[utils::adist(name, known, ignore.case = TRUE) <= (nchar(name) > 4)], names(data))
    if (length(meant) > 0) {
      warn("The column `%s` of `data` is not used. Did you mean `%s`?", name, meant[1])
    }
  }
  column <- function(name) optional_numbers(data, name, "data")
  refuse <- function(test, rule) {
    if (any(test)) abort("In `data`, %s (%s).", rule, name_few(which(test), "row"))
  }
  rows <- sapply(known[-1], column, simplify = FALSE)
  refuse(is.na(rows$mean), "each row needs a `mean`")
  refuse(
    is.na(rows$sd) & (rows$mean < 0 | rows$mean > 1), "a `mean` outside 0 to 1 is no proportion, and needs an `sd`"
  )
  refuse(is.na(rows$sd) & rows$mean %in% 0:1, "a proportion of 0 or 1 has no variance; assume a value near it")
  for (name in c("sd", "size", "eligible", "deff")) {
    refuse(!is.na(rows[[name]]) & rows[[name]] <= 0, sprintf("`%s` must be positive", name))
  }
  refuse(is.na(rows$delta) == is.na(rows$deff), "each row needs either `delta`, or `deff` with its `take`, not both")
  refuse(
    !is.na(rows$deff) & (is.na(rows$take) | rows$take <= 1), "`deff` needs the `take` at which it was found, above 1"
  )
  delta <- ifelse(is.na(rows$delta), (rows$deff - 1) / (rows$take - 1), rows$delta)
  refuse(delta > 1, "the homogeneity cannot be above 1, nor `deff` above `take`")
  if (any(delta < 0)) {
    inform("The homogeneity is negative in %s of `data`, and is taken as 0.", name_few(which(delta < 0), "row"))
  }
  list(
    mean = rows$mean, variance = ifelse(is.na(rows$sd), rows$mean * (1 - rows$mean), rows$sd^2), size = rows$size,
    eligible = ifelse(is.na(rows$eligible), 1, rows$eligible), delta = pmax(delta, 0)
  )
}

# A table's column of numbers, in which NA, like the column's absence, means "not given".
optional_numbers <- function(table, name, arg) {
  values <- if (name %in% names(table)) table[[name]] else rep(NA, nrow(table))
  label <- sprintf("Column `%s` of `%s`", name, arg)
  values <- unname(as_doubles(values, label))
  if (any(abs(values) > 1e100, na.rm = TRUE)) {
    abort_infinite(label, name_few(which(abs(values) > 1e100), "row"))
  }
  values
}

check_one_row_each <- function(rows, variables, strata) {
  counts <- table(factor(rows$outcome, seq_along(variables)), factor(rows$stratum, seq_len(nrow(strata))))
  name <- function(test) {
    at <- which(test, arr.ind = TRUE)
    where <- if (length(strata) > 0) paste(" in stratum", quoted(stratum_labels(strata)[at[, 2]]))
    list_few(paste0(ticked(variables[at[, 1]]), where))
  }
  if (any(counts > 1)) {
    abort("`data` has several rows for %s. Name the columns that tell them apart in `strata`.", name(counts > 1))
  }
  if (any(counts == 0)) {
    abort("`data` has no row for %s. Give every outcome in every stratum.", name(counts == 0))
  }
}

check_same_in_stratum <- function(values, label, keys, rule) {
  varies <- unique(keys$rank[values != values[match(keys$rank, keys$rank)]])
  if (length(varies) > 0) {
    abort("%s varies within %s. %s.", label, name_few(quoted(stratum_labels(keys$table)[varies]), "stratum"), rule)
  }
}

# Inf where one stratum's size is not given.
stratum_elements <- function(sizes, listed, keys) {
  if (anyNA(sizes)) {
    if (is.null(listed) && (nrow(keys$table) > 1 || !all(is.na(sizes)))) {
      abort(
        "`data` needs each stratum's `size` (%s), unless `psus` lists the PSUs.", name_few(which(is.na(sizes)), "row")
      )
    }
    return(if (is.null(listed)) Inf else listed$elements)
  }
  check_same_in_stratum(sizes, "`size`", keys, "It counts all elements; give those who have an outcome as `eligible`")
  sizes <- sizes[match(seq_len(nrow(keys$table)), keys$rank)]
  if (is.null(listed)) {
    if (any(sizes < 2)) {
      abort(
        "`size` must count a stratum's elements, not give its share: it is as low as %s.", format_number(min(sizes))
      )
    }
    return(sizes)
  }
  off <- abs(sizes / listed$elements - 1) > 0.01
  if (any(off)) {
    warn(
      "`size` differs from the sum of `psu_size` in %s, and is not used.",
      name_few(quoted(stratum_labels(keys$table)[off]), "stratum")
    )
  }
  listed$elements
}

# The `estimates`, and the `parts` that each row adds to each of its own.
combine_assumptions <- function(rows, elements, variables, breakdowns) {
  keys <- estimate_keys(variables, breakdowns)
  groups <- lengths(lapply(breakdowns, `[[`, "labels"))
  group <- Map(function(by, before) before + if (is.null(by$codes)) 1 + 0 * rows$mean else by$codes, breakdowns,
               cumsum(groups) - groups)
  rows <- lapply(rows, rep, length(breakdowns))
  estimate <- as.integer((rows$outcome - 1) * sum(groups) + unlist(group))
  add_up <- function(x) sum_by(x, estimate, nrow(keys))
  cases <- elements[rows$stratum] * rows$eligible
  weight <- cases / add_up(cases)[estimate]
  mean <- add_up(weight * rows$mean)
  variance <- weight^2 * rows$variance
  list(
    estimates = data.frame(
      keys, estimate = mean, share = add_up(cases) / sum(elements),
      sd = sqrt(add_up(weight * (rows$variance + (rows$mean - mean[estimate])^2))),
      delta = add_up(weight * rows$variance * rows$delta) / add_up(weight * rows$variance), scale = 1
    ),
    parts = data.frame(
      stratum = rows$stratum, estimate = estimate, share = rows$eligible, between = variance * rows$delta,
      within = variance * (1 - rows$delta) / rows$eligible, unclustered = variance / rows$eligible
    )
  )
}
