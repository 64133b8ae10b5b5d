# What a drawn sample's columns say of each row's units. Samples drawn by earlier versions lack some of them.

is_drawn_sample <- function(data) {
  any(c(".psu_prob", ".psu_prob.x", "svy_psu_prob.x") %in% names(data))
}

check_drawn_sample <- function(sample, arg) {
  needed <- c(".stratum", ".psu", ".psu_prob", ".certain", ".weight", ".psu_size", ".element")
  if (has_drawn_column(".ssu", sample, arg)) {
    needed <- c(needed, ".ssu", ".ssu_prob", ".ssu_size")
  }
  if (has_drawn_column(".member", sample, arg)) {
    needed <- c(needed, ".member", ".member_prob", ".member_count")
  }
  check_drawn_columns(sample, needed, arg, "draw_sample() or draw_elements()")
}

# A list of columns, checked: the numbers of each row's units, their chances, and the counts that were drawn.
drawn_units <- function(sample, arg) {
  check_drawn_sample(sample, arg)
  read <- function(name, ...) drawn_numbers(name, sample, arg, ...)
  one_per <- function(unit, name, at_most = 2^53, default = NULL, sign = "positive") {
    values <- read(name, sign, default)
    check_numbers(max(values), paste0(arg, "$", name), at_most = at_most)
    same_within(values, unit, name, arg)
  }
  units <- list(
    stratum = read(".stratum"), psu = read(".psu"), element = read(".element"), weight = read(".weight", "not negative")
  )
  psu <- cluster <- number_rows(units$stratum, units$psu)
  units$certain <- drawn_flags(".certain", sample, arg)[match(psu, psu)]
  units$segment_prob <- one_per(psu, ".segment_prob", 1, default = 1)
  units$psu_prob <- if (".with_replacement" %in% names(sample)) 0 * psu else one_per(psu, ".psu_prob", 1)
  chance <- read(".psu_prob") * units$segment_prob
  # Being reached is one more chance that a PSU has passed.
  units$psu_prob <- units$psu_prob / pmax(one_per(psu, ".psu_factor", default = 1), 1)
  if (".ssu" %in% names(sample)) {
    units$ssu <- read(".ssu")
    cluster <- number_rows(psu, units$ssu)
    units$ssu_prob <- one_per(cluster, ".ssu_prob", 1)
    units$ssus_taken <- one_per(psu, ".ssus_taken", default = 1)
    chance <- chance * units$ssu_prob
  }
  element <- number_rows(cluster, units$element)
  if (".member" %in% names(sample)) {
    units$member <- read(".member")
    units$member_prob <- one_per(element, ".member_prob", 1)
    units$members_taken <- round(units$member_prob * one_per(element, ".member_count"))
    chance <- chance * units$member_prob
  }
  size <- if (is.null(units$ssu)) ".psu_size" else ".ssu_size"
  units$size <- one_per(cluster, size)
  is_final <- has_drawn_column(".resolved", sample, arg)
  units$taken <- one_per(cluster, if (is_final) ".resolved" else ".taken", default = 1)
  if (!is_final) {
    # Weights that were adjusted by hand stand for the missing rows too, so those are no zeros.
    adjusted <- abs(units$weight * chance * units$taken / units$size - 1) > 1e-5
    units$taken[cluster %in% cluster[adjusted]] <- 1
  }
  units$taken <- pmax(units$taken, units_in(cluster, element))
  if (any(units$taken > units$size)) {
    rows <- name_few(which(units$taken > units$size), "row")
    abort("`%s` has more elements in a cluster than its `%s` (%s). Is this more than one sample?", arg, size, rows)
  }
  c(units, drawn_ranks(sample, units, psu, arg))
}

same_within <- function(values, unit, name, arg) {
  first <- values[match(unit, unit)]
  rows <- which(abs(values - first) > 1e-6 * first)
  if (length(rows) > 0) {
    abort("`%s$%s` varies within a cluster (%s). Is this more than one sample?", arg, name, name_few(rows, "row"))
  }
  first
}

# Each PSU's `rank` in the order of the draw, among its stratum's `ranks` PSUs that were left to chance and reached,
# of `ranks_drawn`. Where the columns are lacking, or strata have been merged since, the PSUs that have rows are ranked.
drawn_ranks <- function(sample, units, psu, arg) {
  stratum <- number_rows(units$stratum)
  open <- which(!duplicated(psu) & !units$certain)
  if (has_drawn_column(".rank", sample, arg) && has_drawn_column(".stratum_ranks", sample, arg)) {
    ranks <- drawn_numbers(".stratum_ranks", sample, arg, "not negative")
    rank <- replace(numeric(length(psu)), !units$certain, if (length(open) > 0) {
      drawn_numbers(".rank", sample[!units$certain, ".rank", drop = FALSE], arg)
    } else {
      0
    })
    distinct <- length(open) == 0 || max(number_rows(stratum[open], rank[open])) == length(open)
    if (all(distinct, rank <= ranks, !varies_within(ranks, stratum), !varies_within(rank, psu))) {
      count <- function(name) drawn_numbers(name, sample, arg, "not negative", default = 0)[match(stratum, stratum)]
      return(list(rank = rank, ranks = ranks, ranks_drawn = count(".stratum_psus") - count(".stratum_certain")))
    }
  }
  open <- open[order(stratum[open], units$psu[open])]
  counts <- tabulate(stratum[open], max(stratum))
  ranks <- as.double(counts[stratum])
  list(rank = replace(numeric(max(psu)), psu[open], sequence(counts))[psu], ranks = ranks, ranks_drawn = ranks)
}
