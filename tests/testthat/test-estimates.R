# Two small worked examples: books on the shelves of bookcases, and cattle on farms.
bookcases <- data.frame(
  bookcase = rep(c(6, 10, 11, 13, 16, 20, 21, 22, 24, 25), each = 2), shelves = rep(c(7, 6, 7), c(6, 6, 8)),
  books = c(24, 21, 30, 20, 21, 17, 21, 19, 32, 28, 26, 26, 18, 18, 15, 21, 21, 14, 17, 17)
)
cattle <- data.frame(
  draw = 1:14, sampled = c(3, 3, 5, 7, 10, 11, 12, 12, 12, 13, 14, 19, 20, 20),
  cattle = c(30, 58, 14, 73, 162, 88, 102, 102, 203, 134, 195, 272, 242, 242)
)
books <- function(estimator, ...) estimator(~books, bookcases, ~bookcase, ~shelves, ...)
estimate_and_variance <- function(x) unname(c(coef(x), vcov(x)))

test_that("the bookcase results are reproduced", {
  unbiased <- books(cluster_mean, 25, 161, "unbiased")
  expect_equal(round(estimate_and_variance(unbiased), 6), c(21.972050, 0.984964))
  expect_equal(as.data.frame(unbiased)$var_within, 1957.5 / (10 * 25 * 6.44^2))
  expect_equal(estimate_and_variance(books(cluster_total, 25)), c(3537.5, 159.785012^2))
  expect_equal(round(estimate_and_variance(books(cluster_mean, 25, 161)), 6), c(21.119403, 1.349402))
  expect_equal(round(estimate_and_variance(books(cluster_mean, 25)), 6), c(21.119403, 1.246704))
  ratio_total <- estimate_and_variance(books(cluster_total, 25, 161, "ratio"))
  expect_equal(ratio_total, estimate_and_variance(books(cluster_mean, 25, 161)) * c(161, 161^2))
  table <- summary(unbiased)$clusters
  expect_equal(table$total, c(157.5, 175, 133, 120, 180, 156, 126, 126, 122.5, 119))
  expect_equal(table$variance, c(4.5, 50, 8, 2, 8, 0, 0, 18, 24.5, 0))
  expect_equal(c(confint(unbiased)), coef(unbiased) + qt(c(0.025, 0.975), 9) * sqrt(c(vcov(unbiased))))
  expect_snapshot(summary(unbiased))
})

test_that("the cattle results are reproduced", {
  mean <- cluster_mean(~ I(cattle / sampled), cattle, ~draw, method = "pps")
  expect_equal(round(unname(c(coef(mean), sqrt(vcov(mean)))), 6), c(11.673616, 1.142764))
  total <- cluster_total(~ I(cattle / sampled), cattle, ~draw, n_elements = 2072, method = "pps")
  expect_equal(estimate_and_variance(total), estimate_and_variance(mean) * c(2072, 2072^2))
})

test_that("equal clusters give the mean squares, with one-stage and stratified samples as limits", {
  d <- toy_frame(ssus = 1, elements = 5)
  squares <- anova(lm(y ~ factor(psu), d))[["Mean Sq"]]
  one_stage <- cluster_mean(~y, d, ~psu, ~5, 40)
  expect_equal(unlist(summary(one_stage)$mean_squares[-1]), c(between = squares[1], within = squares[2]))
  expect_equal(c(vcov(one_stage), one_stage$var_within[[1]]), c((1 - 12 / 40) * squares[1] / 60, 0))
  stratified <- cluster_mean(~y, d, ~psu, ~20, 12)
  expect_equal(c(vcov(stratified), stratified$var_between[[1]]), c((1 - 5 / 20) * squares[2] / 60, 0))
  expect_null(summary(books(cluster_mean))$mean_squares)
})

test_that("results equal survey's on apiclus2, covariances, factors and missing values included", {
  api <- survey_data("apiclus2")
  design <- survey::svydesign(~ dnum + snum, fpc = ~ fpc1 + fpc2, data = api)
  agree <- function(ours, theirs) {
    expect_equal(coef(ours), coef(theirs), tolerance = 1e-10)
    expect_equal(vcov(ours), vcov(theirs), tolerance = 1e-10)
  }
  for (formula in c(~ api00 + api99 + stype, ~enroll, ~ enroll + stype)) {
    mean <- cluster_mean(formula, api, ~dnum, ~fpc2, 757, na.rm = TRUE)
    total <- cluster_total(formula, api, ~dnum, ~fpc2, 757, na.rm = TRUE)
    agree(mean, survey::svymean(formula, design, na.rm = TRUE))
    agree(total, survey::svytotal(formula, design, na.rm = TRUE))
    expect_equal(mean$deff, deff(survey::svymean(formula, design, na.rm = TRUE, deff = TRUE)))
    expect_equal(total$deff, deff(survey::svytotal(formula, design, na.rm = TRUE, deff = TRUE)))
  }
  api$api00[c(4, 20, 21)] <- NA
  design <- update(design, api00 = replace(api00, c(4, 20, 21), NA))
  agree(cluster_mean(~api00, api, ~dnum, ~fpc2, 757, na.rm = TRUE), survey::svymean(~api00, design, na.rm = TRUE))
  agree(cluster_total(~api00, api, ~dnum, ~fpc2, 757, na.rm = TRUE), survey::svytotal(~api00, design, na.rm = TRUE))
  replaced <- function(w) survey::svymean(~api00, survey::svydesign(~dnum, weights = w, data = api), na.rm = TRUE)
  takes <- ave(api$snum, api$dnum, FUN = length)
  agree(cluster_mean(~api00, api, ~dnum, ~fpc2, na.rm = TRUE), replaced(api$fpc2 / takes))
  agree(cluster_mean(~api00, api, ~dnum, method = "pps", na.rm = TRUE), replaced(1 / takes))
})

