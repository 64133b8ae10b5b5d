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

test_that("the other optima give PracTools 1.7.5's results", {
  costs <- c(500, 100, 120)
  expect_equal(
    clusOpt2fixedPSU(500, 100, 100, 0.05, 2, tot.cost = c(1e5, 5e5))[8:9], list(n = c(5, 45), CV = c(0.0693, 0.0377))
  )
  expect_equal(unlist(clusOpt2fixedPSU(500, 100, 100, 0.05, 2, 1.1, CV0 = 0.05)[-(1:2)]), c(
    delta = 0.05, m = 100, "unit relvar" = 2, k = 1.1, cost = 199285.714285714, n = 14.9, CV = 0.05
  ))
  expect_equal(
    unlist(clusOpt3(costs, 0.01, 0.1, 1, 1.1, 1.3, tot.cost = 1e5)[10:13]),
    c(m.opt = 26.4, n.opt = 7.7, q.opt = 2.7, CV = 0.0563)
  )
  expect_equal(clusOpt3(costs, c(0.01, 0.03), 0.1, 1, CV0 = 0.01)[-(1:9)], list(
    m.opt = c(706.2, 1349.9), n.opt = c(7.1, 4.1), q.opt = 2.7, CV0 = 0.01, CV.chk = c(0.01, 0.01)
  ))
  expect_equal(clusOpt3fixedPSU(costs, 100, 0.01, 0.05, 1, tot.cost = 5e5)[-(1:9)], list(
    "variable budget" = 450000, "total cost" = 5e5, n = 7.8, q = 4, CV = 0.0217
  ))
  expect_equal(clusOpt3fixedPSU(costs, 100, 0.01, 0.05, 1, k2 = 1.2, CV0 = 0.03)[-(1:9)], list(
    "variable budget" = 250124.01831788, "total cost" = 300124, n = 4.3, q = 4, CV = 0.03, "CV check" = 0.03
  ))
})

test_that("vector arguments give what separate calls give", {
  together <- clusOpt3fixedPSU(c(500, 100, 120), c(80, 100), 0.01, c(0.05, 0.2), 1:2, CV0 = c(0.03, 0.04))
  second <- clusOpt3fixedPSU(c(500, 100, 120), 100, 0.01, 0.2, 2, CV0 = 0.04)
  expect_equal(lapply(together, function(x) x[length(x)]), unclass(second))
})

test_that("a goal that fixed PSUs cannot reach says the best that they can", {
  expect_refusal(clusOpt2fixedPSU(500, 100, 10, 0.05, 2, CV0 = 0.05), "with 10 PSUs the CV stays above 0.1 ")
  expect_refusal(clusOpt2fixedPSU(500, 100, 40, 0.05, 2, CV0 = 0.05), "41 or more")
  expect_refusal(
    clusOpt3fixedPSU(c(5, 2, 1), 25, 0.04, 0.1, 1, CV0 = c(0.1, 0.03)), "0.03 is out.*above 0.04.*45 or more"
  )
  expect_refusal(clusOpt2fixedPSU(500, 100, 10, 0.05, 2, tot.cost = 5500), "is 6,000")
  expect_refusal(clusOpt3(c(5, 2), 0.1, 0.1, 1, CV0 = 0.1), "three values")
  expect_equal(clusOpt2fixedPSU(500, 100, 10, 0, 2, CV0 = 0.1)$n, 20)
})
