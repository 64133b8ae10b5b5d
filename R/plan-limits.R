# The costs and limits of a whole survey, as matrices with a row per stratum and a column per stage.

# NULL where no `cost` is given.
read_stratum_costs <- function(cost, x) {
  cost <- if (!is.null(cost)) read_costs(cost, x)
  if (!is.null(cost) && any(rowSums(cost) < 1e-100)) {
    abort("`cost` must be above 0 at some stage, in every stratum.")
  }
  cost
}

# The `smallest` and `largest` sizes of each stratum, and the `group` of strata that it shares its take with.
# `most` is the user's `max` alone (Inf for none), and `fixed` the user's `fixed` (NA for none).
read_stratum_limits <- function(fixed, min, max, take_by, x) {
  fixed <- read_limit(fixed, "fixed", x)
  smallest <- pmax(read_limit(min, "min", x), fixed, 1, na.rm = TRUE)
  most <- pmin(read_limit(max, "max", x), Inf, na.rm = TRUE)
  largest <- pmin(most, fixed, na.rm = TRUE)
  refuse <- function(test, problem, cure = "") {
    if (any(test)) {
      abort("%s%s.%s", problem, if (length(x$strata) > 0) paste(" in", name_strata(x$strata, test)) else "", cure)
    }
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
  if (is.null(psus)) {
    return(rep(Inf, nrow(x$strata)))
  }
  strata <- seq_len(nrow(x$strata))
  as.vector(rowsum(c(as.double(psus$count), 0 * strata), c(psus$parent, strata)))
}
