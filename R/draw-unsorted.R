# What old seeds need, and nothing else. draw_sample() with sizes, and with neither `order` nor `method`, has always
# used R's own random numbers. People keep a seed to get a sample back, so those numbers and their order must never
# change. Every other draw is the core's, and a new way to draw belongs there.

# Gives what draw_stages() does, for a frame with this many `columns`.
draw_unsorted <- function(stages, strata, by_size, replace, columns) {
  if (replace) {
    members <- vapply(stages[-1], function(stage) max(tabulate(stage$parent)), 0)
    rows <- sum(strata$sizes$m) * prod(pmin(vapply(strata$sizes[-1], max, 0), members))
    what <- sprintf("A sample of up to %s", count_of(rows, "row"))
    check_memory(16 * rows * (columns + 25), what, "Draw fewer PSUs")
  }
  appearance <- order(strata$first)
  members <- split(seq_along(strata$code), strata$code)
  draws <- lapply(appearance, function(stratum) {
    psus <- members[[stratum]]
    drawn <- draw_unsorted_psus(length(psus), strata$sizes$m[stratum], if (by_size) stages[[1]]$size[psus], replace)
    drawn[c("unit", "listed")] <- list(psus[drawn$unit], psus[drawn$listed])
    c(drawn, list(parent = rep(stratum, length(drawn$unit))))
  })
  drawn <- list(do.call(Map, c(c, draws)))
  by_stratum <- c("interval", "start", "listed")
  drawn[[1]][by_stratum] <- do.call(Map, c(c, lapply(draws[order(appearance)], `[`, by_stratum)))
  for (level in seq_along(stages)[-1]) {
    drawn[[level]] <- draw_unsorted_within(stages[[level]]$parent, drawn[[level - 1]]$unit, strata$sizes[[level]][1])
  }
  list(stages = drawn, listed = drawn[[1]]$listed, seed = drawn[[length(drawn)]]$unit)
}

draw_unsorted_psus <- function(count, m, sizes, replace) {
  if (is.null(sizes) || replace) {
    unit <- sort(sample.int(count, m, replace, prob = sizes))
    sizes <- if (is.null(sizes)) rep(1, count) else sizes
    return(list(
      unit = unit, probability = m * sizes[unit] / sum(sizes), interval = sum(sizes) / m, start = NA_real_,
      listed = seq_len(count)
    ))
  }
  selection <- from_rust(rs_selection(sizes, m))
  probability <- selection$probability
  certain <- which(probability == 1)
  others <- setdiff(sample.int(count), certain)
  start <- stats::runif(1)
  points <- start + seq_len(m - length(certain)) - 1
  unit <- sort(c(certain, others[findInterval(points, cumsum(probability[others]) - probability[others])]))
  start <- if (length(points) > 0) start * selection$interval else NA_real_
  listed <- c(certain, others)
  list(unit = unit, probability = probability[unit], interval = selection$interval, start = start, listed = listed)
}

# A simple random sample of the members of each of some `parents`.
draw_unsorted_within <- function(parent_of, parents, take) {
  all_counts <- tabulate(parent_of)
  counts <- all_counts[parents]
  takes <- pmin(take, counts)
  parent <- rep(seq_along(parents), takes)
  within <- unlist(Map(sample.int, counts, takes))
  before <- (cumsum(all_counts) - all_counts)[parents]
  unit <- order(parent_of, method = "radix")[before[parent] + within[order(parent, within)]]
  list(unit = unit, parent = parent, count = counts[parent], probability = (takes / counts)[parent])
}
