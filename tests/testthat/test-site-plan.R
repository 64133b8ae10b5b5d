flights <- expand.grid(dB = seq(50, 75, 5), logN = c(1.3, 2.1))

test_that("the four plans of a noise survey come out", {
  plan <- noise_plan(budget = 110400)
  expect_s3_class(plan, "stage_plan")
  expect_equal(plan$design, data.frame(noise_bands, m = 8, n = 16))
  expect_equal(plan$precision$se, 0.0128468, tolerance = 1e-6)
  expect_equal(plan$precision$df, 46)
  expect_equal(plan$precision$detectable, sum(qt(c(0.975, 0.8), 46)) * plan$precision$se)

  best <- update(plan, spread = "best", sites = data.frame(noise_bands, min = 2, max = c(NA, NA, NA, NA, 15, 12)))
  expect_equal(best$design[c("m", "n")], data.frame(m = c(23, 2, 2, 2, 5, 12), n = 18))
  expect_equal(best$precision$se, 0.0099608, tolerance = 1e-5)
  expect_true(best$exact)

  ratio <- noise_plan(~ dB + logN, flights, se = 1.5, target = ~ ratio(logN, dB), coefficients = c(0, 0.13, 0.6))
  expect_equal(c(unique(ratio$design$m), unique(ratio$design$n), ratio$total_cost), c(8, 18, 230400))

  level <- annoyed_plan(target = ~ level_at(dB, 0.25), fixed = c(m = 8, n = 16))
  expect_equal(unlist(level$precision[c("estimate", "se")]), c(estimate = 64.83716, se = 0.9262805), tolerance = 1e-7)
})

test_that("small plans equal an exhaustive search", {
  withr::local_seed(1)
  for (round in 1:12) {
    sites <- data.frame(x = sample(10, 4), z = c(0, 1, 1, 0), cost = if (round %% 2) 40 else sample(20:60, 4), max = 5)
    formula <- if (round %% 3 == 0) ~x else ~ x + z
    sigma2 <- c(runif(1), 3)
    designs <- all_site_designs(model.matrix(formula, sites), list(site = sites$cost, person = 3), sigma2, 5)
    for (spread in c("equal", "best")) {
      plan <- function(...) kalton_plan(formula, sites, c(40, 3), sigma2, spread = spread, max = c(n = 12), ...)
      allowed <- designs$is_equal | spread == "best"
      chosen <- sample(which(allowed), 1)
      targets <- unname(designs$se[chosen, ]) * 1.0001
      expect_equal(plan(se = targets)$total_cost, min(designs$cost[allowed & colSums(t(designs$se) > targets) == 0]))

      affordable <- t(designs$se[allowed & designs$cost <= designs$cost[chosen], , drop = FALSE])
      alone <- apply(affordable, 1, min)
      se <- plan(budget = designs$cost[chosen])$precision$se
      expect_equal(max(se / alone), min(apply(affordable / alone, 2, max)))
    }
  }
})

test_that("the variance is Kalton's, for two stages and three, and with a predictor that varies within sites", {
  two <- noise_plan(~ dB + logN, flights, fixed = c(m = 3, n = 7))
  expect_equal(two$precision$se^2, unname(diag(kalton_var(flights[rep(1:12, 3), ], 7, c(0.37944, 3.17122)))[-1]))

  # His equations 31 and 44. By chance, n units add 1 / n of their own variance to that between sites.
  variance <- mean((noise_bands$dB - 62.5)^2) + 9
  eta2 <- function(n) 1 - 9 * (1 - 1 / n) / variance
  within <- noise_plan(within = c(dB = 3), fixed = c(m = 4, n = 10))
  expect_equal(within$precision$se^2, (0.37944 * eta2(10) / 24 + 3.17122 / 240) / variance)
  expect_equal(within$precision$deff, misspec_effect(0.37944 / 3.55066, 10, eta2(10)))
  three <- noise_plan(cost = 3:1, sigma2 = c(1, 2, 8), within = c(dB = 3), fixed = c(m = 4, n = 3, q = 5))
  expect_equal(three$precision$se^2, (eta2(3) / 24 + 2 / 72 + 8 / 360) / variance)
  expect_equal(update(three, rho = c(1, 2) / 11)$precision, three$precision)

  sexes <- update(three, formula = ~ . + sex, sites = cbind(noise_bands, sex = 0.5), within_ssu = c(sex = 0.5))
  expect_equal(sexes$precision$se[2]^2, 11 / 360 / 0.25)
  large <- noise_plan(cost = c(2000, 100, 10), sigma2 = c(1, 2, 8), se = 0.005)
  unrounded <- kalton_opt(c(2000, 100, 10), sigma2 = c(1, 2, 8))
  expect_lt(max(abs(large$design[1, c("n", "q")] - unrounded[c("n", "q")])), 1)
})

