d <- noise_answers()
models <- list(
  logit = list(annoyed ~ dB + age + home, binomial()), probit = list(annoyed ~ dB + age, binomial("probit")),
  poisson = list(complaints ~ dB + age + offset(log(days)), poisson()), sites = list(annoyed ~ dB, binomial())
)
tight <- list(epsilon = 1e-14, maxit = 100)

test_that("coefficients, fitted values, residuals and naive errors are glm()'s", {
  for (model in c(models, list(list(complaints ~ dB, quasipoisson()), list(score ~ dB + age, gaussian())))) {
    fit <- kalton_glm(model[[1]], d, ~site, model[[2]])
    peer <- glm(model[[1]], model[[2]], d, control = tight)
    expect_equal(coef(fit), coef(peer), tolerance = 1e-7)
    expect_equal(fit$se_naive, sqrt(diag(vcov(peer))), tolerance = 1e-6)
    expect_equal(c(deviance(fit), sigma(fit)), c(deviance(peer), sigma(peer)))
    expect_equal(fitted(fit), fitted(peer), tolerance = 1e-7)
    expect_equal(predict(fit, type = "link"), predict(peer), tolerance = 1e-7)
    for (type in c("deviance", "pearson", "working", "response")) {
      expect_equal(residuals(fit, type), residuals(peer, type), tolerance = 1e-6)
    }
  }
})

test_that("the default is clubSandwich's CR2, with its degrees of freedom and joint tests", {
  skip_if_not_installed("clubSandwich")
  # A column of the last model lies in one site, which leaves no residual in that direction.
  for (model in c(models, list(list(annoyed ~ age + I(site == 4), binomial())))) {
    fit <- suppressWarnings(kalton_glm(model[[1]], d, ~site, model[[2]]))
    peer <- glm(model[[1]], model[[2]], d, control = tight)
    covariance <- clubSandwich::vcovCR(peer, d$site, "CR2")
    expect_equal(c(vcov(fit)), c(as.matrix(covariance)), tolerance = 1e-6)
    expect_equal(unname(fit$df), clubSandwich::coef_test(peer, covariance)$df_Satt, tolerance = 1e-6)
  }
  expect_equal(fit$unsupported, "I(site == 4)TRUE")
  peer <- glm(models$logit[[1]], binomial, d, control = tight)
  test <- clubSandwich::Wald_test(peer, clubSandwich::constrain_zero(4:5), clubSandwich::vcovCR(peer, d$site, "CR2"))
  ours <- anova(kalton_glm(models$logit[[1]], d, ~site))["home", ]
  expect_equal(c(ours$`F value`, ours$`Den Df`), c(test$Fstat, test$df_denom), tolerance = 1e-6)
})

test_that("CR2 is clubSandwich's in a site of many rows, whose variances differ widely", {
  skip_if_not_installed("clubSandwich")
  big <- noise_answers(sites = 6, sizes = c(530, 30, 5))[-(600:1000), ]
  big$annoyed <- as.double(big$score - 0.13 * big$dB + 1.5 * big$age > 0)
  covariance <- clubSandwich::vcovCR(glm(annoyed ~ age, binomial, big, control = tight), big$site, "CR2")
  expect_equal(c(vcov(kalton_glm(annoyed ~ age, big, ~site))), c(as.matrix(covariance)), tolerance = 1e-6)
})

test_that("a large table has glm()'s fit, and a jackknife of first steps", {
  skip_if_not_installed("sandwich")
  large <- noise_answers(sites = 3600)
  peer <- glm(annoyed ~ dB + age, binomial, large, control = list(epsilon = 1e-12))
  fit <- kalton_glm(annoyed ~ dB + age, large, ~site, vcov = "CR1")
  expect_equal(coef(fit), coef(peer), tolerance = 1e-8)
  expect_lt(max(abs(diag(vcov(fit) / sandwich::vcovCL(peer, large$site, type = "HC1")) - 1)), 1e-4)
  expect_lt(max(abs(diag(vcov(update(fit, vcov = "jackknife")) / vcov(fit)) - 1)), 0.005)
})

test_that("CR1 is sandwich's, and weighted CR2 is that of the linear approximation", {
  skip_if_not_installed("sandwich")
  peer <- glm(annoyed ~ dB + age, binomial, d, control = tight)
  fit <- kalton_glm(annoyed ~ dB + age, d, ~site, vcov = "CR1")
  expect_equal(vcov(fit), sandwich::vcovCL(peer, d$site, type = "HC1"), tolerance = 1e-6)

  fit <- kalton_glm(annoyed ~ dB + age, d, ~site, vcov = "CR2", weights = ~w)
  spread <- sqrt(fitted(fit) * (1 - fitted(fit)))
  d$x <- model.matrix(fit) * spread
  linear <- kalton_lm(I((annoyed - fitted(fit)) / spread) ~ 0 + x, d, ~site, vcov = "CR2", weights = ~w)
  expect_equal(unname(cbind(vcov(fit), fit$df)), unname(cbind(vcov(linear), linear$df)), tolerance = 1e-7)
  expect_equal(fit$rho, kalton_lm(formula(linear), d, ~site, vcov = "CR1")$rho, tolerance = 1e-7)
})

