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

test_that("the plot takes graphical arguments", {
  expect_plot_text(plot(fit, xlab = "Points", col = c("red", "blue"), xlim = c(-5, 5), main = "Slopes"), "Points")
})

test_that("the accessors give what they do for lm()", {
  d$x[5] <- NA
  formula <- y ~ poly(area, 2) + kind * x + offset(block)
  fit <- kalton_lm(formula, d, ~psu, subset = w > 6, na.action = na.exclude)
  peer <- lm(formula, d, subset = w > 6, na.action = na.exclude)
  predicted <- function(fit) predict(fit, type = "response")
  for (accessor in c(model.matrix, model.frame, stats::formula, weights, sigma, predicted)) {
    expect_equal(accessor(fit), accessor(peer), ignore_attr = c("coefs", "degree", "class"))
  }
  weighted <- update(fit, . ~ x, weights = ~w)
  peer <- update(peer, . ~ x, weights = w)
  expect_equal(unname(weights(weighted)), unname(weights(peer)))
  expect_equal(sigma(weighted), sigma(peer) / sqrt(mean(peer$weights)))
  expect_equal(glance(weighted)$r.squared, summary(peer)$r.squared)
})

test_that("augment() adds the fitted values, with clustered errors, to the rows used", {
  d$x[5] <- NA
  fit <- kalton_lm(y ~ x + area, d, ~psu)
  added <- augment(fit, d, se_fit = TRUE, interval = "confidence")
  expect_equal(added[names(d)], d[-5, ])
  expect_equal(added$.fitted + added$.resid, d$y[-5])
  expect_equal(added$.se.fit, unname(predict(fit, d[-5, ], se.fit = TRUE)$se.fit))
  expect_named(augment(fit), c("y", "x", "area", ".fitted", ".resid"))
  expect_equal(augment(fit, newdata = d[1:2, ])$.fitted, unname(fitted(fit)[1:2]))
})

test_that("a fit of the first release refuses clearly what it cannot do", {
  stored <- Filter(function(x) x$name %in% c("kalton", "choi"), readRDS(test_path("stored", "0.1.0.rds")))
  for (method in c(anova, drop1, model.frame, model.matrix, augment)) {
    expect_refusal(method(stored[[1]]$result), "saved by svystage 0.1.0")
  }
  for (method in c(fitted, residuals, predict)) expect_refusal(method(stored[[2]]$result), "saved by svystage 0.1.0")
  expect_identical(glance(stored[[2]]$result)$df.residual, stored[[2]]$result$df)
  expect_gt(sigma(stored[[1]]$result), 0)
})

test_that("the newer arguments and methods survive bad input", {
  expect_survives_bad_input(regression_calls())
})
