test_that("the shipped data give Kalton's section 5, and summary() shows his table", {
  fit <- kalton_lm(annoyance ~ dB, traffic_noise, ~site, method = "kalton")
  table <- fit$residual_table
  expect_equal(table$df, c(51, 2828))
  expect_equal(round(table$ss, 4), c(1231.9054, 8968.2196))
  expect_equal(round(table$psu, 3), c(55.302, 0))
  expect_equal(round(c(fit$sigma2, coef(fit)[2]), 5), c(psu = 0.37944, error = 3.17122, dB = 0.07971))
  expect_equal(signif(c(vcov(fit)[2, 2], fit$se_naive[[2]]^2), 5), c(5.2989e-4, 7.6786e-5), tolerance = 5e-5)
  expect_equal(c(range(table(traffic_noise$site)), sum(table(traffic_noise$site)^2)), c(20, 109, 174571))
  expect_output(print(summary(fit, anova = TRUE)), "between PSUs +51 +1231.91 +24.155.*55.302 psu \\+ error")
})

test_that("Henderson's table is lm()'s, and solves to the variances", {
  d <- toy_regression()
  fit <- kalton_lm(y ~ x + area, d, ~ psu / ssu)
  peer <- anova(lm(y ~ x + area + factor(psu) + interaction(psu, ssu), d))[3:5, ]
  expect_equal(fit$residual_table[c("df", "ss")], data.frame(df = peer$Df, ss = peer$`Sum Sq`))
  expect_equal(solve(as.matrix(fit$residual_table[c("psu", "ssu", "error")]), peer$`Mean Sq`), fit$sigma2_raw)
  expect_error(summary(kalton_lm(y ~ x, d, ~1, vcov = "CR2"), anova = TRUE), "no table of residuals")
})

test_that("a 0/1 outcome gets CR2, unless the model is asked for", {
  d <- noise_answers()
  chosen <- function(...) kalton_lm(annoyed == 1 ~ dB, d, ~site, ...)$vcov_type
  expect_equal(c(chosen(), chosen(weights = ~w)), c("CR2", "jackknife"))
  expect_equal(c(chosen(vcov = "model"), chosen(method = "reml"), chosen(gls = TRUE)), rep("model", 3))
  expect_message(predict(kalton_lm(annoyed ~ dB, d, ~site), data.frame(dB = 20)), "outside 0 and 1")
})

test_that("a sample without clusters gets CR2, and no model", {
  d <- noise_answers()
  expect_equal(kalton_lm(score ~ dB, d, ~1)$vcov_type, "CR2")
  expect_error(kalton_lm(score ~ dB, d, ~1, vcov = "model"), "needs clusters", class = "svystage_error")
})

test_that("effects that differ between PSUs get a warning, and a model that holds seldom does", {
  withr::local_seed(1)
  d <- transform(expand.grid(home = 1:10, village = 1:60, after = 0:1), programme = village > 30)
  warns <- function(change, ...) {
    d$y <- rnorm(60, 0, 0.25)[d$village] + rnorm(120, 0, change)[d$village + 60 * d$after] + rnorm(nrow(d))
    inherits(tryCatch(kalton_lm(y ~ programme * after, d, ~village, ...), svystage_warning = identity), "warning")
  }
  expect_gt(mean(replicate(40, warns(0.5))), 0.9)
  expect_lt(mean(replicate(200, warns(0))), 0.03)
  expect_true(warns(1, gls = TRUE))
  expect_false(warns(1, vcov = "model"))

  d <- transform(d, y = rnorm(60)[village] + rnorm(nrow(d)), village = village %% 30)
  expect_warning(kalton_lm(y ~ programme, d, ~village), "`programmeTRUE`.*\"CR2\".*`strata`")
  robust <- kalton_lm(y ~ programme, d, ~ village / after, vcov = "CR2")
  factor <- signif(sqrt(vcov(robust)[2, 2] / vcov(update(robust, vcov = "model"))[2, 2]), 2)
  expect_warning(update(robust, vcov = NULL), sprintf("%s times as large", factor))
  expect_silent(kalton_lm(y ~ programme, d, ~village, strata = ~programme))
})

test_that("choi_lm() reads a sample, without its weights", {
  d <- noise_answers(sizes = 12)
  d$street <- sprintf("street %02d", d$site)
  plain <- choi_lm(score ~ age, d, ~street)
  same <- c("coefficients", "vcov", "slopes")
  expect_message(fit <- choi_lm(score ~ age, as_sample(d, ~street, ~w, ~region)), "without the sample's weights")
  expect_equal(fit[same], plain[same])
  expect_equal(predict(fit, d[1:3, ]), predict(plain, d[1:3, ]))
  expect_equal(expect_silent(choi_lm(score ~ age, rbind(d, NA), ~street))[same], plain[same])
  expect_error(choi_lm(score ~ age, d), "`cluster` is missing")

  # Ids that restart in each stratum, and in samples that were bound.
  d$number <- (d$site - 1) %/% 3
  expect_equal(coef(expect_silent(choi_lm(score ~ age, as_sample(d, ~number, ~1, ~region)))), coef(plain))
  bound <- do.call(rbind, lapply(split(d, d$region), as_sample, ~number, ~1))
  expect_equal(coef(choi_lm(score ~ age, bound)), coef(plain))

  skip_if_not_installed("survey")
  design <- survey::svydesign(~street, weights = ~w, data = d)
  part <- subset(survey::calibrate(design, ~1, 2 * sum(d$w)), site > 3)
  expect_equal(suppressMessages(choi_lm(score ~ age, part))[same], choi_lm(score ~ age, d[d$site > 3, ], ~street)[same])
})
