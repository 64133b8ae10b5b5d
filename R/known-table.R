#' Describe a population by assumptions
#'
#' Use this where there are no data to plan from, but there are figures from reports: each outcome's likely mean,
#' and its intracluster correlation or a published design effect.
#' [plan_survey()] treats them as exact.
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
#' | `delta` | How alike two such people in one PSU are: the intracluster correlation (ICC, rho or homogeneity). |
#' | `deff` | In place of `delta`: a design effect, from a report or a manual. |
#' | `take` | With `deff`, optional: the eligible respondents per PSU of the survey that it was found in. |
#' | `weight_cv` | Optional: the CV of unequal weights, as from an old list. The variance grows by `1 + weight_cv^2`. |
#' | `explained` | Optional: the share of the variance between PSUs that sorting their list removes, below 1. |
#'
#' A design effect is a survey's variance over that of a simple random sample of the same size. Mind that some reports
#' publish its square root, as DEFT. With its `take`, it gives `delta = (deff - 1) / (take - 1)`, and the plan can then
#' choose another take. Without one, as a manual gives it, it holds at the plan's own take, which must be `fixed`.
#'
#' The table may come from a spreadsheet as it is: with column names in any case, empty rows and columns, remarks, and
#' shares written as 35%.
#'
#' @section Elements and eligible people:
#' An element is what the take counts and what you pay for, usually a household. Results may be about people in it.
#' If stunting is measured on children under five, and 100 households have 60 of them, `eligible` is 0.6. A take of 20
#' households then gives 12 children, and 12 is the `take` that goes with a published design effect for stunting.
#' For women aged 15 to 49, `eligible` may be 1.05. It is not the `eligible` of [final_weights()], which marks the
#' dwellings that are not vacant; a plan allows for vacant ones through its `response`.
#'
#' `psu_size` counts elements too. If the list counts people, and a household has 5.2 of them, give
#' `psu_size = ~ population / 5.2`. If it is a column with a plain name such as `households`, the plan uses that word.
#'
#' @section With a list of PSUs:
#' The plan allows for the share of the PSUs that it draws, for certain and small PSUs, and for what small PSUs differ
#' by through chance. Where `eligible` is below 1, it takes the place of the second 1 in the formula for `delta`.
#' The list's counts are taken to be true. If they are typically 30% off, set `weight_cv` to 0.3.
#'
#' @param data Data frame of assumptions.
#' @param strata One-sided formula: the columns that name the strata. Where only `psus` has them, the same assumptions
#'   hold in every stratum.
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
#'
#' # A design effect from a manual, with 0.6 children in a household and 20 households in a village:
#' manual <- from_table(data.frame(mean = 0.12, deff = 1.5, eligible = 0.6))
#' plan_survey(manual, moe = 0.03, fixed = c(n = 20))
#' @export
from_table <- function(data, strata = NULL, domains = NULL, psus = NULL, psu_size = NULL) {
  check_required()
  strata_terms <- grouping_terms(strata, "strata")
  terms <- c(strata_terms, domain_terms(domains))
  data <- read_assumption_sheet(data, c(all.vars(strata), all.vars(domains)))
  data <- repeat_in_strata(data, unique(c(all.vars(strata), all.vars(domains))), psus, psu_size, strata_terms)
  ids <- read_ids(terms, data)
  variable <- id_column(
    if ("variable" %in% names(data)) data[["variable"]] else rep("y", nrow(data)), "by", "`variable`"
  )
  check_ids(c(ids, list(variable)))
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

  known <- combine_assumptions(rows, elements, variables, breakdowns, listed)
  sorted <- !is.null(known$model$parts$explained)
  unsorted <- known["model"]
  unsorted$model$parts$explained <- NULL
  traits <- lapply(ids, function(id) take(id$values, first))
  survey_population(
    plan_source(
      "table", data, strata = strata, domains = domains, size = "count", psu_size = psu_size, estimator = "mean",
      sorted = sorted
    ),
    keys$table, known$estimates, known$model, traits = stats::setNames(traits, vapply(ids, `[[`, "", "name")),
    unit = unit_of_size(psu_size), unsorted = if (sorted) unsorted,
    heading = paste0("Assumptions for ", count_of(nrow(keys$table), "stratum"), describe_list(listed))
  )
}

