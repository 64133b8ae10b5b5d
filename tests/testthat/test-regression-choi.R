test_that("with known parameters it is the dense solution, for one coefficient and for several", {
  withr::local_seed(1)
  for (formula in c(y ~ 0 + x, y ~ x, y ~ x + z, y ~ 0 + x + z)) {
    d <- choi_sample()
    d$z <- runif(nrow(d))
    p <- ncol(model.matrix(formula, d))
    params <- list(sigma2 = runif(8, 1, 3), delta2 = diag(p) / 2 + 0.2, rho1 = 0.15, rho2 = 0.6)
    weights <- proportions(setNames(runif(11), 1:11))
    fit <- choi_lm(formula, d, ~ psu / ssu, rev(weights), params)
    expect_equal(choi_values(fit), dense_choi(formula, d, params, weights), tolerance = 1e-10)
  }
})

test_that("PSUs that cannot fit their own coefficients are kept and reported", {
  d <- withr::with_seed(2, choi_sample(beta = 1:2))
  d$x[d$psu == 2] <- 3
  d <- d[d$psu != 5 | !duplicated(d$psu), ]
  expect_caution(
    fit <- choi_lm(y ~ x, d, ~ psu / ssu), "no direct estimate for PSUs 2, 5.*pooled error variance.*PSU 5"
  )
  expect_equal(fit$irregular, data.frame(psu = c(2L, 5L), no_direct = TRUE, pooled_sigma2 = c(FALSE, TRUE)))
  expect_identical(is.na(fit$slopes$direct), fit$slopes$psu %in% c(2, 5))
  params <- modifyList(fit$params, list(delta2 = diag(2)))
  expect_caution(fixed <- choi_lm(y ~ x, d, ~ psu / ssu, params = params), "no direct estimate")
  expect_equal(choi_values(fixed), dense_choi(y ~ x, d, params, rep(1 / 8, 8)))

  d$x[d$psu == 2] <- 0
  expect_caution(fit <- choi_lm(y ~ 0 + x, d, ~psu), "no direct estimate for PSU 2")
  expect_equal(unlist(fit$slopes[2, c("lambda", "shrunk")]), c(lambda = 0, shrunk = coef(fit)[[1]]))
})

test_that("without correlations it is Pfeffermann and Nathan's estimator, with Paule and Mandel's variance", {
  skip_if_not_installed("metafor")
  d <- withr::with_seed(3, choi_sample(psus = 15))
  fit <- choi_lm(y ~ 0 + x, d, ~ psu / ssu, params = list(rho1 = 0, rho2 = 0))
  direct <- sapply(split(d, d$psu), function(psu) coef(summary(lm(y ~ 0 + x, psu)))[1:2])
  peer <- metafor::rma(direct[1, ], sei = direct[2, ], method = "PM", control = list(tol = 1e-12))
  expect_equal(c(fit$params$delta2, coef(fit)[[1]], sqrt(vcov(fit))), c(peer$tau2, peer$beta, peer$se))
  expect_equal(fit$slopes$direct, unname(direct[1, ]))
  expect_equal(fit$slopes$lambda, unname(peer$tau2 / (peer$tau2 + direct[2, ]^2)))
  expect_equal(
    fit$slopes[c("shrunk", "se")], data.frame(shrunk = metafor::blup(peer)$pred, se = metafor::blup(peer)$se)
  )
})

