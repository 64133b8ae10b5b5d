# What sorting changes in the variance of the total of `z`: the sequential draw's, in one pass over the PSUs in the
# order of `psu`'s levels, less Hajek's.
sorting_gain <- function(z, psu, size, m) {
  chance <- dense_chances(c(tapply(size, psu, max)), m)$chance
  value <- (c(tapply(z, psu, sum)) / chance)[chance < 1]
  chance <- chance[chance < 1]
  held <- first <- second <- variance <- 0
  for (i in seq_along(chance)) {
    odds <- if (held + chance[i] < 1) c(held, chance[i]) else 1 - c(held, chance[i])
    variance <- variance + prod(odds) * (second - 2 * first * value[i] + value[i]^2)
    first <- weighted.mean(c(first, value[i]), odds)
    second <- weighted.mean(c(second, value[i]^2), odds)
    held <- (held + chance[i]) %% 1
  }
  spread <- chance * (1 - chance) * length(chance) / (length(chance) - 1)
  unname(variance - sum(spread * (value - weighted.mean(value, spread))^2))
}

any_plan <- function(known, ...) {
  suppressWarnings(plan_survey(known, c(9, 3, 1)[seq_len(known$stages)], budget = 2000, ...))
}

test_that("a small list has the variance that enumeration gives", {
  d <- data.frame(size = c(20, 35, 15, 60, 25, 45, 30, 10), y = c(4, 9, 6, 30, 15, 27, 24, 9) / 2, rank = 1:8)
  d <- transform(d, psu = c(5, 2, 7, 1, 8, 3, 6, 4))[c(8:1, 1:8), ]
  known <- from_frame(~y, d, ~psu, size = ~size, estimator = "total", order = ~rank)
  expect_equal(predict(any_plan(known), data.frame(m = 3, n = 2))$se^2, 200.5714286)
  expect_true(known$source$sorted)
  expect_identical(known$unsorted$model, from_frame(~y, d, ~psu, size = ~size, estimator = "total")$model)
  expect_output(print(known), "sorted by rank")
})

test_that("sorting changes only the variance between PSUs, with ties, gaps, domains and nonresponse", {
  d <- transform(untidy_frame(psus = 90), band = c("b", "Z", NA, "a")[psu %% 4 + 1], few = psu %% 7 == 0)
  listed <- unique(d[order(d$band, d$psu %% 5, d$psu, method = "radix"), "psu"])
  for (cluster in list(~psu, ~ psu / ssu)) for (rates in list(c(1, 1), c(0.8, 0.7))) {
    design <- data.frame(stratum = 1:3, m = c(2, 7, 19), n = 2, q = 2)[seq_len(length(all.vars(cluster)) + 2)]
    response <- setNames(rates, names(design)[c(2, length(design))])
    variances <- function(order) {
      known <- from_frame(~y, d, cluster, ~stratum, ~ sex + few, ~mos, order = order)
      predict(any_plan(known, response = response), design)$se^2
    }
    want <- vapply(list(TRUE, d$sex == "f", d$sex == "m", !d$few, d$few), FUN.VALUE = 0, function(member) {
      member <- rep_len(member, nrow(d))
      z <- member * (d$y - mean(d$y[member])) / sum(member)
      sum(vapply(1:3, FUN.VALUE = 0, function(h) {
        in_stratum <- d$stratum == h
        sorting_gain(z[in_stratum], droplevels(factor(d$psu[in_stratum], listed)), d$mos[in_stratum], design$m[h])
      }))
    })
    expect_equal(variances(~ band + I(psu %% 5)), variances(NULL) + want)
  }
})

