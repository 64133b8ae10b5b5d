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
    moe <- margin * assumed$mean
    plan_survey(from_table(assumed), moe = moe, level = 0.9, fixed = c(n = take), quantile = "normal")$design$m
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
  terms <- 0.1 * (1 - draw$chance) / draw$chance + 0.9 * (1 / (draw$chance * take * 2 * 0.9) - 1 / (2 * size))
  expect_equal(plan$precision$se^2, 4 * sum(proportions(size)^2 * terms))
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

test_that("a table and a list come true with small PSUs, and with few cases in large ones", {
  withr::local_seed(1)
  cases <- list(
    list(size = 3 + rgeom(1500, 1 / 25), p = 0.25, delta = 0.07, eligible = 0.45, m = 60, n = 28, countries = 3),
    list(size = round(rlnorm(50, 6.4, 0.7)), p = 0.5, delta = 0.2, eligible = 0.035, m = 30, n = 60, countries = 12)
  )
  for (case in cases) {
    psus <- data.frame(psu = seq_along(case$size), size = case$size)
    known <- from_table(data.frame(mean = case$p, case[c("delta", "eligible")]), psus = psus, psu_size = ~size)
    plan <- plan_survey(known, fixed = unlist(case[c("m", "n")]))
    true_variance <- function() {
      rate <- rbeta(nrow(psus), case$p * (1 / case$delta - 1), (1 - case$p) * (1 / case$delta - 1))
      frame <- psus[rep(psus$psu, psus$size), ]
      frame$y <- ifelse(runif(nrow(frame)) < case$eligible, rbinom(nrow(frame), 1, rate[frame$psu]), NA)
      simulate(plan, 600, frame = frame, cluster = ~psu)$se_simulated^2
    }
    expect_equal(sqrt(mean(replicate(case$countries, true_variance()))) / plan$precision$se, 1, tolerance = 0.05)
  }
})

test_that("a table and a list that 0.2.0 stored are planned by today's formula", {
  psus <- data.frame(size = rep(c(8, 15, 40), 100))
  known <- from_table(data.frame(mean = 0.3, delta = 0.1, eligible = 0.4), psus = psus, psu_size = ~size)
  stored <- known
  stored$model$by_chance <- NULL
  stored$model$parts$within <- 0.21 * 0.9 / 0.4
  plan <- plan_survey(known, c(500, 20), cv = 0.1)
  expect_equal(plan_survey(stored, c(500, 20), cv = 0.1)$precision, plan$precision)
  old_plan <- plan
  old_plan$problem$population <- stored
  old_plan$precision$se <- plan$precision$se / 1.2
  expect_equal(predict(old_plan)$se, plan$precision$se)
  expect_output(print(old_plan), "up\\s+to\\s+1.20\\s+times")
})

test_that("a design effect without a take holds at the plan's take, whatever the cases in a PSU", {
  for (eligible in c(0.03, 0.1, 0.6, 2)) {
    known <- from_table(data.frame(mean = 0.3, deff = 2.2, eligible))
    expect_equal(plan_survey(known, moe = 0.05, fixed = c(n = 15), response = 0.9)$precision$deff, 2.2)
  }
  endless <- data.frame(size = rep(1e5, 1e5))
  known <- from_table(data.frame(mean = 0.3, deff = 2.2, eligible = 0.6), psus = endless, psu_size = ~size)
  expect_equal(plan_survey(known, fixed = c(m = 30, n = 15))$precision$deff, 2.2, tolerance = 1e-3)
  plan <- plan_survey(from_table(data.frame(mean = 0.3, deff = 1.9)), fixed = c(m = 30, n = 10))
  expect_equal(predict(plan, data.frame(n = 21))$deff, 3)
  expect_refusal(plan_survey(known, c(500, 20), moe = 0.05), "fixed = c\\(n = 10\\)")
})

test_that("unequal weights multiply the variance, and sorting takes its share of that between PSUs", {
  se <- function(..., psus = NULL) {
    known <- from_table(data.frame(mean = 0.5, delta = 0.2, ...), psus = psus, psu_size = if (!is.null(psus)) ~size)
    plan_survey(known, fixed = c(m = 20, n = 10))$precision$se
  }
  expect_equal(se(weight_cv = 0.3)^2, 1.09 * se()^2)
  expect_equal(se(explained = 0.6)^2, 0.25 * (0.2 * 0.4 + 0.8 / 10) / 20)
  psus <- data.frame(size = rep(50, 100))
  expect_equal(se(psus = psus)^2 - se(explained = 0.6, psus = psus)^2, 0.25 * 0.6 * 0.2 * (1 - 0.2) / 20)
  plan <- function(explained) {
    plan_survey(from_table(data.frame(mean = 0.5, delta = 0.2, explained)), c(500, 20), cv = 0.05)
  }
  expect_true(plan(0.6)$source$sorted && !plan(0)$source$sorted)
  saving <- format(plan(0)$total_cost - plan(0.6)$total_cost, big.mark = ",")
  expect_output(print(plan(0.6)), paste0("saves\\s+", saving))
})

