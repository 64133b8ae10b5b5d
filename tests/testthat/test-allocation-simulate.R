expect_comes_true <- function(plan, ..., within = 0.06) {
  simulated <- simulate(plan, 2000, seed = 1, ...)
  testthat::expect_lt(max(abs(simulated$se_simulated / simulated$se - 1)), within)
  testthat::expect_lt(max(abs(simulated$bias / simulated$se)), 0.2)
}

test_that("plans from assumptions come true, for every family that can be fitted", {
  sites <- data.frame(noise_bands, z = 0, response = c(0.5, 0.5, 0.6, 0.7, 0.8, 0.8))
  sizes <- c(m = 8, n = 12)
  expect_comes_true(noise_plan(~ dB + z, sites, sigma2 = 2:1, within = c(z = 1), response_sd = 0.3, fixed = sizes))
  expect_comes_true(noise_plan(
    ~ dB + z, sites, 3:1, c(1, 2, 2), within = c(dB = 9), within_ssu = c(z = 1), fixed = c(m = 6, n = 3, q = 4)
  ))
  expect_comes_true(annoyed_plan(
    rho = 0.2, within = c(dB = 5), target = ~ dB + level_at(dB, 0.25), fixed = c(m = 16, n = 12)
  ))
  expect_comes_true(annoyed_plan(
    cost = 3:1, rho = c(0.1, 0.2), family = binomial("probit"), coefficients = c(-6, 0.085),
    fixed = c(m = 12, n = 3, q = 4)
  ))
  expect_comes_true(noise_plan(sigma2 = 2, rho = 0.15, family = poisson, coefficients = c(-3, 0.06), fixed = sizes))
})

test_that("a plan from a fit comes true at other takes, with weights, domains and three stages", {
  withr::local_seed(1)
  d <- toy_regression(psus = 150, ssus = 2:5, elements = 2:6)
  d$y[runif(nrow(d)) < 0.2] <- NA
  d$y <- d$y + d$x * rnorm(150)[d$psu]
  for (cluster in c(~psu, ~ psu / ssu)) {
    sizes <- if (length(all.vars(cluster)) == 1) c(m = 60, n = 30) else c(m = 60, n = 6, q = 2)
    for (weights in list(NULL, ~w)) {
      fit <- kalton_lm(y ~ area + block + x, d, cluster, weights = weights, vcov = if (is.null(weights)) "model")
      plan <- allocate_sample(fit, rev(seq_along(sizes)), budget = 1e6, fixed = sizes, response = 0.8)
      expect_comes_true(plan, fit = fit, within = 0.1)
    }
  }
  fieldwork <- attr(simulate(plan, 100), "fieldwork")
  expect_equal(fieldwork$mean, fieldwork$planned, tolerance = 0.02)
})

test_that("a simulation follows its seed, whatever the threads", {
  fit <- kalton_lm(y ~ x + area, toy_regression(), ~psu)
  for (plan in list(annoyed_plan(budget = 60000), allocate_sample(fit, c(50, 5), budget = 3000))) {
    run <- function(threads, ...) withr::with_options(list(svystage.threads = threads), tidy(simulate(plan, 120, ...)))
    expect_identical(run(1, seed = 3), run(3, seed = 3))
    expect_identical(withr::with_seed(3, run(2)), run(2, seed = 3))
    expect_false(identical(run(2, seed = 4), run(2, seed = 3)))
  }
})

test_that("a simulation prints and plots, and says what it cannot do", {
  simulated <- simulate(annoyed_plan(budget = 110400, target = ~ dB + level_at(dB, 0.25)), 200, seed = 1)
  expect_output(print(simulated), "level_at\\(dB, 0.25\\) +64.8")
  expect_output(print(simulated["se"]), "0.921")
  expect_plot_text(plot(simulated), "Simulated SE")
  expect_caution(simulate(annoyed_plan(fixed = c(m = 1, n = 2)), 100, seed = 1), "had no fit")
  expect_refusal(simulate(annoyed_plan(se = 0.1, family = binomial("cloglog"))), "cannot fit .* cloglog")
  expect_refusal(simulate(noise_plan(se = 1), frame = noise_bands), "leave out `frame`")

  fit <- kalton_lm(y ~ area, toy_regression(), ~psu)
  plan <- allocate_sample(fit, c(50, 5), se = 0.2)
  expect_refusal(simulate(update(plan, population = c(900, 90))), "finite `population`")
  fit <- kalton_lm(y ~ area, toy_regression(2), ~psu)
  expect_refusal(simulate(plan), "`fit` is gone or has changed")
  expect_refusal(simulate(plan, fit = fit), "that the plan was made from")
})
