# Makes `traffic_noise`: synthetic answers with the sums in section 5 of Kalton (1983). Run from the package's root.
set.seed(1983)
sites <- 53
people <- 2881
published <- list(
  sizes = c(20, 109), squared_sizes = 174571, total_ss = 10493.3121, between_ss = 1525.0925, regression_ss = 293.1871,
  mean_dB = 70.5917, dB_ss = 46139.92346, n2_dB = 12303941.25, n2_dB_ss = 2587392.84
)
scores <- 1:7

# Moves one unit at a time between a `pair()` of values, within `limits`, until `measure` is within `tolerance`
# of `target`. The sum stays. A move may end up to `slack` away, so that the search does not stick.
shift_until <- function(values, measure, target, tolerance, limits, pair, slack) {
  distance <- abs(measure(values) - target)
  while (distance > tolerance) {
    at <- pair()
    moved <- replace(values, at, values[at] + c(1, -1))
    if (all(moved[at] >= limits[1] & moved[at] <= limits[2]) && abs(measure(moved) - target) < max(distance, slack)) {
      values <- moved
      distance <- abs(measure(values) - target)
    }
  }
  values
}

# Whole numbers near `values` that add up to `total`.
round_to_total <- function(values, total) {
  diff(c(0, round(cumsum(values) * total / sum(values))))
}

n <- c(published$sizes, round_to_total(qgamma(ppoints(sites - 2), 11), people - sum(published$sizes)))
n <- shift_until(
  n, function(n) sum(n^2), published$squared_sizes, 0, published$sizes, function() sample(3:sites, 2), 20
)

# The sum of whole scores, and that of their squares, must give the total sum of squares. Both are odd, or both even.
sums <- round(3.8 * people):round(4.8 * people)
squares <- published$total_ss + sums^2 / people
total <- sums[abs(squares - round(squares)) < 1e-4 & (round(squares) - sums) %% 2 == 0][1]
total_squares <- round(squares[sums == total])

# The sites' mean scores rise with noise, and vary about that line, by about the published amounts.
standardise <- function(x, ss) (x - weighted.mean(x, n)) * sqrt(ss / sum(n * (x - weighted.mean(x, n))^2))
dB <- standardise(sample(ppoints(sites)), published$dB_ss)
effects <- residuals(lm(sample(qnorm(ppoints(sites))) ~ dB, weights = n))
means <- total / people + standardise(dB, published$regression_ss) +
  standardise(effects, published$between_ss - published$regression_ss)
between_ss <- function(totals) sum(totals^2 / n) - total^2 / people
totals <- shift_until(
  round_to_total(n * means, total), between_ss, published$between_ss, 4e-5, c(0, Inf), function() sample(sites, 2), 0.5
)

# The noise levels take the smallest steps that make their five sums exact.
noise_sums <- function(x) {
  c(sum(n * x), sum(n * x^2), sum(n^2 * x), sum(n^2 * x^2), sum(x * (totals - n * total / people)))
}
wanted <- with(published, c(0, dB_ss, n2_dB - mean_dB * squared_sizes, n2_dB_ss, sqrt(regression_ss * dB_ss)))
for (step in 1:20) {
  slopes <- qr(cbind(n, 2 * n * dB, n^2, 2 * n^2 * dB, totals - n * total / people))
  dB <- dB + drop(qr.Q(slopes) %*% backsolve(qr.R(slopes), wanted - noise_sums(dB), transpose = TRUE))
}

# Each site's scores have its total, and are then spread until all have the published sum of squares.
site <- rep(seq_len(sites), n)
site_scores <- function(size, total) {
  values <- 1 + rbinom(size, 6, rbeta(size, 2.2 * (total / size - 1) / 3, 2.2 * (7 - total / size) / 3))
  while (sum(values) != total) {
    change <- sign(total - sum(values))
    at <- sample(which((values + change) %in% scores), 1)
    values[at] <- values[at] + change
  }
  values
}
annoyance <- shift_until(
  unlist(Map(site_scores, n, totals)), function(y) sum(y^2), total_squares, 0, range(scores),
  function() sample(which(site == sample(site, 1)), 2), 0
)

traffic_noise <- data.frame(
  site = rank(dB)[site], dB = round(published$mean_dB + dB, 5)[site], annoyance = as.integer(annoyance),
  highly_annoyed = annoyance >= 6
)
traffic_noise$site <- as.integer(traffic_noise$site)
traffic_noise <- data.frame(traffic_noise[order(traffic_noise$site), ], row.names = NULL)
save(traffic_noise, file = "data/traffic_noise.rda", compress = "xz")
