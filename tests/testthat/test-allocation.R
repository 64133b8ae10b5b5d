# Every design up to `largest`, with its cost and each outcome's CV in a matrix.
all_designs <- function(x, cost, largest, fixed = NULL, response = 1, population = NULL) {
  designs <- expand.grid(m = 2:largest[1], n = seq_len(largest[2]), q = seq_len(c(largest, 1)[3]))
  for (name in names(fixed)) designs <- designs[designs[[name]] == fixed[[name]], ]
  stages <- seq_along(cost)
  sizes <- as.matrix(designs[stages])
  designs$cost <- drop(t(apply(sizes, 1, cumprod)) %*% cost)
  sizes[, length(cost)] <- sizes[, length(cost)] * response
  corrections <- if (is.null(population)) 1 else 1 - sweep(sizes, 2, population, "/")
  designs$cv <- sqrt((corrections / t(apply(sizes, 1, cumprod))) %*% t(as.matrix(x)))
  designs
}

random_parts <- function(stages, outcomes) {
  parts <- matrix(runif(stages * outcomes) * c(0.1, 0.5, 2)[1:stages], outcomes, byrow = TRUE)
  setNames(data.frame(parts), if (stages == 2) c("B", "W") else c("B", "W2", "W3"))
}

test_that("on 300 random problems both goals equal exhaustive search", {
  withr::local_seed(1)
  for (i in 1:300) {
    stages <- sample(2:3, 1)
    x <- random_parts(stages, sample(3, 1))
    cost <- round(runif(stages, 0.01, 1) * c(500, 60, 10)[1:stages], sample(1:2, 1))
    largest <- c(m = sample(5:20, 1), n = sample(3:9, 1), q = sample(2:6, 1))[1:stages]
    limits <- list(
      fixed = if (i %% 4 == 0) (largest - 1)[sample(stages, 1)], response = sample(c(1, 0.7), 1),
      population = if (i %% 3 == 0) unname(largest) + 2.5
    )
    designs <- do.call(all_designs, c(list(x, cost, largest), limits))
    plan <- function(...) do.call(allocate_sample, c(list(x, cost, fixed_cost = 100, max = largest, ...), limits))

    cv <- pmin(0.99, designs$cv[sample(nrow(designs), 1), ] * runif(nrow(x), 1, 1.2))
    got <- plan(cv = cv)
    meets <- colSums(t(designs$cv) <= cv) == nrow(x)
    chosen <- merge(got$design[1:stages], designs)
    expect_equal(got$total_cost, 100 + min(designs$cost[meets]))
    expect_true(all(chosen$cv <= cv) && isTRUE(all.equal(got$precision$cv, c(chosen$cv))))

    budget <- 100 + sample(designs$cost, 1) + 0.005
    got <- plan(budget = budget)
    expect_lte(got$total_cost, budget)
    expect_equal(max(got$precision$cv), min(apply(designs$cv, 1, max)[designs$cost + 100 <= budget]))
  }
})

test_that("without limits the optimum is still exhaustive search's, and may beat rounding", {
  x <- data.frame(B = 0.05, W = 0.95)
  designs <- all_designs(x, c(750, 100), c(300, 100))
  best <- designs[designs$cv <= 0.05, ]
  plan <- allocate_sample(data.frame(delta = 0.05, unit_relvar = 1), c(750, 100), cv = 0.05)
  expect_equal(plan$design$cost, min(best$cost))
  rounded <- clusOpt2(750, 100, 0.05, 1, CV0 = 0.05)
  expect_lte(plan$total_cost, ceiling(rounded$m.opt) * (750 + 100 * ceiling(rounded$n.opt)))
  expect_equal(allocate_sample(data.frame(B = 0.01, W = 0.24), c(1, 1e3), cv = 0.05)$design$m, 100)
})

