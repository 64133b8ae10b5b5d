# The stages of a drawn sample, arranged so that each can show its variance.
#
# Each stage has for every row a `stratum` and a `unit`, numbered over the whole sample; the unit's `fraction`, its
# chance within the stratum, which is 0 for a draw with replacement; and the stratum's count of `sampled` units, with
# those that have no rows.

# `sample` has dotted names, and `arg` names it. With `pairs` NULL, the sample says whether to make them.
variance_stages <- function(sample, pairs, arg) {
  if (!is.null(pairs)) {
    check_flag(pairs, "pairs")
  }
  units <- drawn_units(sample, arg)
  # In the order of the draw, no choice below can depend on that of the rows.
  sorted <- do.call(order, unname(units[intersect(c("stratum", "psu", "ssu", "element", "member"), names(units))]))
  units <- lapply(units, `[`, sorted)
  paired <- if (is.null(pairs)) drawn_flags(".pairs", sample, arg, default = FALSE) else rep(pairs, nrow(sample))
  units$pairs <- ifelse(paired[sorted][match(units$stratum, units$stratum)], pair_of(Inf, units$ranks), 1)
  stages <- lift_certain_psus(c(list(psu_stage(units)), later_stages(units)))
  stages <- allow_for_lost_psus(join_lone_psus(absorb_lone_units(stages), units, arg), units)
  back <- order(sorted)
  lapply(without_idle_stages(stages), function(stage) lapply(even_out_gaps(stage), `[`, back))
}

# Numbers the combinations of some vectors, in order of first appearance.
number_rows <- function(...) {
  index_ids(lapply(list(...), id_column, "psu", "An id"))$code
}

renumber_stages <- function(stages) {
  lapply(stages, function(stage) replace(stage, c("stratum", "unit"), lapply(stage[c("stratum", "unit")], number_rows)))
}

# How many different units each row's group has.
units_in <- function(group, unit) {
  tabulate(group[!duplicated(unit)])[group]
}

# The sum over each row's group of a value per unit.
sum_of_units <- function(group, unit, values) {
  once <- !duplicated(unit)
  rowsum(values[once], group[once])[group]
}

new_stage <- function(stratum, unit, fraction, sampled = 0) {
  sampled <- as.double(pmax(units_in(stratum, unit), sampled))
  list(stratum = stratum, unit = unit, fraction = rep_len(fraction, length(unit)), sampled = sampled)
}

# A PSU and its one segment count as one unit, with the product of their chances. Each certain PSU is a stratum,
# unless it was cut up: one segment shows no variance, so it must be compared with other PSUs.
psu_stage <- function(units) {
  psu <- number_rows(units$stratum, units$psu)
  stratum <- number_rows(units$stratum)
  fraction <- ifelse(units$certain, 1, units$psu_prob) * units$segment_prob
  cut_up <- units$certain & fraction < 1
  whole <- units$certain & !cut_up
  # Certain PSUs stand for more than the others, and beside those the excess would count as variance. So they are
  # compared with each other, and only one that is alone goes with the stratum's last PSUs.
  peers <- sum_of_units(stratum, psu, as.double(cut_up))
  apart <- cut_up & peers > 1
  pairs <- units$pairs
  pair <- ifelse(units$certain, pairs, pmin(pair_of(units$rank, units$ranks), pairs))
  sampled <- ifelse(pair < pairs, 2, units$ranks - 2 * (pairs - 1) + (peers == 1))
  group <- ifelse(whole, -psu, ifelse(apart, 0, pair))
  new_stage(number_rows(stratum, group), psu, fraction, ifelse(whole | apart, 1, sampled))
}

later_stages <- function(units) {
  cluster <- number_rows(units$stratum, units$psu)
  stages <- list()
  if (!is.null(units$ssu)) {
    psu <- cluster
    cluster <- number_rows(psu, units$ssu)
    whole <- units$ssu_prob == 1
    by_chance <- units$ssus_taken - sum_of_units(psu, cluster, as.double(whole))
    stages <- list(new_stage(number_rows(psu, cluster * whole), cluster, units$ssu_prob, by_chance * !whole))
  }
  element <- number_rows(cluster, units$element)
  elements <- new_stage(cluster, element, 0, units$taken)
  elements$fraction <- elements$sampled / units$size
  members <- if (!is.null(units$member)) {
    list(new_stage(element, number_rows(element, units$member), units$member_prob, units$members_taken))
  }
  c(stages, list(elements), members)
}

# In a certain PSU the second stage is the first that is left to chance, so each stage moves up by one. That gives
# the right degrees of freedom, and serves tools that look at the first stage alone.
lift_certain_psus <- function(stages) {
  certain <- stages[[1]]$fraction == 1
  if (!any(certain)) {
    return(stages)
  }
  last <- stages[[length(stages)]]
  below <- c(stages[-1], list(new_stage(last$unit, last$unit, 1)))
  Map(function(own, below) {
    lifted <- Map(function(own, below) ifelse(certain, below, own), own, below)
    replace(lifted, c("stratum", "unit"), lapply(lifted[c("stratum", "unit")], number_rows, certain))
  }, stages, below)
}

# A last stage adds no variance where it takes every unit, or where its parents count as drawn with replacement.
without_idle_stages <- function(stages) {
  last <- length(stages)
  is_idle <- last > 1 && all(stages[[last]]$fraction == 1 | stages[[last - 1]]$fraction == 0)
  if (is_idle) without_idle_stages(stages[-last]) else stages
}

# The chance of a unit without rows is unknown, so all the units of its stratum get their mean chance. survey would
# give them all that of the first row.
even_out_gaps <- function(stage) {
  gaps <- units_in(stage$stratum, stage$unit) < stage$sampled
  if (any(gaps)) {
    stage$fraction[gaps] <- mean_fractions(stage)[gaps]
  }
  stage
}

mean_fractions <- function(stage) {
  if (!varies_within(stage$fraction, stage$stratum)) {
    return(stage$fraction)
  }
  sum_of_units(stage$stratum, stage$unit, stage$fraction) / units_in(stage$stratum, stage$unit)
}

varies_within <- function(values, group) {
  any(values != values[match(group, group)])
}
