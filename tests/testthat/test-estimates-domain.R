villages <- withr::with_seed(1, data.frame(village = rep(1:20, each = 10), size = 40, x = rnorm(200), y = rnorm(200)))
by_size <- function(formula, ...) cluster_mean(formula, villages, ~village, method = "pps", ...)

test_that("a domain by subset or by missing values has survey's variance and degrees of freedom", {
  api <- survey_data("apiclus2")
  design <- subset(survey::svydesign(~ dnum + snum, fpc = ~ fpc1 + fpc2, data = api), stype == "M")
  shuffled <- api[withr::with_seed(1, sample(nrow(api))), ]
  for (pair in list(c(cluster_mean, survey::svymean), c(cluster_total, survey::svytotal))) {
    theirs <- pair[[2]](~ api00 + meals, design)
    ours <- pair[[1]](~ api00 + meals, shuffled, ~dnum, ~fpc2, 757, subset = stype == "M")
    expect_equal(vcov(ours), vcov(theirs))
    expect_equal(confint(ours), confint(theirs, df = survey::degf(design)))
    by_missing <- pair[[1]](~ ifelse(stype == "M", api00, NA) + meals, api, ~dnum, ~fpc2, 757, na.rm = TRUE)
    expect_equal(unname(confint(by_missing)), unname(confint(ours)))
  }
  expect_output(print(ours), paste(sum(api$stype != "M"), "rows outside `subset`"))
})

test_that("values outside the subset do not matter", {
  clean <- by_size(~y, subset = x > 0)
  villages$y[villages$x <= 0] <- c(NA, Inf, 1)[seq_len(sum(villages$x <= 0)) %% 3 + 1]
  expect_equal(tidy(cluster_mean(~y, villages, ~village, method = "pps", subset = ~ x > 0)), tidy(clean))
  expect_refusal(by_size(~y, subset = x > 9), "holds in 0 rows")
  expect_refusal(by_size(~y, subset = 1:3), "TRUE or FALSE for each")
})

test_that("a domain within one PSU has no variance, unless every PSU was drawn", {
  expect_caution(one <- by_size(~ y + I(x > 0), subset = village == 3), "one PSU \\(3\\)")
  expect_equal(coef(one)[["y"]], mean(villages$y[21:30]))
  expect_true(all(is.na(c(vcov(one), expect_silent(confint(one))))))
  stratum <- cluster_mean(~y, villages, ~village, ~size, 20, subset = village == 3)
  expect_equal(c(vcov(stratum), stratum$df), c(0.75 * var(villages$y[21:30]) / 10, 9))
})

test_that("rare and very common proportions get Korn and Graubard's interval, as in survey", {
  skip_if_not_installed("survey")
  villages$rare <- 1:200 %in% c(4, 7, 95)
  design <- survey::svydesign(~village, weights = ~size, data = villages)
  theirs <- as.vector(confint(survey::svyciprop(~rare, design, method = "beta", level = 0.9)))
  ours <- cluster_mean(~ rare + I(1 - rare) + I(x > 0), villages, ~village, method = "pps", level = 0.9)
  expect_equal(unname(confint(ours)[1:2, ]), rbind(theirs, 1 - rev(theirs), deparse.level = 0))
  expect_equal(unname(diff(confint(ours)[3, ])), 2 * qt(0.95, 19) * sqrt(vcov(ours)[3, 3]))
  expect_output(print(ours), "Korn and Graubard")
  total <- cluster_total(~rare, villages, ~village, n_elements = 1e9, method = "pps", level = 0.9)
  expect_equal(c(confint(total)), 1e9 * theirs, tolerance = 1e-6)
})

test_that("a proportion without variance has an interval of some width, but in a census", {
  size <- 200 * (qt(0.975, 199) / qt(0.975, 19))^2
  limits <- confint(by_size(~ I(x > 9) + I(seq_along(x) %% 10 < 3)))
  expect_equal(unname(limits[1, ]), c(0, 1 - 0.025^(1 / size)))
  expect_gt(diff(limits[2, ]), 0.1)
  expect_equal(c(confint(cluster_mean(~ I(x > 9), villages, ~village, ~10, 20))), c(0, 0))
})

test_that("intervals for a rare outcome cover it, in unequal and clustered PSUs", {
  withr::local_seed(1)
  psu <- rep(1:300, sample(10:80, 300, replace = TRUE))
  frame <- data.frame(psu, case = runif(length(psu)) < plogis(rnorm(300, -4.8, 0.7))[psu])
  covered <- replicate(200, {
    limits <- confint(cluster_mean(~case, draw_sample(frame, ~psu, m = 25, n = 8), ~.psu, ~.psu_size, 300))
    limits[1] <= mean(frame$case) && mean(frame$case) <= limits[2]
  })
  expect_gt(mean(covered), 0.93)
})