test_that("groups share one budget as exhaustive search would", {
  withr::local_seed(2)
  for (i in 1:30) {
    x <- data.frame(variable = c("a", "b"), region = rep(c("x", "y"), each = 2), random_parts(2, 4))
    designs <- lapply(split(x[3:4], x$region), all_designs, c(90, 7), c(12, 8))
    worst <- outer(apply(designs$x$cv, 1, max), apply(designs$y$cv, 1, max), pmax)
    budget <- runif(1, 600, 3000)
    plan <- allocate_sample(x, c(90, 7), budget = budget + 50, fixed_cost = 50, max = c(m = 12, n = 8))
    expect_equal(max(plan$precision$cv), min(worst[outer(designs$x$cost, designs$y$cost, "+") <= budget]))
    expect_lte(sum(plan$design$cost), budget + 50)
  }
})

test_that("equal clusters, with a fixed cost and finite-population corrections, are optimal", {
  frame <- toy_frame(psus = 30, ssus = 1, elements = 12)
  means <- tapply(frame$y, frame$psu, mean)
  within <- mean(tapply(frame$y, frame$psu, var))
  grid <- expand.grid(m = 2:30, n = 1:12)
  grid$variance <- (30 - grid$m) / 30 * var(means) / grid$m + (12 - grid$n) / 12 * within / (grid$m * grid$n)
  grid$cost <- 500 + 40 * grid$m + 5 * grid$m * grid$n
  parts <- frame_components(~y, frame, ~psu)
  plan <- function(...) allocate_sample(parts, c(40, 5), fixed_cost = 500, population = c(30, 12), ...)
  expect_equal((plan(budget = 1500)$precision$cv * mean(means))^2, min(grid$variance[grid$cost <= 1500]))
  expect_equal(plan(cv = 0.4 / mean(means))$total_cost, min(grid$cost[grid$variance <= 0.4^2]))
})

test_that("a plan for a coefficient reproduces the fit's standard errors at the fit's own sizes", {
  d <- toy_regression(ssus = 3, elements = 4)
  for (cluster in c(~psu, ~ psu / ssu)) {
    fit <- kalton_lm(y ~ x + area + block, d, cluster)
    stages <- length(fit$sigma2)
    plan <- allocate_sample(fit, c(100, 10, 2)[1:stages], se = c(area = 0.3, x = 0.1), max = c(n = 50))
    expect_true(all(plan$precision$se <= c(0.3, 0.1)))
    at_fit <- predict(plan, if (stages == 2) data.frame(m = 12, n = 12) else data.frame(m = 12, n = 3, q = 4))
    expect_equal(at_fit$se, unname(sqrt(diag(vcov(fit)))[at_fit$term]))
  }
  expect_refusal(allocate_sample(fit, 1:3, cv = 0.1), "`cv`")
  expect_refusal(allocate_sample(fit, 1:3, se = 0.1, coef = "z"), "`coef` must name")
})

test_that("components come in any of their forms", {
  d <- toy_frame()
  design <- function(x, cost = c(50, 5)) allocate_sample(x, cost, cv = 0.01)$design
  parts <- frame_components(~y, d, ~psu, estimator = "total")
  expect_equal(design(BW2stageSRS(d$y, d$psu)), design(parts))
  expect_equal(design(parts[c("delta", "unit_relvar", "k")]), design(parts))
  three <- BW3stagePPS(d$y, share(d$psu), d$psu, d$ssu)
  parts <- frame_components(~y, d, ~ psu / ssu, "count", estimator = "total")
  expect_equal(design(three, c(50, 5, 1)), design(parts[-(2:5)], c(50, 5, 1)))
  parts$delta1 <- 0.9
  expect_caution(design(parts, c(50, 5, 1)), "`delta1` disagrees")
})

test_that("a negative component counts as zero, and the limits of delta give those of the CV", {
  x <- data.frame(variable = "y", B = -0.01, W = 1.01, delta_low = -0.02, delta_high = 0.04)
  expect_message(plan <- allocate_sample(x, c(50, 5), cv = 0.1), "B is negative for `y`")
  expect_equal(unlist(plan$design), c(m = 2, n = 51, cost = 610))
  expect_equal(plan$precision$cv_high, sqrt(0.04 / 2 + 0.96 / 102))
  expect_lte(plan$precision$cv_low, plan$precision$cv)
})