test_that("designs, samples, replicates and the jackknife give svyglm()'s variance", {
  skip_if_not_installed("survey")
  d$listed <- 20
  design <- survey::svydesign(~site, strata = ~region, weights = ~w, data = d)
  finite <- survey::svydesign(~site, strata = ~region, weights = ~w, fpc = ~listed, data = d)
  calibrated <- survey::calibrate(finite, ~age, c(sum(d$w) * 1.1, 0))
  jackknife <- survey::as.svrepdesign(design, "JKn", mse = TRUE)
  bootstrap <- withr::with_seed(1, survey::as.svrepdesign(design, "subbootstrap", replicates = 12))
  expect_as_survey <- function(fit, design) {
    family <- if (fit$family$link == "log") quasipoisson() else quasibinomial(fit$family$link)
    peer <- suppressWarnings(survey::svyglm(formula(fit), design, family = family, control = list(epsilon = 1e-13)))
    expect_equal(coef(fit), coef(peer), tolerance = 1e-6)
    expect_equal(c(vcov(fit)), c(vcov(peer)), tolerance = 1e-5)
  }
  for (model in models[1:3]) {
    for (each in list(finite, subset(calibrated, age > -1), bootstrap)) {
      expect_as_survey(kalton_glm(model[[1]], each, family = model[[2]]), each)
    }
    expect_as_survey(kalton_glm(model[[1]], d, ~site, model[[2]], weights = ~w, strata = ~region), jackknife)
  }
  expect_as_survey(kalton_glm(annoyed ~ dB, as_sample(d, ~site, ~w, ~region, fpc = ~listed)), finite)
  domain <- kalton_glm(annoyed ~ dB, d, ~site, weights = ~w, strata = ~region, subset = site > 2)
  expect_as_survey(domain, subset(jackknife, site > 2))
})

test_that("rows that calibration gave negative weights are refused, and never dropped", {
  skip_if_not_installed("survey")
  design <- survey::calibrate(survey::svydesign(~site, weights = ~w, data = d), ~age, sum(d$w) * c(1, 0.8))
  for (fit in list(kalton_glm, kalton_lm)) {
    expect_error(fit(annoyed ~ dB, design), "negative weights.*raking", class = "svystage_error")
    expect_equal(nobs(fit(annoyed ~ dB, design, subset = age > 0)), sum(d$age > 0))
  }
})

test_that("a replicate may have negative weights, and one without a fit is named", {
  d$r1 <- d$w * replace(rep(1, nrow(d)), 1:3, -0.2)
  d$r2 <- d$w * (1 + d$site %% 2)
  replicates <- replicate_weights("^r[12]", "other", scale = 1, rscales = c(1, 0), mse = TRUE)
  fit <- kalton_glm(annoyed ~ 1, d, weights = ~w, replicates = replicates)
  expect_equal(c(vcov(fit)), (qlogis(weighted.mean(d$annoyed, d$r1)) - coef(fit)[[1]])^2)

  d$annoyed[d$home == "room" & d$site != 12] <- 0
  expect_warning(kalton_glm(annoyed ~ home, d, ~site, weights = ~w), "does not converge in 1 replicate")
})

test_that("counts of both answers, factors and logicals give the fit of zeros and ones", {
  fit <- kalton_glm(annoyed ~ dB, d, ~site)
  counts <- aggregate(cbind(yes = annoyed, no = 1 - annoyed) ~ site + dB, d, sum)
  counts <- rbind(counts, data.frame(site = 99, dB = 60, yes = 0, no = 0))
  d$answer <- factor(d$annoyed, 0:1, c("no", "yes"))
  for (same in list(
    kalton_glm(cbind(yes, no) ~ dB, counts, ~site), kalton_glm(answer ~ dB, d, ~site),
    kalton_glm(annoyed == 1 ~ dB, d[rev(seq_len(nrow(d))), ], ~site, "binomial")
  )) {
    expect_equal(same[c("coefficients", "vcov", "df", "se_naive")], fit[c("coefficients", "vcov", "df", "se_naive")])
    expect_equal(suppressWarnings(level_at(same, "dB", 0.3)), suppressWarnings(level_at(fit, "dB", 0.3)))
  }
  expect_equal(
    vcov(kalton_glm(cbind(yes, no) ~ dB, counts[1:18, ], ~site, vcov = "jackknife")),
    vcov(update(fit, vcov = "jackknife")), tolerance = 1e-6
  )
  expect_output(print(kalton_glm(answer ~ dB, d, ~site)), "the share is that of \"yes\"")
})