test_that("over every possible sample, the unbiased estimator and its variance estimator are exactly unbiased", {
  population <- list(c(1, 4, 6), c(2, 9), c(3, 3, 8, 12), c(5, 7, 20))
  outcomes <- NULL
  for (pair in combn(4, 2, simplify = FALSE)) {
    subsamples <- lapply(population[pair], combn, 2, simplify = FALSE)
    for (first in subsamples[[1]]) {
      for (second in subsamples[[2]]) {
        s <- data.frame(
          y = c(first, second), psu = rep(pair, each = 2), size = rep(lengths(population)[pair], each = 2)
        )
        chance <- 1 / (6 * prod(lengths(subsamples)))
        outcomes <- rbind(outcomes, c(chance, estimate_and_variance(cluster_total(~y, s, ~psu, ~size, 4))))
      }
    }
  }
  expect_equal(colSums(outcomes[, 1] * outcomes[, -1]), c(80, sum(outcomes[, 1] * (outcomes[, 2] - 80)^2)))
})

test_that("far from zero the variance keeps its digits", {
  far <- cluster_mean(~ I(books + 1e14), bookcases, ~bookcase, ~shelves, 25)
  expect_equal(c(vcov(far)), c(vcov(books(cluster_mean, 25))), tolerance = 1e-12)
})

test_that("a lacking count is named, with the method that does without it", {
  expect_refusal(books(cluster_mean, 25, method = "unbiased"), "needs `n_elements`.*\"ratio\" does without")
  expect_refusal(books(cluster_total), "needs `n_psu`.*\"ratio\" does without `n_psu`.*needs `n_elements`")
  expect_refusal(books(cluster_total, 25, method = "pps"), "needs `n_elements`.*\"unbiased\" does without")
  expect_refusal(cluster_mean(~books, bookcases, ~bookcase), "needs `psu_size`.*\"pps\" does without")
})

test_that("counts that contradict the sample are refused", {
  expect_refusal(books(cluster_mean, 9), "sample alone has 10 PSUs")
  expect_refusal(books(cluster_mean, 25, 60), "alone hold 67")
  expect_refusal(cluster_mean(~books, bookcases, ~bookcase, ~1), "below the sample count")
  expect_refusal(cluster_mean(~books, bookcases, ~bookcase, ~books), "varies within")
  expect_refusal(cluster_mean(~books, bookcases[-1, ], ~bookcase, ~shelves, 25), "Only one.*PSU 6")
  expect_refusal(cluster_mean(~books, bookcases, ~ bookcase / shelves, ~shelves), "PSU alone")
  bookcases$books[1] <- NA
  expect_refusal(cluster_mean(~books, bookcases, ~bookcase, ~shelves, 25, 161, "unbiased", na.rm = TRUE), "\"ratio\"")
})

test_that("a method that does not fit how draw_sample() drew gets a warning", {
  frame <- toy_frame(psus = 40)
  withr::local_seed(1)
  equal <- draw_sample(frame, ~psu, m = 10, n = 4)
  by_size <- draw_sample(frame, ~psu, m = 10, n = 4, size = "count", replace = TRUE)
  stratified <- draw_sample(frame, ~psu, m = c(2, 3, 9), n = 4, strata = ~stratum)
  expect_no_warning(ratio <- cluster_mean(~y, equal, ~.psu, ~.psu_size))
  expect_no_warning(pps <- cluster_mean(~y, by_size, ~.psu, method = "pps"))
  expect_equal(c(coef(ratio), coef(pps)), c(
    y = weighted.mean(equal$y, equal$.weight), y = weighted.mean(by_size$y, by_size$.weight)
  ))
  expect_caution(cluster_mean(~y, equal, ~.psu, method = "pps"), "not in proportion.*\"pps\"")
  expect_caution(cluster_mean(~y, by_size, ~.psu, ~.psu_size), "not in proportion.*\"ratio\"")
  expect_caution(cluster_total(~y, stratified, ~.psu, ~.psu_size, 40), "follow strata")
  expect_caution(cluster_mean(~y, equal[-1, ], ~.psu, ~.psu_size), "subset")
})
