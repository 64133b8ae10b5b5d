# Answers at sites of unequal size, with predictors of sites and of people, and sampling weights.
noise_answers <- function(seed = 1, sites = 18, sizes = c(3, 8, 20, 45)) {
  withr::local_seed(seed)
  site <- rep(seq_len(sites), rep_len(sizes, sites))
  rows <- length(site)
  d <- data.frame(
    site, region = site %% 3, dB = rep_len(seq(50, 75, 5), sites)[site] + runif(sites)[site], age = rnorm(rows),
    home = factor(sample(c("flat", "house", "room"), rows, replace = TRUE)), w = runif(rows, 1, 4) * (1 + site %% 2),
    days = runif(rows, 1, 5)
  )
  effect <- rnorm(sites, sd = 0.4)[site]
  d$annoyed <- as.double(runif(rows) < plogis(-7 + 0.1 * d$dB + d$age + effect))
  d$complaints <- rpois(rows, d$days * exp(-4 + 0.06 * d$dB + 0.5 * d$age + effect))
  d$score <- 0.13 * d$dB + d$age + effect + rnorm(rows)
  d
}
