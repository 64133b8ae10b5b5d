# Chen and Rust's design effect on 100,000 rows in 2,000 PSUs and 50 strata.
source("bench/timing.R")
d <- data.frame(psu = sample.int(2000, 1e5, replace = TRUE), w = stats::runif(1e5, 50, 150))
d$stratum <- d$psu %% 50
d$y <- 10 + stats::rnorm(2000)[d$psu] + stats::rnorm(1e5)
report(
  "deffCR, 1e5 rows", seconds(deffCR(d$w, d$stratum, d$psu, y = d$y, stages = rep(2, 50))), "svydesign + svymean",
  seconds(survey::svymean(~y, survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = d), deff = TRUE)), 100
)
