quiet_lmer <- function(formula, data) {
  control <- lme4::lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore")
  lmerTest::lmer(formula, data, control = control)
}

test_that("REML and its weighted fit are lmer()'s, with lmerTest's degrees of freedom, also at a variance of zero", {
  skip_if_not_installed("lmerTest")
  spreads <- list(c(2, 1, 3), c(0, 0, 3), c(0, 2, 1), c(3, 0, 1), c(30, 10, 1), c(0.3, 0.3, 3))
  zeros <- 0
  for (seed in seq_along(spreads)) {
    d <- toy_regression(seed, elements = 1:7, sd = spreads[[seed]])
    for (stages in 1:2) {
      fit <- expect_silent(kalton_lm(y ~ x + area + kind, d, c(~psu, ~ psu / ssu)[[stages]], "reml", gls = TRUE))
      peer <- quiet_lmer(c(y ~ x + area + kind + (1 | psu), y ~ x + area + kind + (1 | psu / ssu))[[stages]], d)
      variances <- as.data.frame(lme4::VarCorr(peer))$vcov
      expect_equal(unname(fit$sigma2), variances[c(stages:1, stages + 1)], tolerance = 1e-5)
      expect_equal(coef(fit), lme4::fixef(peer), tolerance = 1e-6)
      expect_equal(vcov(fit), as.matrix(vcov(peer)), tolerance = 1e-5)
      expect_equal(fit$df, coef(summary(peer))[, "df"], tolerance = 1e-3)
      expect_equal(fitted(fit), predict(peer, re.form = NA), tolerance = 1e-6)
      expect_equal(sigma(fit), sigma(peer), tolerance = 1e-5)
      expect_equal(unname(unlist(anova(fit)["kind", 2:3])), unname(unlist(anova(peer)["kind", 4:5])), tolerance = 1e-3)
      zeros <- zeros + any(fit$sigma2 == 0)
    }
  }
  expect_gt(zeros, 2)
})

test_that("each method's variances give the dense covariance, for ordinary and generalised least squares", {
  d <- toy_regression(3)
  x <- model.matrix(~ x + block, d)
  patterns <- list(tcrossprod(indicators(d$psu)), tcrossprod(indicators(d$psu, d$ssu)), diag(nrow(d)))
  for (method in c("henderson", "reml")) {
    fit <- kalton_lm(y ~ x + block, d, ~ psu / ssu, method)
    covariance <- Reduce(`+`, Map(`*`, fit$sigma2, patterns))
    projection <- solve(crossprod(x), t(x))
    expect_equal(coef(fit), drop(projection %*% d$y))
    expect_equal(vcov(fit), projection %*% covariance %*% t(projection))
    fit <- update(fit, gls = TRUE)
    expect_equal(vcov(fit), solve(crossprod(x, solve(covariance, x))))
    expect_equal(coef(fit), drop(vcov(fit) %*% crossprod(x, solve(covariance, d$y))))
  }
})

test_that("an error variance of zero is an answer, but cannot weight a fit", {
  d <- transform(toy_regression(), y = sin(psu) + x)
  expect_equal(kalton_lm(y ~ x, d, ~psu, "reml")$sigma2[["error"]], 0)
  expect_refusal(kalton_lm(y ~ x, d, ~psu, "reml", gls = TRUE), "fits perfectly within clusters")
  expect_refusal(kalton_lm(y ~ x, d, ~psu, weights = ~w, gls = TRUE), "needs vcov = \"model\"")
})
