# Why no weights meet the totals, and what is amiss with those that do. `known` is from read_totals().

# Beyond these, a table is more likely about other units than the sample is short of them.
largest_usual_shortfall <- 1.5
# Factors that differ by more than this ratio cost more precision than most totals give.
largest_usual_spread <- 25

# "`totals[[2]]` (sex/age) \"female/0-14\"", with all of a table's among `chosen` together.
name_totals <- function(known, chosen) {
  of_table <- function(table) {
    own <- intersect(chosen, which(known$table == table))
    name <- sprintf("`%s` (%s)", known$tables$arg[table], known$tables$name[table])
    if (length(own) == sum(known$table == table)) name else paste(list_few(quoted(known$labels[own]), 3), "in", name)
  }
  paste(vapply(unique(known$table[chosen]), of_table, ""), collapse = " and ")
}

abort_obstacle <- function(obstacle, known, weights, options) {
  if (obstacle$kind == "contradiction") {
    abort_contradiction(obstacle$total, obstacle$combination, known)
  }
  if (obstacle$kind == "trim") {
    abort(
      "No weights within `trim` = %s times their median meet the totals%s. The nearest that can is trim = %s.",
      format_number(options$trim), if (is.null(options$bounds)) "" else " and the `bounds`",
      format_number(round_outward(obstacle$nearest))
    )
  }
  before <- weighted_totals(known$terms, weights)
  at <- c(which.max(abs(log(abs(known$totals / before)))), 1)[1]
  furthest <- sprintf(
    "Furthest from the sample is %s, at %s where the weights give %s.", name_totals(known, at),
    format_count(known$totals[at]), format_count(signif(before[at], 4))
  )
  if (obstacle$kind == "negative") {
    abort(c(
      "No positive weights meet all the totals. %s Check the totals and their units, or merge small categories.",
      "method = \"linear\" would give negative weights."
    ), furthest)
  }
  show <- function(bounds) sprintf("c(%s)", toString(format_number(bounds)))
  nearest <- apply(matrix(obstacle$nearest, 2), 2, function(x) show(ifelse(x == options$bounds, x, round_outward(x))))
  abort(
    "No factors within `bounds` = %s meet the totals. %s %s.", show(options$bounds), furthest,
    if (length(nearest) > 0) paste("The nearest that can are", paste(nearest, collapse = " or ")) else "Leave them out"
  )
}

# To three digits, and away from 1.
round_outward <- function(x) {
  unit <- 10^(floor(log10(x)) - 2)
  ifelse(x == 0 | x == Inf, x, unit * ifelse(x < 1, floor(x / unit), ceiling(x / unit)))
}

# In every row, the term of one `total` is that `combination` of the others'.
abort_contradiction <- function(total, combination, known) {
  others <- which(abs(combination * known$totals) > 1e-9 * max(abs(known$totals)) | abs(combination) > 1e-6)
  if (length(others) == 0) {
    abort(
      "No row with a weight adds to %s, so no weights can make it %s. Merge it with another, or leave it out.",
      name_totals(known, total), format_count(known$totals[total])
    )
  }
  if (any(abs(abs(combination[others]) - 1) > 1e-6)) {
    abort(
      "The totals contradict each other. In this sample %s follows from %s, as %s and not %s. Leave one out.",
      name_totals(known, total), name_totals(known, others),
      format_count(sum(combination * known$totals), 10), format_count(known$totals[total], 10)
    )
  }
  sides <- list(others[combination[others] > 0], sort(c(total, others[combination[others] < 0])))
  sums <- vapply(sides, function(side) sum(known$totals[side]), 0)
  is_whole <- all(which(known$table %in% known$table[unlist(sides)]) %in% unlist(sides))
  cure <- if (abs(sums[1] / sums[2] - 1) < 1e-3) {
    "If that is rounding, multiply one table's totals by the ratio of the two"
  } else if (is_whole) {
    "Correct one of them. A table counts people only if it has a column of `members`"
  } else {
    "Correct them, or merge these categories with others"
  }
  abort(
    "The totals contradict each other: %s and %s count the same units of the sample, but add up to %s and %s. %s.",
    name_totals(known, sides[[1]]), name_totals(known, sides[[2]]), format_count(sums[1], 12),
    format_count(sums[2], 12), cure
  )
}

caution_about_calibration <- function(known, weights, factors, options) {
  ratio <- rowsum(known$totals, known$table) / rowsum(weighted_totals(known$terms, weights), known$table)
  off <- which(abs(log(abs(ratio))) > log(largest_usual_shortfall))
  # Weights that were scaled to a mean of 1 are far from every total.
  if (length(off) > 0 && (mean(weights) > 1.5 || max(ratio) > largest_usual_shortfall * min(ratio))) {
    warn(
      "%s adds up to %s times what the weights gave. Does it count the same units, of the same population?",
      name_totals(known, which(known$table == off[1])), format_number(ratio[off[1]], 2)
    )
  }
  extent <- from_rust(rs_extent(factors))
  if (extent$min < 0) {
    warn("The weight is negative in %s. Raking, or `bounds`, keeps it positive.", name_few(which(factors < 0), "row"))
  } else if (is.null(options$bounds) && extent$max > largest_usual_spread * extent$min) {
    warn(
      "The factors range from %s to %s, which makes the weights very unequal. Set `bounds`, or merge small categories.",
      format_number(extent$min, 2), format_number(extent$max, 2)
    )
  }
}
