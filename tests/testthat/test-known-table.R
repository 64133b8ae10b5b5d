test_that("Bethel's six strata need 242 units", {
  a <- c(
    12.33, 3.73, 3.83, 11.36, 7.37, 2.03, 76.24, 2.89, 1.28, 0.19, 0.01, 0.01, 23.90, 6.93, 0.56, 2.44, 0.12, 1.06,
    37.52, 5.70, 1.96, 0.45, 0.05, 0.04
  )
  table <- data.frame(variable = rep(1:4, each = 6), stratum = 1:6, size = 1e15, mean = 1, sd = 6 * sqrt(a), delta = 0)
  plan <- plan_survey(from_table(table, ~stratum), c(1, 0), targets = data.frame(se = 1), fixed = c(n = 1))
  expect_equal(plan$total_cost, 242)
  expect_true(all(colSums(matrix(a, 6) / plan$design$m) <= 1))
  expect_true(plan$bound >= 241.1 && plan$bound <= 242)
})

test_that("the cases of ECLAC's handbook are reproduced", {
  psus <- function(margin, take, ...) {
    assumed <- data.frame(...)
    plan_survey(from_table(assumed), c(1, 1), moe = margin * assumed$mean, level = 0.9, fixed = c(n = take))$design$m
  }
  expect_equal(
    sapply(c(10, 20), psus, margin = 0.05, mean = 0.04, delta = 0.034, eligible = 3.5, size = 5e7 / 3.5), c(1599, 1240)
  )
  expect_equal(psus(0.15, 20, mean = 0.055, delta = 0.7, eligible = 0.23), 1581)
})

test_that("R2BEAT's example costs no more than a plain dual search finds", {
  strata <- read.csv(reference_file("r2beat-strata.csv"))
  known <- from_table(
    strata[strata$variable == "y1", ], ~stratum, ~region, read.csv(reference_file("r2beat-psus.csv")), ~people
  )
  plan <- plan_survey(known, c(500, 25), targets = data.frame(domain = "region", cv = 0.1))
  expect_lte(plan$total_cost, 336675)
  expect_lte(update(plan, fixed = c(n = 48))$total_cost, 403600)
  expect_true(all(plan$precision$cv[-1] <= 0.1))
})

test_that("strata count by their eligible people, and a take below one of them is not clustered", {
  table <- regional_table()
  plan <- plan_survey(regional_assumptions(), c(500, 20), cv = 0.1, response = 0.8)
  for (n in c(2, 15)) {
    b <- n * table$eligible * 0.8
    variance <- with(table, mean * (1 - mean) * (1 + delta * (pmax(b, 1) - 1)) / (30 * b) * (1 - 30 * n * 0.8 / size))
    share <- proportions(table$size[7:8])
    got <- predict(plan, data.frame(m = 30, n = n))[6, ]
    expect_equal(c(got$estimate, got$se^2), c(sum(share * table$mean[7:8]), sum(share^2 * variance[7:8])))
  }
})

test_that("a list of PSUs brings in certain and small PSUs", {
  psus <- data.frame(count = c(900, 300, 4, 6, rep(c(25, 40, 60), 8), 0))
  expect_message(
    known <- from_table(
      data.frame(mean = 3, sd = 2, deff = 1.9, take = 10, eligible = 2), psus = psus, psu_size = ~count
    ),
    "1 PSU without"
  )
  plan <- plan_survey(known, c(500, 20), cv = 0.1, fixed = c(m = 9, n = 10), response = 0.9)
  size <- head(psus$count, -1)
  draw <- dense_chances(size, 9)
  take <- pmin(size, ifelse(draw$chance == 1, round(10 * size / draw$interval), 10))
  terms <- 0.1 * (1 - draw$chance) + 0.9 * (1 / (take * 2 * 0.9) - 1 / (2 * size))
  expect_equal(plan$precision$se^2, 4 * sum(proportions(size)^2 * terms / draw$chance))
  expect_equal(c(plan$design$certain, plan$design$elements), c(2, sum(draw$chance * take)))
})

test_that("a table that cannot be right is refused, with the rows or strata named", {
  table <- regional_table()
  read <- function(table, ...) from_table(table, ~ region + urban, ...)
  expect_refusal(read(table[-7, ]), "no row for `stunted` in stratum \"South, TRUE\"")
  expect_refusal(from_table(table, ~region), "several rows")
  expect_refusal(read(transform(table, mean = 100 * mean)), "needs an `sd` \\(rows 1")
  expect_refusal(read(transform(table, deff = 2, take = 9)), "not both")
  expect_refusal(read(transform(table, size = proportions(size[1:4]))), "not give its share")
  expect_refusal(read(transform(table, size = size * eligible)), "`size` varies")
  expect_refusal(read(table, domains = ~variable), "whole strata")
  expect_caution(read(setNames(table, sub("eligible", "eligable", names(table)))), "Did you mean `eligible`")
  psus <- data.frame(table[1:4, c("region", "urban")], count = table$size[1:4])
  expect_refusal(read(table, psus = psus[-2, ], psu_size = ~count), "no PSU.*\"North, FALSE\"")
  expect_refusal(read(table[table$urban, ], psus = psus, psu_size = ~count), "North, FALSE.*says nothing")
  expect_refusal(read(table, psus = psus), "go together")
  expect_caution(read(table, psus = transform(psus, region = toupper(region)), psu_size = ~count), "NORTH")
})

test_that("where PSUs hold few people with the outcome, the printout says what a simulation shows", {
  country <- make_country()
  known <- as.data.frame(from_frame(~ vaccinated + poor, country, ~area))
  assumed <- data.frame(known[c("variable", "delta")], mean = known$estimate, eligible = known$share)
  listed <- from_table(assumed, psus = list_areas(country), psu_size = ~households)
  plan <- function(cv) plan_survey(listed, c(400, 30), cv = cv, fixed = c(n = 80))
  printout <- function(plan) paste(capture.output(plan), collapse = " ")
  infants <- plan(c(vaccinated = 0.03))
  stated <- as.numeric(sub(".*`vaccinated`, so its standard error may be about ([0-9.]+) .*", "\\1", printout(infants)))
  drawn <- simulate(infants, 2000, seed = 1, frame = country, cluster = ~area)
  expect_gt(stated, 1.1)
  expect_equal(stated, drawn$se_simulated[1] / drawn$se[1], tolerance = 0.06)
  expect_false(grepl("Caution", printout(plan(c(poor = 0.05)))))
})