test_that("no design beats the bound where the variance wobbles", {
  withr::local_seed(1)
  d <- data.frame(psu = rep(1:120, each = 2), y = rep(20 + (1:120) / 10 + 5 * (1:120 > 60), each = 2) + rnorm(240) / 9)
  known <- from_frame(~y, d, ~psu, order = ~psu)
  first <- plan_survey(known, c(9, 1), cv = 0.01, fixed = c(n = 2))
  errors <- vapply(2:60, function(m) predict(first, data.frame(m = m, n = 2))$cv, 0)
  expect_true(any(diff(errors) > 0))
  for (cv in errors[c(3, 5, 9, 14, 19, 29, 39)] * 1.001) {
    plan <- plan_survey(known, c(9, 1), cv = cv, fixed = c(n = 2))
    cheapest <- 11 * (1 + min(which(errors <= cv)))
    expect_equal(plan$total_cost, cheapest)
    expect_lte(plan$bound, cheapest + 1e-9)
  }
})

test_that("a sorted plan saves, and comes true when it is drawn", {
  country <- make_households(areas = 300)
  d <- transform(country$households, census = country$areas$census_poverty[area], other = household %% 3 == 0)
  plan <- function(order) {
    known <- from_frame(~ poor + other, d, ~area, ~urban, ~region, order = order)
    targets <- data.frame(variable = "poor", domain = "all", se = 0.012)
    plan_survey(known, c(300, 10), targets = targets, response = c(m = 0.95, n = 0.9))
  }
  sorted <- plan(~census)
  expect_lt(sorted$total_cost, 0.9 * plan(NULL)$total_cost)
  drawn <- simulate(sorted, 3000, seed = 1, frame = d)
  whole <- drawn$domain == "all"
  expect_lt(max(abs(drawn$cv_simulated / drawn$cv - 1)[whole]), 0.05)
})

test_that("a database table is sorted as its data frame is", {
  d <- transform(untidy_frame(), z = NULL, band = c("b", "Z", NA, "a")[psu %% 4 + 1])
  connection <- connect_to("SQLite")
  table <- upload(connection, d)
  precision <- function(data) any_plan(from_frame(~y, data, ~psu, ~stratum, ~sex, order = ~ band + mos))$precision
  expect_equal(precision(table), precision(d))
  expect_refusal(from_frame(~y, table, ~psu, order = ~sex), "sex\\) varies within PSUs")
})

test_that("an order that splits PSUs is refused, and one made of the outcome is pointed out", {
  d <- untidy_frame()
  expect_refusal(from_frame(~y, d, ~ psu / ssu, order = ~ssu), "ssu\\) varies within PSUs.*ave\\(\\)")
  expect_message(from_frame(~y, d, ~psu, order = ~ ave(y, psu)), "known before")
})

test_that("the largest take holds in certain PSUs, but a fixed take is no limit", {
  d <- data.frame(psu = rep(1:21, c(400, rep(20, 20))), y = 5 + sin(1:800))
  plan <- function(...) plan_survey(from_frame(~y, d, ~psu), c(9, 1), budget = 1e6, fixed = c(m = 5, n = 4), ...)
  expect_equal(plan()$design$elements, 16 + 16)
  capped <- plan(max = c(n = 6))
  expect_equal(capped$design$elements, 6 + 16)
  added <- var(d$y[1:400]) / 4 * (1 / 6 - 1 / 16)
  expect_equal(capped$precision$se^2, plan()$precision$se^2 + added)
})

test_that("the bound allows for a leap in the outcome where there are over 200 PSUs", {
  d <- data.frame(psu = rep(1:1500, each = 2))
  d$y <- 20 + sin(d$psu^2) + 15 * (d$psu > 1111)
  known <- from_frame(~y, d, ~psu, order = ~psu)
  plan <- function(cv) plan_survey(known, c(9, 1), cv = cv, fixed = c(n = 2), min = c(m = 201))
  first <- plan(0.1)
  errors <- vapply(201:290, function(m) predict(first, data.frame(m = m, n = 2))$cv, 0)
  expect_gt(max(errors[-1] / errors[-90]), 1.03)
  for (cv in errors[which(errors == cummin(errors))[-1]] * (1 + 1e-6)) {
    planned <- plan(cv)
    expect_lte(planned$bound, 11 * (200 + min(which(errors <= cv))) + 1e-6)
    expect_lte(planned$precision$cv, cv)
  }
})
