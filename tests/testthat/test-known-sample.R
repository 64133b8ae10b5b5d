overall_cvs <- function(known, design) {
  priced <- predict(plan_survey(known, c(500, 20), budget = 1e6, max = c(n = 20)), design)
  priced$cv[priced$domain == "all"]
}

test_that("at a real survey's own sizes, a plan gives that survey's CVs", {
  check <- function(d, outcomes, psu, weight, stratum) {
    design <- survey::svydesign(
      reformulate(psu), strata = reformulate(stratum), weights = reformulate(weight), data = d, nest = TRUE
    )
    expected <- sapply(
      outcomes, function(y) survey::cv(survey::svymean(reformulate(y), design, na.rm = TRUE)), USE.NAMES = FALSE
    )
    known <- from_sample(reformulate(outcomes), d, reformulate(psu), reformulate(weight), reformulate(stratum))
    expect_equal(overall_cvs(known, sample_sizes(d, stratum, psu)), expected)
    expect_equal(from_sample(reformulate(outcomes), design, strata = reformulate(stratum))$model, known$model)
  }
  check(
    transform(survey_data("nhanes", "nhanes"), old = as.numeric(agecat == "(59,Inf]")), c("HI_CHOL", "old"), "SDMVPSU",
    "WTMEC2YR", "SDMVSTRA"
  )
  check(transform(survey_data("yrbs", "yrbs"), helmet = 2 - qn8), "helmet", "psu", "weight", "stratum")
  dhs <- transform(
    read.csv(reference_file("dhs-model-women.csv")), mother = ifelse(age < 20, as.numeric(births > 0), NA)
  )
  check(dhs, c("births", "mother"), "v021", "v005", "v022")
  check(read.csv(reference_file("youth-in-custody.csv")), c("age", "everviol"), "psu", "finalwt", "stratum")
})

test_that("that holds for totals, lonely strata, calibration and population counts", {
  skip_if_not_installed("survey")
  withr::local_options(survey.lonely.psu = "average")
  for (seed in 1:3) {
    d <- transform(untidy_frame(seed), stratum = ifelse(psu == 1, 4, stratum), z = as.numeric(z))
    plain <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = d)
    d <- transform(subset(d, stratum < 4), psus = c(13, 30, 500)[stratum])
    counted <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, fpc = ~psus, data = d)
    calibrated <- survey::calibrate(counted, ~x, c(sum(d$w) * 1.02, 100))
    for (design in list(plain, counted, calibrated)) for (estimator in c("mean", "total")) {
      statistic <- if (estimator == "mean") survey::svymean else survey::svytotal
      sizes <- sample_sizes(design$variables, "stratum", "psu")
      expected <- c(survey::cv(statistic(~y, design)), survey::cv(statistic(~z, design, na.rm = TRUE)))
      expect_equal(overall_cvs(from_sample(~ y + z, design, strata = ~stratum, estimator = estimator), sizes), expected,
        # PSUs that are certain round the mean take to a whole number.
        tolerance = if (identical(design, plain)) 1e-8 else 0.003)
    }
  }
})

test_that("one stratum of equal takes gets the components of the analysis of variance", {
  d <- toy_frame(psus = 40, ssus = 1, elements = 10)
  parts <- sample_components(~y, d, ~psu, ~1)
  known <- from_sample(~y, d, ~psu, ~1)
  expect_equal(known$estimates$delta, parts$delta)
  expect_equal(overall_cvs(known, data.frame(m = 7, n = 3)), sqrt(parts$B / 7 + parts$W / 21))
})

test_that("large pilots predict the frame's CVs at other sizes, also for other strata", {
  country <- make_country(areas = 2000)
  pilots <- withr::with_seed(1, replicate(8, draw_pilot(country, 40), simplify = FALSE))
  outcomes <- ~ poor + spending
  for (way in list(c(~ region + urban, "mean"), c(~urban, "total"), c(~ I(area %% 2), "mean"))) {
    truth <- from_frame(outcomes, country, ~area, way[[1]], ~female_head, estimator = way[[2]])
    truth <- plan_survey(truth, c(500, 20), budget = 2e5, fixed = c(n = 12))
    ratios <- sapply(pilots, function(pilot) {
      known <- from_sample(
        outcomes, pilot, ~area, ~.weight, way[[1]], ~female_head, list_areas(country), ~households, way[[2]],
        old_strata = ~ region + urban
      )
      truth$precision$cv / predict(plan_survey(known, c(500, 20), budget = 1e9, max = c(m = 2, n = 1)), truth$design)$cv
    })
    expect_lt(max(abs(rowMeans(ratios) - 1)), 0.05)
  }
})

