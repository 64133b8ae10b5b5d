test_that("Kalton's traffic noise example is reproduced", {
  noise <- read.csv(reference_file("traffic-noise-synthetic.csv"))
  fit <- expect_silent(kalton_lm(annoyance ~ noise, noise, ~site, method = "kalton"))
  expect_equal(round(fit$sigma2, 5), c(psu = 0.37944, error = 3.17122))
  expect_equal(round(c(coef(fit)[[2]], fit$rho, fit$meff[[2]]), c(5, 4, 2)), c(0.07971, 0.1069, 6.90))
  expect_equal(signif(vcov(fit)[2, 2], 5), 5.2989e-4)
  fit <- kalton_lm(annoyance ~ noise, noise, ~site)
  expect_equal(fit$sigma2, c(psu = 0.38713663, error = 3.17122334))
  expect_equal(vcov(fit)[2, 2], 5.3924494e-4)
})

test_that("the values for MathAchieve are reproduced", {
  skip_if_not_installed("nlme")
  fit <- kalton_lm(MathAch ~ SES + MEANSES, nlme::MathAchieve, ~School)
  expect_equal(fit$sigma2, c(psu = 2.66702054, error = 37.00433466))
  expect_equal(unname(diag(vcov(fit))), c(0.0229732326, 0.0118038871, 0.146562155))
})

test_that("Henderson's method agrees with dense matrices, for predictors at any level", {
  formulas <- c(y ~ 1, y ~ x + area + block, y ~ 0 + x, y ~ kind * x + area, y ~ x + I(x + area), y ~ 0 + kind + block)
  for (seed in seq_along(formulas)) {
    d <- toy_regression(seed, elements = 1:5)
    x <- model.matrix(formulas[[seed]], d)
    z <- list(indicators(d$psu), indicators(d$psu, d$ssu))
    for (stages in 1:2) {
      fit <- kalton_lm(formulas[[seed]], d, c(~psu, ~ psu / ssu)[[stages]])
      dense <- dense_henderson(x, d$y, z[seq_len(stages)])
      expect_equal(unname(fit$sigma2_raw), dense$sigma2)
      expect_equal(vcov(fit), dense$vcov)
    }
  }
})

test_that("Kalton's equations 3, 12, 29 and 40 are cases of the general formula", {
  d <- toy_regression()
  d$z <- ave(d$x, d$psu)
  slope_variance <- function(fit) vcov(fit)[2, 2]
  n <- tabulate(d$psu)
  x <- tapply(d$area - mean(d$area), d$psu, mean)
  z <- tapply(d$z - mean(d$z), d$psu, mean)

  fit <- kalton_lm(y ~ area, d, ~psu, "kalton")
  s <- fit$sigma2
  expect_equal(slope_variance(fit), s[[1]] * sum(n^2 * x^2) / sum(n * x^2)^2 + s[[2]] / sum(n * x^2))

  fit <- kalton_lm(y ~ area + z, d, ~psu, "kalton")
  s <- fit$sigma2
  contrast <- sum(n * z^2) * x - sum(n * x * z) * z
  determinant <- sum(n * x^2) * sum(n * z^2) - sum(n * x * z)^2
  expect_equal(slope_variance(fit), (s[[1]] * sum(n^2 * contrast^2) + s[[2]] * sum(n * contrast^2)) / determinant^2)

  fit <- kalton_lm(y ~ x, d, ~psu)
  s <- fit$sigma2
  xi <- d$x - mean(d$x)
  expect_equal(slope_variance(fit), s[[1]] * sum(rowsum(xi, d$psu)^2) / sum(xi^2)^2 + s[[2]] / sum(xi^2))

  fit <- kalton_lm(y ~ block, d, ~ psu / ssu)
  s <- fit$sigma2
  xi <- d$block - mean(d$block)
  clustered <- s[[1]] * sum(rowsum(xi, d$psu)^2) + s[[2]] * sum(rowsum(xi, paste(d$psu, d$ssu))^2)
  expect_equal(slope_variance(fit), clustered / sum(xi^2)^2 + s[[3]] / sum(xi^2))
})

