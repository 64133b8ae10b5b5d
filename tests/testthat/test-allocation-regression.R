planned_se <- function(fit, sizes, coef = names(fit$coefficients)) {
  plan <- suppressMessages(allocate_sample(fit, c(100, 10, 2)[seq_along(sizes)], budget = 1e4, coef = coef))
  predict(plan, data.frame(as.list(stats::setNames(sizes, c("m", "n", "q")[seq_along(sizes)]))))$se
}

test_that("at the fit's own sizes a plan gives the fit's own variance, with weights, domains and unequal takes", {
  for (seed in 1:3) {
    d <- toy_regression(seed, psus = 15, ssus = 1:6, elements = 1:9)
    d$y[d$psu == 2 | d$x > 1] <- NA
    ssus <- nrow(unique(d[c("psu", "ssu")]))
    sizes <- list(c(15, nrow(d) / 15), c(15, ssus / 15, nrow(d) / ssus))
    for (stages in 1:2) {
      for (vcov in c("model", "CR2", "jackknife", "linearised")) {
        weights <- if (vcov != "model") ~w
        cluster <- c(~psu, ~ psu / ssu)[[stages]]
        fit <- kalton_lm(y ~ x + area + block, d, cluster, vcov = vcov, weights = weights, subset = kind != "a")
        expect_equal(planned_se(fit, sizes[[stages]]), tidy(fit)$std.error)
      }
    }
  }
})

test_that("a plan with other sizes comes true, for predictors at either level", {
  withr::local_seed(1)
  draw <- function(m, n) {
    psu <- rep(seq_len(m), each = n)
    d <- data.frame(psu, area = rnorm(m)[psu], x = rnorm(m * n), w = sample(c(1, 6), m * n, TRUE, c(0.8, 0.2)))
    d$y <- ifelse(runif(m * n) < 0.5, rnorm(m, sd = 1.5)[psu] + rnorm(m * n), NA)
    d
  }
  slopes <- replicate(1000, {
    d <- na.omit(draw(150, 4))
    x <- cbind(1, d$area, d$x)
    c(lm.fit(x, d$y)$coefficients[-1], lm.wfit(x, d$y, d$w)$coefficients[-1])
  })
  pilot <- draw(2000, 20)
  promised <- lapply(list(NULL, ~w), function(weights) {
    planned_se(kalton_lm(y ~ area + x, pilot, ~psu, weights = weights), c(150, 4), c("area", "x"))
  })
  expect_lt(max(abs(unlist(promised) / apply(slopes, 1, sd) - 1)), 0.08)
})

test_that("fits that cannot be planned from are refused", {
  d <- toy_regression()
  expect_refusal(allocate_sample(kalton_lm(y ~ x, d, ~psu, gls = TRUE), 1:2, se = 1), "gls")
  fit <- suppressWarnings(kalton_lm(y ~ I(psu == 3), d, ~psu, vcov = "CR2"))
  expect_refusal(allocate_sample(fit, 1:2, se = 1), "rests on one PSU")
})

test_that("a coefficient's components equal their plain version", {
  d <- toy_regression(4, psus = 15, ssus = 1:6, elements = 1:9)
  for (weights in list(NULL, ~w)) {
    fit <- kalton_lm(y ~ x + area + block, d, ~ psu / ssu, weights = weights)
    expect_equal(coefficient_parts(fit, names(coef(fit)))$parts, plain_coefficient_parts(fit, d))
  }
})

test_that("a subset of whole PSUs is planned as a population of its own", {
  skip_if_not_installed("survey")
  plan <- function(fit) allocate_sample(fit, c(500, 20), se = 0.02, coef = "(Intercept)")$total_cost
  fit <- function(...) kalton_lm(poor ~ 1, ..., vcov = "linearised")
  d <- transform(last_round, poor = replace(as.double(poor), seq(1, 4000, 7), NA))
  design <- survey::svydesign(~area, weights = ~weight, data = d)
  separate <- plan(fit(d[d$region == "Central", ], ~area, weights = ~weight))
  expect_equal(plan(fit(d, ~area, weights = ~weight, subset = d$region == "Central")), separate, tolerance = 0.04)
  expect_equal(plan(fit(design, subset = d$region == "Central")), separate, tolerance = 0.04)
  expect_message(from_design <- plan(fit(subset(design, region == "Central"))), "no rows in .* sampled PSUs")
  expect_equal(from_design, separate, tolerance = 0.04)
  expect_message(plan(fit(design, subset = d$region == "Central" & seq_len(4000) %% 2 == 0)), "whole population")
})

test_that("a budget's plan for several slopes does not depend on their units, and equals an exhaustive search", {
  d <- toy_regression(psus = 30)
  plan <- allocate_sample(kalton_lm(y ~ area + x, d, ~psu), c(100, 5), budget = 4000)
  rescaled <- kalton_lm(y ~ I(area * 1000) + x, d, ~psu)
  expect_equal(allocate_sample(rescaled, c(100, 5), budget = 4000)$design, plan$design)
  designs <- subset(expand.grid(m = 4:38, n = 2:180), m * (100 + 5 * n) <= 4000)
  se <- matrix(predict(plan, designs)$se, 2)
  alone <- apply(se, 1, min)
  expect_equal(max(plan$precision$se / alone), min(apply(se / alone, 2, max)))
  expect_equal(min(take_profiles(plan)[[1]][[1]]$value, na.rm = TRUE), max(plan$precision$se / alone))
  expect_output(print(plan), "Best alone")
})

test_that("a plan leaves two degrees of freedom for every coefficient", {
  d <- toy_regression(psus = 30)
  smallest <- function(formula, ..., cost = c(100, 1), cluster = ~psu) {
    plan <- suppressMessages(allocate_sample(kalton_lm(formula, d, cluster, ...), cost, se = 1e3))
    unlist(plan$design[seq_along(cost)])
  }
  expect_equal(smallest(y ~ area + I(area^2)), c(m = 5, n = 1))
  expect_equal(smallest(y ~ area + x + kind), c(m = 4, n = 3))
  expect_equal(smallest(y ~ block + x, cluster = ~ psu / ssu, cost = c(100, 10, 1)), c(m = 3, n = 2, q = 2))
  expect_equal(smallest(y ~ x, weights = ~w, strata = ~stratum)[["m"]], 5)
  expect_gt(smallest(y ~ area, vcov = "CR2")[["m"]], 4)
  fit <- kalton_lm(y ~ area + I(area^2), d, ~psu)
  expect_refusal(allocate_sample(fit, c(100, 1), se = 1e3, max = c(m = 4)), "two degrees of freedom")
  expect_refusal(allocate_sample(fit, c(100, 1), budget = 400), "costs 505")
})
