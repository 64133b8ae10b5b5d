skip_if_not_installed("survey")
areas <- toy_areas()
listing <- toy_listing(areas)
total_variance <- function(sample, ...) {
  design <- withCallingHandlers(as_svydesign(sample, ...), message = function(said) {
    if (grepl("subgroup", conditionMessage(said))) invokeRestart("muffleMessage")
  })
  as.vector(vcov(survey::svytotal(~y, design)))
}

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
  respondents <- transform(s[duplicated(s$.psu), ], .weight = 1.2 * .weight)
  expect_caution(variance <- total_variance(respondents), "1.2 times")
  expect_equal(variance, plain_variance(respondents))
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
  expect_refusal(as_svydesign(transform(s, .design = substr(.design, 1, 60))), "cut short")
  expect_refusal(as_svydesign(transform(s, .psu_size = .psu_size + .element)), "`sample\\$.psu_size` varies")
})

test_that("lone PSUs are joined alike in any order of the rows, and after a file has rounded the weights", {
  withr::local_seed(8)
  d <- data.frame(stratum = rep(1:7, each = 60), psu = rep(1:42, each = 10), y = rnorm(420) + rep(1:7, each = 60))
  s <- draw_sample(d, ~psu, m = 1, n = 3, strata = ~stratum)
  expected <- plain_variance(transform(s, .stratum = c(1, 1, 2, 2, 3, 3, 3)[.stratum]))
  for (round in 1:5) {
    shuffled <- transform(s[sample(nrow(s)), ], .weight = .weight * (1 + 1e-12 * runif(nrow(s))))
    expect_equal(suppressMessages(total_variance(shuffled)), expected)
  }
})

test_that("PSUs and elements that a merge drops count as zeros", {
  withr::local_seed(9)
  rare <- transform(listing, y = as.numeric(runif(nrow(listing)) < 0.15))
  equal <- draw_sample(rare, ~area, 12, 4, strata = ~region)
  three <- draw_sample(transform(toy_frame(psus = 30), y = as.numeric(y > 26)), ~ psu / ssu, 12, 2, 2)
  for (s in list(equal, three, draw_sample(rare, ~area, 20, 3, size = "count", replace = TRUE))) {
    kept <- s[s$y == 1, ]
    expect_lt(length(unique(kept$.psu)), length(unique(s$.psu)))
    expect_equal(total_variance(kept), total_variance(s))
  }
  # With unequal chances, those of the dropped PSUs are no longer known.
  s <- draw_sample(rare, plan = toy_area_plan(m = c(10, 6)))
  kept <- s[s$y == 1, ]
  expect_equal(sqrt(total_variance(kept)), sqrt(total_variance(s)), tolerance = 0.05)
  expect_equal(total_variance(kept[rev(seq_len(nrow(kept))), ]), total_variance(kept))
})

test_that("an empty PSU is a zero, a lost one is not, and a segment's chance joins its PSU's", {
  withr::local_seed(10)
  chosen <- draw_psus(areas, cluster = ~area, psu_size = ~1, m = 8, n = 3)
  found <- listing[listing$area %in% chosen$area[-(1:2)], ]
  found$share <- ifelse(found$area == chosen$area[3], 0.5, 1)
  s <- quietly(draw_elements(found, chosen, empty = chosen$area[1], segment = ~share))
  psus <- split(s, s$.psu)
  chances <- vapply(psus, function(psu) psu$.psu_prob[1] * psu$.segment_prob[1], 0)
  totals <- vapply(psus, function(psu) sum(psu$.weight * psu$y), 0)
  within <- vapply(psus, function(psu) brewer(psu$.weight * psu$y, rep(3 / psu$.psu_size[1], 3)), 0)
  expect_equal(total_variance(s), brewer(c(totals, 0), rep(mean(chances), 7)) + mean(chances) * sum(within))
})

test_that("pairs are strata of neighbours, with the last three together, and outlast dropped PSUs", {
  withr::local_seed(11)
  s <- draw_sample(listing, ~area, 7, 3, strata = ~region, order = ~height)
  heights <- ave(s$height, s$region, FUN = function(height) match(height, sort(unique(height))))
  by_hand <- transform(s, .stratum = 10 * .stratum + c(1, 1, 2, 2, 3, 3, 3)[heights])
  paired <- total_variance
  promised <- transform(s, .design = sub("id=", "pairs=1;id=", .design))
  expect_equal(paired(s, pairs = TRUE), plain_variance(by_hand))
  expect_equal(paired(promised), plain_variance(by_hand))
  expect_equal(paired(promised, pairs = FALSE), plain_variance(s))
  expect_equal(paired(s[heights != 1, ], pairs = TRUE), plain_variance(transform(by_hand, y = y * (heights != 1))))
  expect_refusal(as_svydesign(s, pairs = "yes"), "TRUE or FALSE")
})

