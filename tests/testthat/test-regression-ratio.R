d <- toy_regression()
d$y <- d$y + 2 * d$x

test_that("the standard error is the delta method's, and the limits are where the test turns", {
  skip_if_not_installed("car")
  fit <- kalton_lm(y ~ x + area, d, ~psu)
  ratio <- expect_silent(coef_ratio(fit, "area", "x"))
  expect_equal(ratio$se, car::deltaMethod(coef(fit), "area / x", vcov(fit))$SE)
  for (limit in c(ratio$conf_low, ratio$conf_high)) {
    contrast <- c(0, -limit, 1)
    statistic <- sum(contrast * coef(fit)) / sqrt(drop(contrast %*% vcov(fit) %*% contrast))
    expect_equal(abs(statistic), qt(0.975, min(fit$df[-1])))
  }
  expect_named(ratio, c("estimate", "se", "conf_low", "conf_high", "cv_denominator"))
  expect_equal(tidy(ratio, conf.int = TRUE)[names(ratio)], ratio, ignore_attr = TRUE)
  expect_identical(as.list(tidy(ratio)[c("term", "std.error")]), list(term = "area / x", std.error = ratio$se))
  expect_equal(glance(ratio)$nobs, nrow(d))
})

test_that("a weak denominator warns, and gives an unbounded interval", {
  fit <- kalton_lm(y ~ x + w + I(2 * w), d, ~psu)
  expect_caution(ratio <- coef_ratio(fit, 2, 3), "above 0.2")
  expect_identical(c(ratio$conf_low, ratio$conf_high), c(-Inf, Inf))
  expect_refusal(coef_ratio(fit, "x", "z"), "`denominator` must name")
  expect_refusal(coef_ratio(fit, 2, 4), "aliased")
})
