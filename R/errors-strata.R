# Strata for the variance that the draw did not have: pairs of neighbours, and joined lone units.

# Of an odd number of PSUs, the last three go together.
pair_of <- function(rank, ranks) {
  pmin(ceiling(rank / 2), pmax(ranks %/% 2, 1))
}

# Sorting does not balance a random loss, so losing the share l of the PSUs adds l times the variance that the pairs
# leave out. A stage of the pairs themselves adds just that, if its correction is l over the PSUs in a pair.
allow_for_lost_psus <- function(stages, units) {
  pair <- stages[[1]]$stratum
  affected <- which(units$pairs > 1 & units$ranks < units$ranks_drawn & !units$certain)
  if (length(affected) == 0) {
    return(stages)
  }
  # A lone unit that was joined with a pair goes where the pair goes.
  own <- affected[match(pair, pair[affected])]
  lost <- 1 - units$ranks[own] / units$ranks_drawn[own]
  fraction <- ifelse(is.na(own), 1, 1 - lost * units$pairs[own] / units$ranks[own])
  stratum <- number_rows(ifelse(is.na(own), -pair, units$stratum[own]))
  lift_certain_psus(c(list(new_stage(stratum, pair, fraction, ifelse(is.na(own), 1, units$pairs[own]))), stages))
}

is_lone <- function(stage) {
  stage$fraction < 1 & stage$sampled == 1
}

# One unit shows no variance within its parent. If the parent counts as drawn with replacement, the variance
# between parents takes that part in.
absorb_lone_units <- function(stages) {
  for (level in rev(seq_along(stages)[-1])) {
    lone <- is_lone(stages[[level]])
    stages[[level]]$fraction[lone] <- 1
    parent <- stages[[level - 1]]$unit
    stages[[level - 1]]$fraction[parent %in% parent[lone]] <- 0
  }
  stages
}

join_lone_psus <- function(stages, units, arg) {
  first <- stages[[1]]
  lone <- is_lone(first)
  if (!any(lone)) {
    return(stages)
  }
  open <- unique(first$stratum[first$fraction < 1])
  if (length(open) == 1) {
    abort("`%s` has only one unit that was left to chance, and a standard error needs at least two.", arg)
  }
  weight_per_unit <- rowsum(units$weight, first$stratum)[, 1] / tabulate(first$stratum[!duplicated(first$unit)])
  joined <- seq_along(weight_per_unit)
  for (stratum in unique(first$stratum[lone])) {
    if (sum(joined == joined[stratum]) == 1) {
      joined[stratum] <- joined[most_similar(stratum, setdiff(open, stratum), weight_per_unit)]
    }
  }
  inform(
    "One unit alone was left to chance in `.stratum` %s. For the standard errors, each is joined with another stratum.",
    list_few(unique(units$stratum[lone]))
  )
  stages[[1]]$stratum <- number_rows(joined[first$stratum])
  stages[[1]]$sampled <- sum_of_units(stages[[1]]$stratum, first$stratum, first$sampled)
  stages
}

# Ties are common, and rounding must not break them. The nearest in the order of the draw wins, and then the later.
most_similar <- function(own, others, weight) {
  distance <- abs(weight[others] - weight[own])
  tied <- others[distance <= min(distance) + 1e-5 * weight[own]]
  tied[which.min(abs(tied - own - 0.1))]
}
