# One test for each row of the table in ?`svystage-practools`.

test_that("SSU ids may be text that sorts in another order than the PSUs, or restart in each PSU", {
  md <- maryland()
  tract <- match(md$TRACT, sort(unique(md$TRACT)))
  pasted <- BW3stagePPS(md$y1, share(tract), tract, paste(tract, md$BLKGROUP))
  expect_equal(round(pasted[["W3"]], 4), 1.6852)
  expect_equal(BW3stagePPS(md$y1, share(tract), tract, md$BLKGROUP), pasted)
})

test_that("a named pp is matched by name", {
  md <- maryland()
  expect_equal(round(BW2stagePPS(md$y1, rev(share(md$TRACT)), md$TRACT)[["delta"]], 4), 0.0065)
})

test_that("BW3stagePPSe's W3 averages to the frame's with unequal numbers of SSUs", {
  md <- maryland()[c("TRACT", "BLKGROUP", "y1")]
  sizes <- table(md$TRACT)
  withr::local_seed(1)
  draws <- replicate(100, {
    s <- draw_sample(md, ~ TRACT / BLKGROUP, 20, 3, 12, size = "count", replace = TRUE)
    Qi <- as.vector(sizes[as.character(s$TRACT)])
    dat <- data.frame(y = s$y1, psuID = s$.psu, ssuID = s$.ssu, w1i = nrow(md) / (20 * Qi), w2ij = 1, w = s$.weight)
    counts <- list(once(s$.psu_size, s$.psu), once(Qi, s$.psu), once(s$.ssu_size, s$.psu, s$.ssu))
    BW3stagePPSe(dat, "y", counts[[1]], counts[[2]], counts[[3]], 20, lonely.TSU = "zero")[["W3"]]
  })
  expect_averages(rbind(draws), 1.6852)
})

test_that("Henry's design effect is the same in any unit", {
  api <- survey_data("apistrat")
  expect_equal(deffH(api$pw, api$enroll / 1000, api$api.stu), deffH(api$pw, api$enroll, api$api.stu))
})

test_that("Spencer's design effect has the term in the covariance of residuals and weights", {
  api <- survey_data("apistrat")
  expect_equal(deffS(1 / (200 * api$pw), api$pw, api$api00), 7.23896225452602)
})

test_that("deffCR takes letters as strata, however many", {
  d <- toy_frame(psus = 24)
  for (count in c(1, 2, 3, 12)) {
    stratum <- d$psu %% count + 1
    with_strata <- function(strata) deffCR(d$w, strata, d$psu, y = d$y, stages = rep(2, count))
    expect_equal(with_strata(letters[stratum])[[2]], with_strata(stratum)[[2]])
    expect_identical(with_strata(letters[stratum])[[1]]$stratum, letters[1:count])
  }
})

test_that("CVcalc2 derives k, and compares a given one with a tolerance", {
  expected <- sqrt(0.26 / 20 + 1.84 / 100)
  expect_equal(CVcalc2(V = 1.46, m = 20, nbar = 5, Bsq = 0.26, Wsq = 1.84), expected)
  expect_equal(CVcalc2(V = 1.46, m = 20, nbar = 5, k = 1.44, delta = 0.124, Bsq = 0.26, Wsq = 1.84), expected)
})

test_that("clusOpt2 with a delta of zero says that there is no optimum, and what to do", {
  expect_refusal(clusOpt2(750, 100, 0, 1, tot.cost = 1e5), "no finite optimum.*cap the take")
})