test_that("a stratum with no cases is not one with no variance, and what is borrowed is said", {
  country <- make_country(areas = 1000)
  withr::local_seed(1)
  pilot <- draw_sample(country, ~area, 8, 25, size = "count", strata = ~region)
  pilot$poor[pilot$region == "A"] <- FALSE
  read <- function(pilot, ...) from_sample(~poor, pilot, ~area, ~.weight, ~region, ...)
  expect_gt(min(read(pilot)$model$parts$within), 0)
  expect_caution(known <- read(pilot, ~region), "no cases of `poor` in region A.*borrowed")
  expect_identical(known$estimates$borrowed, known$estimates$group == "A")
  expect_true(all(is.finite(plan_survey(known, c(500, 20), cv = 0.3, assurance = 0.8)$precision$cv_high)))
  expect_caution(
    known <- read(transform(pilot, poor = ifelse(region == "A", NA, poor)), ~region), "no value of `poor` in region A"
  )
  expect_equal(known$estimates$estimate[2], known$estimates$estimate[1])
  expect_caution(read(transform(pilot, few = seq_along(poor) %% 150 == 0), ~few), "barely covers `poor` in few TRUE")
})

test_that("plans from pilots meet their targets about as often as they say", {
  trials <- pilot_trials(make_country(), "poor")
  results <- do.call(rbind, lapply(1:30, trials, size = 12))
  regional <- split(results[results$binding & results$domain == "region", ], ~assured)
  expect_equal(median(regional$`FALSE`$ratio), 1, tolerance = 0.05)
  expect_true(mean(regional$`TRUE`$ratio <= 1) > 0.87 && mean(regional$`TRUE`$ratio <= 1) < 0.96)
  expect_gte(min(results$chance[results$assured]), 0.9)
  expect_equal(mean(results$ratio <= 1), mean(results$chance), tolerance = 0.08)
})

test_that("a skewed outcome's homogeneity does not run low in small pilots", {
  country <- make_country()
  withr::local_seed(1)
  delta <- function(known) known$estimates$delta
  deltas <- replicate(60, delta(from_sample(~spending, draw_pilot(country, 3), ~area, ~.weight, ~ region + urban)))
  expect_equal(mean(deltas), delta(from_frame(~spending, country, ~area, ~ region + urban)), tolerance = 0.08)
})

test_that("a take far above the earlier one is pointed out, unless a list gives the PSUs' sizes", {
  printout <- function(...) {
    known <- from_sample(~stunted, last_round, ~area, ~weight, ~region, ...)
    paste(capture.output(plan_survey(known, c(400, 30), cv = 0.05, fixed = c(n = 50))), collapse = " ")
  }
  expect_match(printout(), "far above the earlier survey's 20")
  expect_false(grepl("far above", printout(psus = census_areas, psu_size = ~households)))
})

test_that("row order, the weights' scale and rows of weight zero change nothing", {
  d <- untidy_frame()
  errors <- function(d) {
    plan_survey(from_sample(~ y + z, d, ~psu, ~w, ~stratum, ~sex), c(50, 5), cv = 0.1, assurance = 0.8)$precision
  }
  messy <- rbind(transform(d, w = w * 1e6), transform(d[1:30, ], w = 0, y = 99, stratum = 9))
  expect_equal(errors(messy[withr::with_seed(1, sample(nrow(messy))), ]), errors(d))
})

test_that("a pilot that cannot tell is refused", {
  d <- untidy_frame()
  expect_refusal(from_sample(~ I(y > 0), d, ~psu, ~w), "does not vary")
  expect_refusal(from_sample(~y, d, ~psu, ~w, ~psu), "only one PSU")
  expect_refusal(from_sample(~y, d, ~psu, ~w, ~ I(psu == 1), lonely_psu = "fail"), "one PSU in stratum TRUE")
  expect_refusal(from_sample(~y, d, ~psu, ~w, ~sex, old_strata = ~stratum), "varies within PSUs")
  expect_refusal(from_sample(~y, transform(d, id = seq_along(y)), ~id, ~w), "one-element")
})
