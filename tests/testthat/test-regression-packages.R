d <- toy_regression(psus = 20)
d$region <- factor(d$psu %% 4)
d$x[c(3, 40)] <- NA
fits <- list(
  kalton_lm(y ~ log(x + 9) + kind + region, d, ~ psu / ssu, subset = w > 6),
  kalton_lm(y ~ log(x + 9) + kind + region, d, ~psu, vcov = "CR2", weights = ~w),
  kalton_lm(y ~ log(x + 9) + kind + region, d, ~psu, weights = ~w, strata = ~stratum)
)
lonely <- suppressWarnings(kalton_lm(y ~ kind + site, transform(d, site = factor(pmin(psu, 2))), ~psu, vcov = "CR2"))

test_that("emmeans gets the clustered variance, and each contrast's own degrees of freedom", {
  skip_if_not_installed("emmeans")
  for (fit in fits) {
    for (term in c("kind", "region")) {
      got <- summary(emmeans::contrast(emmeans::emmeans(fit, term), "trt.vs.ctrl", adjust = "none"))
      own <- as.data.frame(fit)[startsWith(names(coef(fit)), term), ]
      expect_equal(c(got$estimate, got$SE, got$df, got$p.value), c(own$estimate, own$se, own$df, own$p_value))
    }
  }
  means <- function(fit) summary(emmeans::emmeans(fit, "kind", weights = "proportional"))$emmean
  expect_equal(means(fits[[2]]), means(lm(y ~ log(x + 9) + kind + region, d, weights = w)))
  expect_identical(is.na(summary(emmeans::emmeans(lonely, "site"))$SE), c(TRUE, FALSE))
  d <- d[d$kind != "a" | d$region != "1", ]
  cells <- function(fit) summary(emmeans::emmeans(fit, c("kind", "region")))$emmean
  expect_equal(cells(kalton_lm(y ~ kind * region, d, ~psu)), cells(lm(y ~ kind * region, d)))
})

test_that("car gets the tests of anova()", {
  skip_if_not_installed("car")
  for (fit in fits) {
    expect_equal(car::Anova(fit), anova(fit))
    test <- car::linearHypothesis(fit, c("region1 = 0", "region2 = region1", "region3"))
    expect_equal(unname(unlist(test[2, c(2, 1, 3, 4)])), unname(unlist(anova(fit)["region", ])))
    expect_equal(car::linearHypothesis(fit, c(0, 1, 0, 0, 0, 0, 0), confint(fit)[2, 1])[2, "Pr(>F)"], 0.05)
  }
  expect_output(print(test), "region2")
  expect_refusal(car::linearHypothesis(fit, "region1", test = "Chisq"), "`test` must be")
})

test_that("multcomp gets the smallest degrees of freedom among its comparisons", {
  skip_if_not_installed("multcomp")
  for (fit in fits) {
    got <- multcomp::glht(fit, multcomp::mcp(kind = "Dunnett"))
    expect_equal(unname(vcov(got)), unname(vcov(fit)[3:4, 3:4]))
    expect_equal(got$df, floor(min(fit$df[3:4])))
  }
  expect_equal(multcomp::glht(fit, "kindb = 0")$df, 17)
  expect_equal(multcomp::glht(choi_lm(y ~ x, d, ~stratum), "x = 0")$df, 2)
  expect_refusal(multcomp::glht(lonely, multcomp::mcp(site = "Tukey")), "rests on one PSU")
})

test_that("lmtest gets each coefficient's degrees of freedom, also from choi_lm()", {
  skip_if_not_installed("lmtest")
  for (fit in c(fits, list(lonely, choi_lm(y ~ x, d, ~stratum)))) {
    expect_equal(unname(lmtest::coeftest(fit)[, 4]), tidy(fit)$p.value)
    expect_equal(lmtest::coefci(fit), confint(fit))
  }
  expect_refusal(lmtest::waldtest(fits[[1]], "kind"), "Use anova")
})

test_that("tidy() and glance() ignore what table packages pass", {
  for (fit in list(fits[[1]], choi_lm(y ~ x, d, ~stratum))) {
    expect_identical(tidy(fit, conf.int = TRUE, vcov = NULL, coef_rename = FALSE), tidy(fit, conf.int = TRUE))
    expect_identical(glance(fit, gof_map = NULL), glance(fit))
    expect_equal(tidy(fit, TRUE, exponentiate = TRUE)$conf.low, exp(unname(confint(fit)[, 1])))
  }
})

test_that("autoplot() draws what plot() does", {
  skip_if_not_installed("ggplot2")
  drawn <- ggplot2::autoplot(fits[[1]], parm = "kindb")$data
  expect_equal(c(drawn$low[1], drawn$high[1]), unname(confint(fits[[1]])["kindb", ]))
  fit <- choi_lm(y ~ x, d, ~stratum)
  slopes <- fit$slopes[fit$slopes$term == "x", ]
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(fit), 2)$y, c(slopes$direct, slopes$shrunk))
})

test_that("emmeans averages counterfactuals, with the fit's fewest degrees of freedom", {
  skip_if_not_installed("emmeans", "1.8.4")
  d <- toy_regression()
  means <- function(fit, ...) summary(suppressMessages(emmeans::emmeans(fit, ~kind, ...)))
  # With the second formula there are as many means as coefficients.
  for (formula in c(y ~ kind + x, y ~ 0 + kind:x)) {
    for (vcov in c("model", "CR2")) {
      fit <- kalton_lm(formula, d, ~psu, vcov = vcov)
      got <- means(fit, counterfactuals = "kind")
      expect_equal(got$emmean, means(lm(formula, d), counterfactuals = "kind")$emmean)
      expect_equal(got$SE, means(fit)$SE, tolerance = 0.05)
      expect_equal(got$df, rep(min(fit$df), nrow(got)))
    }
  }
  # Newer versions keep a mean for each pair of actual and counterfactual level: here, as many as coefficients.
  d$kind <- factor(d$kind == "a")
  fit <- kalton_lm(y ~ kind * x, d, ~psu)
  expect_equal(means(fit, counterfactuals = "kind")$df, rep(min(fit$df), 2))
})
