d <- noise_answers(sites = 48)

# The t statistic for the mean being `link` in the rows of `new`.
distance <- function(fit, new, link) {
  predicted <- predict(fit, new, se.fit = TRUE, type = if (inherits(fit, "kalton_glm")) "link" else "response")
  unname((predicted$fit - link) / predicted$se.fit)
}

test_that("a level is where the curve has the value, and its limits where the band does", {
  fits <- list(
    list(kalton_glm(annoyed ~ dB, d, ~site), 0.3), list(kalton_lm(score ~ dB, d, ~site), 8),
    list(kalton_glm(annoyed ~ log(dB), d, ~site, binomial("probit"), weights = ~w), 0.3),
    list(kalton_glm(complaints ~ poly(dB, 2), d, ~site, poisson), 3)
  )
  for (case in fits) {
    fit <- case[[1]]
    got <- suppressWarnings(level_at(fit, "dB", case[[2]], level = 0.9))
    at <- data.frame(dB = c(got$conf_low, got$estimate, got$conf_high))
    expect_equal(distance(fit, at, family(fit)$linkfun(case[[2]])), c(-1, 0, 1) * qt(0.95, got$df), tolerance = 1e-6)
  }
})

test_that("its standard error is the delta method's, and its degrees of freedom are those of the curve there", {
  fit <- kalton_glm(annoyed ~ dB, d, ~site)
  got <- level_at(fit, "dB", c(0.25, 0.4))
  gradient <- -cbind(1, got$estimate) / coef(fit)[[2]]
  expect_equal(got$se, sqrt(diag(gradient %*% vcov(fit) %*% t(gradient))))
  expect_equal(got$df[1], kalton_glm(annoyed ~ I(dB - got$estimate[1]), d, ~site)$df[[1]])
  expect_equal(tidy(got)$std.error, got$se)

  logged <- level_at(kalton_glm(annoyed ~ log_dB, transform(d, log_dB = log(dB)), ~site), "log_dB", 0.25)
  plain <- level_at(kalton_glm(annoyed ~ log(dB), d, ~site), "dB", 0.25)
  expect_equal(unlist(plain[c("estimate", "conf_low")]), exp(unlist(logged[c("estimate", "conf_low")])))
  expect_equal(plain$se, plain$estimate * logged$se, tolerance = 1e-6)

  far <- level_at(kalton_glm(annoyed ~ dB, transform(d, dB = dB + 1e5), ~site), "dB", c(0.25, 0.4))
  expect_equal(far$conf_low - 1e5, got$conf_low, tolerance = 1e-6)
})

test_that("other predictors are held at `newdata`, or averaged with the weights", {
  fit <- kalton_glm(complaints ~ dB * home + age + offset(log(days)), d, ~site, poisson, weights = ~w)
  got <- level_at(fit, "dB", 3)
  expect_equal(weighted.mean(predict(fit, transform(d, dB = got$estimate), type = "link"), d$w), log(3))

  held <- data.frame(home = c("flat", "room"), days = 2)
  got <- level_at(fit, "dB", c(2, 3), held)
  expect_named(got, c("home", "days", "value", "estimate", "se", "conf_low", "conf_high", "df"))
  expect_equal(unname(predict(fit, transform(got, dB = estimate, age = weighted.mean(d$age, d$w)))), c(2, 3, 2, 3))
  expect_warning(level_at(fit, "dB", 3, data.frame(hom = "flat")), "column `hom` cannot be used")
})

test_that("what the data cannot give is said", {
  fit <- kalton_glm(annoyed ~ dB + days + home, d, ~site)
  expect_warning(flat <- level_at(fit, "days", 0.35), "do not rule out a flat curve")
  expect_equal(c(flat$conf_low, flat$conf_high), c(-Inf, Inf))
  expect_warning(level_at(fit, "dB", 0.99), "extending the curve")
  expect_warning(level_at(kalton_lm(annoyed ~ dB, d, ~site), "dB", 0.25), "Use kalton_glm")
  refused <- function(call, pattern) expect_error(call, pattern, class = "svystage_error")
  refused(level_at(fit, "dB", 25), "For 25%, give 0.25")
  refused(level_at(fit, "db", 0.25), "one of the fit's predictors")
  refused(level_at(fit, dB, 0.25), "a name in quotes")
  expect_equal(level_at(fit, ~dB, 0.25), level_at(fit, "dB", 0.25))
  refused(level_at(fit, "home", 0.25), "as categories")
  refused(level_at(fit, "dB", 0.25, data.frame(days = NA)), "1 missing value")
  refused(level_at(fit, "dB", 0.25, data.frame(home = "tent")), "does not fit the model")
  refused(level_at(glm(annoyed ~ dB, binomial, d), "dB", 0.25), "must come from")
  refused(level_at(kalton_glm(annoyed ~ I(dB - mean(dB)), d, ~site), "dB", 0.25), "depends on all rows")
  bowl <- kalton_lm(I(score + age^2) ~ poly(age, 2), d, ~site, vcov = "CR2")
  refused(level_at(bowl, "age", 10), "more than once")
  refused(level_at(bowl, "age", -10), "not -10 at any value")
})

test_that("the plot has the curve, the band that gives the level's limits, and the sites' shares", {
  skip_if_not_installed("ggplot2")
  fit <- kalton_glm(annoyed ~ dB, d, ~site, weights = ~w, vcov = "CR1")
  layers <- ggplot2::ggplot_build(ggplot2::autoplot(fit, "dB"))$data
  predicted <- unname(predict(fit, data.frame(dB = layers[[3]]$x), interval = "confidence"))
  expect_equal(cbind(layers[[3]]$y, layers[[1]]$ymin, layers[[1]]$ymax), predicted)
  expect_equal(layers[[2]]$y, as.vector(rowsum(d$w * d$annoyed, d$site) / rowsum(d$w, d$site)))

  withr::local_pdf(NULL)
  other <- kalton_glm(complaints ~ dB * home + offset(log(days)), d, ~site, poisson)
  expect_silent(plot(other, "dB", newdata = data.frame(home = c("flat", "room")), main = "Complaints", col = 2:3))
  expect_silent(plot(other, "home"))
  expect_silent(plot(kalton_lm(score ~ factor(round(dB / 5)), d, ~site), "dB"))
  expect_silent(plot(fit, "dB", which = "coefficients"))
  expect_error(plot(fit, "age", which = "curve"), "one of the fit's predictors", class = "svystage_error")
})
