# Costs, response rates and limits, which may differ by stratum. Each becomes a matrix with a row per stratum
# and a column per stage.

# The columns by which a table or `take_by` may pick out strata.
stratum_traits <- function(x) {
  if (length(x$traits) > 0) list2DF(x$traits[!duplicated(names(x$traits))]) else x$strata
}

# From a vector or a data frame, with NA for what is not given. A vector without names fills `unnamed`.
by_stratum <- function(value, arg, x, unnamed = NULL, ignored = character()) {
  stages <- size_names[seq_len(x$stages)]
  result <- matrix(NA_real_, nrow(x$strata), x$stages, dimnames = list(NULL, stages))
  if (is.null(value)) {
    return(result)
  }
  if (!is.data.frame(value)) {
    value <- list2DF(as.list(stage_vector(value, arg, stages, unnamed)))
  }
  check_data(value, arg)
  traits <- stratum_traits(x)
  unknown <- setdiff(names(value), c(stages, names(traits), ignored))
  if (length(unknown) > 0 || !any(stages %in% names(value))) {
    abort(
      "`%s` must have a column among %s, and no others than %s, but has %s.", arg, toString(ticked(stages)),
      if (length(traits) > 0) list_few(ticked(names(traits))) else "those", list_few(ticked(names(value)), 8)
    )
  }
  row <- match_stratum_rows(value, arg, traits[names(traits) %in% names(value)], x$strata)
  for (stage in intersect(stages, names(value))) {
    result[, stage] <- as_doubles(value[[stage]], sprintf("Column `%s` of `%s`", stage, arg))[row]
  }
  result
}

stage_vector <- function(value, arg, stages, unnamed) {
  value <- as_doubles(if (is.list(value)) unlist(value) else value, ticked(arg))
  if (!any(names(value) %in% size_names) && length(value) == length(unnamed)) {
    names(value) <- unnamed
  }
  if (length(intersect(names(value), stages)) < max(length(value), 1)) {
    abort(
      "`%s` must be %sa vector named by %s, as in c(n = 20), or a data frame with a row for each kind of stratum.",
      arg, if (is.null(unnamed)) "" else paste0(count_of(length(unnamed), "value"), ", "),
      paste(stages, collapse = " or ")
    )
  }
  value
}

# The row of `table` for each stratum.
match_stratum_rows <- function(table, arg, keys, strata) {
  given <- list2DF(as.list(table)[names(keys)], nrow(table))
  if (anyDuplicated(match_rows(given, given, ticked(arg)))) {
    abort(
      "`%s` has several rows for one stratum. Give the strata's columns, and one row for each of their values.", arg
    )
  }
  row <- match_rows(keys, given, ticked(arg))
  if (anyNA(row)) {
    abort(
      "`%s` has no row for %s. It has %s.", arg, name_few(quoted(stratum_labels(strata)[is.na(row)]), "stratum"),
      list_few(quoted(stratum_labels(given)))
    )
  }
  if (length(unique(row)) < nrow(table)) {
    warn("`%s` has rows for %s, which are not used: no stratum has those values.", arg,
         list_few(quoted(stratum_labels(given)[-row])))
  }
  row
}

# NULL where no `cost` is given.
read_stratum_costs <- function(cost, x) {
  if (is.null(cost)) {
    return(NULL)
  }
  cost <- by_stratum(cost, "cost", x, unnamed = size_names[seq_len(x$stages)])
  if (anyNA(cost)) {
    abort("`cost` must give the cost of one unit at each of the %d stages, in every stratum.", as.integer(x$stages))
  }
  check_numbers(unique(c(cost)), "cost", at_least = 0, at_most = 1e100)
  if (any(rowSums(cost) < 1e-100)) {
    abort("`cost` must be above 0 at some stage, in every stratum.")
  }
  cost
}

