test_that("a margin uses Student's t on an estimate's PSUs less its strata", {
  plan <- plan_survey(regional_assumptions(), c(1000, 5), moe = 0.12)
  m <- plan$design$m
  df <- rep(c(sum(m) - 4, sum(m[1:2]) - 2, sum(m[3:4]) - 2), 2)
  expect_equal(plan$precision$df, df)
  expect_equal(plan$precision$moe, plan$precision$se * qt(0.975, df))
  expect_equal(predict(plan)$moe, plan$precision$moe)
  expect_lte(max(plan$precision$moe), 0.12)
  expect_lt(update(plan, quantile = "normal")$total_cost, plan$total_cost)
})

test_that("margins and changes from few PSUs get the cheapest design that meets them", {
  withr::local_seed(1)
  designs <- expand.grid(first = 2:40, second = 2:40, n = 1:30)
  for (round in 1:12) {
    table <- data.frame(stratum = 1:2, size = 1e15, mean = 10, sd = runif(2, 0.3, 1), delta = runif(2, 0.01, 0.2))
    cost <- data.frame(stratum = 1:2, m = runif(2, 50, 900), n = runif(2, 2, 20))
    level <- c(0.9, 0.95, 0.99)[round %% 3 + 1]
    part <- function(h) table$sd[h]^2 * (1 + table$delta[h] * (designs$n - 1)) / (4 * designs[[h]] * designs$n)
    df <- designs$first + designs$second - 2
    quantiles <- function(p, df) qt(p, seq_len(max(df)))[df]
    se <- sqrt(part(1) + part(2))
    reach <- list(
      moe = se * quantiles((1 + level) / 2, df),
      change = se * sqrt(2) * (quantiles((1 + level) / 2, 2 * df) + quantiles(0.8, 2 * df))
    )[round %% 2 + 1]
    costs <- designs$first * (cost$m[1] + cost$n[1] * designs$n) + designs$second * (cost$m[2] + cost$n[2] * designs$n)
    target <- runif(1, 0.2, 0.6)
    plan <- plan_survey(
      from_table(table, ~stratum), cost, targets = setNames(data.frame(target), names(reach)), level = level,
      max = c(m = 40, n = 30)
    )
    expect_equal(plan$total_cost, min(costs[reach[[1]] <= target]))
    expect_lte(plan$bound, plan$total_cost * (1 + 1e-9))
    spent <- update(plan, budget = 1.3 * plan$total_cost)
    best <- min(reach[[1]][costs <= 1.3 * plan$total_cost]) / target
    expect_equal(spent$precision$se / spent$precision$target_se, best)
    expect_lte(spent$bound, best * (1 + 1e-9))
  }
})

test_that("many strata meet their margins close to the bound", {
  withr::local_seed(1)
  table <- data.frame(
    stratum = 1:90, region = 1:90 %% 30, size = rlnorm(90, 10), mean = runif(90, 0.1, 0.5), delta = runif(90, 0.01, 0.1)
  )
  targets <- data.frame(domain = c("all", "region"), moe = c(0.018, 0.1))
  plan <- plan_survey(from_table(table, ~stratum, ~region), c(500, 20), targets = targets)
  expect_true(all(predict(plan)$moe <= c(0.018, rep(0.1, 30)) * (1 + 1e-9)))
  expect_true(plan$bound <= plan$total_cost && plan$total_cost < 1.01 * plan$bound)
})

test_that("only PSUs that answer and hold the group count, and a census of PSUs counts its elements", {
  known <- from_table(data.frame(mean = 0.5, delta = 0.1), psus = data.frame(size = rep(50, 12)), psu_size = ~size)
  df <- function(...) plan_survey(known, ...)$precision$df
  expect_equal(df(fixed = c(m = 10, n = 5), response = c(m = 0.9)), 8)
  expect_equal(df(fixed = c(m = 12, n = 5)), 48)
  sorted <- from_table(data.frame(mean = 0.5, delta = 0.1, explained = 0.5))
  expect_equal(plan_survey(sorted, fixed = c(m = 30, n = 5))$precision$df, 15)
  withr::local_seed(1)
  frame <- data.frame(psu = rep(1:200, each = 20), y = rnorm(4000), remote = rep(c(TRUE, FALSE), c(1000, 3000)))
  plan <- plan_survey(from_frame(~y, frame, ~psu, domains = ~remote, estimator = "total"), fixed = c(m = 60, n = 5))
  expect_equal(plan$precision$df, c(59, 44, 14), tolerance = 1e-6)
})

test_that("assurance ends with a plan or a refusal, however near a census it must go", {
  psus <- data.frame(households = rep(c(25, 40), 20))
  old <- last_round[last_round$area %in% head(unique(last_round$area), 6), ]
  known <- suppressWarnings(from_sample(~poor, old, ~area, ~1, psus = psus, psu_size = ~households))
  for (cv in c(0.2, 0.01, 1e-6)) {
    plan <- plan_survey(known, c(400, 30), cv = cv, assurance = 0.999)
    expect_gte(plan$precision$chance, 0.999 - 1e-9)
  }
  expect_refusal(plan_survey(known, c(400, 30), cv = 0.01, assurance = 0.99, max = c(n = 5)), "with that assurance")
})