test_that("meff, rho and eta2 follow their definitions", {
  d <- toy_regression()
  fit <- kalton_lm(y ~ x + area + block, d, ~ psu / ssu)
  expect_equal(fit$meff, diag(vcov(fit)) / diag(vcov(lm(y ~ x + area + block, d))))
  expect_equal(fit$rho, fit$sigma2[["psu"]] / sum(fit$sigma2))
  rest <- residuals(lm(block ~ x + area, d))
  expect_equal(fit$eta2[["block"]], sum(ave(rest, d$psu)^2) / sum(rest^2))
})

test_that("degrees of freedom are exact in a balanced design, and Satterthwaite's otherwise", {
  d <- toy_regression(ssus = 3, elements = 4)
  d$x <- d$x - ave(d$x, d$psu, d$ssu)
  d$block <- d$block - ave(d$block, d$psu)
  expect_equal(unname(kalton_lm(y ~ area + block + x, d, ~ psu / ssu)$df), c(10, 10, 23, 107))

  d <- toy_regression(2, ssus = 1:8)
  dense <- dense_henderson(cbind(1, d$area, d$x), d$y, list(indicators(d$psu)))
  weights <- solve(crossprod(cbind(1, d$area, d$x)), t(cbind(1, d$area, d$x)))[2, ]
  same_psu <- tcrossprod(indicators(d$psu))
  between <- dense$makers[[1]] - dense$makers[[2]]
  within <- dense$makers[[2]]
  variance <- dense$vcov[2, 2]
  from_between <- drop(weights %*% same_psu %*% weights * d$y %*% between %*% d$y) / sum(between * same_psu)
  satterthwaite <- variance^2 / (from_between^2 / sum(diag(between)) + (variance - from_between)^2 / sum(diag(within)))
  expect_equal(kalton_lm(y ~ area + x, d, ~psu, vcov = "model")$df[["area"]], satterthwaite)
})

# Each column holds a sample's raw variances, and whether each interval covers its coefficient.
simulate_fits <- function(sizes, clustering_of_x) {
  withr::local_seed(1)
  psu <- rep(1:10, sizes)
  d <- data.frame(psu, area = rnorm(10)[psu], x = rnorm(length(psu)) + clustering_of_x * rnorm(10)[psu])
  replicate(2000, {
    d$y <- d$area + d$x + rnorm(10)[psu] + rnorm(length(psu), sd = 2)
    fit <- kalton_lm(y ~ area + x, d, ~psu, vcov = "model")
    limits <- confint(fit)
    c(fit$sigma2_raw, limits[, 1] < c(0, 1, 1) & limits[, 2] > c(0, 1, 1))
  })
}

test_that("with 10 unequal clusters, intervals cover 93 to 97 percent", {
  coverage <- rowMeans(simulate_fits(seq(6, 33, by = 3), clustering_of_x = 0)[3:5, ])
  expect_gte(min(coverage), 0.93)
  expect_lte(max(coverage), 0.97)
})

test_that("with very unequal clusters and a partly clustered predictor, variances are unbiased and intervals safe", {
  draws <- simulate_fits(c(4, 6, 8, 10, 14, 18, 22, 30, 40, 60), clustering_of_x = 1)
  expect_true(all(abs(rowMeans(draws[1:2, ]) - c(1, 4)) < 3 * apply(draws[1:2, ], 1, sd) / sqrt(2000)))
  expect_gte(min(rowMeans(draws[3:5, ])), 0.93)
})

test_that("ill-conditioned data keeps its digits", {
  longley$group <- rep(1:8, 2)
  fit <- kalton_lm(Employed ~ . - group, longley, ~group)
  expect_lt(max(abs(coef(fit) / coef(lm(Employed ~ . - group, longley)) - 1)), 1e-9)
  d <- toy_regression()
  d$year <- 2010 + round(3 * d$x)
  fit <- kalton_lm(y ~ year + I(year^2), d, ~psu)
  expect_lt(max(abs(coef(fit) / coef(lm(y ~ year + I(year^2), d)) - 1)), 1e-7)
  centred <- kalton_lm(y ~ I(year - 2010) + I((year - 2010)^2), d, ~psu)
  expect_equal(c(fit$sigma2, vcov(fit)[3, 3]), c(centred$sigma2, vcov(centred)[3, 3]))
  d$far <- d$y + 1e12
  expect_equal(vcov(kalton_lm(far ~ x, d, ~psu)), vcov(kalton_lm(I(far - 1e12) ~ x, d, ~psu)), tolerance = 1e-12)
})