test_that("the correlations come from the restricted likelihood, as dense matrices give it", {
  d <- withr::with_seed(4, choi_sample(psus = 10))
  psus <- split(d, d$psu)
  # One PSU's log determinant and weighted sum of squares.
  terms <- function(psu, rho1, rho2) {
    correlation <- rho1 + (rho2 - rho1) * outer(psu$ssu, psu$ssu, "==") + (1 - rho2) * diag(nrow(psu))
    q <- crossprod(cbind(psu$x, psu$y), solve(correlation, cbind(psu$x, psu$y)))
    c(determinant(correlation)$modulus + log(q[1]), det(q) / q[1])
  }
  df <- vapply(psus, nrow, 0) - 1
  deviance <- function(rho1, rho2, sigma2 = NULL) {
    each <- vapply(psus, terms, numeric(2), rho1, rho2)
    sum(each[1, ] + if (is.null(sigma2)) df * log(each[2, ]) else each[2, ] / sigma2)
  }
  likelihood_mean <- function(deviance, largest = 1) {
    rho <- largest * ppoints(200, 0.5)
    deviances <- vapply(rho, deviance, 0)
    weighted.mean(rho, exp((min(deviances) - deviances) / 2))
  }
  fitted <- function(..., cluster = ~ psu / ssu) choi_lm(y ~ 0 + x, d, cluster, params = list(...))$params

  # `ratio` is the SSUs' variance over the elements'.
  rho2_at <- function(rho1, ratio) (rho1 + ratio) / (1 + ratio)
  at_ratio <- function(at) deviance(at[1], rho2_at(at[1], at[2]))
  ratio <- optim(c(0.2, 0.5), at_ratio, control = list(reltol = 1e-12))$par[2]
  rho1 <- likelihood_mean(function(rho1) deviance(rho1, rho2_at(rho1, ratio)))
  got <- fitted()
  expect_equal(c(got$rho1, got$rho2), c(rho1, rho2_at(rho1, ratio)), tolerance = 1e-3)
  expect_equal(got$sigma2, vapply(psus, terms, numeric(2), got$rho1, got$rho2)[2, ] / df)
  for (sigma2 in list(NULL, 2)) {
    best <- optimize(deviance, c(0.1, 1), rho1 = 0.1, sigma2 = sigma2)$minimum
    expect_equal(fitted(rho1 = 0.1, sigma2 = sigma2)$rho2, best, tolerance = 1e-3)
  }
  expect_equal(fitted(rho2 = 0.6)$rho1, likelihood_mean(function(rho1) deviance(rho1, 0.6), 0.6), tolerance = 1e-3)
  expect_equal(fitted(cluster = ~psu)$rho1, likelihood_mean(function(rho) deviance(rho, rho)), tolerance = 1e-3)
})

test_that("the PSUs' intervals cover wherever x lies, and a warning says where the data leave rho1 open", {
  withr::local_seed(1)
  d <- expand.grid(element = 1:10, ssu = 1:2, psu = 1:30)
  draw <- function(mean, method = "reml") {
    slopes <- rnorm(30, 2, 0.5)
    d$x <- rnorm(600, mean)
    d$y <- slopes[d$psu] * d$x + 0.75 * (rnorm(30)[d$psu] + rnorm(60)[2 * d$psu - 2 + d$ssu]) + rnorm(600, 0, 1.06)
    fit <- choi_lm(y ~ 0 + x, d, ~ psu / ssu, method = method)
    mean(abs(fit$slopes$shrunk - slopes) < qt(0.975, 29) * fit$slopes$se)
  }
  for (mean in c(0, 3, 12, 100)) {
    expect_gt(mean(replicate(40, suppressWarnings(draw(mean)))), 0.91)
  }
  expect_lt(mean(replicate(40, draw(3, "choi"))), 0.85)
  expect_caution(draw(100), "Add an intercept")
})

