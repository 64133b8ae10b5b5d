test_that("Kalton's optimal takes are reproduced", {
  takes <- sapply(c(5, 10, 20, 30, 40, 50), function(ratio) kalton_opt(c(ratio, 1), rho = 0.1069)$n)
  expect_equal(round(takes), c(6, 9, 13, 16, 18, 20))
})

test_that("all 210 cells of Agarwal and Kathuria's table follow, but for five misprints", {
  printed <- read.csv(test_path("agarwal-kathuria-table.csv"), comment.char = "#")
  cells <- data.frame(
    printed[1:2], eta2 = rep(5:9 / 10, each = 42), n = unlist(printed[3:7]), meff = unlist(printed[8:12])
  )
  optimum <- function(rho, ratio, eta2) kalton_opt(c(ratio, 1), rho, eta2 = eta2)$n
  expect_equal(round(unlist(Map(optimum, cells$rho, cells$cost_ratio, cells$eta2))), cells$n)
  cells$right <- misspec_effect(cells$rho, cells$n, cells$eta2)
  misprints <- cells[abs(cells$right - cells$meff) > 1e-9, ]
  expect_identical(nrow(cells), 210L)
  expect_equal(unname(as.matrix(misprints[order(misprints$rho, misprints$cost_ratio), -4])), rbind(
    c(0.1, 39, 0.5, 2.22, 2.20), c(0.1, 39, 0.7, 2.24, 2.44), c(0.2, 9, 0.7, 1.76, 1.78),
    c(0.2, 18, 0.9, 2.24, 2.42), c(0.9, 12, 0.8, 1.82, 0.82)
  ))
})

test_that("the three-stage optimum minimises variance times cost", {
  variance <- function(take) 1 * 0.6 + 2 / take[1] + 8 / prod(take)
  loss <- function(take) variance(exp(take)) * (200 + 20 * exp(take[1]) + 5 * exp(sum(take)))
  best <- exp(optim(c(0, 0), loss, control = list(reltol = 1e-14))$par)
  got <- kalton_opt(c(200, 20, 5), sigma2 = c(error = 8, psu = 1, ssu = 2), eta2 = 0.6)
  expect_equal(c(got$n, got$q, got$meff), c(best, variance(best) * prod(best) / 11), tolerance = 1e-5)
  expect_equal(kalton_opt(c(9, 1), sigma2 = c(1, 4)), kalton_opt(c(9, 1), rho = 0.2))
})

test_that("kalton_var gives the covariance that a fit with those variances has", {
  d <- toy_regression()
  d$n <- ave(d$y, d$psu, d$ssu, FUN = length)
  ssus <- unique(d[c("psu", "area", "block", "n")])
  fit <- kalton_lm(y ~ area + block, d, ~ psu / ssu)
  expect_equal(kalton_var(ssus[2:3], ssus$n, fit$sigma2, ssus$psu), vcov(fit))
  fit <- kalton_lm(y ~ area, d, ~psu)
  expect_equal(unname(kalton_var(unique(d$area), table(d$psu), fit$sigma2)), unname(vcov(fit)))
})

test_that("plans that have no answer are refused", {
  expect_refusal(kalton_var(rep(3, 5), 10, c(1, 4)), "constant or a combination")
  expect_refusal(kalton_var(1:6, 1:2, c(1, 4)), "nothing is recycled")
  expect_refusal(kalton_var(1:6, 5, c(1, 2, 4)), "three with it")
  expect_refusal(kalton_var(c(1, NA, 3), 5, c(1, 4)), "missing value")
  expect_refusal(kalton_opt(c(9, 1), rho = 0), "no finite optimum")
  expect_refusal(kalton_opt(c(9, 3, 1), rho = 0.1), "Three stages need `sigma2`")
  expect_refusal(misspec_effect(c(0.1, 0.2), 1:4), "common length")
  expect_caution(kalton_opt(c(1, 1), rho = 0.9), "less than one")
})

test_that("the advice for a predictor that varies only within clusters leads to a plan", {
  expect_refusal(kalton_opt(c(500, 20), rho = 0.1, eta2 = 0), "such as 0.01.*kalton_plan.*`within`")
  expect_equal(kalton_opt(c(500, 20), rho = 0.1, eta2 = 0.01)$n, 150)
  plan <- kalton_plan(~x, data.frame(x = 0), c(500, 20), rho = 0.1, budget = 7500, within = c(x = 1))
  expect_equal(unlist(plan$design[c("m", "n")]), c(m = 3, n = 100))
})
