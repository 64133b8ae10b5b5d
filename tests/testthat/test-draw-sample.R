d <- toy_frame()
d$row <- seq_len(nrow(d))

test_that("repeated draws from real frames give the CV that the plan predicted", {
  skip_if_not_installed("nlme")
  withr::local_seed(1)
  pupils <- data.frame(psu = nlme::MathAchieve$School, y = nlme::MathAchieve$MathAch)
  oxide <- with(nlme::Oxide, data.frame(psu = Lot, ssu = Wafer, y = Thickness - 1950, mos = 4 + as.integer(Lot)))
  check <- function(frame, cluster, size, population, fixed) {
    parts <- frame_components(~y, frame, cluster, size, estimator = "total")
    plan <- allocate_sample(parts, seq_along(fixed), budget = 1e6, fixed = fixed, population = population)
    design <- as.list(plan$design[names(fixed)])
    expect_averages(targets = c(1, plan$precision$cv^2), replicate(600, {
      s <- do.call(draw_sample, c(list(frame, cluster, size = size, replace = !is.null(size)), design))
      ratio <- sum(s$.weight * s$y) / sum(frame$y)
      c(ratio, (ratio - 1)^2)
    }))
  }
  check(pupils, ~psu, NULL, c(160, 45), c(m = 40, n = 5))
  check(pupils, ~psu, "count", c(Inf, 45), c(m = 20, n = 5))
  check(oxide, ~ psu / ssu, NULL, c(8, 3, 3), c(m = 4, n = 2, q = 2))
  check(oxide, ~ psu / ssu, ~mos, c(Inf, 3, 3), c(m = 4, n = 2, q = 2))
})

test_that("every row's weight is one over its chance, with certainty PSUs and strata", {
  withr::local_seed(2)
  d$mos <- ifelse(d$psu == 1, 1000, d$psu + 3)
  weights <- replicate(600, {
    s <- draw_sample(d, ~ psu / ssu, c("2" = 2, "1" = 3, "3" = 2), 3, 4, size = ~mos, strata = ~stratum)
    c(1 %in% s$psu, anyDuplicated(s$row), tapply(s$.weight, factor(s$psu, 1:12), sum, default = 0))
  })
  expect_true(all(weights[1, ] == 1 & weights[2, ] == 0))
  expect_averages(weights[-(1:2), ], tabulate(d$psu))
})

test_that("small units are taken whole, each draw has its own id, and the seed is followed", {
  s <- withr::with_seed(3, draw_sample(d, ~ psu / ssu, 20, 3, 4, replace = TRUE))
  expect_identical(s, withr::with_seed(3, draw_sample(d, ~ psu / ssu, 20, 3, 4, replace = TRUE)))
  expect_identical(unique(s$.psu), 1:20)
  expect_equal(s[names(d)], d[s$row, ], ignore_attr = "row.names")
  expect_equal(ave(s$row, s$.psu, s$.ssu, FUN = length), pmin(4, s$.ssu_size))
  expect_equal(ave(s$.ssu, s$.psu, FUN = max), pmin(3, s$.psu_size))
  census <- draw_sample(d, ~psu, 4, 1000, size = "count", strata = ~stratum)
  expect_equal(c(sort(census$row), unique(census$.weight)), c(d$row, 1))
})

test_that("a data.table stays one, and is not changed", {
  skip_if_not_installed("data.table")
  table <- data.table::as.data.table(d)
  expect_s3_class(draw_sample(table, ~psu, 2, 2), "data.table")
  expect_identical(as.data.frame(table), d)
})

test_that("samples that cannot be drawn are refused", {
  expect_refusal(draw_sample(d, ~psu, 5, 2, strata = ~stratum), "stratum 1 has only 4 PSUs")
  expect_refusal(draw_sample(d, ~ psu / ssu, 5, 2), "both `q`")
  expect_refusal(draw_sample(d, ~psu, 2.5, 2), "whole")
  expect_refusal(draw_sample(draw_sample(d, ~psu, 5, 2), ~psu, 2, 1), "already has a column `.psu`")
})