test_that("Choi's own estimates solve his equations 3.1 to 3.4", {
  d <- withr::with_seed(4, choi_sample(psus = 20))
  fit <- choi_lm(y ~ 0 + x, d, ~ psu / ssu, method = "choi")
  e <- d$y - fit$slopes$direct[d$psu] * d$x
  same_psu <- outer(d$psu, d$psu, "==")
  same_ssu <- same_psu & outer(d$ssu, d$ssu, "==")
  correlation <- function(pairs) mean(tcrossprod(e)[pairs]) / (sum(e^2) / (nrow(d) - 1))
  expect_true(fit$converged)
  expect_equal(fit$params, tolerance = 1e-7, list(
    sigma2 = c(tapply(e^2, d$psu, sum) / (table(d$psu) - 1)),
    delta2 = sum(fit$slopes$lambda * (fit$slopes$direct - coef(fit))^2) / 19,
    rho1 = correlation(same_psu & !same_ssu), rho2 = correlation(same_ssu & !diag(nrow(d)))
  ))
  expect_equal(choi_values(fit), dense_choi(y ~ 0 + x, d, fit$params, rep(1 / 20, 20)))
  one <- choi_lm(y ~ 0 + x, d, ~psu)$params
  expect_true(one$rho1 == one$rho2 && one$rho1 > 0)
  expect_identical(choi_lm(y ~ x, d, ~ psu / ssu)$params$rho1, 0)
})

test_that("the covariance between PSUs maximises the restricted likelihood, at its boundary too", {
  for (delta in c(1, 0)) {
    d <- withr::with_seed(5, choi_sample(psus = 25, beta = 1:2, delta = delta, rho = c(0, 0)))
    fit <- choi_lm(y ~ x, d, ~psu)
    psu_fits <- lapply(split(d, d$psu), lm, formula = y ~ x)
    deviance <- function(between) {
      w <- lapply(psu_fits, function(psu) solve(between + vcov(psu)))
      mean <- solve(Reduce(`+`, w), Reduce(`+`, Map(`%*%`, w, lapply(psu_fits, coef))))
      each <- function(w, psu) drop(t(coef(psu) - mean) %*% w %*% (coef(psu) - mean)) - log(det(w))
      sum(unlist(Map(each, w, psu_fits))) + log(det(Reduce(`+`, w)))
    }
    best <- optim(c(1, 0, 1), function(root) deviance(tcrossprod(matrix(c(root[1:2], 0, root[3]), 2))), method = "BFGS")
    expect_lte(deviance(fit$params$delta2), best$value + 1e-8)
    expect_gte(min(eigen(fit$params$delta2)$values), -1e-12)
  }
})

test_that("with no variance between PSUs every slope is the common one", {
  d <- withr::with_seed(6, choi_sample())
  fit <- choi_lm(y ~ 0 + x, d, ~psu, params = list(delta2 = 0, rho2 = 0, sigma2 = 4))
  expect_equal(c(fit$slopes$shrunk, fit$weighted$estimate), rep(coef(lm(y ~ 0 + x, d))[[1]], 9))
  expect_equal(c(fit$slopes$se, fit$weighted$se), rep(2 / sqrt(sum(d$x^2)), 9))
})

test_that("the fit does not depend on the predictors' origin and units, or on aliased columns", {
  d <- withr::with_seed(7, choi_sample(psus = 15, beta = 1:2))
  plain <- choi_lm(y ~ x, d, ~ psu / ssu)
  moved <- choi_lm(y ~ I(2000 + x / 10) + x, d, ~ psu / ssu)
  expect_equal(moved$slopes$shrunk[c(FALSE, TRUE, FALSE)], 10 * plain$slopes$shrunk[c(FALSE, TRUE)], tolerance = 1e-7)
  expect_identical(unname(is.na(coef(moved))), c(FALSE, FALSE, TRUE))
})

test_that("on MathAchieve it is within one standard error of lme4's random slopes", {
  skip_if_not_installed("lme4")
  peer <- coef(summary(lme4::lmer(MathAch ~ SES + (SES | School), nlme::MathAchieve)))
  fit <- expect_silent(choi_lm(MathAch ~ SES, nlme::MathAchieve, ~School))
  expect_lt(max(abs(coef(fit) - peer[, 1]) / peer[, 2]), 1)
})

