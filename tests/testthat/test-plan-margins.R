# Satterthwaite's rule for strata of equal PSUs, whose weights and counts of PSUs are in columns. The design's
# degrees of freedom stand where the margins would differ by under 0.6%.
satterthwaite <- function(weights, m) {
  terms <- weights^2 / m
  effective <- rowSums(terms)^2 / rowSums(terms^2 / (m - 1))
  ifelse(1 / effective - 1 / rowSums(m - 1) > 0.005, effective, rowSums(m - 1))
}

test_that("a margin uses Student's t on an estimate's effective degrees of freedom", {
  table <- data.frame(stratum = 1:3, region = c(1, 1, 2), size = c(9e9, 1e9, 3e9), mean = 9, sd = 1, delta = 0.1)
  plan <- plan_survey(from_table(table, ~stratum, ~region), c(1000, 5), moe = 0.3)
  m <- plan$design$m
  df <- vapply(list(1:3, 1:2, 3), function(at) satterthwaite(t(table$size[at]), t(m[at])), 0)
  expect_equal(plan$precision$df, df, tolerance = 1e-6)
  expect_lt(df[1], sum(m) - 4)
  expect_equal(plan$precision$moe, plan$precision$se * qt(0.975, df), tolerance = 1e-6)
  expect_equal(predict(plan)$moe, plan$precision$moe)
  expect_lte(max(plan$precision$moe), 0.3)
  expect_lt(update(plan, quantile = "normal")$total_cost, plan$total_cost)
})

test_that("a proportion's margin is near the half-width of Wilson's interval, and is met as such", {
  for (case in list(c(0.01, 0.012), c(0.03, 0.03), c(0.5, 0.25), c(0.3, 0.05), c(0.97, 0.04))) {
    known <- from_table(data.frame(mean = case[1], delta = 0.05))
    plan <- plan_survey(known, moe = case[2], fixed = c(n = 5))
    precision <- plan$precision
    cases <- case[1] * (1 - case[1]) / precision$se^2
    level <- 2 * pnorm(qt(0.975, precision$df)) - 1
    wilson <- suppressWarnings(prop.test(case[1] * cases, cases, conf.level = level, correct = FALSE))$conf.int
    expect_lte(abs(log(precision$moe / (diff(wilson) / 2))), log(1.025) + 1e-9)
    expect_equal(predict(plan, data.frame(m = plan$design$m - 0:1))$moe <= case[2], c(TRUE, FALSE))
  }
})

test_that("margins and changes from few PSUs get the cheapest design that meets them", {
  withr::local_seed(1)
  designs <- expand.grid(first = 2:40, second = 2:40, n = 1:30)
  for (round in 1:12) {
    table <- data.frame(stratum = 1:2, size = 1e15, mean = 10, sd = runif(2, 0.3, 1), delta = runif(2, 0.01, 0.2))
    cost <- data.frame(stratum = 1:2, m = runif(2, 50, 900), n = runif(2, 2, 20))
    level <- c(0.9, 0.95, 0.99)[round %% 3 + 1]
    part <- function(h) table$sd[h]^2 * (1 + table$delta[h] * (designs$n - 1)) / (4 * designs[[h]] * designs$n)
    df <- satterthwaite(1, as.matrix(designs[1:2]))
    both <- ifelse(0.5 / df - 0.5 / rowSums(designs[1:2] - 1) > 0.005, 2 * df, 2 * rowSums(designs[1:2] - 1))
    quantiles <- function(p, df) qt(p, unique(df))[match(df, unique(df))]
    se <- sqrt(part(1) + part(2))
    reach <- list(
      moe = se * quantiles((1 + level) / 2, df),
      change = se * sqrt(2) * (quantiles((1 + level) / 2, both) + quantiles(0.8, both))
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
  known <- from_table(table, ~stratum, ~region)
  plan <- plan_survey(known, c(500, 20), targets = targets)
  expect_true(all(predict(plan)$moe <= c(0.018, rep(0.1, 30)) * (1 + 1e-9)))
  # The bound is for degrees of freedom that add over strata, as they do where the strata's weights are unknown.
  known$model$parts$weight <- NULL
  adding <- plan_survey(known, c(500, 20), targets = targets)
  expect_true(adding$bound <= adding$total_cost && adding$total_cost < 1.01 * adding$bound)
  expect_true(plan$bound <= plan$total_cost && plan$total_cost < 1.03 * plan$bound)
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
