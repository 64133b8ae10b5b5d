test_that("small problems match exhaustive search, for targets and for a budget", {
  for (seed in 1:3) {
    d <- subset(untidy_frame(seed, psus = 18), stratum < 3)
    known <- from_frame(~ y + z, d, ~psu, ~stratum, ~sex, list("count", NULL, ~mos)[[seed]], "total")
    plan <- plan_survey(known, data.frame(stratum = 1:2, m = c(9, 20), n = c(2, 1)), budget = 170, max = c(n = 5))
    designs <- expand.grid(first = 2:6, second = 2:6, n = 1:5)
    all <- apply(designs, 1, function(sizes) {
      priced <- predict(plan, data.frame(stratum = 1:2, m = sizes[1:2], n = sizes[[3]]))
      c(cost = priced$cost[1], cv = max(priced$cv))
    })
    expect_equal(max(plan$precision$cv), min(all["cv", all["cost", ] <= 170]))
    expect_lte(plan$bound, max(plan$precision$cv) * (1 + 1e-9))
    target <- quantile(all["cv", ], 0.31, names = FALSE)
    cheapest <- update(
      plan, budget = NULL, targets = data.frame(plan$precision[1:3], se = target * plan$precision$estimate)
    )
    expect_equal(c(cheapest$total_cost, cheapest$bound), rep(min(all["cost", all["cv", ] <= target]), 2))
  }
})

test_that("one stratum of large PSUs gets the textbook's design", {
  withr::local_seed(1)
  for (round in 1:10) {
    delta <- runif(1, 0.002, 0.3)
    cost <- c(runif(1, 50, 900), runif(1, 1, 50))
    textbook <- allocate_sample(data.frame(delta, unit_relvar = 4), cost, cv = 0.05)
    expect_equal(
      plan_survey(from_table(data.frame(mean = 1, sd = 2, delta)), cost, cv = 0.05)$total_cost, textbook$total_cost
    )
  }
})

test_that("many strata meet every target close to the bound", {
  withr::local_seed(1)
  table <- expand.grid(stratum = 1:120, variable = letters[1:4])
  table <- transform(
    table, region = stratum %% 20, size = rlnorm(120, 10), mean = runif(480, 0.05, 0.5), delta = runif(480, 0.01, 0.2)
  )
  plan <- plan_survey(
    from_table(table, ~stratum, ~region), c(500, 20),
    targets = data.frame(domain = c("all", "region"), cv = c(0.02, 0.1))
  )
  expect_true(all(predict(plan)$se <= plan$precision$target_se * (1 + 1e-9)))
  expect_true(plan$bound <= plan$total_cost && plan$total_cost < 1.01 * plan$bound)
  expect_lt(update(plan, take_by = ~region)$total_cost, plan$total_cost)
})

test_that("targets may be a CV, a margin, a standard error or a change, and all that match apply", {
  targets <- data.frame(
    variable = c(NA, "poor", "poor", "stunted"), domain = c("region", "all", NA, "region"),
    group = c(NA, NA, "South", "North"),
    cv = c(0.2, NA, NA, NA), moe = c(NA, 0.02, NA, NA), se = c(NA, NA, 0.01, NA), change = c(NA, NA, NA, 0.05),
    power = c(NA, NA, NA, 0.9), correlation = c(NA, NA, NA, 0.5)
  )
  plan <- plan_survey(regional_assumptions(), c(500, 20), targets = targets, level = 0.9, quantile = "normal")
  precision <- plan$precision
  z <- qnorm(0.95)
  growth <- (0.19 * 0.81) / (0.14 * 0.86)
  for_change <- 0.05 / (z + qnorm(0.9)) / sqrt(1 + growth - 2 * 0.5 * sqrt(growth))
  expect_equal(
    precision$target_se, c(0.02 / z, 0.2 * precision$estimate[2], 0.01, NA, for_change, 0.2 * precision$estimate[6])
  )
  each <- na.omit(data.frame(precision[1:3], se = precision$target_se))
  saves <- function(row) update(plan, targets = each[-row, ])$total_cost < plan$total_cost
  expect_identical(precision$binding[-4], sapply(1:5, saves))
  named <- plan_survey(regional_assumptions(), c(500, 20), cv = c(stunted = 0.1), moe = 0.5)$precision
  expect_equal(named$target_se, c(0.5 / qt(0.975, named$df[1:3]), 0.1 * named$estimate[4:6]))
})

test_that("costs, response and limits hold by stratum", {
  known <- regional_assumptions()
  plan <- plan_survey(
    known, data.frame(urban = c(FALSE, TRUE), m = c(900, 100), n = 20), cv = 0.1, fixed_cost = 1000, take_by = ~urban,
    min = data.frame(region = c("North", "South"), m = c(NA, 40)), max = c(n = 14)
  )
  design <- plan$design
  expect_equal(plan$total_cost, 1000 + sum(design$m * (ifelse(design$urban, 100, 900) + 20 * design$n)))
  expect_true(all(design$m[design$region == "South"] >= 40) && design$n[1] == 14 && design$n[2] < 14)
  expect_equal(design$n[1:2], design$n[3:4])
  set <- plan_survey(known, c(500, 20), cv = 0.1, fixed = data.frame(urban = c(TRUE, FALSE), n = c(10, 30)))
  expect_equal(set$design$n, c(30, 10, 30, 10))
  expect_gt(update(set, response = data.frame(urban = c(TRUE, FALSE), n = c(0.5, 1)))$total_cost, set$total_cost)
})

