d <- toy_regression()
d$x[c(3, 70)] <- NA
used <- !is.na(d$x) & d$w > 6
expected <- vcov(kalton_lm(y ~ x + kind, d[used, ], ~psu))

test_that("clusters come as a formula, or as a vector for all rows or for those used", {
  fit <- lm(y ~ x + kind, d, subset = w > 6)
  for (cluster in list(~psu, d$psu, d$psu[used], d["psu"])) expect_equal(vcovKalton(fit, cluster), expected)
  expect_equal(vcovKalton(fit, d[c("psu", "ssu")]), vcov(kalton_lm(y ~ x + kind, d[used, ], ~ psu / ssu)))
  expect_equal(with(d, vcovKalton(lm(y ~ x + kind, subset = w > 6), ~psu)), expected)
  expect_refusal(vcovKalton(fit, d$psu[-1]), "nothing is recycled")
})

test_that("data that changed after the fit is matched by row name, or refused", {
  fit <- lm(y ~ x + kind, d, subset = w > 6)
  d <- d[order(d$y), ]
  expect_equal(vcovKalton(fit, ~psu), expected)
  row.names(d) <- NULL
  expect_refusal(vcovKalton(fit, ~psu), "has changed since the fit")
})

test_that("offsets, contrasts and aliased columns are those of the lm", {
  fit <- lm(y ~ x + I(2 * x) + kind, d, offset = area, contrasts = list(kind = "contr.sum"))
  contrasts(d$kind) <- "contr.sum"
  expect_equal(vcovKalton(fit, ~psu), vcov(kalton_lm(y ~ x + kind + offset(area), d, ~psu)))
})

test_that("it works with lmtest and car", {
  skip_if_not_installed("lmtest")
  skip_if_not_installed("car")
  fit <- lm(y ~ x + kind, d[used, ])
  expect_equal(lmtest::coeftest(fit, vcov = vcovKalton, cluster = ~psu)[, 2], sqrt(diag(expected)))
  test <- car::linearHypothesis(fit, "x = 0", vcov. = vcovKalton(fit, ~psu))
  expect_equal(test$F[2], coef(fit)[["x"]]^2 / expected["x", "x"])
  expect_equal(lmtest::coeftest(kalton_lm(y ~ x + kind, d[used, ], ~psu))[, 2], sqrt(diag(expected)))
})

test_that("other fits and unknown arguments are refused", {
  expect_refusal(vcovKalton(glm(y ~ x, data = d), ~psu), "by lm\\(\\)")
  expect_refusal(vcovKalton(lm(y ~ x, d, weights = w), ~psu), "takes no weights")
  expect_refusal(vcovKalton(lm(y ~ x, d), ~psu, metod = "kalton"), "`metod`")
  weighted <- vcovKalton(lm(y ~ x, d, weights = w), ~psu, type = "jackknife")
  expect_equal(weighted, vcov(kalton_lm(y ~ x, d, ~psu, weights = ~w)))
})

test_that("two columns of ids that look crossed get a warning", {
  d <- withr::with_seed(1, transform(expand.grid(firm = 1:30, year = 1:20, copy = 1:2), y = rnorm(1200)))
  fit <- lm(y ~ 1, d)
  expect_caution(vcovKalton(fit, d[c("firm", "year")], type = "CR1"), "two-way")
  expect_caution(vcovKalton(fit, data.frame(d$firm, d$year + 2000)), "two-way")
  expect_silent(vcovKalton(fit, ~ firm / year, type = "CR1"))
  expect_silent(vcovKalton(fit, data.frame(d$firm, 100 * d$firm + d$year), type = "CR1"))
})
