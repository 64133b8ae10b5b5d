d <- toy_frame(psus = 15)

test_that("random samples agree with the definitions", {
  for (seed in 1:5) {
    d <- toy_frame(seed, psus = 15)
    d$rows <- ave(d$y, d$psu, FUN = length)
    d$ssus <- ave(d$ssu, d$psu, FUN = max)
    d$ssu_rows <- ave(d$y, d$psu, d$ssu, FUN = length)
    for (estimator in c("mean", "total")) {
      ours <- function(...) {
        components_of(sample_components(~y, d, ..., weights = ~w, strata = ~stratum, estimator = estimator))
      }
      expect_equal(ours(~psu), plain_sample(d, estimator, 2))
      expect_equal(ours(~psu, psu_size = ~ 4 * rows), plain_sample(d, estimator, 2, 0.25))
      expect_equal(ours(~ psu / ssu), plain_sample(d, estimator, 3))
      with_counts <- ours(~ psu / ssu, psu_size = ~ 2 * ssus, ssu_size = ~ 5 * ssu_rows)
      expect_equal(with_counts, plain_sample(d, estimator, 3, 0.5, 0.2))
    }
  }
})

test_that("with equal takes the components add up to survey's squared CV", {
  skip_if_not_installed("survey")
  d <- toy_frame(psus = 15, ssus = 3, elements = 4)
  d$psu <- (d$psu - 1) %/% 3
  squared_cv <- function(estimate, data) {
    design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = data, nest = TRUE)
    drop(survey::cv(estimate(~y, design, na.rm = TRUE)))^2
  }
  parts <- sample_components(~y, d, ~psu, ~w, ~stratum)
  expect_equal(parts$B / 15 + parts$W / 180, squared_cv(survey::svymean, d))
  parts <- sample_components(~y, d, ~ psu / ssu, ~w, ~stratum, estimator = "total")
  expect_equal(parts$B / 15 + parts$W2 / 45 + parts$W3 / 180, squared_cv(survey::svytotal, d))

  d$y[1:12] <- NA
  parts <- sample_components(~y, d, ~psu, ~w, ~stratum, na.rm = TRUE)
  expect_equal(parts$B / 15 + parts$W / 180, squared_cv(survey::svymean, d))

  withr::local_options(survey.lonely.psu = "average")
  d <- transform(toy_frame(psus = 15, ssus = 3, elements = 4), stratum = ifelse(psu == 1, 0, stratum))
  parts <- sample_components(~y, d, ~psu, ~w, ~stratum, lonely_psu = "average")
  expect_equal(parts$B / 15 + parts$W / 180, squared_cv(survey::svymean, d))
})

test_that("a stratum with one PSU fails, or as a certainty adds nothing to B", {
  d$stratum[d$psu == 1] <- 0
  expect_refusal(sample_components(~y, d, ~psu, ~w, ~stratum), "only one PSU in stratum 0.*lonely_psu")
  got <- sample_components(~y, d, ~psu, ~w, ~stratum, estimator = "total", lonely_psu = "certainty")
  rest <- d[d$psu != 1, ]
  expect_equal(got$B * sum(d$w * d$y)^2 / 15, plain_sample(rest, "total", 2)[["B"]] * sum(rest$w * rest$y)^2 / 14)
  expect_refusal(sample_components(~y, d, ~psu, ~w, ~psu, lonely_psu = "average"), "every stratum")
})

test_that("a survey design supplies the ids and weights, and a domain keeps its PSUs", {
  nhanes <- survey_data("nhanes", "nhanes")
  design <- survey::svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = nhanes)
  from_frame <- function(data) sample_components(~HI_CHOL, data, ~SDMVPSU, ~WTMEC2YR, ~SDMVSTRA, na.rm = TRUE)
  expect_equal(tidy(sample_components(~HI_CHOL, design, na.rm = TRUE)), tidy(from_frame(nhanes)))
  kept <- !(nhanes$SDMVSTRA == 75 & nhanes$SDMVPSU == 1)
  nhanes$HI_CHOL[!kept] <- NA
  described <- c("B", "W", "k", "delta", "delta_low", "delta_high")
  expect_equal(sample_components(~HI_CHOL, design[kept, ], na.rm = TRUE)[described], from_frame(nhanes)[described])
  expect_refusal(sample_components(~HI_CHOL, design, weights = ~WTMEC2YR), "supplies")
  expect_refusal(sample_components(~HI_CHOL, survey::as.svrepdesign(design)), "svydesign")

  d$row <- seq_len(nrow(d))
  stages <- function(ids) names(sample_components(~y, survey::svydesign(ids, weights = ~w, data = d)))
  expect_false("W3" %in% stages(~ psu + row))
  expect_true("W3" %in% stages(~ psu + ssu + row))
})

