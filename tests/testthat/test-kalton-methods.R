d <- toy_regression()
fit <- kalton_lm(y ~ x + area, d, ~ psu / ssu)

test_that("the printout shows the naive standard error beside the right one", {
  expect_snapshot(fit)
  expect_snapshot(summary(fit))
  expect_equal(coef(summary(fit))[, "Naive SE"], coef(summary(lm(y ~ x + area, d)))[, "Std. Error"])
})

test_that("tables and intervals agree with each other", {
  margin <- qt(0.95, fit$df) * sqrt(diag(vcov(fit)))
  expect_equal(confint(fit, level = 0.9), cbind("5 %" = coef(fit) - margin, "95 %" = coef(fit) + margin))
  expect_equal(tidy(fit, conf.int = TRUE)$conf.low, unname(confint(fit)[, 1]))
  expect_equal(data.frame(fit)$conf_high[2], confint(fit, "x")[1, 2])
  expect_equal(glance(fit)[c("nobs", "n_psu", "rho")], data.frame(nobs = nrow(d), n_psu = 12L, rho = fit$rho))
  expect_equal(predict(fit, data.frame(x = 0, area = 0), se.fit = TRUE)$se.fit[[1]], sqrt(vcov(fit)[1, 1]))
  expect_refusal(confint(fit, levl = 0.9), "`levl`")
  expect_refusal(predict(fit, data.frame(x = 1)), "`newdata` does not fit")
})

test_that("the plot shows both intervals for each slope", {
  expect_plot_text(plot(fit), c("area", "Clustered", "Naive"))
})
