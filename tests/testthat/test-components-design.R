planning_columns <- c("B", "W", "k", "delta", "delta_low", "delta_high", "B_extra", "W_extra", "cv_factor")

test_that("a subset of whole PSUs has the components of its own rows", {
  skip_if_not_installed("survey")
  d <- transform(last_round, areas = 2000)
  central <- d$region == "Central"
  design <- function(d, ...) survey::svydesign(~area, strata = ~urban, weights = ~weight, data = d, ...)
  for (estimator in c("mean", "total")) {
    parts <- function(...) tidy(sample_components(~poor, ..., estimator = estimator))
    own <- parts(d[central, ], ~area, ~weight, ~urban)
    expect_message(got <- parts(design(d)[central, ]), "no rows in .* sampled PSUs")
    expect_equal(got, own)
    expect_equal(parts(transform(d, weight = weight * central), ~area, ~weight, ~urban), own)

    # With population counts, a subset and a `by` group gain what their own PSUs' sampling fraction takes off.
    fraction <- ave(d$area, d$urban, FUN = function(area) length(unique(area))) / d$areas
    rows <- transform(d, fraction = fraction)[central, ]
    statistic <- if (estimator == "mean") survey::svymean else survey::svytotal
    relvariance <- function(...) c(survey::cv(statistic(~ as.double(poor), design(rows, ...))))^2
    gain <- relvariance() - relvariance(fpc = ~fraction)
    expect_equal(suppressMessages(parts(design(d, fpc = ~areas)[central, ]))$fpc_gain, gain)
    groups <- parts(design(d, fpc = ~areas), by = ~region)
    expect_equal(groups$fpc_gain[groups$region == "Central"], gain)
  }
})

test_that("a stratum that a subset leaves with one PSU gets the average of the others", {
  nhanes <- survey_data("nhanes", "nhanes")
  design <- survey::svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = nhanes)
  kept <- !(nhanes$SDMVSTRA %in% 75:79 & nhanes$SDMVPSU == 1)
  expect_message(got <- sample_components(~HI_CHOL, design[kept, ], na.rm = TRUE), "no rows in 5 sampled PSUs")
  rows <- nhanes[kept, ]
  own <- sample_components(~HI_CHOL, rows, ~SDMVPSU, ~WTMEC2YR, ~SDMVSTRA, lonely_psu = "average", na.rm = TRUE)
  expect_equal(tidy(got), tidy(own))
})

test_that("a capital that was certain adds nothing between PSUs, however the sample says so", {
  withr::local_seed(1)
  psu <- rep(1:401, c(5000, rep(50, 400)))
  frame <- data.frame(psu, y = 10 + rnorm(401, sd = 0.3)[psu] - 3 * (psu == 1) + rnorm(length(psu)))
  drawn <- draw_sample(frame, ~psu, m = 60, n = 10, size = "count")
  got <- sample_components(~y, drawn, ~psu, ~.weight)
  file <- drawn[c("y", "psu", ".weight")]
  by_hand <- sample_components(~y, file, ~psu, ~.weight, ~ I(psu == 1), lonely_psu = "certainty")
  # Only the drawn sample knows its sampling fractions.
  same <- setdiff(names(tidy(got)), "fpc_gain")
  expect_equal(tidy(got)[same], tidy(by_hand)[same])
  expect_equal(tidy(sample_components(~y, plain_names(drawn), ~psu, ~svy_weight)), tidy(got))
  plan <- allocate_sample(got, c(300, 10), cv = 0.01)
  expect_output(print(plan), "certain in the earlier sample hold 20%")
  means <- replicate(150, with(draw_sample(frame, ~psu, m = 60, n = 10, size = "count"), weighted.mean(y, .weight)))
  expect_equal(predict(plan, c(m = 60, n = 10))$cv / (sd(means) / mean(frame$y)), 1, tolerance = 0.25)
  skip_if_not_installed("survey")
  expect_equal(tidy(sample_components(~y, as_svydesign(drawn)))[planning_columns], tidy(got)[planning_columns])
})

test_that("a plan says what the earlier survey's shares of the strata cost it", {
  printed <- function(...) {
    plan <- allocate_sample(sample_components(~poor, last_round, ~area, ~weight, ...), c(400, 30), cv = 0.05)
    paste(capture.output(plan), collapse = " ")
  }
  weights <- with(last_round, ave(weight, region, urban))
  expect_match(printed(~ region + urban), sprintf("by about %.2f[.] +plan_survey", deffK(weights)))
  expect_no_match(printed(), "plan_survey")
  expect_no_match(printed(~region, by = ~region), "plan_survey")
})

test_that("PSU numbers that restart in each group are noticed until `strata` tells them apart", {
  d <- data.frame(district = rep(1:2, each = 40), number = rep(1:10, each = 4), y = 20 + sin(1:80))
  expect_refusal(sample_components(~y, d, ~number, ~1, by = ~district), "restart in each group")
  expect_refusal(frame_components(~y, d, ~number, by = ~district), "restart in each group")
  expect_caution(sample_components(~y, d, ~number, ~1), "`district` varies within")
  expect_caution(frame_components(~y, d, ~number), "`district` varies within")
  expect_caution(cluster_mean(~y, d, ~number, ~50), "`district` varies within")
  expect_equal(glance(sample_components(~y, d, ~number, ~1, ~district, ~district))$psus, 20)
})
