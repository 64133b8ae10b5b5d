# plan_survey() and what it plans from. The bars are in seconds; r2beat.R has a peer.
source("bench/timing.R")
source("tests/testthat/helper-country.R")
restart_for_memory()

timed <- function(task, expr, bar = NA) {
  run <- substitute(expr)
  caller <- parent.frame()
  time <- seconds(plan <- eval(run, caller), most = 5)
  reached <- if (is.null(plan$problem$budget)) plan$total_cost else max(plan$precision$cv)
  verdict <- if (is.na(bar)) "" else sprintf("  (bar %.3g s: %s)", bar, if (time <= bar) "met" else "MISSED")
  cat(sprintf("%-66s %5.2f s, %.2f%% above the bound%s\n", task, time, 100 * (reached / plan$bound - 1), verdict))
  invisible(time)
}

assumptions <- function(outcomes, regions) {
  table <- expand.grid(stratum = 1:300, variable = seq_len(outcomes))
  rows <- nrow(table)
  data.frame(
    table, region = table$stratum %% regions, size = round(rlnorm(300, 10)), mean = runif(rows, 0.05, 0.5),
    delta = runif(rows, 0.01, 0.2)
  )
}
cost <- c(500, 20)
two_levels <- data.frame(domain = c("all", "region"), cv = c(0.02, 0.1))
for (shape in list(c(10, 29), c(3, 99), c(1, 300))) {
  table <- assumptions(shape[1], shape[2])
  task <- sprintf("300 strata, %d outcomes in %d regions and the country", shape[1], shape[2])
  timed(task, plan_survey(from_table(table, ~stratum, ~region), cost, targets = two_levels), bar = 2)
}
table <- assumptions(300, 1)
table$region <- NULL
timed("300 strata, 300 national outcomes", plan_survey(from_table(table, ~stratum), cost, cv = 0.01), bar = 2)
table <- assumptions(10, 29)
timed("300 strata, 300 estimates, for a budget", plan_survey(from_table(table, ~stratum, ~region), cost, budget = 2e6))

plan_country <- function(country) {
  outcomes <- ~ poor + stunted + vaccinated + disabled + spending
  known <- from_frame(outcomes, country, ~area, ~ region + urban, ~ region + female_head)
  plan_survey(known, cost, targets = data.frame(domain = c("all", "region", "female_head"), cv = c(0.04, 0.12, 0.07)))
}
country <- make_country()
once <- timed("A frame of 360,000 households, 5 outcomes by region and sex", plan_country(country), bar = 1)
country <- make_country(areas = 30000)
timed("Ten times that frame", plan_country(country), bar = 10 * once)
for (regions in c(8, 800)) {
  country$district <- country$area %% regions
  megabytes <- peak_megabytes(from_frame(~ poor + spending, country, ~area, ~urban, ~district))
  cat(sprintf("from_frame(), 30,000 PSUs in %d domains that are not strata: %.0f MB\n", regions, megabytes))
}

psu <- rep(1:40000, each = 25)
last <- data.frame(psu, stratum = psu %% 100, group = sample(50, 1e6, TRUE), weight = runif(1e6, 50, 150))
for (outcome in 1:20) {
  last[[paste0("y", outcome)]] <- runif(1e6) < plogis(-2 + outcome / 10 + rnorm(40000, sd = 0.6)[psu])
}
last$region <- last$stratum %% 50
for (domain in c("region", "group")) {
  plan_from_last <- function() {
    known <- from_sample(reformulate(paste0("y", 1:20)), last, ~psu, ~weight, ~stratum, reformulate(domain))
    plan_survey(known, cost, cv = 0.1, assurance = 0.9)
  }
  kind <- if (domain == "region") "of whole strata" else "that cut across PSUs"
  timed(paste("A million rows, 20 outcomes, 100 strata, 50 domains", kind), plan_from_last(), bar = 3)
}
