test_that("clusOpt2 gives PracTools 1.7.5's results", {
  expect_equal(clusOpt2(750, 100, 0.05, 1, k = 1.2, tot.cost = 1e5, cal.sw = 1), structure(
    list(
      C1 = 750, C2 = 100, delta = 0.05, "unit relvar" = 1, k = 1.2, cost = 1e5, m.opt = 51.4, n.opt = 11.9, CV = 0.055
    ),
    class = "power.htest"
  ))
  got <- clusOpt2(750, 100, c(0.01, 0.05, 0.2), 1.4, CV0 = 0.05)
  expect_equal(got$cost, c(90158.7155693027, 141049.083763355, 251489.852881157))
  expect_equal(c(got$m.opt, got$n.opt, got$CV), c(25.9, 72.6, 193.8, 27.2, 11.9, 5.5, 0.05))
})

test_that("clusOpt2 agrees with numerical minimisation", {
  withr::local_seed(1)
  for (i in 1:20) {
    delta <- runif(1, 0.01, 0.4)
    cost <- c(runif(1, 100, 900), runif(1, 5, 50))
    cv <- function(n) sqrt(2 * (1 + delta * (n - 1)) / n * (cost[1] + cost[2] * n) / 1e5)
    best <- optimize(cv, c(0.1, 1000), tol = 1e-9)
    got <- clusOpt2(cost[1], cost[2], delta, 2, tot.cost = 1e5)
    expect_equal(c(got$n.opt, got$CV), c(round(best$minimum, 1), round(best$objective, 4)))
  }
})

test_that("clusOpt2 refuses what has no answer", {
  expect_refusal(clusOpt2(750, 100, 1, 1, CV0 = 0.1), "take one from each")
  expect_refusal(clusOpt2(750, 100, 1.2, 1, CV0 = 0.1), "`delta` must be at most 1")
  expect_refusal(clusOpt2(-750, 100, 0.1, 1, CV0 = 0.1), "`C1` must be above 0, not -750")
  expect_refusal(clusOpt2(750, "1,5", 0.1, 1, CV0 = 0.1), "`C2`.*decimal commas")
  expect_refusal(clusOpt2(750, 100, c(0.1, NA), 1, CV0 = 0.1), "finite.*position 2")
  expect_refusal(clusOpt2(750, 100, 0.1, 1), "either `tot.cost`")
  expect_refusal(clusOpt2(750, 100, 0.1, 1, CV0 = 0.1, tot.cost = 1e5), "either `tot.cost`")
  expect_refusal(clusOpt2(750, 100, 0.1, 1, CV0 = 0.1, cal.sw = 1), "needs `tot.cost`")
  expect_refusal(clusOpt2(750, 100, 0.1, 1, tot.cost = 500), "least that buys.*850")
  expect_refusal(clusOpt2(1:2, 100, c(0.1, 0.2, 0.3, 0.4), 1, CV0 = 0.1), "`C1` has 2 values, `delta` has 4")
  expect_refusal(clusOpt2(750, 100, 0.1, CV0 = 0.1), "`unit.rv` is missing")
})

test_that("an optimum too small to carry out warns", {
  expect_caution(clusOpt2(10, 100, 0.5, 1, CV0 = 0.05), "less than one")
  expect_caution(clusOpt2(750, 100, 0.05, 1, tot.cost = 3000), "fewer than two")
})
