test_that("a standard error is a CV times the mean, also from components that were written to a file", {
  d <- toy_frame(psus = 30)
  means <- c(tapply(d$y, d$stratum, mean))
  parts <- frame_components(~y, d, ~psu, by = ~stratum)
  plan <- allocate_sample(parts, c(50, 5), se = 0.5)
  for (group in 1:3) {
    alone <- allocate_sample(parts[group, ], c(50, 5), cv = 0.5 / means[[group]])
    expect_equal(plan$design$cost[group], alone$total_cost)
  }
  expect_equal(plan$precision$se, unname(plan$precision$cv * means))
  file <- withr::local_tempfile()
  write.csv(parts, file, row.names = FALSE)
  expect_equal(allocate_sample(read.csv(file), c(50, 5), se = 0.5)$design, plan$design)
  expect_equal(sample_components(~y, d, ~psu, ~w)$mean, weighted.mean(d$y, d$w))
})

test_that("a margin of error uses Student's t, and its plan equals an exhaustive search", {
  x <- data.frame(variable = "books", mean = -22, sd = 5, delta = 0.2)
  designs <- expand.grid(m = 2:150, n = 1:40)
  se <- with(designs, sqrt((5 + 20 / n) / m))
  for (moe in c(0.7, 2, 4, 30)) {
    plan <- allocate_sample(x, c(30, 2), moe = moe, level = 0.9)
    expect_equal(plan$total_cost, with(designs, min((m * (30 + 2 * n))[qt(0.95, m - 1) * se <= moe])))
    expect_equal(plan$precision$moe, with(plan$design, qt(0.95, m - 1) * sqrt((5 + 20 / n) / m)))
  }
  expect_equal(predict(plan, data.frame(m = 3:4, n = 4))$moe, qt(0.95, 2:3) * sqrt(10 / 3:4))
  expect_equal(update(plan, se = 1)$design, allocate_sample(x, c(30, 2), cv = 1 / 22)$design)
  expect_equal(update(update(plan, cv = 0.1), moe = 30)$design, plan$design)
  expect_output(print(plan), "Target MOE")
  expect_plot_text(plot(plan), "Cost to meet")
})

test_that("the intervals of a plan for a margin of error are that wide", {
  withr::local_seed(1)
  frame <- toy_frame(psus = 300, ssus = 8:20)
  plan <- allocate_sample(frame_components(~y, frame, ~psu, size = "count"), c(100, 5), moe = 1.7)
  margins <- replicate(300, {
    drawn <- draw_sample(frame, ~psu, plan$design$m, plan$design$n, size = "count", replace = TRUE)
    diff(c(confint(cluster_mean(~y, drawn, ~.psu, method = "pps")))) / 2
  })
  expect_equal(sqrt(mean(margins^2)), plan$precision$moe, tolerance = 0.05)
})

test_that("a target in the outcome's units is refused where it has no meaning", {
  x <- data.frame(delta = 0.1, unit_relvar = 1)
  expect_refusal(allocate_sample(x, 2:1, se = 1), "column `mean`")
  expect_refusal(allocate_sample(cbind(x, mean = 2), 2:1, se = 1, cv = 0.1), "only one of")
  for_totals <- frame_components(~y, toy_frame(), ~psu, estimator = "total")
  expect_refusal(allocate_sample(for_totals, 2:1, moe = 1), "for totals")
  expect_refusal(allocate_sample(cbind(x, mean = 2), 2:1, moe = 0.1, max = c(m = 10)), "`moe` is out of reach.*0.4524")
})
