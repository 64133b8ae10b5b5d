listed_villages <- function(households, ...) {
  from_table(data.frame(mean = 0.5, ...), psus = data.frame(households), psu_size = ~households)
}

test_that("the DHS manual's example needs 784 people in 846 households", {
  known <- from_table(data.frame(mean = 0.2, deff = 1.4^2, eligible = 1.05))
  plan <- plan_survey(known, cv = 0.1, fixed = c(n = 20), response = 0.96 * 0.92)
  walk <- summary(plan)$walk
  expect_equal(walk$simple * walk$clustering, 784)
  expect_equal(ceiling(walk$elements / walk$rounding), 846)
  expect_equal(plan$design$m, 43)
})

test_that("SMART's example needs 676.1 children in 34 PSUs", {
  known <- from_table(data.frame(mean = 0.12, deff = 1.5))
  plan <- plan_survey(known, moe = 0.03, fixed = c(n = 20), quantile = "normal")
  walk <- summary(plan)$walk
  expect_equal(c(round(walk$elements / walk$rounding, 1), plan$design$m), c(676.1, 34))
  listed <- from_table(data.frame(mean = 0.12, deff = 1.5), psus = data.frame(size = rep(60, 50)), psu_size = ~size)
  ours <- plan_survey(listed, moe = 0.03, fixed = c(n = 20))
  expect_equal(unlist(summary(ours)$handbook[4:5]), c(elements = 677, psus = 34))
  expect_lt(ours$design$m, 30)
})

test_that("WHO's 30 by 7 has a margin of 10 points", {
  plan <- plan_survey(from_table(data.frame(mean = 0.5, deff = 2)), fixed = c(m = 30, n = 7))
  expect_equal(round(c(plan$precision$moe, update(plan, quantile = "normal")$precision$moe), 4), c(0.0998, 0.0956))
})

test_that("PowerUpR's cluster trial needs 10 PSUs in each round", {
  known <- from_table(data.frame(mean = 5, sd = 1, delta = 0.17))
  expect_equal(plan_survey(known, targets = data.frame(change = 0.63), fixed = c(n = 15))$design$m, 10)
})

test_that("without costs a plan has the fewest PSUs, or the fewest elements in a fixed number of them", {
  known <- from_table(data.frame(mean = 0.5, delta = 0.05))
  margin <- function(m, n) qt(0.975, m - 1) * sqrt(0.25 * (1 + 0.05 * (n - 1)) / (m * n))
  plan <- plan_survey(known, moe = 0.07, fixed = c(n = 10))
  expect_equal(c(plan$design$m, plan$total_cost), c(1 + min(which(margin(2:99, 10) <= 0.07)), NA))
  expect_equal(plan_survey(known, moe = 0.07, fixed = c(m = 30))$design$n, min(which(margin(30, 1:99) <= 0.07)))
  expect_refusal(plan_survey(known, moe = 0.07), "`cost` is missing.*fixed = c")
  expect_refusal(plan_survey(known, budget = 1e4, fixed = c(n = 10)), "need `cost`")
  expect_refusal(plan_survey(known, fixed = c(n = 10)), "Give a target")
  expect_refusal(plot(plan, "take"), "needs a plan with `cost`")
})

test_that("certain PSUs give more than the take, but no more than `max`", {
  known <- listed_villages(c(9000, rep(300, 59)), delta = 0.1)
  plan <- plan_survey(known, fixed = c(m = 20, n = 10))
  expect_output(print(plan), "more in certain PSUs\\s+\\(up\\s+to\\s+97\\)")
  expect_equal(c(plan$design$elements, update(plan, max = c(n = 25))$design$elements), 190 + c(97, 25))
})

test_that("a budget may buy a census", {
  known <- listed_villages(rep(20, 12), delta = 0.1)
  for (fixed in list(NULL, c(n = 20), c(m = 12, n = 20))) {
    plan <- plan_survey(known, c(500, 20), budget = 1e9, fixed = fixed)
    expect_equal(c(plan$total_cost, plan$precision$se), c(10800, 0))
    expect_output(print(summary(plan)), "240 households")
  }
})

test_that("the walk's factors multiply to the plan's size, from a table, a frame and a sample", {
  sample <- from_sample(
    ~ poor + stunted, last_round, ~area, ~weight, ~ region + urban, ~region, census_areas, ~households
  )
  frame <- from_frame(~ y + z, untidy_frame(psus = 120), ~psu, ~stratum, ~sex)
  plans <- list(
    plan_survey(regional_assumptions(), c(500, 20), targets = data.frame(domain = "all", moe = 0.03), response = 0.9),
    plan_survey(sample, c(400, 30), targets = data.frame(domain = "all", cv = 0.05), assurance = 0.9),
    plan_survey(frame, c(50, 5), cv = 0.1, response = c(m = 0.9, n = 0.8)),
    plan_survey(frame, c(50, 5), budget = 6000)
  )
  for (plan in plans) {
    walk <- summary(plan)$walk
    steps <- merge(walk, plan$precision, sort = FALSE)
    expect_equal(Reduce(`*`, walk[4:13]), rep(sum(plan$design$elements), nrow(walk)))
    expect_equal(steps$clustering * steps$weights * steps$sorting * steps$share_drawn, steps$deff)
    expect_true(nrow(walk) > 0 && all(walk$rounding > 1 - 1e-9 & walk$rounding < 1.3))
  }
})

test_that("each factor of the walk is what its name says", {
  known <- from_table(data.frame(mean = 0.5, deff = 2, eligible = 0.8, weight_cv = 0.3, explained = 0.5))
  plan <- plan_survey(known, moe = 0.05, fixed = c(n = 25), response = 0.9)
  between <- 18 / 17
  expect_lt(plan$precision$df, plan$design$m / 2)
  expect_equal(unlist(summary(plan)$walk[4:12]), c(
    simple = 100 * qnorm(0.975)^2, few_psus = (qt(0.975, plan$precision$df) / qnorm(0.975))^2, clustering = 2,
    weights = 1.09, sorting = 1 - between / 4, share_drawn = 1, eligibility = 1.25, nonresponse = 1 / 0.9, assurance = 1
  ))
})

test_that("a small survey's plan and its walk read plainly", {
  known <- listed_villages(rep(c(40, 60, 80, 300), 10), deff = 2)
  expect_snapshot({
    plan_survey(known, moe = 0.05, fixed = c(n = 10))
    plan_survey(known, fixed = c(m = 30, n = 7))
    summary(plan_survey(known, moe = 0.05, fixed = c(n = 10), response = 0.9))
  })
})

test_that("a plan's picture is in the unit of its targets", {
  known <- from_sample(~poor, last_round, ~area, ~weight, strata = ~region, domains = ~region)
  plan <- plan_survey(known, c(400, 30), moe = 0.05)
  picture <- svystage:::precision_picture(plan)
  expect_equal(picture$series$poor, unname(as.list(plan$precision[c("moe", "moe_low", "moe_high")])))
  expect_equal(c(picture$reference, picture$xlab), c(0.05, "Margin of error, with 95% interval"))
})

test_that("bad input to a small survey's plan gets our own error or warning", {
  expect_survives_bad_input(villages_calls())
})