test_that("the fields that are written into survey's object mean what its own arguments and subset() give", {
  withr::local_seed(12)
  for (s in list(draw_sample(listing, plan = toy_area_plan(m = c(12, 6))), draw_sample(listing, ~area, 12, 3))) {
    public <- public_design(stages_by_row(read_sample(s, pool = FALSE)$design), s$.weight, s)
    expect_equal(survey::svytotal(~ y + height, as_svydesign(s)), survey::svytotal(~ y + height, public))
    expect_equal(survey::degf(as_svydesign(s)), survey::degf(public))
  }
  part <- s$.psu > 3 & s$.element %% 3 > 0
  expect_equal(survey::svytotal(~y, quietly(as_svydesign(s[part, ]))), survey::svytotal(~y, public[part, ]))
  expect_equal(quietly(as_svydesign(s[part, ]))$fpc[1:2], public[part, ]$fpc[1:2], ignore_attr = TRUE)
})

test_that("survey's options get a warning where they change the variance, and only there", {
  s <- withr::with_seed(13, draw_sample(listing, plan = toy_area_plan()))
  usual <- total_variance(s)
  for (rule in c("adjust", "average", "remove", "certainty")) {
    withr::with_options(list(survey.lonely.psu = rule), expect_equal(expect_silent(total_variance(s)), usual))
  }
  withr::with_options(list(survey.ultimate.cluster = TRUE), {
    expect_warning(variance <- total_variance(s), "survey.ultimate.cluster", class = "svystage_warning")
    expect_lt(variance, usual)
  })
  withr::local_options(survey.lonely.psu = "adjust", survey.adjust.domain.lonely = TRUE)
  expect_warning(as_svydesign(s), "survey.adjust.domain.lonely", class = "svystage_warning")
})

test_that("other functions see the PSUs that were drawn, also in a subset", {
  s <- withr::with_seed(14, draw_sample(listing, plan = toy_area_plan(m = c(9, 6))))
  design <- as_svydesign(plain_names(s))
  for (part in list(design, subset(design, height > 0.3))) {
    read <- for_planning(read_sample(part))
    expect_identical(index_ids(read$ids)$code, match(s$.psu, unique(s$.psu)))
    expect_identical(read$certain, s$.certain)
    expect_equal(read$fraction, s$.psu_prob)
    expect_equal(read$psus_in_stratum, ave(s$.psu, s$.stratum, s$.certain, FUN = function(psu) length(unique(psu))))
    fit <- kalton_lm(y ~ height, part)
    expect_equal(vcov(fit), vcov(suppressWarnings(survey::svyglm(y ~ height, part))), ignore_attr = TRUE)
  }
  expect_output(print(kalton_lm(y ~ height, design)), "15 PSUs")
  expect_output(print(quietly(from_sample(~y, design))), "15 PSUs")
  expect_output(print(sample_components(~y, design)), "15 PSUs")
  expect_equal(tidy(sample_components(~y, as_svydesign(s, pairs = TRUE))), tidy(sample_components(~y, design)))
})

test_that("lost PSUs add to the pairs' variance their share of what the pairs leave out", {
  withr::local_seed(15)
  chosen <- draw_psus(areas, cluster = ~area, psu_size = ~1, m = 10, n = 3, order = ~height)
  s <- quietly(draw_elements(listing[listing$area %in% chosen$area[-c(2, 7)], ], chosen))
  pair <- (s$.rank + 1) %/% 2
  between <- 4 * var(rowsum(s$.weight * s$y, pair)[, 1])
  design <- as_svydesign(s, pairs = TRUE)
  expected <- 0.1 * between + 0.9 * plain_variance(transform(s, .stratum = pair))
  expect_equal(c(vcov(survey::svytotal(~y, design))), expected)
  expect_equal(sampling_errors(~y, s, estimator = "total", pairs = TRUE)$se^2, expected)
  expect_equal(sampling_errors(~y, design, interval = "t")$df, 8 - 4)
  read <- for_planning(read_sample(design))
  expect_equal(c(unique(read$fraction), unique(read$psus_in_stratum), max(index_ids(read$ids)$code)), c(0.25, 8, 8))
})

test_that("certain PSUs that were cut up are compared with each other, and not with the smaller PSUs", {
  withr::local_seed(16)
  places <- data.frame(place = 1:40, count = rep(c(900, 50), c(3, 37)))
  chosen <- suppressWarnings(draw_psus(places, cluster = ~place, psu_size = ~count, m = 11, n = 4))
  found <- data.frame(place = rep(chosen$place, each = 50))
  found <- transform(found, share = ifelse(place <= 3, 1 / 18, 1), y = rnorm(nrow(found), 10))
  s <- quietly(draw_elements(found, chosen, segment = ~share))
  expect_equal(sort(unique(s$place[s$.certain])), 1:3)
  by_hand <- transform(s, .stratum = 1 + .certain, .psu_prob = .psu_prob * .segment_prob)
  expect_equal(total_variance(s), plain_variance(by_hand))
  expect_equal(sampling_errors(~y, s, estimator = "total")$se^2, plain_variance(by_hand))
  expect_equal(sampling_errors(~ I(0 * y + 1), s, estimator = "total", pairs = TRUE)$se, 0)
  alone <- by_hand$place > 2
  expect_equal(total_variance(s[alone, ]), plain_variance(transform(by_hand[alone, ], .stratum = 1)))
})
