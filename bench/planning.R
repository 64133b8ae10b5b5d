# Many outcomes over one index, and a large allocation.
source("bench/timing.R")
outcomes <- paste0("y", 1:20)
d <- list2DF(sapply(outcomes, function(name) stats::runif(5e6), simplify = FALSE))
psu <- sample.int(1e4, 5e6, replace = TRUE)
for (ids in c("integer", "text")) {
  d$psu <- if (ids == "text") sprintf("T%05d", 1:1e4)[psu] else psu
  ours <- seconds(frame_components(stats::reformulate(outcomes), d, ~psu))
  task <- sprintf("20 outcomes, 5e6 shuffled rows, %s ids", ids)
  separately <- seconds(for (name in outcomes) frame_components(stats::reformulate(name), d, ~psu))
  report(task, ours, "20 separate calls", separately, 2)
  report(task, ours, "collapse::qsu", seconds(collapse::qsu(d[outcomes], d$psu)), 3)
}

parts <- data.frame(
  variable = outcomes, group = rep(1:50, each = 20),
  B = stats::runif(1000, 0.001, 0.05), W2 = stats::runif(1000, 0.05, 0.5), W3 = stats::runif(1000, 0.5, 3)
)
d <- data.frame(psu = sample.int(2000, 1e5, replace = TRUE), w = 100)
d$stratum <- d$psu %% 50
design <- seconds(survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = d))
cost <- c(2000, 200, 30)
task <- "three stages, 20 outcomes x 50 groups,"
report(paste(task, "CV"), seconds(allocate_sample(parts, cost, cv = 0.03)), "svydesign, 1e5 rows", design, 1)
report(paste(task, "budget"), seconds(allocate_sample(parts, cost, budget = 3e7)), "svydesign, 1e5 rows", design, 1)
