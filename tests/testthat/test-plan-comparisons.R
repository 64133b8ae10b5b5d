two_arms <- function(mean = 0.4, delta = 0.1, ...) {
  from_table(data.frame(arm = c("comparison", "programme"), mean, delta, size = 1e12, ...), ~arm, ~arm)
}

comparison_se <- function(known, m, n, ..., response = 1) {
  plan_survey(known, targets = data.frame(...), fixed = c(m = m, n = n), response = response)$comparisons$se
}

test_that("from 40% to 50%, an arm needs 57 villages for a difference, 111 for an impact, and 59 with revisits", {
  plan <- function(...) plan_survey(two_arms(), targets = data.frame(domain = "arm", ...), fixed = c(n = 20))
  plans <- list(plan(difference = 0.1), plan(impact = 0.1), plan(impact = 0.1, overlap = 1, persistence = 0.7))
  expect_equal(sapply(plans, function(plan) plan$design$m), cbind(57, 111, 58:59))
  for (each in plans) {
    expect_true(each$source$causal)
    expect_true(all(each$precision$power[2:3] >= 0.8 & each$precision$detectable[2:3] <= 0.1))
  }
  expect_null(plan(change = 0.1)$source$causal)
  expect_snapshot(summary(plans[[3]]))
})

test_that("a difference has the size and the power of a t test on the PSUs' means", {
  known <- two_arms(5, 0.17, sd = 1)
  sd <- sqrt(0.17 + 0.83 / 15)
  plan <- plan_survey(known, targets = data.frame(difference = 0.3, power = 0.9), fixed = c(n = 15))
  expect_equal(sum(plan$design$m), ceiling(2 * power.t.test(delta = 0.3, sd = sd, power = 0.9)$n))
  small <- update(plan, fixed = c(m = 20, n = 15))$comparisons
  expect_lt(abs(small$power - power.t.test(20, 0.3, sd)$power), 0.01)
  expect_equal(small$detectable, power.t.test(20, sd = sd, power = 0.9)$delta, tolerance = 0.002)
})

test_that("a proportion's variance is taken at its second level", {
  se <- function(mean, change) comparison_se(from_table(data.frame(mean, delta = 0.05)), 30, 20, change = change)
  at <- function(...) sqrt(sum(c(...) * (1 - c(...))) * 1.95 / 600)
  expect_equal(c(se(0.05, 0.1), se(0.95, 0.1), se(0.3, -0.1)), c(at(0.05, 0.15), at(0.95, 0.85), at(0.3, 0.2)))
  expect_equal(comparison_se(two_arms(0.05, 0.05), 30, 20, impact = 0.1), at(0.05, 0.05, 0.05, 0.15))
  expect_equal(comparison_se(two_arms(c(0.15, 0.05), 0.05), 30, 20, difference = 0.1), at(0.05, 0.15))
  fixed <- plan_survey(two_arms(0.05), targets = data.frame(difference = 0.02), fixed = c(m = 40, n = 20))
  again <- update(fixed, targets = data.frame(difference = fixed$comparisons$detectable))
  expect_lt(fixed$comparisons$power, 0.3)
  expect_output(print(update(fixed, targets = data.frame(difference = -0.02), fixed = c(m = 4, n = 5))), "none")
  expect_equal(again$comparisons$power, 0.8, tolerance = 0.002)
  sample <- from_sample(~ poor + spending, last_round, ~area, ~weight)
  frame <- from_frame(~ poor + spending, last_round, ~area)
  for (known in list(sample, frame)) {
    moves <- plan_survey(known, targets = data.frame(change = 0.1), fixed = c(m = 30, n = 5))$comparisons
    expect_equal(moves$to - moves$from, c(0.1, NA))
  }
})

test_that("two rounds covary by their overlaps and persistences, and negatively on a short list", {
  psus <- data.frame(size = rep(1e9, 100))
  known <- from_table(data.frame(mean = 5, sd = 1, delta = 0.2), psus = psus, psu_size = ~size)
  between <- 0.2 * (1 - 0.4) / 40
  within <- 0.8 / 400
  for (overlap in c(0, 0.5, 1)) {
    covariance <- 0.7 * between * (overlap - 0.4) / (1 - 0.4) + overlap * 0.9 * 0.5 * within
    se <- comparison_se(
      known, 40, 10, change = 1, overlap = overlap, persistence = 0.7, overlap_elements = 0.9,
      persistence_elements = 0.5
    )
    expect_equal(se^2, 2 * (between + within - covariance), tolerance = 1e-6)
  }
  expect_equal(comparison_se(known, 40, 10, change = 1)^2, 2 * (between + within), tolerance = 1e-6)
  expect_caution(se <- comparison_se(known, 40, 10, change = 1, overlap = 1, correlation = 0.5), "overrides")
  expect_equal(se^2, between + within, tolerance = 1e-6)
  lost <- comparison_se(known, 40, 10, change = 1, overlap = 1, persistence = 1, response = c(m = 0.8))
  expect_equal(lost^2, 2 * (0.2 / 32 - 0.2 / 40 + within / 0.8), tolerance = 1e-6)
})