test_that("groups are populations of their own, and rows of weight zero are not in the sample", {
  groups <- sample_components(~y, d, ~ psu / ssu, ~w, by = ~stratum)
  expect_equal(unlist(groups[2, -(1:2)]), unlist(sample_components(~y, d[d$stratum == 2, ], ~ psu / ssu, ~w)[-1]))
  extra <- rbind(d, transform(d[1:3, ], w = 0, y = c(NA, 1, 1e9)))
  expect_equal(tidy(sample_components(~y, extra, ~psu, ~w)), tidy(sample_components(~y, d, ~psu, ~w)))
})

test_that("the interval is the jackknife that refits without each PSU", {
  d <- toy_frame(psus = 10, ssus = 3, elements = 4)
  d$stratum <- 1
  for (estimator in c("mean", "total")) {
    scaled <- function(data) {
      two <- plain_sample(data, estimator, 2)
      three <- plain_sample(data, estimator, 3)
      log(1 + c(12 * two[["B"]] / two[["W"]], 4 * three[["W2"]] / three[["W3"]]))
    }
    se <- sqrt(0.9 * rowSums((sapply(1:10, function(i) scaled(d[d$psu != i, ])) - scaled(d))^2))
    ratio <- exp(scaled(d) + qt(0.95, 9) * se %o% c(-1, 1))
    expected <- (ratio - 1) / (ratio - 1 + c(12, 4))
    ours <- function(cluster) sample_components(~y, d, cluster, ~w, estimator = estimator, level = 0.9)
    expect_equal(unname(unlist(ours(~psu)[c("delta_low", "delta_high")])), expected[1, ])
    expect_equal(unname(unlist(ours(~ psu / ssu)[c("delta2_low", "delta2_high")])), expected[2, ])
  }
})

test_that("the interval covers at least 91 percent with 40 PSUs of normal data, in strata of two as well", {
  withr::local_seed(1)
  d <- data.frame(sample = rep(1:1500, each = 400), psu = rep(1:40, each = 10), w = 50)
  d$y <- 20 + rep(rnorm(1500 * 40), each = 10) + rnorm(nrow(d), sd = 3)
  for (strata in c(~sample, ~ sample + I(psu %% 20))) {
    parts <- sample_components(~y, d, ~psu, ~w, strata, by = ~sample)
    expect_gte(mean(parts$delta_low < 0.1 & parts$delta_high > 0.1), 0.91)
  }
})

test_that("the scale of the weights does not matter, and ~1 is a self-weighting sample", {
  parts <- function(...) tidy(sample_components(~y, d, ...))
  expect_equal(parts(~ psu / ssu, ~ 1000 * w), parts(~ psu / ssu, ~w))
  expect_equal(parts(~psu, ~1), parts(~psu, ~ I(0 * w + 7)))
})

test_that("two PSUs give the widest interval, not a missing one", {
  parts <- sample_components(~y, toy_frame(psus = 2, ssus = 2, elements = 3), ~psu, ~w)
  expect_equal(c(parts$delta_low, parts$delta_high), c(-1 / 5, 1))
})

