d <- toy_frame(psus = 30)
from_sample <- allocate_sample(sample_components(~ y + I(y > 20), d, ~psu, ~w), c(500, 20), cv = 0.05, response = 0.8)
by_group <- allocate_sample(frame_components(~ y + w, d, ~ psu / ssu, by = ~stratum), c(90, 9, 1), budget = 9000)

test_that("the printout has sizes, cost, precision and the outcome that sets the size", {
  expect_snapshot(from_sample)
  expect_snapshot(by_group)
})

test_that("an interval that lost its width to a negative homogeneity is pointed out", {
  parts <- data.frame(variable = c("a", "b"), B = c(0.1, -0.02), W = 2, delta_low = -0.02, delta_high = c(0.1, -0.001))
  plan <- suppressMessages(allocate_sample(parts, c(50, 5), cv = 0.05))
  expect_output(print(plan), "The interval of `b` is too narrow")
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
