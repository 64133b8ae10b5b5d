skip_if_not_installed("survey")
areas <- toy_areas()
listing <- toy_listing(areas)
total_variance <- function(sample) as.vector(vcov(survey::svytotal(~y, as_svydesign(sample))))

# Brewer's variance of a total, from the definition: `values` are the units' estimated totals.
brewer <- function(values, chances) {
  values <- values[chances < 1]
  count <- length(values)
  if (count == 0) 0 else sum((1 - chances[chances < 1]) * (values - mean(values))^2) * count / (count - 1)
}
plain_variance <- function(s) {
  within <- function(rows, size) brewer(rows$.weight * rows$y, rep(nrow(rows) / size[1], nrow(rows)))
  nested <- function(rows, unit, chance, inner) {
    units <- split(rows, rows[[unit]])
    chances <- vapply(units, function(unit) unit[[chance]][1], 0)
    totals <- vapply(units, function(unit) sum(unit$.weight * unit$y), 0)
    brewer(totals, chances) + sum(chances * vapply(units, inner, 0))
  }
  in_psu <- function(psu) {
    if (is.null(psu$.ssu)) within(psu, psu$.psu_size) else nested(psu, ".ssu", ".ssu_prob", \(x) within(x, x$.ssu_size))
  }
  sum(vapply(split(s, s$.stratum), nested, 0, ".psu", ".psu_prob", in_psu))
}

test_that("the variance is Brewer's at each stage, with certain units and the rows in any order", {
  withr::local_seed(1)
  d <- toy_frame(psus = 30, ssus = 8:9, elements = 4:7)
  d$mos <- ifelse(d$psu <= 3, 100, d$psu)
  d$ssu_mos <- ifelse(d$ssu == 1, 50, 10 + d$ssu)
  three <- hand_plan(data.frame(stratum = 1:3, m = 4, n = 3, q = 2), cluster = ~ psu / ssu, size = list(~mos, ~ssu_mos))
  samples <- list(
    draw_sample(listing, plan = toy_area_plan(m = c(12, 6))), draw_sample(listing, ~area, 12, 3),
    draw_sample(d, plan = three), draw_sample(d, ~ psu / ssu, 3, 2, 2, ~mos, ~stratum)
  )
  for (s in samples) {
    expect_equal(total_variance(s), plain_variance(s))
    expect_equal(total_variance(s[sample(nrow(s)), ]), plain_variance(s))
    expect_equal(weights(as_svydesign(s)), s$.weight, ignore_attr = TRUE)
  }
})

test_that("equal chances, and draws with replacement, give survey's usual designs", {
  withr::local_seed(2)
  s <- transform(draw_sample(listing, ~area, 8, 3), areas = 40)
  usual <- survey::svydesign(~ .psu + house, fpc = ~ areas + .psu_size, data = s)
  expect_equal(survey::svymean(~y, as_svydesign(s)), survey::svymean(~y, usual))
  s <- draw_sample(listing, ~area, 20, 3, size = "count", replace = TRUE)
  usual <- survey::svydesign(~.psu, weights = ~.weight, data = s)
  expect_equal(survey::svymean(~y, as_svydesign(s)), survey::svymean(~y, usual))
  expect_equal(total_variance(draw_sample(listing, ~area, 40, 1000)), 0)
})

test_that("standard errors average within 10% of the true ones where a quarter of the PSUs are certain", {
  withr::local_seed(3)
  plan <- toy_area_plan(m = c(4, 4))
  for (order in list(NULL, ~height)) {
    samples <- replicate(60, draw_sample(listing, plan = plan, order = order), simplify = FALSE)
    errors <- vapply(samples, function(s) survey::SE(survey::svymean(~y, as_svydesign(s))), 0)
    ratio <- sqrt(mean(errors^2)) / simulate(plan, 4000, frame = listing, order = order)$se_simulated
    if (is.null(order)) expect_lt(abs(ratio - 1), 0.1) else expect_gt(ratio, 1)
  }
})

test_that("a sample still works after a CSV file and a merge with the answers", {
  withr::local_seed(4)
  s <- draw_sample(listing, plan = toy_area_plan())
  file <- withr::local_tempfile()
  write.csv(s[names(s) != "y"], file, row.names = FALSE)
  back <- merge(read.csv(file), listing[c("house", "y")])
  expect_equal(total_variance(back), plain_variance(s))
  expect_equal(total_variance(transform(back, .certain = as.integer(.certain))), plain_variance(s))
  people <- merge(read.csv(file), data.frame(house = rep(listing$house, 2), y = listing$y / 2))
  expect_equal(total_variance(people), plain_variance(s))
  respondents <- s[duplicated(s$.psu), ]
  expect_equal(total_variance(respondents), plain_variance(respondents))
  north <- survey::svytotal(~y, subset(as_svydesign(s), height > 0.5))
  expect_equal(as.vector(vcov(north)), plain_variance(transform(s, y = y * (height > 0.5))))
})

test_that("a stratum or a cluster with one unit is dealt with, without survey's options", {
  withr::local_seed(5)
  s <- draw_sample(listing, ~area, 6, 1, strata = ~region)
  usual <- survey::svydesign(~.psu, strata = ~.stratum, weights = ~.weight, data = s)
  expect_equal(total_variance(s), as.vector(vcov(survey::svytotal(~y, usual))))

  s <- draw_sample(listing, ~area, c(North = 5, "South East" = 1), 3, strata = ~region)
  expect_message(variance <- total_variance(s), "`.stratum` 2")
  expect_equal(variance, plain_variance(transform(s, .stratum = 1)))
  expect_refusal(as_svydesign(draw_sample(listing, ~area, 1, 3)), "only one unit")
})

test_that("a file that is not one drawn sample is refused", {
  s <- withr::with_seed(6, draw_sample(listing, plan = toy_area_plan()))
  expect_refusal(as_svydesign(listing), "lacks the columns `.stratum`")
  expect_refusal(as_svydesign(merge(s, s, by = "house")), "A merge seems")
  expect_refusal(as_svydesign(merge(s, listing[1:200, ], all = TRUE)), "missing values")
  other <- withr::with_seed(7, draw_sample(listing, plan = toy_area_plan()))
  expect_refusal(as_svydesign(rbind(s, other)), "more than one sample")
})
