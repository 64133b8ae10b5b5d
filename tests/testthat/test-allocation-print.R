d <- toy_frame(psus = 30)
from_sample <- allocate_sample(sample_components(~ y + I(y > 20), d, ~psu, ~w), c(500, 20), cv = 0.05, response = 0.8)
by_group <- allocate_sample(frame_components(~ y + w, d, ~ psu / ssu, by = ~stratum), c(90, 9, 1), budget = 9000)

test_that("the printout has sizes, cost, precision and the outcome that sets the size", {
  expect_snapshot(from_sample)
  expect_snapshot(by_group)
})

test_that("an interval that the components cannot give is left out, and the printout says so", {
  parts <- data.frame(variable = c("a", "b"), B = c(0.1, -0.02), W = 2, delta_low = -0.02, delta_high = c(0.1, -0.001))
  plan <- suppressMessages(allocate_sample(parts, c(50, 5), cv = 0.05))
  expect_identical(is.na(plan$precision$cv_high), c(FALSE, TRUE))
  expect_output(print(plan), "no interval for `b`")
})

test_that("print() takes digits, and summary() and glance() give the totals", {
  plan <- allocate_sample(data.frame(B = 0.1, W = 2), c(50, 5), cv = 0.1, fixed = c(m = 40, n = 9))
  expect_output(print(plan, digits = 5), "8.9753%")
  expected <- data.frame(psus = 40, elements = 360, total_cost = 3800, max_cv = sqrt(2.9 / 360), max_deff = 2.9 / 2.1)
  expect_equal(glance(plan, gof_map = NULL), expected)
  expect_identical(tidy(plan, conf.int = FALSE), as.data.frame(plan))
  expect_output(print(summary(plan)), "40 PSUs and 360 elements, at a cost of 3,800")
})

test_that("update() plans again, and a budget replaces the targets", {
  x <- data.frame(B = 0.1, W = 2)
  plan <- allocate_sample(x, c(50, 5), cv = 0.1, max = c(n = 4))
  expect_equal(update(plan, cv = 0.05, max = NULL)$design, allocate_sample(x, c(50, 5), cv = 0.05)$design)
  expect_equal(update(plan, budget = 900)$design, allocate_sample(x, c(50, 5), budget = 900, max = c(n = 4))$design)
  expect_refusal(update(plan, 0.05), "Name each argument")
  expect_refusal(update(plan, budgte = 9), "`budgte`")
})

test_that("plots mark a limit that cuts a curve short, and take graphical arguments", {
  parts <- data.frame(B = 0.01, W2 = 0.1, W3 = 2)
  plan <- allocate_sample(parts, c(200, 20, 2), budget = 5000, max = c(q = 3), fixed = c(n = 2))
  expect_plot_text(plot(plan, ylab = "Error", col = "red", lwd = 1), c("(max)", "(fixed)", "Error"))
  skip_if_not_installed("ggplot2")
  picture <- ggplot2::autoplot(plan)
  expect_equal(ggplot2::layer_data(picture, 1)$xintercept, c(2, 3))
  expect_equal(ggplot2::layer_data(picture, 4)$y, rep(plan$precision$cv, 2))
})

test_that("predict() gives cost and precision at other sizes", {
  plan <- allocate_sample(data.frame(B = 0.1, W = 2), c(50, 5), cv = 0.1, fixed_cost = 7)
  got <- predict(plan, data.frame(m = c(10, 20), n = 4))
  expect_equal(got$cost, 7 + c(10, 20) * 70)
  expect_equal(got$cv, sqrt(0.1 / c(10, 20) + 2 / c(40, 80)))
  expect_equal(got$deff, rep(0.6 * 4 / 2.1, 2))
  expect_equal(predict(from_sample, from_sample$design["n"]), tidy(from_sample))
  expect_equal(predict(by_group, by_group$design[2, ]), tidy(by_group)[c(2, 5), ], ignore_attr = "row.names")
  expect_identical(nrow(predict(by_group, list(q = 1:2))), 12L)
  expect_refusal(predict(plan, data.frame(M = 3)), "columns among `m`, `n`")
  expect_refusal(predict(by_group, data.frame(stratum = 9, m = 3)), "one of the plan's groups")
})

test_that("the plot's curve is lowest at the optimum", {
  curve <- take_profile(from_sample, 1, 2)
  expect_equal(c(min(curve$value), curve$value[curve$is_best]), rep(from_sample$total_cost, 2))
  expect_plot_text(plot(from_sample), c("Elements per PSU", sprintf("n = %d", from_sample$design$n)))
  expect_plot_text(plot(by_group), c("Elements per SSU", "Largest CV"))
})

test_that("a plan survives saveRDS()", {
  file <- withr::local_tempfile()
  saveRDS(by_group, file)
  expect_identical(predict(readRDS(file), list(m = 5)), predict(by_group, list(m = 5)))
})
