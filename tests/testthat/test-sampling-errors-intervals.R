# The formula with whole matrices. Each row of `psus` has a `stratum`, a `weight`, `cases` and a `fraction`.
dense_df <- function(psus, delta, total = FALSE) {
  h <- psus$weight / sum(psus$weight)
  d <- diag(ifelse(psus$cases > 0, h^2 * (delta + (1 - delta) / psus$cases), 0))
  centring <- diag(length(h)) - if (total) 0 else outer(h, rep(1, length(h)))
  m <- ave(h, psus$stratum, FUN = length)
  a <- (diag(length(h)) - outer(psus$stratum, psus$stratum, "==") / m) * (1 - psus$fraction) * m / (m - 1)
  product <- a %*% centring %*% d %*% t(centring)
  sum(diag(product))^2 / sum(product * t(product))
}

plain_errors <- function(formula, data, ...) sampling_errors(formula, data, cluster = ~area, weights = ~1, ...)

test_that("effective degrees of freedom have their known values where PSUs are wholly alike", {
  schools <- survey_data("apiclus1", "api")
  expect_equal(sampling_errors(~dnum, schools, cluster = ~dnum, weights = ~pw)$df, 4.238341, tolerance = 1e-6)
  people <- survey_data("nhanes", "nhanes")
  people$level <- ifelse(is.na(people$HI_CHOL), NA, people$SDMVPSU + 0.5)
  table <- sampling_errors(~level, people, cluster = ~SDMVPSU, weights = ~WTMEC2YR, strata = ~SDMVSTRA)
  expect_equal(table$df, 10.412613, tolerance = 1e-6)
  even <- data.frame(area = rep(1:12, each = 5), part = rep(1:3, each = 20), y = sin(1:60))
  expect_equal(plain_errors(~y, even, strata = ~part)$df, 9)
})

test_that("effective degrees of freedom equal the formula in whole matrices", {
  withr::local_seed(1)
  for (i in 1:10) {
    d <- data.frame(area = rep(1:18, rpois(18, 6) + 2))
    d <- transform(d, stratum = area %% 3, w = rexp(18)[area] * runif(nrow(d), 1, 2), y = rnorm(18, 5, 0.4)[area])
    d <- transform(d, y = replace(y + rnorm(nrow(d)), area %in% 1:2, NA), listed = 10 + 20 * stratum)
    s <- as_sample(d, ~area, ~w, ~stratum, fpc = ~listed)
    psus <- data.frame(
      stratum = 1:18 %% 3, weight = c(rowsum(d$w * !is.na(d$y), d$area)), cases = c(rowsum(1 - is.na(d$y), d$area)),
      fraction = 6 / (10 + 20 * (1:18 %% 3))
    )
    table <- sampling_errors(~y, s)
    expect_equal(table$df, min(13, max(1, dense_df(psus, min(1, table$icc + 0.2)))))
    expect_equal(table$high - table$estimate, qt(0.975, table$df) * table$se)
    total <- sampling_errors(~ I(y + 1e3), s, estimator = "total")
    expect_equal(total$df, min(13, dense_df(psus, 1, total = TRUE)))
  }
})

test_that("the published intervals are survey's, and all have one standard error", {
  people <- survey_data("nhanes", "nhanes")
  people <- people[!is.na(people$HI_CHOL), ]
  design <- survey::svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = people)
  for (kind in c("t", "logit", "beta")) {
    table <- sampling_errors(~HI_CHOL, design, ~race, interval = kind, level = 0.9)
    method <- sub("^t$", "mean", kind)
    theirs <- lapply(list(design, subset(design, race == 4)), function(part) {
      confint(survey::svyciprop(~HI_CHOL, part, method = method, level = 0.9))
    })
    expect_equal(unname(as.matrix(table[c(1, 5), c("low", "high")])), unname(do.call(rbind, theirs)), tolerance = 1e-6)
    expect_identical(table$se, sampling_errors(~HI_CHOL, design, ~race)$se)
  }
})

test_that("NCHS's published prevalence of hypertension comes out", {
  skip_if(Sys.getenv("SVYSTAGE_TEST_DATA") == "")
  people <- read.csv(file.path(Sys.getenv("SVYSTAGE_TEST_DATA"), "nhanes-hypertension.csv.xz"))
  people <- people[people$round == "2015-2016", ]
  table <- sampling_errors(~ I(100 * hypertension), people, ~age, cluster = ~psu, weights = ~weight, strata = ~stratum)
  expect_equal(round(c(table$estimate[-1], table$se[-1]), 1), c(7.5, 33.2, 63.1, 1.0, 1.7, 2.1))
})

test_that("a proportion, and a multiple of it, get Wilson's limits", {
  withr::local_seed(2)
  d <- data.frame(area = rep(1:30, each = 10), people = rpois(300, 4) + 1)
  d$ill <- rbinom(300, d$people, rbeta(30, 1, 12)[d$area])
  formula <- ~ I(ill > 0) + ratio(ill, people) + I(100 * (ill > 0)) + ratio(100 * ill, people) +
    ratio(ill, people / 100)
  table <- plain_errors(formula, d)
  for (row in 1:2) {
    size <- with(table[row, ], estimate * (1 - estimate) / se^2)
    level <- 2 * pnorm(qt(0.975, table$df[row])) - 1
    theirs <- suppressWarnings(prop.test(size * table$estimate[row], size, conf.level = level, correct = FALSE))
    expect_equal(c(table$low[row], table$high[row]), c(theirs$conf.int))
  }
  expect_equal(table$high[3:5], 100 * table$high[c(1, 2, 2)])
  expect_output(print(table), "Wilson's")
})

