listing <- toy_listing(toy_areas())

test_that("with equal chances, the variance of a total is the textbook's", {
  plan <- toy_area_plan(size = NULL, estimator = "total")
  stratum_variance <- function(rows, m) {
    size <- as.vector(table(rows$area))
    psus <- length(size)
    within <- size^2 * (1 / pmin(5, size) - 1 / size) * tapply(rows$y, rows$area, var)
    psus^2 * (1 / m - 1 / psus) * var(rowsum(rows$y, rows$area)[, 1]) + psus / m * sum(within)
  }
  result <- simulate(plan, 20000, seed = 1, frame = listing)
  expect_equal(result$se_simulated^2, sum(mapply(stratum_variance, split(listing, ~region), c(6, 4))), tolerance = 0.03)
  expect_equal(result$true_value, sum(listing$y))
  expect_equal(result$cv_simulated, result$se_simulated / sum(listing$y))
  expect_lt(abs(result$bias), 3.5 * result$se_simulated / sqrt(20000))

  sizes <- table(listing$area)
  elements <- 0.25 * sum(pmin(5, sizes))
  expect_equal(attr(result, "fieldwork")$mean, c(elements, 7 + 100 * 10 + 10 * elements), tolerance = 0.002)
})

test_that("domains, missing outcomes and nonresponse agree with draws made in R", {
  withr::local_seed(2)
  listing$sex <- sample(c("f", "m", NA), nrow(listing), replace = TRUE, prob = c(5, 4, 1))
  listing$z <- ifelse(runif(nrow(listing)) < 0.3, NA, listing$y > 13)
  plan <- toy_area_plan(
    m = c(12, 9), n = 6, formula = ~ y + z, domains = ~ sex + region, response = c(0.8, 0.7),
    variable = c("y", "z", "z", "y"), domain = c("all", "all", "sex", "region"), group = c("all", "all", "m", "North")
  )
  estimate <- function(s, w) {
    mean_in <- function(y, rows) weighted.mean(y[rows], w[rows], na.rm = TRUE)
    c(mean_in(s$y, TRUE), mean_in(s$z, TRUE), mean_in(s$z, s$sex %in% "m"), mean_in(s$y, s$region == "North"))
  }
  truth <- estimate(listing, rep(1, nrow(listing)))
  errors <- replicate(200, simplify = FALSE, {
    s <- draw_sample(listing, plan = plan)
    replicate(5, {
      w <- s$.weight * (runif(21) < 0.8)[s$.psu] * (runif(nrow(s)) < 0.7)
      estimate(s, w * (rowsum(s$.weight, s$.stratum) / rowsum(w, s$.stratum))[s$.stratum]) - truth
    })
  })
  result <- suppressMessages(simulate(plan, 10000, frame = listing))
  expect_equal(result$true_value, truth)
  expect_averages(sapply(errors, rowMeans), result$bias)
  expect_averages(sapply(errors, function(error) rowMeans(error^2)), result$se_simulated^2 + result$bias^2)
})

test_that("a textbook plan comes true where its assumptions hold, in groups and with three stages", {
  d <- toy_frame(psus = 300, ssus = 6, elements = 8)
  parts <- frame_components(~ y + I(x > 0), d, ~ psu / ssu, by = ~stratum)
  plan <- allocate_sample(parts, c(50, 5, 1), cv = c(0.03, 0.1), population = c(100, 6, 8), fixed_cost = 30)
  result <- simulate(plan, 4000, seed = 3, frame = d)
  expect_lt(max(abs(result$cv_simulated / result$cv - 1)), 0.05)
  expect_equal(result$true_value[1:3], as.vector(tapply(d$y, d$stratum, mean)))
  expect_equal(attr(result, "fieldwork")$mean, attr(result, "fieldwork")$planned)
})

test_that("results follow the seed, on any number of threads", {
  run <- function(threads, seed = NULL) {
    withr::local_options(svystage.threads = threads)
    simulate(toy_area_plan(response = c(0.9, 0.9)), 210, seed, listing)
  }
  expected <- run(1, 4)
  expect_identical(attr(expected, "seed"), structure(4, kind = as.list(RNGkind())))
  expect_equal(withr::with_seed(4, run(1)), expected, ignore_attr = "seed", tolerance = 0)
  withr::local_seed(5)
  stream <- .Random.seed
  expect_identical(run(3, 4), expected)
  expect_identical(run(16, 4), expected)
  expect_identical(.Random.seed, stream)
  first <- run(1)
  expect_false(identical(first$bias, expected$bias))
  assign(".Random.seed", attr(first, "seed"), globalenv())
  expect_identical(run(2), first)
})

test_that("what cannot be simulated is named", {
  plan <- toy_area_plan()
  expect_refusal(simulate(plan, listing), "by name")
  expect_refusal(simulate(plan), "`frame` is missing")
  expect_refusal(simulate(plan, 1, frame = listing), "at least 2")
  expect_refusal(simulate(plan, frame = listing[1:3]), "no column for the plan's outcome `y`")
  expect_refusal(simulate(plan, frame = transform(listing, y = 1 / (house - 3))), "infinite values \\(row 3")
  fit <- kalton_lm(y ~ height, listing, ~area)
  expect_refusal(simulate(allocate_sample(fit, c(5, 1), se = 1), frame = listing), "regression")
  listing$rare <- listing$house == 200
  rare <- function(group) toy_area_plan(domains = ~rare, domain = "rare", group = group)
  expect_caution(result <- simulate(rare("TRUE"), frame = listing), "no cases for `y, rare TRUE`")
  expect_lt(result$samples, 200)
  expect_refusal(simulate(rare("maybe"), frame = listing), "no values for `y, rare maybe`")
})

test_that("the printout sets the promise beside the result", {
  parts <- frame_components(~ y + height, listing, ~area, size = "count")
  result <- simulate(allocate_sample(parts, c(100, 10), budget = 1500, fixed = c(n = 4)), seed = 6, frame = listing)
  expect_snapshot(result)
  expect_output(print(result[c("variable", "bias")]), "variable +bias")
})

test_that("the field work is the plan's, whatever its groups are called, and has no cost unless the plan has", {
  withr::local_seed(1)
  frame <- data.frame(psu = rep(1:80, each = 30), elements = rep(1:2, each = 1200), y = rnorm(2400, 10))
  frame$y <- frame$y + rnorm(80)[frame$psu]
  plan <- allocate_sample(frame_components(~y, frame, ~psu, by = ~elements), c(100, 10), cv = 0.03)
  fieldwork <- attr(simulate(plan, 20, frame = frame), "fieldwork")
  expect_equal(fieldwork["elements", "planned"], sum(plan$design$m * plan$design$n))
  expect_equal(design_tables(plan)$allocation$Elements[3], fieldwork["elements", "planned"])
  free <- plan_survey(from_frame(~y, frame, ~psu), cv = 0.02, fixed = c(n = 10))
  expect_true(all(is.na(attr(simulate(free, 20, frame = frame), "fieldwork")["cost", ])))
})