test_that("a table is read as a spreadsheet gives it", {
  sheet <- data.frame(
    Region = c("North ", "", "South"), Size = c(4e5, NA, 9e4), MEAN = c("22%", "", "35%"), Deff = c(1.6, NA, 1.6),
    Take = c(11, NA, 11), Remarks = c("from the 2019 report", "", ""), X = NA
  )
  plain <- data.frame(region = c("North", "South"), size = c(4e5, 9e4), mean = c(0.22, 0.35), deff = 1.6, take = 11)
  expect_equal(from_table(sheet, ~region, ~region)$model, from_table(plain, ~region, ~region)$model)
  expect_refusal(from_table(transform(sheet, Deff = c(1.6, NA, -1)), ~region), "row 3")
  expect_caution(from_table(data.frame(mean = 0.7, deff = 2, take = 10, response = 0.8)), "response")
  expect_caution(from_table(data.frame(mean = 0.7, delta = 0.1, take = 10)), "`take`.*not used")
  expect_refusal(from_table(data.frame(mean = 0.7, DEFT = 1.4)), "its square")
})

test_that("a plan counts its take in the word that names the list's sizes", {
  word <- function(name) {
    psus <- setNames(data.frame(rep(50, 100)), name)
    from_table(data.frame(mean = 0.5, deff = 2), psus = psus, psu_size = reformulate(name))[["unit"]]
  }
  expect_identical(
    lapply(c("Households", "pupils", "children", "houses", "size", "sizes", "mos", "status", "n_hhs", "nhhs"), word),
    c(list("household", "pupil", "child", "house"), vector("list", 6))
  )
})

test_that("assumptions without the strata's columns hold in every stratum of the list", {
  assumed <- data.frame(variable = c("a", "b"), mean = c(0.5, 0.2), delta = 0.1)
  read <- function(data) from_table(data, ~region, ~region, census_areas, ~households)[c("estimates", "model")]
  in_each <- data.frame(assumed[rep(1:2, each = 4), ], region = sort(unique(census_areas$region)))
  expect_equal(read(assumed), read(in_each))
})

test_that("sorting does not help with PSUs that drop out", {
  withr::local_seed(1)
  psus <- data.frame(psu = 1:1500, size = pmax(4, round(rlnorm(1500, log(50), 0.8))), key = rnorm(1500))
  home <- rep(psus$psu, psus$size)
  level <- sqrt(0.3) * (sqrt(0.85) * psus$key + sqrt(0.15) * rnorm(1500))
  frame <- data.frame(psus[home, ], y = 10 + level[home] + rnorm(length(home), sd = sqrt(0.7)))
  assumed <- data.frame(mean = 10, sd = 1, delta = 0.3, explained = 0.85)
  plan <- function(known) plan_survey(known, c(500, 20), fixed = c(m = 60, n = 15), response = c(m = 0.85, n = 0.9))
  listed <- plan(from_table(assumed, psus = psus, psu_size = ~size))
  drawn <- simulate(listed, 2000, frame = frame, cluster = ~psu, order = ~key)
  expect_equal(drawn$se_simulated / drawn$se, 1, tolerance = 0.05)
  expect_equal(plan(from_table(assumed))$precision$se^2, (0.3 + 0.7 / 13.5) / 51 - 0.85 * 0.3 / 60)
  promised <- replicate(12, {
    earlier <- draw_sample(frame, ~psu, m = 300, n = 15, size = "count")
    plan(from_sample(~y, earlier, ~psu, ~.weight, psus = psus, psu_size = ~size, order = ~key))$precision$se
  })
  expect_equal(drawn$se_simulated / mean(promised), 1, tolerance = 0.05)
})

test_that("the column of sizes gives the elements' name in the singular", {
  units <- vapply(c(~branches, ~parishes, ~boxes, ~classes, ~houses, ~families), unit_of_size, "")
  expect_identical(units, c("branch", "parish", "box", "class", "house", "family"))
})

test_that("a:b crosses domains, from a table, a frame and a sample", {
  joined <- transform(last_round, both = paste(region, urban, sep = ":"))
  table <- transform(unique(joined[c("region", "urban", "both")]), mean = 1:8 / 10, delta = 0.1, size = 1e4)
  doors <- list(
    function(domains) from_table(table, ~ region + urban, domains),
    function(domains) from_frame(~poor, joined, ~area, domains = domains),
    function(domains) from_sample(~poor, joined, ~area, ~weight, domains = domains)
  )
  for (door in doors) {
    plan <- plan_survey(door(~ region:urban), targets = data.frame(domain = "region:urban", se = 0.02), c(9, 1))
    by_hand <- update(plan, x = door(~both), targets = data.frame(domain = "both", se = 0.02))
    expect_equal(plan$precision[-2], by_hand$precision[-2])
  }
})