test_that("weights and counts that cannot be are refused", {
  expect_refusal(sample_components(~y, d, ~psu, ~ I(w - 6)), "must not be negative \\(rows")
  expect_refusal(sample_components(~y, d, ~psu, ~ I(0 * w)), "zero in every row")
  expect_refusal(sample_components(~y, d, ~psu, ~ replace(w, 2, NA)), "missing value \\(row 2\\)")
  expect_refusal(sample_components(~y, d, ~psu, ~ w + x), "one column")
  expect_refusal(sample_components(~y, d, ~psu), "`weights` is missing")
  expect_refusal(sample_components(~y, d, ~psu, ~w, psu_size = ~10), "`psu_size` is below the sample count")
  expect_refusal(sample_components(~y, d, ~psu, ~w, ssu_size = ~w), "needs three stages")
  expect_refusal(sample_components(~y, d, ~psu, ~w, level = 95), "below 1")
})

test_that("SSUs, strata and groups whose weights are all zero are as if removed", {
  d$stratum[d$psu == 1] <- 0
  d$w[d$stratum < 2 | (d$psu == 2 & d$ssu == 1)] <- 0
  for (cluster in c(~psu, ~ psu / ssu)) {
    parts <- function(data, ...) tidy(sample_components(~y, data, cluster, ~w, ...))
    expect_equal(parts(d, ~stratum), parts(d[d$w > 0, ], ~stratum))
    expect_equal(parts(d, by = ~stratum), parts(d[d$w > 0, ], by = ~stratum))
  }
})

test_that("a row outside a subsample may lack its weight, and counts as sampled", {
  outside <- seq_len(nrow(d)) %% 3 == 0
  d$y[outside] <- NA
  parts <- function(data) tidy(sample_components(~y, data, ~psu, ~w, na.rm = TRUE))
  expect_equal(parts(transform(d, w = replace(w, outside, NA))), parts(d))
  expect_equal(parts(d)$delta, parts(d[!outside, ])$delta)
})

test_that("a domain has the degrees of freedom of its own PSUs, and one PSU gives no components", {
  d$few <- ifelse(d$psu <= 4, d$y, NA)
  d$one <- ifelse(d$psu == 4, d$y, NA)
  expect_caution(parts <- sample_components(~ few + one, d, ~psu, ~w, na.rm = TRUE), "`one` lie within one PSU")
  expect_identical(is.na(parts$B), c(FALSE, TRUE))
  narrower <- sample_components(~few, d, ~psu, ~w, level = 0.8, na.rm = TRUE)
  expect_equal(log(parts$cv_factor[1]) / log(narrower$cv_factor), qt(0.975, 3) / qt(0.9, 3))
  expect_refusal(allocate_sample(parts, c(50, 5), cv = 0.1), "no finite `B` for `one`")
})

test_that("for an outcome of 1 percent the interval covers 90 percent, and a planned CV's keeps a width", {
  withr::local_seed(1)
  d <- data.frame(sample = rep(1:600, each = 800), psu = rep(1:40, each = 20))
  d$y <- rbinom(nrow(d), 1, rep(rbeta(600 * 40, 0.19, 18.81), each = 20))
  parts <- suppressWarnings(sample_components(~y, d, ~psu, ~1, ~sample, by = ~sample))
  expect_gte(sum(parts$delta_low < 0.05 & parts$delta_high > 0.05, na.rm = TRUE) / 600, 0.9)
  plan <- suppressMessages(allocate_sample(parts[which(is.finite(parts$delta))[1:100], ], c(50, 5), cv = 0.2))
  planned <- predict(plan, list(m = 100, n = c(1, 20)))
  expect_gt(min(planned$cv_high / planned$cv_low), 1.15)
  truth <- sqrt(99 * (0.05 + 0.95 / planned$n) / 100)
  expect_gte(mean(planned$cv_low < truth & planned$cv_high > truth), 0.9)
})

test_that("results do not depend on the threads where the PSUs fill several tasks", {
  withr::local_seed(2)
  big <- data.frame(psu = sample.int(7e4, 2e5, TRUE), y = replace(rexp(2e5), 1:99, NA), w = runif(2e5, 1, 3))
  both <- function(threads) {
    withr::local_options(svystage.threads = threads)
    list(
      tidy(sample_components(~y, big, ~psu, ~w, ~ I(psu %% 3), na.rm = TRUE)),
      tidy(frame_components(~y, big, ~psu, "count", ~ I(psu %% 3), na.rm = TRUE))
    )
  }
  expect_identical(both(1), both(3))
})
