skip_if_not_installed("survey")
frame <- withr::with_seed(1, {
  size <- sample(10:40, 400, replace = TRUE)
  psu <- rep(1:400, size)
  data.frame(psu, stratum = psu %% 2, y = rnorm(400)[psu] + rnorm(length(psu)), rare = runif(length(psu)) < 0.2)
})
replicated <- function(design, type, formula = ~y, statistic = survey::svymean, ...) {
  replicates <- suppressMessages(if (grepl("boot", type)) {
    survey::as.svrepdesign(design, type, replicates = 200)
  } else {
    survey::as.svrepdesign(design, type, ...)
  })
  testthat::expect_equal(coef(statistic(formula, replicates)), coef(statistic(formula, design)))
  c(survey::SE(statistic(formula, replicates)) / survey::SE(statistic(formula, design)))
}

test_that("each type that the help names gives about the linearised standard error", {
  withr::local_seed(2)
  samples <- list(
    by_size = draw_sample(frame, ~psu, 8, 3, size = "count", strata = ~stratum),
    equal = draw_sample(frame, ~psu, 16, 3), replaced = draw_sample(frame, ~psu, 16, 3, size = "count", replace = TRUE)
  )
  for (s in samples) {
    design <- as_svydesign(s)
    for (type in c("auto", "JKn", "bootstrap", "subbootstrap", "mrbbootstrap")) {
      expect_equal(expect_silent(replicated(design, type)), 1, tolerance = 0.15, label = type)
    }
    paired <- as_svydesign(s, pairs = TRUE)
    expect_equal(c(replicated(paired, "BRR"), replicated(paired, "Fay", fay.rho = 0.5)), c(1, 1), tolerance = 0.08)
  }
})

test_that("with large sampling fractions, the multistage bootstrap is right and the others are not too small", {
  withr::local_seed(3)
  design <- as_svydesign(draw_sample(frame[frame$psu <= 24, ], ~psu, 16, 3, size = "count"))
  expect_equal(replicated(design, "mrbbootstrap"), 1, tolerance = 0.15)
  expect_gt(replicated(design, "JKn"), 1)
  expect_message(survey::as.svrepdesign(design), "mrbbootstrap", class = "svystage_message")
})

test_that("PSUs without rows are resampled too", {
  withr::local_seed(4)
  s <- transform(draw_sample(frame, ~psu, 20, 3), one = 1)
  for (design in list(as_svydesign(s[s$rare, ]), subset(as_svydesign(s), rare))) {
    for (type in c("JKn", "mrbbootstrap")) {
      expect_equal(replicated(design, type, ~one, survey::svytotal), 1, tolerance = 0.15)
    }
  }
  calibrated <- survey::calibrate(as_svydesign(s), ~1, nrow(frame))
  expect_refusal(survey::as.svrepdesign(calibrated), "replicate weights first")
})