test_that("many rows keep lm()'s digits, whether or not their cross-products would do", {
  d <- toy_regression(psus = 400)
  expect_gt(nrow(d), 4096)
  d$year <- 2010 + round(3 * d$x)
  d$close <- d$x + 1e-5 * d$block
  d$tight <- 1e6 * d$x + d$y
  d$flat <- 1e9 + d$x
  formulas <- c(
    y ~ x + area + kind, y ~ 0 + x + w, y ~ year + I(year^2), y ~ x + close, tight ~ x, y ~ x + I(2 * x), y ~ flat
  )
  for (formula in formulas) {
    fit <- kalton_lm(formula, d, ~psu)
    peer <- lm(formula, d)
    expect_equal(coef(fit), coef(peer), tolerance = 1e-7)
    expect_equal(fit$se_naive, sqrt(diag(vcov(peer))), tolerance = 1e-8)
  }
  expect_equal(coef(kalton_lm(formulas[[1]], d, ~psu)), coef(lm(formulas[[1]], d)), tolerance = 1e-13)
  centred <- coef(lm(y ~ I(year - 2010) + I((year - 2010)^2), d))[[3]]
  error <- function(fit) abs(coef(fit)[[3]] - centred)
  expect_lte(error(kalton_lm(formulas[[3]], d, ~psu)), error(lm(formulas[[3]], d)))
})

test_that("the error variance keeps its digits beside huge cluster effects", {
  d <- toy_regression()
  d$far <- d$y + 1e6 * sin(d$psu)
  expect_equal(kalton_lm(far ~ area, d, ~psu)$sigma2[["error"]], kalton_lm(y ~ area, d, ~psu)$sigma2[["error"]])
})

test_that("every variance is the same to the last bit on any number of threads, and close in any row order", {
  d <- toy_regression(psus = 1500)
  fits <- function(threads, d) {
    withr::local_options(svystage.threads = threads)
    fit <- function(...) kalton_lm(y ~ x + area + kind, d, ~ psu / ssu, ...)[c("coefficients", "vcov", "df", "sigma2")]
    weighted <- lapply(c("CR1", "CR2", "jackknife", "linearised"), function(vcov) fit(vcov = vcov, weights = ~w))
    c(list(fit(), fit(method = "reml", gls = TRUE)), weighted)
  }
  one <- fits(1, d)
  expect_identical(fits(3, d), one)
  expect_equal(fits(2, d[order(d$x), ]), one, tolerance = 1e-7)
})

test_that("models that leave nothing to estimate from are refused", {
  d <- toy_regression()
  expect_refusal(kalton_lm(y ~ factor(psu), d, ~psu), "No degrees of freedom are left between PSUs")
  expect_refusal(kalton_lm(y ~ x, transform(d, ssu = 1), ~ psu / ssu), "between the SSUs")
  expect_refusal(kalton_lm(y ~ x, transform(d, ssu = seq_along(y)), ~ psu / ssu), "within clusters")
  expect_caution(kalton_lm(y ~ x + factor(psu), d, ~psu, vcov = "CR1"), "sigma2, rho and eta2 are NA")
  expect_refusal(kalton_lm(y ~ x, d, ~psu, strata = ~ I(psu == 5), weights = ~w), "one PSU in stratum TRUE")
  expect_refusal(kalton_lm(y ~ 0, d, ~psu), "no coefficient")
  expect_refusal(kalton_lm(y ~ x, d, ~psu, weights = ~w, vcov = "model"), "takes no weights")
  expect_refusal(kalton_lm(y ~ x, d, ~psu, weights = ~ I(-w)), "must not be negative")
  expect_refusal(kalton_lm(y ~ x, d, ~ psu / ssu, "kalton"), "two stages only")
  expect_caution(kalton_lm(y ~ x, d, ~psu, "kalton"), "varies within clusters")
})