test_that("other families and links have their working weights, and offsets count", {
  sites <- data.frame(noise_bands, years = 1:6)
  x <- cbind(1, sites$dB)
  for (family in list(binomial(), binomial("probit"), binomial("cloglog"), poisson(), Gamma("log"))) {
    plan <- annoyed_plan(
      ~ dB + offset(log(years) / 4), sites, family = family, coefficients = c(-6, 0.08), fixed = c(m = 5, n = 11)
    )
    eta <- drop(x %*% c(-6, 0.08)) + log(1:6) / 4
    weights <- family$mu.eta(eta)^2 / family$variance(family$linkinv(eta))
    expect_equal(plan$precision$se^2, 1.6 / 11 * solve(crossprod(x, 5 * weights * x))[2, 2])
  }
  expect_equal(update(plan, sigma2 = 4)$precision$se, 2 * plan$precision$se)
})

test_that("a generalised model has the degrees of freedom of CR2", {
  skip_if_not_installed("clubSandwich")
  plan <- annoyed_plan(fixed = c(m = 3, n = 10))
  root <- sqrt(dlogis(-10.5 + 0.145 * rep(noise_bands$dB, 3)))
  fit <- lm(sin(1:18) ~ 0 + root + I(root * rep(noise_bands$dB, 3)))
  expect_equal(plan$precision$df, clubSandwich::coef_test(fit, "CR2", cluster = 1:18)$df_Satt[2])
})

test_that("a linear model has the degrees of freedom that its fits report", {
  withr::local_seed(1)
  plan <- noise_plan(~ dB + z, cbind(noise_bands, z = 0), within = c(dB = 12, z = 1), fixed = c(m = 4, n = 12))
  df <- replicate(60, {
    d <- data.frame(site = rep(1:24, each = 12), z = rnorm(288), dB = rnorm(288, rep(noise_bands$dB, each = 48), 12))
    kalton_lm(y ~ dB + z, transform(d, y = rnorm(24, 0, 0.616)[site] + rnorm(288, 0, 1.78)), ~site)$df[-1]
  })
  expect_equal(plan$precision$df, unname(apply(df, 1, median)), tolerance = 0.15)
})

test_that("a plan does not depend on the predictors' units, or on the order of the kinds", {
  sites <- data.frame(noise_bands, female = 0.5)
  for (spread in c("equal", "best")) {
    plan <- function(formula, rows = 1:6) {
      noise_plan(formula, sites[rows, ], budget = 1e5, within = c(female = 0.5), spread = spread)
    }
    plain <- plan(~ dB + female)
    expect_equal(plan(~ I(1e4 + dB / 100) + female)$precision$se, plain$precision$se * c(100, 1))
    expect_equal(plan(~ dB + female, 6:1)$precision, plain$precision)
  }
})

test_that("every plan leaves two degrees of freedom, and a budget that is too small is told the least", {
  for (spread in c("equal", "best")) {
    expect_gte(min(noise_plan(~ dB + logN, flights[c(1, 6, 7), ], se = 100, spread = spread)$precision$df), 2)
    expect_gte(annoyed_plan(se = 100, spread = spread)$precision$df, 2)
  }
  expect_refusal(noise_plan(budget = 5000), "too small: the cheapest .* costs 9,300")
  expect_refusal(noise_plan(budget = 5000, spread = "best", fixed_cost = 100), "costs 6,300")
  expect_equal(noise_plan(budget = 6200, spread = "best")$design$m, c(2, 0, 0, 0, 0, 2))
  expect_refusal(noise_plan(sites = noise_bands[1:3, , drop = FALSE], se = 1, max = c(m = 1)), "two degrees of freedom")
})

