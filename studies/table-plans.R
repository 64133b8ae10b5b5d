# Do plans from a table of assumptions come true? Each population is made to have what was assumed, and each plan is
# drawn from several such populations. Usage: Rscript studies/table-plans.R [times as many repetitions]
# Zimbabwe's list of areas is looked for in the folder that SVYSTAGE_TEST_DATA names.
library(svystage)
options(width = 150)
times <- as.numeric(c(commandArgs(TRUE), 1)[1])
set.seed(1)

areas <- read.csv(file.path(Sys.getenv("SVYSTAGE_TEST_DATA"), "zimbabwe-areas.csv"))
areas <- areas[areas$households > 0, ]
as_list <- function(sizes) data.frame(psu = seq_along(sizes), households = sizes)
district <- function(name) as_list(areas$households[areas$district == name])
by_size <- names(sort(table(areas$district)))
lists <- list(
  "Zimbabwe, 3,000 areas" = as_list(sample(areas$households, 3000)),
  "Zimbabwe, a middling district" = district(by_size[length(by_size) %/% 2]),
  "Zimbabwe, 40 areas" = as_list(sample(areas$households, 40)),
  "50 large villages" = as_list(round(rlnorm(50, log(1200), 0.7))),
  "400 villages and a town" = as_list(c(15000, round(rlnorm(400, log(200), 0.5))))
)

# A row per household, of which a share `eligible` has a yes-or-no outcome with this mean and correlation.
make_population <- function(psus, mean, delta, eligible) {
  rate <- rbeta(nrow(psus), mean * (1 / delta - 1), (1 - mean) * (1 / delta - 1))
  psu <- rep(psus$psu, psus$households)
  data.frame(psu, y = ifelse(runif(length(psu)) < eligible, rbinom(length(psu), 1, rate[psu]), NA))
}

report <- function(title, rows) {
  cat("\n", title, "\n", sep = "")
  print(do.call(rbind, rows), digits = 3, row.names = FALSE)
}

# The true standard error over the planned one. Few PSUs make populations differ, so more are then made.
true_over_planned <- function(plan, psus, mean, delta, eligible) {
  populations <- times * if (nrow(psus) > 1000) 5 else if (nrow(psus) > 100) 12 else 60
  variance <- function() {
    frame <- make_population(psus, mean, delta, eligible)
    simulate(plan, ceiling(6000 * times / populations), frame = frame, cluster = ~psu)$se_simulated^2
  }
  sqrt(mean(replicate(populations, variance()))) / plan$precision$se
}

prescribed <- function(list, mean, delta, eligible, m, n) {
  psus <- lists[[list]]
  known <- from_table(data.frame(mean, delta, eligible), psus = psus, psu_size = ~households)
  plan <- plan_survey(known, fixed = c(m = m, n = n))
  data.frame(
    list = names(lists)[list], mean, delta, eligible, m, certain = plan$design$certain, n,
    true_over_planned = true_over_planned(plan, psus, mean, delta, eligible)
  )
}
report("Prescribed designs", list(
  prescribed(1, 0.25, 0.07, 0.45, 60, 28), prescribed(1, 0.5, 0.4, 1, 100, 10), prescribed(1, 0.7, 0.02, 0.15, 150, 40),
  prescribed(3, 0.3, 0.1, 1, 25, 15), prescribed(4, 0.5, 0.2, 0.035, 30, 60), prescribed(5, 0.3, 0.05, 0.6, 40, 20)
))

# A manual's design effect of 2, which the population has at the plan's take.
small_survey <- function(list, eligible, n) {
  psus <- lists[[list]]
  known <- from_table(data.frame(mean = 0.5, deff = 2, eligible), psus = psus, psu_size = ~households)
  plan <- plan_survey(known, moe = 0.05, fixed = c(n = n))
  ratio <- true_over_planned(plan, psus, 0.5, 1 / (n * eligible - eligible), eligible)
  data.frame(
    list = names(lists)[list], psus = nrow(psus), eligible, m = plan$design$m, n, planned = plan$precision$moe,
    true = ratio * plan$precision$moe, true_over_planned = ratio
  )
}
report("A margin of 5 points", list(small_survey(1, 1, 10), small_survey(2, 0.6, 20), small_survey(3, 1, 10)))

# PSUs are drawn by the list's counts, and the take from the households that are really there.
outdated_list <- function(list, weight_cv) {
  psus <- lists[[list]]
  known <- from_table(data.frame(mean = 0.5, deff = 2, weight_cv), psus = psus, psu_size = ~households)
  plan <- plan_survey(known, moe = 0.05, fixed = c(n = 10))
  spread <- sqrt(log(1 + 0.3^2))
  variance <- function() {
    today <- as_list(pmax(round(psus$households * rlnorm(nrow(psus), -spread^2 / 2, spread)), 1))
    frame <- make_population(today, 0.5, 1 / 9, 1)
    frame$listed <- psus$households[frame$psu]
    simulate(plan, 400, frame = frame, cluster = ~psu, size = ~listed)$se_simulated^2
  }
  true <- sqrt(mean(replicate(15 * times, variance()))) * qt(0.975, plan$precision$df)
  data.frame(
    list = names(lists)[list], weight_cv, m = plan$design$m, planned = plan$precision$moe, true,
    true_over_planned = true / plan$precision$moe
  )
}
report("A list whose counts are 30% off", Map(outdated_list, c(1, 1, 2, 2, 5, 5), c(0, 0.3)))

# Two independent rounds, each analysed by its PSUs' means, as survey's t test does at equal takes.
power_of <- function(change, delta, quantile, take = 15) {
  known <- from_table(data.frame(mean = 5, sd = 1, delta))
  m <- plan_survey(known, targets = data.frame(change), fixed = c(n = take), quantile = quantile)$design$m
  runs <- 10000 * times
  psu_means <- function(level) {
    in_psus <- colMeans(matrix(rnorm(take * m * runs, 0, sqrt(1 - delta)), take))
    matrix(level + rnorm(m * runs, 0, sqrt(delta)) + in_psus, m)
  }
  rounds <- lapply(c(0, change), psu_means)
  variances <- sapply(rounds, function(means) (colSums(means^2) - m * colMeans(means)^2) / (m - 1) / m)
  statistic <- (colMeans(rounds[[2]]) - colMeans(rounds[[1]])) / sqrt(rowSums(variances))
  data.frame(change, delta, quantile, m, power = mean(abs(statistic) > qt(0.975, 2 * m - 2)))
}
report(
  "The power to see a change, planned at 80%",
  Map(power_of, rep(c(0.63, 0.9, 0.3), each = 2), rep(c(0.17, 0.1, 0.05), each = 2), c("t", "normal"))
)
