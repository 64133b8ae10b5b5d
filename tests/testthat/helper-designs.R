# Designs of every kind that read_sample() takes, on a sample with unequal takes and weights.
# The outcome `part` exists only for a subgroup.
toy_designs <- function(seed) {
  testthat::skip_if_not_installed("survey")
  d <- toy_frame(seed, psus = 24, ssus = 3:6, sd = c(4, 3, 3))
  withr::local_seed(seed)
  d$row <- seq_len(nrow(d))
  d$x <- d$y + rnorm(nrow(d), sd = 6)
  d$part <- ifelse(runif(nrow(d)) < 0.6, d$y, NA)
  d$sex <- sample(c("f", "m"), nrow(d), TRUE)
  d$age <- cut(d$x, c(-Inf, 17, 23, Inf), c("a", "b", "c"))
  d$psus <- c(8, 20, 50)[d$stratum]
  d$ssus <- 2 * ave(d$ssu, d$psu, FUN = max)
  d$elements <- 3 * ave(d$y, d$psu, d$ssu, FUN = length)
  d$chance <- runif(24, 0.1, 0.6)[d$psu]
  design <- function(ids, ...) survey::svydesign(ids, strata = ~stratum, data = d, nest = TRUE, ...)
  plain <- design(~psu, weights = ~w)
  sexes <- data.frame(sex = c("f", "m"), Freq = c(0.45, 0.55) * sum(d$w))
  ages <- data.frame(age = c("a", "b", "c"), Freq = c(0.3, 0.35, 0.35) * sum(d$w))
  calibrated <- survey::calibrate(plain, ~x, c(sum(d$w), 1.01 * sum(d$w * d$x)))
  list(
    plain = plain, three_stages = design(~ psu + ssu, weights = ~w), subset = plain[d$psu > 2 & d$sex == "f", ],
    take_all = design(~psu, weights = ~w, fpc = ~psus),
    every_fpc = design(~ psu + ssu + row, weights = ~w, fpc = ~ psus + ssus + elements),
    # survey pairs chances with the right PSUs only where the ids sort as text in the order of the rows.
    brewer = design(~ I(psu + 100), fpc = ~chance, pps = "brewer"),
    calibrated = calibrated, calibrated_subset = calibrated[d$stratum > 1 & d$sex == "f", ],
    post_stratified = survey::postStratify(design(~ psu + ssu, weights = ~w), ~age, ages),
    raked = survey::rake(design(~psu, weights = ~w, fpc = ~psus), list(~sex, ~age), list(sexes, ages))
  )
}
