# Clustered regression with 10 coefficients, on shuffled rows.
source("bench/timing.R")
simulate <- function(rows, psus) {
  d <- data.frame(matrix(stats::rnorm(9 * rows), rows))
  d$psu <- sample.int(psus, rows, replace = TRUE)
  d$y <- d$X1 + stats::rnorm(psus)[d$psu] + stats::rnorm(rows, sd = 2)
  d
}
model <- stats::reformulate(paste0("X", 1:9), "y")

d <- simulate(1e6, 2000)
ours <- seconds(kalton_lm(model, d, ~psu))
task <- "kalton_lm, 1e6 rows in 2,000 PSUs"
report(task, ours, "lm + sandwich::vcovCL", seconds(sandwich::vcovCL(lm(model, d), d$psu), budget = 5), 7)
report(task, ours, "lme4::lmer", seconds(lme4::lmer(update(model, ~ . + (1 | psu)), d)), 50)

d <- simulate(1e5, 200)
report(
  "CR2, 1e5 rows in 200 PSUs", seconds(kalton_lm(model, d, ~psu, vcov = "CR2")),
  "estimatr::lm_robust", seconds(estimatr::lm_robust(model, d, clusters = psu)), 100
)