test_that("a budget that a plan costs buys that plan's precision", {
  plan <- plan_survey(regional_assumptions(), c(500, 20), cv = 0.1, fixed_cost = 500)
  spent <- update(plan, budget = plan$total_cost)
  expect_lte(spent$total_cost, plan$total_cost)
  expect_lte(max(spent$precision$cv), 0.1)
  expect_gt(max(update(plan, budget = plan$total_cost - 1)$precision$cv), 0.1)
})

test_that("the saving in the printout is what a looser target saves", {
  plan <- plan_survey(from_table(data.frame(mean = 0.2, delta = 0.1)), c(500, 20), cv = 0.05)
  saving <- plan$total_cost - update(plan, cv = 0.055)$total_cost
  expect_output(print(plan), format(signif(saving, 3), big.mark = ","), fixed = TRUE)
})

test_that("what does not exist, or cannot be met, is named", {
  plan <- function(...) plan_survey(regional_assumptions(), c(500, 20), ...)
  expect_refusal(plan(cv = c(pour = 0.1)), "outcome \"pour\".*\"poor\"")
  expect_refusal(plan(targets = data.frame(domain = "sex", cv = 0.1)), "domain \"sex\"")
  expect_refusal(plan(targets = data.frame(domain = "region", group = "East", cv = 0.1)), "group \"East\".*in region")
  expect_refusal(plan(targets = data.frame(cv = 0.1, moe = 0.1)), "only one \\(row 1")
  expect_refusal(plan(targets = data.frame(outcome = "poor", cv = 0.1)), "unknown column `outcome`")
  expect_refusal(plan(cv = 0.1, response = data.frame(region = "North", n = 0.9)), "no row for strata \"South, FALSE\"")
  expect_refusal(plan(cv = 0.01, max = c(m = 5, n = 10)), "out of reach.*a CV of 0.2.*`poor`")
  expect_refusal(plan(budget = 100), "cheapest design costs 4,160")
  expect_refusal(plan(cv = 0.1, assurance = 0.9), "from_sample")
  expect_refusal(plan(cv = 0.1, take_by = ~sex), "make the strata")
  expect_refusal(plan(cv = 0.1, min = c(n = 9), max = c(n = 8)), "contradict")
  expect_refusal(plan(), "Give a target")
  expect_refusal(allocate_sample(regional_assumptions(), c(500, 20), cv = 0.1), "Give it to plan_survey")
  expect_refusal(plan_survey(frame_components(~y, toy_frame(), ~psu), c(5, 1), cv = 0.1), "go to allocate_sample")
  expect_refusal(predict(plan(cv = 0.1), data.frame(m = 11:14)), "does not say which")
  expect_caution(plan(cv = 5), "proportion")
})

test_that("a plan and its population print on one screen", {
  expect_snapshot({
    regional_assumptions()
    plan_survey(regional_assumptions(), c(500, 20), cv = c(poor = 0.1), moe = 0.04, response = 0.9)
    plan_survey(regional_assumptions(), c(500, 20), budget = 1e5, fixed_cost = 5000, take_by = ~urban)
  })
})

test_that("a plan has three pictures, and the methods of any plan", {
  plan <- plan_survey(regional_assumptions(), c(500, 20), cv = 0.1)
  expect_plot_text(plot(plan, xlab = "Mine"), c("region North", "stunted", "Mine"))
  expect_plot_text(plot(plan, "allocation"), c("South, not urban", "PSUs in the sample"))
  expect_plot_text(plot(plan, "take"), paste("n =", plan$design$n[1]))
  expect_equal(glance(plan)$elements, sum(plan$design$m * plan$design$n))
  expect_identical(tidy(plan), plan$precision)
  expect_output(print(summary(plan)), "Precision")
  skip_if_not_installed("ggplot2")
  for (which in c("precision", "allocation", "take")) {
    expect_gt(nrow(ggplot2::layer_data(ggplot2::autoplot(plan, which), 2)), 0)
  }
})

test_that("a saved plan keeps its columns but not the caller's data", {
  plan <- local({
    d <- untidy_frame()
    ballast <- runif(1e5)
    limit <- 20
    plan_survey(from_frame(~ I(y > limit), d, ~psu), c(9, 1), cv = 0.2)
  })
  stored <- serialize(plan, NULL)
  expect_lt(length(stored), 1e5)
  expect_equal(simulate(unserialize(stored), 10, 1, untidy_frame())$true_value, plan$precision$estimate)
})

test_that("bad input gets our own error or warning", {
  expect_survives_bad_input(survey_calls())
})