test_that("a question of cause takes no credit for the list, from a table or a frame", {
  withr::local_seed(1)
  psus <- data.frame(psu = 1:80, arm = 1:2, size = c(400, 400, sample(20:90, 78, TRUE)))
  frame <- psus[rep(psus$psu, psus$size), ]
  frame$y <- rnorm(80)[frame$psu] + rnorm(nrow(frame), 0, 2)
  listed <- from_table(data.frame(mean = 0, sd = sqrt(5), delta = 0.2), ~arm, ~arm, psus, ~size)
  variances <- sapply(split(frame, frame$arm), function(arm) {
    size <- c(table(arm$psu))
    draw <- dense_chances(size, 30)
    take <- pmin(size, ifelse(draw$chance == 1, round(10 * size / draw$interval), 10))
    weight <- (size / sum(size))^2 / draw$chance
    within <- tapply(arm$y, arm$psu, var) * (1 / take - 1 / size)
    c(sum(weight * (1 + 4 / take)), sum(weight * ((tapply(arm$y, arm$psu, mean) - mean(arm$y))^2 * 40 / 39 + within)))
  })
  known <- list(listed, from_frame(~y, frame, ~psu, ~arm, ~arm))
  expect_equal(sapply(known, comparison_se, 30, 10, difference = 1)^2, rowSums(variances))
  expect_refusal(plan_survey(listed, c(9, 1), targets = data.frame(difference = 0.3)), "a detectable difference of")
})

test_that("groups that share PSUs gain from it, from a frame and from a sample", {
  withr::local_seed(1)
  frame <- data.frame(psu = rep(1:3000, each = 40), girl = runif(120000) < 0.4)
  frame$y <- rnorm(3000)[frame$psu] + frame$girl * rnorm(3000, 0.3, 0.3)[frame$psu] + rnorm(120000)
  difference <- function() {
    rows <- 40 * rep(sample(3000, 50) - 1, each = 12) + sample(40, 12)
    mean(frame$y[rows][frame$girl[rows]]) - mean(frame$y[rows][!frame$girl[rows]])
  }
  true <- sd(replicate(5000, difference()))
  earlier <- from_sample(~y, frame[frame$psu <= 1000 & rep(1:40, 3000) <= 30, ], ~psu, ~1, domains = ~girl)
  for (known in list(from_frame(~y, frame, ~psu, domains = ~girl), earlier)) {
    plan <- plan_survey(known, targets = data.frame(difference = 0.2), fixed = c(m = 50, n = 12))
    expect_equal(plan$comparisons$se / true, 1, tolerance = 0.03)
    expect_true(plan$comparisons$df > 40 && plan$comparisons$df <= 49)
  }
})

test_that("one search meets comparisons and other targets at the least cost, and revisits raise the take", {
  known <- two_arms(5, c(0.05, 0.15), sd = c(1, 1.5))
  targets <- data.frame(
    domain = c("arm", "all"), impact = c(0.4, NA), cv = c(NA, 0.018), overlap = 0.5, persistence = 0.8
  )
  plan <- plan_survey(known, c(300, 10), targets = targets, quantile = "normal")
  all <- expand.grid(first = 2:70, second = 2:70, n = 1:40)
  variance <- function(kept) {
    (kept * 0.05 + 0.95 / all$n) / all$first + 2.25 * (kept * 0.15 + 0.85 / all$n) / all$second
  }
  meets <- sqrt(2 * variance(0.6)) * (qnorm(0.975) + qnorm(0.8)) <= 0.4 & sqrt(variance(1)) / 2 <= 0.09
  expect_equal(plan$total_cost, min(((all$first + all$second) * (300 + 10 * all$n))[meets]))
  take <- function(...) plan_survey(known, c(300, 10), targets = data.frame(impact = 0.2, ...))$design$n[1]
  expect_gt(take(overlap = 1, persistence = 0.8), 1.8 * take())
  walk <- summary(plan_survey(known, c(300, 10), targets = targets[1, ], response = 0.9))$walk
  expect_equal(Reduce(`*`, walk[4:14]), walk$elements)
})

test_that("every pair of groups is compared, or one group with the rest, also with assurance", {
  known <- from_sample(~poor, last_round, ~area, ~weight, ~region, ~region, census_areas, ~households)
  plan <- plan_survey(known, c(400, 30), targets = data.frame(difference = 0.15))
  expect_equal(nrow(plan$comparisons), 6)
  expect_equal(min(plan$comparisons$power), 0.8, tolerance = 0.01)
  expect_equal(predict(plan)$power, plan$precision$power)
  east <- update(plan, targets = data.frame(group = "East", difference = 0.15))
  expect_equal(east$comparisons$versus, c("Central", "Islands", "North"))
  assured <- update(plan, assurance = 0.9)
  expect_gte(min(assured$precision$chance, na.rm = TRUE), 0.9 - 1e-9)
  expect_gt(assured$total_cost, 1.1 * plan$total_cost)
  expect_output(print(assured), "all 6 targets")
  expect_plot_text(plot(plan), "region East")
})

test_that("targets that make no sense get a clear error", {
  plan <- function(..., known = two_arms(0.05)) plan_survey(known, c(9, 1), targets = data.frame(...))
  expect_snapshot(error = TRUE, {
    plan(domain = "all", difference = 0.1)
    plan(impact = 0.1, known = from_table(data.frame(mean = 0.4, delta = 0.1)))
    plan(impact = 0.1, overlap = 1)
    plan(change = 0.1, overlap = 1, persistence = 0.7, overlap_elements = 1)
    plan(change = 0.1, overlap_elements = 1, persistence_elements = 0.5)
    plan(change = 0.1, overlap = 80, persistence = 0.7)
    plan(difference = -0.1)
    plan(impact = 10)
    plan(change = 0)
  })
  expect_caution(plan(change = 0.1, persistence = 0.7), "`persistence` in `targets` is not used")
  expect_caution(plan(difference = 0.1, overlap = 1, persistence = 0.7), "`overlap` in `targets` is not used")
  expect_equal(plan(change = 0.1, overlap = "80%", persistence = 0.7)$comparisons$overlap, rep(0.8, 3))
})