describe_list <- function(listed) {
  if (!is.null(listed)) sprintf(", and a list of %s", count_of(sum(listed$classes$count), "PSU"))
}

# "household" for ~households; NULL where the name is no plain plural of a thing.
unit_of_size <- function(psu_size) {
  name <- if (inherits(psu_size, "formula") && is.name(psu_size[[2]])) tolower(valid_text(deparse1(psu_size[[2]])))
  irregular <- c(people = "person", children = "child", women = "woman", men = "man")
  if (isTRUE(name %in% names(irregular))) {
    return(irregular[[name]])
  }
  is_plural <- isTRUE(grepl("^[a-z]{2,}[a-hj-rtv-z]s$", name))
  if (is_plural && !grepl("^(size|count|total|number|weight|value|measure)s$|^n(um[^b]|b|o)|hh", name)) {
    sub("(ss|x|ch|sh)es$|s$", "\\1", sub("ies$", "y", name))
  }
}

# The `estimates`, and the `model` with the parts that each row adds to each of its own.
combine_assumptions <- function(rows, elements, variables, breakdowns, listed) {
  keys <- estimate_keys(variables, breakdowns)
  groups <- lengths(lapply(breakdowns, `[[`, "labels"))
  group <- Map(function(by, before) before + if (is.null(by$codes)) 1 + 0 * rows$mean else by$codes, breakdowns,
               cumsum(groups) - groups)
  rows <- lapply(rows, rep, length(breakdowns))
  rows$estimate <- as.integer((rows$outcome - 1) * sum(groups) + unlist(group))
  sizes <- if (all(is.finite(elements))) as.double(elements) else 1
  combined <- from_rust(rs_combine_table(rows, sizes, nrow(keys), !is.null(listed)))
  estimates <- data.frame(keys, estimate = combined$estimates$mean, combined$estimates[-1], scale = 1)
  parts <- data.frame(rows[c("stratum", "estimate")], share = rows$eligible, combined$parts, combined$weights)
  if (any(rows$explained > 0)) {
    parts$explained <- rows$explained
  }
  # These design effects wait for a plan's take, and their estimates have no homogeneity until then.
  waiting <- !is.na(rows$deff) & is.na(rows$take)
  if (any(waiting)) {
    parts$deff <- ifelse(waiting, rows$deff, NA)
    estimates$delta[is.na(estimates$delta)] <- NA
    estimates$deff <- as.vector(tapply(parts$deff, parts$estimate, mean))
  }
  list(estimates = estimates, model = list(parts = parts, psus = listed$classes, elements = elements, by_chance = TRUE))
}

# 0.2.0 left out what a list's PSUs differ by through chance.
lacks_chance <- function(x) {
  x$source$kind == "table" && !is.null(x$model$psus) && is.null(x$model$by_chance)
}

corrected_table <- function(x) {
  if (lacks_chance(x)) {
    parts <- x$model$parts
    x$model$parts$within <- parts$unclustered - parts$between / pmax(parts$share, 1)
    x$model$by_chance <- TRUE
  }
  x
}

# Assumptions that name none of the strata's `columns` hold in every stratum of the list.
repeat_in_strata <- function(data, columns, psus, psu_size, strata_terms) {
  has_list <- is.data.frame(psus) && is_given(psu_size, "psu_size")
  if (length(strata_terms) == 0 || !has_list || any(columns %in% names(data))) {
    return(data)
  }
  naming_data("psus", read_ids(strata_terms, psus))
  if (anyNA(find_columns(columns, names(psus)))) {
    return(data)
  }
  # The list is read again later, and says then what is wrong with it.
  kept <- suppressMessages(suppressWarnings(
    naming_data("psus", read_kept_list(psus, value_term(psu_size, "psu_size"), strata_terms))
  ))
  values <- as.list(kept$data)[find_columns(columns, names(kept$data))]
  keys <- Map(id_column, values, "strata", ticked(columns), columns)
  suppressWarnings(check_ids(unname(keys)))
  strata <- sorted_keys(unname(keys), which(kept$real))$table
  list2DF(c(
    lapply(data, take, rep(seq_len(nrow(data)), each = nrow(strata))),
    lapply(strata, take, rep(seq_len(nrow(strata)), nrow(data)))
  ))
}
