test_that("it prints what the extremes give up", {
  plan <- noise_plan(budget = 110400, spread = "best", response = 0.8, fixed_cost = 2000)
  expect_snapshot(plan)
  kept <- update(plan, min = 2)
  rise <- signif(100 * (kept$precision$se / plan$precision$se - 1), 2)
  expect_output(print(plan), sprintf("would\\s+raise\\s+the\\s+SE\\s+by\\s+%s%%", rise))
  expect_output(print(kept), sprintf("and raises the SE by\\s+%s%%", rise))
  target <- ~ dB + level_at(dB, 0.25)
  expect_snapshot(annoyed_plan(cost = c(1500, 100, 30), rho = c(0.04, 0.05), se = c(0.02, 1), target = target))
})

test_that("it predicts, tidies and sums up", {
  plan <- noise_plan(budget = 110400, fixed_cost = 400, spread = "best", min = 1)
  expect_equal(predict(plan, plan$design[6:1, ]), tidy(plan))
  expect_equal(predict(plan, data.frame(m = c(8, 4), n = 16))$se, 0.0128468 * c(1, sqrt(2)), tolerance = 1e-6)
  ends <- predict(plan, data.frame(dB = c(50, 75), m = 10, n = 5))
  expect_equal(c(ends$cost, ends$se^2), c(35400, (0.37944 + 3.17122 / 5) / 20 / 12.5^2))
  expect_equal(glance(plan)[1:2], with(plan$design, data.frame(psus = sum(m), elements = sum(m * n))))
  expect_output(print(summary(plan)), "detectable")
  expect_refusal(predict(plan, data.frame(dB = 52, m = 3)), "kinds of site")
  expect_refusal(predict(plan, data.frame(dB = 50, m = 9)), "cannot give every coefficient")
})

test_that("a saved plan is updated from its own values", {
  plan <- local({
    bands <- noise_bands
    unserialize(serialize(kalton_plan(~dB, bands, c(1500, 50), c(0.37944, 3.17122), se = c(dB = 0.02)), NULL))
  })
  expect_equal(update(plan, budget = 110400)[1:3], noise_plan(budget = 110400)[1:3])
  expect_equal(update(plan, formula = ~ . + I(dB^2), budget = 1e5)$precision$term, "dB")
  binary <- update(plan, family = binomial, rho = 0.06, coefficients = c(-10.5, 0.145))
  expect_equal(binary[1:3], annoyed_plan(se = 0.02)[1:3])
  expect_refusal(update(plan, budgte = 1), "Unknown argument")
})

test_that("the plot shows the best that each take could give", {
  plan <- noise_plan(budget = 110400, max = c(n = 20))
  curve <- site_take_profiles(plan)[[1]][[1]]
  expect_equal(curve$value, sqrt((0.37944 + 3.17122 / curve$take) / floor(18400 / (1500 + 50 * curve$take)) / 437.5))
  expect_plot_text(plot(plan), c("People per site", "48 sites, n = 16", "max"))
  expect_plot_text(plot(plan, "sites"), c("dB 75", "Number of sites"))
  expect_plot_text(plot(noise_plan(cost = 3:1, sigma2 = 1:3, fixed = c(m = 3, n = 2, q = 4))), "People per SSU")
  skip_if_not_installed("ggplot2")
  for (which in c("take", "sites")) {
    expect_s3_class(ggplot2::ggplot_build(ggplot2::autoplot(plan, which)), "ggplot_built")
  }
})

test_that("functions for surveys of means refuse it, and its sizes draw sites from a list", {
  plan <- noise_plan(budget = 50000, spread = "best", min = 1)
  streets <- data.frame(street = 1:180, dB = noise_bands$dB, homes = 90)
  expect_refusal(draw_psus(streets, plan, ~street), "plan\\$design")
  expect_refusal(draw_sample(streets, plan = plan), "plan\\$design")
  chosen <- draw_psus(streets, subset(plan$design, m > 0), ~street, ~homes)
  expect_equal(c(table(chosen$dB)), setNames(plan$design$m, plan$design$dB))
  for (refused in list(plan, allocate_sample(kalton_lm(y ~ area, toy_regression(), ~psu), c(9, 1), se = 1))) {
    expect_refusal(design_tables(refused), "for a regression")
    expect_refusal(sampling_errors(~poor, last_round, plan = refused, cluster = ~area, weights = ~1), "a regression")
  }
  expect_refusal(allocate_sample(plan, 1:2, cv = 0.1), "must be variance components")
})

test_that("bad input to a plan of sites gets our own error or warning", {
  expect_survives_bad_input(sites_calls())
})