test_that("intervals for the mean slope cover at least 92 percent with 30 PSUs", {
  withr::local_seed(8)
  limits <- replicate(600, confint(choi_lm(y ~ 0 + x, choi_sample(psus = 30, rho = c(0.25, 0.5)), ~ psu / ssu))[1, ])
  expect_gte(mean(limits[1, ] < 2 & limits[2, ] > 2), 0.92)
})

test_that("it says when it has not converged, and refuses what cannot be", {
  d <- withr::with_seed(9, choi_sample())
  choi <- function(...) choi_lm(y ~ 0 + x, d, ~ psu / ssu, ...)
  expect_caution(fit <- choi(max_iter = 1), "did not converge")
  expect_false(fit$converged)
  expect_output(print(fit), "did not converge")
  expect_refusal(choi(params = list(rho2 = 1)), "`rho2` must be at least 0 and below 1")
  expect_refusal(choi(params = list(rho1 = 0.5, rho2 = 0.2)), "must not exceed")
  expect_refusal(choi(params = list(delta = 1)), "names among.*not delta")
  expect_refusal(choi(params = list(delta2 = -1)), "positive semi-definite")
  expect_refusal(choi(params = list(sigma2 = 1:3)), "3 values, but there are 8 PSUs")
  expect_refusal(choi(psu_weights = c("1" = 1, "99" = 2)), "does not name PSUs 2, 3")
  expect_refusal(choi_lm(y ~ x + I(psu^2), d, ~psu), "must vary within PSUs")
  expect_refusal(choi_lm(I(psu * x) ~ x, d, ~psu), "fits its rows exactly")
})

test_that("it prints, tidies and plots", {
  fit <- choi_lm(y ~ x, withr::with_seed(10, choi_sample(psus = 12, beta = 1:2)), ~ psu / ssu)
  expect_snapshot(fit)
  expect_named(fit$slopes, c("psu", "term", "direct", "lambda", "shrunk", "se"))
  expect_equal(tidy(fit, conf.int = TRUE)$conf.high, unname(coef(fit) + qt(0.975, 11) * sqrt(diag(vcov(fit)))))
  expect_plot_text(plot(fit, parm = 1:2), c("Direct", "Shrunk", "Intercept"))
})

test_that("fitted values and predictions use each PSU's shrunk coefficients", {
  d <- withr::with_seed(11, choi_sample(psus = 12, beta = 1:2))
  d <- d[order(d$x), ]
  fit <- choi_lm(y ~ x + offset(x^2), d, ~ psu / ssu)
  shrunk <- matrix(fit$slopes$shrunk, 2)[, d$psu]
  expect_equal(unname(fitted(fit)), shrunk[1, ] + shrunk[2, ] * d$x + d$x^2)
  expect_equal(unname(fitted(fit) + residuals(fit)), d$y)
  expect_equal(predict(fit, d[5:9, ]), predict(fit)[5:9])
  expect_message(unseen <- predict(fit, data.frame(psu = 99, x = 1)), "not seen PSU 99")
  expect_equal(unname(unseen), sum(coef(fit)) + 1)
  expect_equal(predict(fit, data.frame(psu = 1, x = 1), common = TRUE), unseen)
  expect_equal(coef(update(fit, . ~ . - 1)), coef(choi_lm(y ~ 0 + x + offset(x^2), d, ~ psu / ssu)))
  expect_identical(glance(fit)$n_psu, 12L)
  expect_plot_text(plot(fit, ylab = "Slope", ylim = c(-4, 6), col = "red"), "Slope")
})

test_that("labelled PSUs are predicted for by their codes or by their labels", {
  skip_if_not_installed("haven")
  d <- toy_regression()
  d$psu <- haven::labelled(d$psu, setNames(unique(d$psu), paste("Village", unique(d$psu))))
  fit <- choi_lm(y ~ x, d, ~psu)
  by_code <- predict(fit, data.frame(x = 1, psu = c(3, 2)))
  expect_equal(predict(fit, data.frame(x = 1, psu = c("Village 3", "Village 2"))), by_code)
})