test_that("a ratio or a level keeps its denominator certain enough, or says that it cannot", {
  level <- function(...) annoyed_plan(target = ~ level_at(dB, 0.25), ...)
  slope_cv <- function(plan) predict(annoyed_plan(se = 1), plan$design)$se / 0.145
  for (plan in list(level(budget = 110400, spread = "best"), level(se = 3), level(se = 3, spread = "best"))) {
    expect_true(slope_cv(plan) <= 0.15 && slope_cv(plan) > 0.145)
    expect_output(print(plan), "keeps that slope")
    expect_length(plan$cautions, 0)
  }
  expect_match(level(budget = 30000)$cautions, "standard error of 0.2")
})

test_that("targets and coefficients can be named in the ways that users expect", {
  sites <- data.frame(flights, road = c("a", "b", "c"))
  plan <- function(...) noise_plan(~ dB + logN + road, sites, fixed = c(m = 8, n = 18), ...)$precision
  expect_equal(plan(target = ~road)$term, c("roadb", "roadc"))
  expect_equal(plan(se = c(logN = 1))$term, "logN")
  expect_equal(plan(target = c("(Intercept)", "dB")), plan(target = ~ (Intercept) + dB))
  expect_equal(plan(target = ~ ratio(logN, dB), coefficients = c(logN = 0.6, dB = 0.13))$estimate, 0.6 / 0.13)
  b <- c(-5, 0.1, 0.5, 0.3, 0.6)
  share <- 3
  expect_equal(plan(target = ~ level_at(dB, share), coefficients = b)$estimate, (8 - 0.5 * 1.7 - 0.3) / 0.1)
  expect_equal(plan(target = ~ level_at(dB, 3, logN = 2, road = "c"), coefficients = b)$estimate, (8 - 1 - 0.6) / 0.1)
})

test_that("sites may come from a spreadsheet", {
  sheet <- data.frame(
    "noise level" = c(noise_bands$dB, NA), Max = c("", "", "", "", "15", "12", ""), MIN = c(rep(2, 6), NA),
    note = c(letters[1:6], ""), check.names = FALSE
  )
  plan <- noise_plan(annoyance ~ `noise level`, sheet, budget = 110400, spread = "best", target = ~`noise level`)
  expect_equal(plan$design$m, c(23, 2, 2, 2, 5, 12))
  expect_caution(noise_plan(sites = cbind(noise_bands, maximum = 3), se = 1), "Did you mean `max`")
  expect_equal(noise_plan(~., cbind(noise_bands, max = 9), se = 1)$precision$term, "dB")
})

test_that("what cannot be planned is refused", {
  expect_refusal(noise_plan(~ dB + logN, transform(noise_bands, logN = dB / 20), se = 1), "`logN` cannot be estimated")
  expect_refusal(noise_plan(se = 0.001, max = c(m = 10)), "out of reach.*0.009313 for `dB`")
  expect_refusal(noise_plan(se = 1e-9, spread = "best"), "too large")
  expect_refusal(noise_plan(se = 1, respons = 0.7), "Unknown argument `respons`")
  expect_refusal(noise_plan(se = 1, budget = 1e5), "not both")
  expect_refusal(noise_plan(se = 1, target = ~db), "not among the coefficients")
  expect_refusal(noise_plan(~db, se = 1), "not a column of `sites`. Did you mean `dB`")
  expect_refusal(noise_plan(se = 1, target = ~ level_at(dB, 3)), "needs the expected `coefficients`")
  expect_refusal(noise_plan(se = 1, target = ~ level_at(dB, 3), coefficients = c(1, 0)), "divides by a slope")
  expect_refusal(noise_plan(~ log(dB), se = 1, target = ~ level_at(dB, 3), coefficients = 1:2), "straight line")
  expect_refusal(noise_plan(se = 1, family = binomial, coefficients = c(-10.5, 0.145)), "give `rho` and no `sigma2`")
  expect_refusal(annoyed_plan(se = 1, coefficients = c(0.145, -10.5)), "intercept first")
  expect_refusal(annoyed_plan(se = 1, target = ~ level_at(dB, 25)), "For 25%, give 0.25")
  expect_refusal(noise_plan(se = 1, within = c(noise = 2)), "`within` must be named")
  expect_refusal(noise_plan(~ factor(dB), se = 1, within = c(dB = 2)), "has no value there")
  expect_refusal(noise_plan(se = 1, response = 0.9, response_sd = 0.4), "below 0.3")
  expect_refusal(noise_plan(sites = cbind(noise_bands, min = 1:6, max = 1:6), se = 1), "use spread = \"best\"")
  expect_refusal(noise_plan(se = 1, fixed = c(m = 48), spread = "best"), "nothing to choose")
})
