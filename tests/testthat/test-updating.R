# update() when a name in the old call has come to mean something else.
assumed <- function(mean = 0.3) {
  from_table(data.frame(region = c("A", "B"), size = c(4e4, 9e4), mean = mean, delta = 0.1), ~region, ~region)
}

# The plan below as version 0.2.0 stored it: without its arguments, and with margins as standard errors.
as_released <- function(plan) {
  plan$problem$targets <- list(cv = rep(0.1, 3), se = c(Inf, 0.04 / qnorm(0.975), Inf))
  plan$problem$arguments <- NULL
  plan
}

test_that("a survey's plan is updated from the values that it was made with", {
  known <- assumed()
  costs <- data.frame(region = c("A", "B"), m = c(400, 900), n = 30)
  rate <- 0.8
  goals <- data.frame(group = "A", moe = 0.04)
  plan <- plan_survey(known, costs, cv = 0.1, targets = goals, response = rate)
  expected <- plan_survey(known, costs, cv = 0.06, targets = goals, response = rate)
  known <- assumed(0.9)
  costs <- c(1, 1)
  rate <- 0.5
  expect_equal(update(as_released(plan), cv = 0.06)$design, expected$design)
  goals$moe <- 0.01
  expect_refusal(update(as_released(plan), cv = 0.06), "`goals` may have changed.*`targets`")

  expect_refusal(update(plan, cvv = 0.06), "`cvv`")
  updated <- update(plan, cv = 0.06)
  expect_equal(updated$design, expected$design)
  expect_identical(updated$call$x, quote(known))
  expect_equal(update(updated, cv = 0.1)$design, plan$design)
  expect_equal(update(plan, x = known, cost = costs)$precision$estimate, rep(0.9, 3))
})

test_that("a plan that 0.2.0 stored is updated without its population's name", {
  plan <- Find(function(stored) stored$name == "survey_plan", readRDS(test_path("stored", "0.2.0.rds")))$result
  expect_gt(update(plan, cv = 0.02)$total_cost, plan$total_cost)
})

test_that("the textbook's plan is updated from its own values, or refuses", {
  parts <- data.frame(delta = 0.1, unit_relvar = 2)
  costs <- c(500, 20)
  plan <- allocate_sample(parts, costs, cv = 0.1)
  expected <- allocate_sample(parts, costs, cv = 0.05)$design
  released <- plan
  released$problem$arguments <- NULL
  expect_equal(update(released, cv = 0.05)$design, expected)
  parts$delta <- 0.5
  costs <- c(5, 20)
  expect_equal(update(plan, cv = 0.05)$design, expected)
  expect_refusal(update(released, cv = 0.05), "`parts` or `costs` may have changed")
})

test_that("a plan does not hold the rows behind it", {
  d <- toy_frame(psus = 400)
  d$x <- d$x + d$psu %% 5
  fit <- kalton_lm(y ~ x, d, ~psu)
  plan <- allocate_sample(fit, c(50, 5), se = 0.1, max = c(n = 9))
  expect_lt(length(serialize(plan, NULL)), length(serialize(d$y, NULL)))
  expect_equal(update(plan, se = 0.2)$design, allocate_sample(fit, c(50, 5), se = 0.2, max = c(n = 9))$design)
  region <- d$y
  survey <- plan_survey(assumed(), c(400, 30), cv = 0.1, take_by = ~region)
  expect_false(exists("region", environment(survey$problem$arguments$take_by), inherits = FALSE))
  fit <- kalton_lm(y ~ x, d[1:500, ], ~psu)
  expect_refusal(update(plan, se = 0.2), "`fit` may have changed")
})

test_that("results of rows notice other data under the old name, but not new columns or another order", {
  d <- toy_frame()
  parts <- frame_components(~y, d, ~psu, by = ~stratum)
  estimate <- cluster_mean(~y, d, ~psu, method = "pps")
  fit <- kalton_lm(y ~ x, d, ~psu)
  d <- transform(d[rev(seq_len(nrow(d))), ], z = w^2)
  expect_equal(update(parts[2:3, ], ~z)$B, frame_components(~z, d, ~psu, by = ~stratum)$B)
  expect_equal(coef(update(estimate, ~z)), c(z = mean(tapply(d$z, d$psu, mean))))
  expect_silent(update(fit, . ~ . + z))

  d <- toy_frame(2)
  expect_refusal(update(parts, size = "count"), "`d` may have changed.*`data`")
  expect_refusal(update(estimate, level = 0.9), "`d` may have changed")
  expect_caution(update(fit, vcov = "CR2"), "`d` may have changed")
  expect_equal(coef(update(estimate, level = 0.9, data = d)), c(y = mean(tapply(d$y, d$psu, mean))))
  expect_equal(coef(update(estimate)), c(y = mean(tapply(d$y, d$psu, mean))))
})