test_that("rates and counts get score limits, and an upper one without events", {
  camps <- data.frame(area = rep(1:30, each = 15), days = c(180, 360, 450), deaths = 0)
  none <- plain_errors(~ ratio(deaths, days / 10000, name = "death rate"), camps)
  expect_identical(none$variable, "death rate")
  expect_equal(c(none$low, none$high), c(0, qt(0.975, 29)^2 / sum(camps$days / 10000)))
  camps$deaths[c(1, 2, 200)] <- c(1, 2, 1)
  tables <- list(plain_errors(~ ratio(deaths, days / 10000) + deaths, camps), quietly(
    plain_errors(~ I(deaths > 0), camps, estimator = "total")
  ))
  for (table in tables) {
    for (limit in table[c("low", "high")]) {
      expect_equal((table$estimate - limit)^2, qt(0.975, table$df)^2 * table$se^2 / table$estimate * limit)
    }
    expect_true(all(table$low > 0 & table$low < table$estimate))
  }
})

test_that("one more case does not lower the upper limit", {
  d <- data.frame(area = rep(1:30, each = 20))
  high <- function(rows, w) {
    sampling_errors(~ill, data.frame(d, w, ill = 1:600 %in% rows), cluster = ~area, weights = ~w)$high
  }
  expect_false(is.unsorted(vapply(0:12, function(cases) high(20 * seq_len(cases), 1), 0)))
  light <- ifelse(d$area == 1, 1, 50)
  expect_gte(high(1, light), high(0, light) * (1 - 1e-6))
})

test_that("what a census or a calibration fixed has no interval, and negative weights are followed", {
  d <- transform(toy_frame(psus = 20), rare = psu == 3 & y > median(y))
  census <- quietly(sampling_errors(~ rare + median(y), draw_sample(d, ~psu, 20, 1000)))
  expect_equal(census$se, c(0, 0))
  expect_equal(c(census$low, census$high), rep(census$estimate, 2))
  design <- survey::svydesign(~dnum, weights = ~pw, data = survey_data("apiclus1", "api"))
  design <- survey::postStratify(design, ~stype, data.frame(stype = c("E", "H", "M"), Freq = c(4421, 755, 1018)))
  for (estimator in c("mean", "total")) {
    table <- sampling_errors(~stype, design, estimator = estimator)
    expect_identical(c(table$low, table$high), rep(table$estimate, 2))
  }
  withr::local_seed(1)
  firms <- data.frame(area = rep(1:30, each = 10), staff = rnorm(300, 10, 2), sales = rnorm(300, 50), w = 30, big = 0:1)
  design <- survey::calibrate(survey::svydesign(~area, weights = ~w, data = firms), ~staff, c(9000, 9000 * 11.5))
  expect_lt(min(weights(design)), 0)
  table <- sampling_errors(~ sales + median(sales), design, ~big)
  expect_like_survey(table, design, "sales", "big")
  expect_equal(table$estimate[4], unname(coef(survey::svyquantile(~sales, design, 0.5, qrule = "math"))))
  expect_equal(unname(sqrt(diag(vcov(cluster_mean(~sales, design))))), table$se[1])
  expect_refusal(from_sample(~sales, design), "negative")
})

test_that("the intervals cover where a few PSUs carry the weight", {
  schools <- survey_data("apipop", "api")[c("dnum", "api00")]
  rows <- split(seq_len(nrow(schools)), schools$dnum)
  withr::local_seed(3)
  # Many samples go through one call, as the groups and strata of one file.
  chosen <- replicate(600, sample(length(rows), 20))
  d <- data.frame(schools[unlist(rows[chosen]), ], draw = rep(col(chosen), lengths(rows[chosen])))
  covered <- function(interval) {
    table <- sampling_errors(~api00, d, ~draw, cluster = ~dnum, weights = ~1, strata = ~draw, interval = interval)[-1, ]
    mean(table$low <= mean(schools$api00) & mean(schools$api00) <= table$high)
  }
  expect_gt(covered("adjusted"), 0.91)
  expect_lt(covered("t"), 0.88)
})

test_that("`icc` plans the survey again", {
  withr::local_seed(4)
  villages <- data.frame(village = 1:60, households = 80)
  frame <- data.frame(village = rep(1:60, each = 80), y = rnorm(60, 10)[rep(1:60, each = 80)] + rnorm(4800, sd = 2))
  s <- draw_sample(frame, ~village, m = 30, n = 20)
  table <- sampling_errors(~y, s)
  assumed <- data.frame(mean = table$estimate, sd = sd(s$y), delta = table$icc)
  plan <- plan_survey(from_table(assumed, psus = villages, psu_size = ~households), fixed = c(m = 30, n = 20))
  expect_equal(plan$precision$se, table$se, tolerance = 0.02)
  expect_match(paste(capture.output(table), collapse = " "), "Plan with ICC, not Deff")
})

test_that("limits are found again at another level after sorting, relabelling and saving", {
  table <- function(level) {
    formula <- ~ poor + spending + ratio(poor, spending / 7) + median(spending)
    sampling_errors(formula, last_round, ~region, cluster = ~area, weights = ~weight, level = level)
  }
  edited <- unserialize(serialize(table(0.95), NULL))[15:1, ]
  edited$variable <- toupper(edited$variable)
  expect_equal(tidy(edited, conf.level = 0.8)$conf.low, table(0.8)$low[15:1])
  expect_equal(tidy(table(0.95), conf.level = 0.95)$conf.low, table(0.95)$low)
  expect_refusal(tidy(table(0.95), conf.level = 0.8), "quantile")
})