test_that("goals out of reach say the nearest that can be had", {
  x <- data.frame(variable = c("a", "b"), B = c(0.01, 0.09), W = 1)
  expect_refusal(allocate_sample(x, c(50, 5), cv = 0.05, fixed = c(m = 9)), "best they allow is 0.1 for `b`")
  expect_refusal(allocate_sample(x, c(50, 5), budget = 200, fixed_cost = 100), "cheapest design costs 210")
  expect_refusal(allocate_sample(x, c(50, 5), cv = 1e-9), "too large")
  expect_refusal(allocate_sample(x, c(50, 5), budget = 1e30), "too large")
  census <- allocate_sample(x, c(50, 5), budget = 1e9, population = c(30, 8))
  expect_equal(c(census$design$m, census$design$n, census$precision$cv), c(30, 8, 0, 0))
})

test_that("arguments that cannot be meant are refused", {
  x <- data.frame(variable = c("a", "b"), B = c(0.01, 0.09), W = 1)
  plan <- function(..., cost = c(50, 5), cv = 0.1) allocate_sample(x, cost, cv = cv, ...)
  expect_refusal(plan(budget = 100), "not both")
  expect_refusal(plan(cost = c(50, 5, 1)), "2 values")
  expect_refusal(plan(cost = c(-50, 5)), "at least 0")
  expect_refusal(plan(cost = c(50, 0)), "limit it with `max`")
  expect_equal(plan(cost = c(50, 0), max = c(n = 30))$design$n, 30)
  expect_refusal(plan(cv = c(a = 0.1, c = 0.1)), "one for each of \"a\", \"b\"")
  expect_refusal(plan(cv = c(a = 0.1)), "one for each")
  expect_equal(plan(cv = c(b = 0.2, a = 0.1))$problem$target, c(0.1, 0.2))
  expect_caution(plan(cv = 5), "For 5%, give 0.05")
  expect_refusal(plan(fixed = 10), "named by m or n")
  expect_refusal(plan(fixed = c(m = 1)), "two PSUs")
  expect_refusal(plan(fixed = c(n = 9), population = c(100, 8)), "allow 8")
  expect_refusal(plan(response = 80), "at most 1")
  expect_refusal(plan(responce = 0.8), "`responce`")
  expect_refusal(allocate_sample(x[c(1, 1), ], c(50, 5), cv = 0.1), "twice")
  expect_refusal(allocate_sample(transform(x, B = c(1, NA)), c(50, 5), cv = 0.1), "no finite `B` for `b`")
  expect_refusal(allocate_sample(x[1:2], c(50, 5), cv = 0.1), "needs the columns")
})

test_that("an edited k or unit relvariance warns, and takes effect once B and W are gone", {
  parts <- frame_components(~y, toy_frame(), ~psu)
  plan <- function(x) allocate_sample(x, c(50, 5), cv = 0.05, fixed = c(m = 50, n = 5))$precision$cv
  expect_caution(plan(transform(parts, k = 2 * k)), "`k` times `unit_relvar` disagrees")
  expect_caution(plan(transform(parts, unit_relvar = 1)), "`unit_relvar`")
  expect_equal(plan(transform(parts, k = 2 * k, B = NULL, W = NULL)), sqrt(2) * plan(parts))
  three <- frame_components(~y, toy_frame(), ~ psu / ssu)
  expect_caution(allocate_sample(transform(three, k2 = 9), c(50, 5, 1), cv = 0.05), "`k2`")
})

test_that("assumptions may say what share of the elements has the outcome", {
  plan <- allocate_sample(data.frame(delta = 0.1, unit_relvar = 1, valid_share = 0.25), c(50, 5), cv = 0.1)
  expect_equal(predict(plan, list(m = 10, n = 20))$deff, 1 + 0.1 * (5 - 1))
  expect_refusal(allocate_sample(data.frame(B = 1, W = 1, valid_share = 25), c(50, 5), cv = 0.1), "at most 1")
})