# The columns `psu` and `element`.
read_stratum_response <- function(response, x) {
  last <- size_names[x$stages]
  rates <- by_stratum(response, "response", x, unnamed = if (length(response) == 1) last else c("m", last))
  given <- if (is.data.frame(response)) intersect(names(response), size_names) else colnames(rates)[!is.na(rates[1, ])]
  check_numbers(if (length(given) > 0) unique(c(rates[, given])) else NA, "response", at_least = 0.001, at_most = 1)
  if (x$stages == 3 && any(rates[, "n"] < 1, na.rm = TRUE)) {
    abort("With three stages, `response` is for PSUs (`m`) and elements (`q`). SSUs (`n`) are taken to respond.")
  }
  rates[is.na(rates)] <- 1
  cbind(psu = unname(rates[, "m"]), element = unname(rates[, last]))
}

# The `smallest` and `largest` sizes of each stratum, and the `group` of strata that it shares its take with.
# `most` is the user's `max` alone (Inf for none), and `fixed` the user's `fixed` (NA for none).
read_stratum_limits <- function(fixed, min, max, take_by, x) {
  read <- function(value, arg) {
    sizes <- by_stratum(value, arg, x)
    given <- sizes[!is.na(sizes) & !(arg == "max" & sizes == Inf)]
    if (length(given) > 0) {
      check_numbers(unique(given), arg, at_least = 1, below = 2^31, whole = TRUE)
    }
    sizes
  }
  fixed <- read(fixed, "fixed")
  smallest <- pmax(read(min, "min"), fixed, 1, na.rm = TRUE)
  most <- pmin(read(max, "max"), Inf, na.rm = TRUE)
  largest <- pmin(most, fixed, na.rm = TRUE)
  refuse <- function(test, problem, cure = "") {
    where <- name_few(quoted(stratum_labels(x$strata)[test]), "stratum")
    if (any(test)) abort("%s%s.%s", problem, if (length(x$strata) > 0) paste(" in", where) else "", cure)
  }
  available <- available_psus(x)
  refuse(largest[, "m"] < pmin(2, available), "`fixed` and `max` allow only one PSU", " A variance needs two.")
  refuse(rowSums(smallest > largest) > 0, "`fixed`, `min` and `max` contradict each other")
  refuse(!is.na(fixed[, "m"]) & fixed[, "m"] > available, "`fixed` asks for more PSUs than there are")
  smallest[, "m"] <- pmax(smallest[, "m"], 2)
  largest[, "m"] <- pmax(largest[, "m"], 2)

  # Strata whose takes are fixed at different values cannot share one.
  keys <- c(take_keys(take_by, x), as.data.frame(fixed[, -1, drop = FALSE]))
  group <- index_ids(lapply(keys, id_column, "by", "`take_by`"))$code
  for (stage in seq_len(x$stages)[-1]) {
    smallest[, stage] <- stats::ave(smallest[, stage], group, FUN = base::max)
    largest[, stage] <- stats::ave(largest[, stage], group, FUN = base::min)
  }
  refuse(rowSums(smallest > largest) > 0, "`min` and `max` leave no common take", " Let takes differ with `take_by`.")
  list(smallest = smallest, largest = largest, group = group, most = most, fixed = fixed)
}

take_keys <- function(take_by, x) {
  traits <- stratum_traits(x)
  lapply(grouping_terms(take_by, "take_by"), function(term) {
    if (term$name %in% names(traits)) {
      return(traits[[term$name]])
    }
    if (!any(all.vars(term$expr) %in% names(traits))) {
      known <- if (length(traits) > 0) toString(names(traits)) else "there are none"
      abort("%s must be among the variables that make the strata (%s).", term$label, known)
    }
    evaluate_term(term, traits)
  })
}

# The PSUs in each stratum; Inf without a frame or a list.
available_psus <- function(x) {
  psus <- x$model$psus
  if (is.null(psus)) rep(Inf, nrow(x$strata)) else sum_by(psus$count, psus$parent, nrow(x$strata))
}
