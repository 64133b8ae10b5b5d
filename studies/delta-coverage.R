# Coverage of sample_components()'s 95% interval for delta, whose results are in its help page.
library(svystage)
set.seed(1)
samples <- 4000
take <- 20
delta <- 0.05

# Each gives `take` values for each of `psus` PSUs, with homogeneity `delta`.
binary <- function(p) {
  function(psus) rbinom(psus * take, 1, rep(rbeta(psus, p * (1 / delta - 1), (1 - p) * (1 / delta - 1)), each = take))
}
effects <- function(psus, share) {
  rep(rnorm(psus, sd = sqrt(share)), each = take) + rnorm(psus * take, sd = sqrt(1 - share))
}
outcomes <- list(
  normal = function(psus) 10 + effects(psus, delta),
  lognormal = function(psus) exp(effects(psus, log(1 + delta * (exp(1) - 1)))),
  "binary, 30%" = binary(0.3), "binary, 5%" = binary(0.05), "binary, 1%" = binary(0.01)
)

coverage <- function(outcome, psus, strata) {
  d <- data.frame(sample = rep(seq_len(samples), each = psus * take), psu = rep(seq_len(psus), each = take), w = 100)
  d$stratum <- d$psu %% strata
  d$y <- outcome(samples * psus)
  # A sample without a single case has no interval, and counts as a miss.
  parts <- suppressWarnings(sample_components(~y, d, ~psu, ~w, ~ sample + stratum, by = ~sample))
  sum(parts$delta_low < delta & parts$delta_high > delta, na.rm = TRUE) / samples
}
designs <- list("20 PSUs" = c(20, 1), "40 PSUs" = c(40, 1), "40 in pairs" = c(40, 20), "100 PSUs" = c(100, 1))
print(round(100 * sapply(designs, function(design) sapply(outcomes, coverage, design[1], design[2])), 1))
