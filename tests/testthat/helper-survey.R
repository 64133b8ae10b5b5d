# A frame with units of very unequal size, a subgroup's outcome, and a domain that cuts across PSUs.
untidy_frame <- function(seed = 1, psus = 40) {
  d <- toy_frame(seed, psus, ssus = c(1:5, 1:5, 40), elements = 1:9)
  withr::local_seed(seed)
  d$z <- ifelse(runif(nrow(d)) < 0.4, d$y > 20, NA)
  d$sex <- sample(c("f", "m"), nrow(d), TRUE)
  cbind(d, mos = (d$psu %% 7 + 1)^2, ssu_mos = (d$psu + d$ssu) %% 4 + 1)
}

dense_chances <- function(sizes, count) {
  certain <- rep(count >= length(sizes), length(sizes))
  repeat {
    interval <- if (all(certain)) min(sizes) else sum(sizes[!certain]) / (count - sum(certain))
    if (!any(!certain & sizes >= interval * (1 - 1e-12))) {
      return(list(chance = ifelse(certain, 1, sizes / interval), interval = interval))
    }
    certain <- certain | sizes >= interval * (1 - 1e-12)
  }
}

# The variance of the estimated total of `z` and the expected elements, unit by unit in plain R. `ids` and `sizes`
# have a column for each stage above the elements, and `counts` a sample size for every stage.
dense_variance <- function(z, ids, sizes, counts) {
  if (length(ids) == 0) {
    taken <- min(counts, length(z))
    return(
      c(variance = if (taken < length(z)) length(z)^2 * (1 / taken - 1 / length(z)) * var(z) else 0, elements = taken)
    )
  }
  units <- split(seq_along(z), ids[[1]])
  size <- vapply(units, function(rows) sizes[[1]][rows[1]], 0)
  draw <- dense_chances(size, counts[1])
  chance <- draw$chance
  takes <- ifelse(chance == 1, pmax(counts[2], round(counts[2] * size / draw$interval)), counts[2])
  later <- mapply(units, takes, FUN = function(rows, take) {
    dense_variance(z[rows], lapply(ids[-1], `[`, rows), lapply(sizes[-1], `[`, rows), c(take, counts[-(1:2)]))
  })
  open <- chance < 1
  expanded <- vapply(units, function(rows) sum(z[rows]), 0)[open] / chance[open]
  spread <- chance[open] * (1 - chance[open]) * sum(open) / (sum(open) - 1)
  between <- if (any(open)) sum(spread * (expanded - weighted.mean(expanded, spread))^2) else 0
  c(variance = between + sum(later[1, ] / chance), elements = sum(later[2, ] * chance))
}

regional_table <- function() {
  data.frame(
    variable = rep(c("poor", "stunted"), each = 4), region = rep(c("North", "South"), each = 2), urban = c(TRUE, FALSE),
    size = c(3e5, 2e5, 4e4, 9e4), mean = c(0.1, 0.3, 0.25, 0.45, 0.1, 0.2, 0.2, 0.35),
    eligible = rep(c(1, 0.4), each = 4),
    delta = rep(c(0.15, 0.05), each = 4)
  )
}

regional_assumptions <- function() from_table(regional_table(), ~ region + urban, ~region)

# The sizes of a sample, laid out as a plan's design.
sample_sizes <- function(d, strata, psu) {
  m <- c(tapply(d[[psu]], d[[strata]], function(ids) length(unique(ids))))
  setNames(data.frame(names(m), m, c(table(d[[strata]])) / m), c(strata, "m", "n"))
}