test_that("what has no fit gets an error that names its cause", {
  refused <- function(call, pattern) expect_error(call, pattern, class = "svystage_error")
  refused(kalton_glm(dB > 62 ~ dB, d, ~site), "coefficient `dB` would be infinite, because of separation")
  refused(kalton_glm(annoyed * (home != "room") ~ home + dB, d, ~site), "coefficient `homeroom` would be infinite")
  refused(kalton_glm(complaints * (home != "room") ~ home, d, ~site, poisson), "is always 0")
  refused(kalton_glm(0 * annoyed ~ dB, d, ~site), "the same in every row")
  refused(kalton_glm(annoyed ~ dB, d, ~site, max_iter = 2), "did not converge in 2 steps")
  refused(kalton_glm(annoyed + 1 ~ dB, d, ~site), "must lie between 0 and 1")
  refused(kalton_glm(complaints - 1 ~ dB, d, ~site, poisson), "must not be negative")
  refused(kalton_glm(home ~ dB, d, ~site), "has 3 levels")
  refused(kalton_glm(as.character(home) ~ dB, d, ~site), "is text")
  refused(kalton_glm(complaints ~ offset(log(0 * days)), d, ~site, poisson), "infinite values")
  refused(kalton_glm(annoyed ~ dB, d, ~site, binomial("cloglog")), "cannot fit the binomial family with the cloglog")
  refused(kalton_glm(annoyed ~ dB, d, ~site, vcov = "model"), "has no \"model\" variance")
  refused(kalton_glm(annoyed ~ dB, d, binomial), "given a family")
  refused(kalton_glm(complaints ~ dB, d, ~site, poisson, offset = log(days)), "Write the offset in `formula`")
  refused(kalton_glm(annoyed ~ dB, d, ~site, famly = poisson), "Unknown argument `famly`")
})

test_that("predictions stay within range, and tables give odds ratios", {
  fit <- kalton_glm(annoyed ~ dB, d, ~site)
  new <- data.frame(dB = c(0, 60, 140))
  link <- predict(fit, new, se.fit = TRUE, interval = "confidence", type = "link")
  share <- predict(fit, new, se.fit = TRUE, interval = "confidence")
  expect_equal(share$fit, plogis(link$fit))
  expect_equal(share$se.fit, link$se.fit * dlogis(link$fit[, 1]))
  expect_equal(link$fit[, 1], predict(glm(annoyed ~ dB, binomial, d), new), tolerance = 1e-6)
  expect_equal(tidy(fit, conf.int = TRUE, exponentiate = TRUE)$conf.low, unname(exp(confint(fit)[, 1])))
  expect_equal(with(augment(fit), .fitted + .resid), d$annoyed)
  expect_equal(glance(fit)$deviance, deviance(fit))
  expect_error(anova(fit, kalton_lm(annoyed ~ dB + age, d, ~site)), "different links")

  d$dB[3] <- NA
  padded <- kalton_glm(annoyed ~ dB, d, ~site, na.action = na.exclude)
  for (values in list(residuals(padded), predict(padded), predict(padded, type = "link"))) {
    expect_equal(unname(which(is.na(values))), 3)
  }
})

test_that("emmeans gives shares with the fit's variance", {
  skip_if_not_installed("emmeans")
  fit <- kalton_glm(annoyed ~ dB + home, d, ~site)
  means <- as.data.frame(emmeans::emmeans(fit, ~home, at = list(dB = 60), type = "response"))
  predicted <- predict(fit, data.frame(dB = 60, home = levels(d$home)), se.fit = TRUE)
  expect_equal(c(means$prob, means$SE), unname(c(predicted$fit, predicted$se.fit)))
})

test_that("a plan from the fit gives its standard error at its own sizes", {
  even <- noise_answers(sites = 40, sizes = 20)
  for (weights in list(NULL, ~w)) {
    fit <- kalton_glm(annoyed ~ dB, even, ~site, weights = weights)
    plan <- suppressMessages(allocate_sample(fit, c(1500, 50), budget = 1e5, fixed = c(m = 40, n = 20)))
    expect_equal(plan$precision$se, sqrt(vcov(fit)[2, 2]))
    expect_equal(simulate(plan, 1000, seed = 1, fit = fit)$se_simulated, plan$precision$se, tolerance = 0.1)
  }
})

test_that("the threads change no bit", {
  many <- noise_answers(sites = 60, sizes = 150)
  for (vcov in c("CR2", "jackknife")) {
    fits <- lapply(c(1, 3), function(threads) {
      withr::local_options(svystage.threads = threads)
      kalton_glm(annoyed ~ dB + age, many, ~site, vcov = vcov)[c("vcov", "df", "rho")]
    })
    expect_identical(fits[[1]], fits[[2]])
  }
})
