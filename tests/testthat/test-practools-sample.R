frame <- toy_frame(2, psus = 40, ssus = 4:9, elements = 6:14)
draw_three <- function(...) {
  s <- draw_sample(frame, ~ psu / ssu, 10, 6, 3, size = "count", replace = TRUE)
  s$Qi <- tabulate(frame$psu)[s$psu]
  s$w1i <- nrow(frame) / (10 * s$Qi)
  data.frame(s[c("y", "Qi", "w1i", ".psu_size", ".ssu_size")], psuID = s$.psu, ssuID = s$.ssu, w = s$.weight,
             w2ij = s$.weight * 3 / s$.ssu_size)
}
three_stages <- function(s, Qij = once(s$.ssu_size, s$psuID, s$ssuID), ...) {
  BW3stagePPSe(s, "y", once(s$.psu_size, s$psuID), once(s$Qi, s$psuID), Qij, 10, ...)
}
draw_two <- function() draw_sample(frame, ~psu, 10, 5, size = "count", replace = TRUE)
two_stages <- function(s, ni = table(s$.psu), m = 10, scale = 1, ...) {
  sizes <- once(s$.psu_size, s$.psu)
  BW2stagePPSe(sizes, ni, s$y, s$.psu, s$.weight, m, scale * sizes / nrow(frame), ...)
}

test_that("the reference samples give their recorded values", {
  s <- read.csv(reference_file("two-stage-sample.csv"))
  expect_equal(BW2stagePPSe(once(s$Ni, s$psu), table(s$psu), s$y1, s$psu, s$w, 24, once(s$pp, s$psu)) / c(
    870043885689.196, 2273572763091.79, 0.0294033037043388, 1.26971258914978, 1.00112275599806, 0.0226333184483954
  ), c(Vpsu = 1, Vssu = 1, B = 1, W = 1, k = 1, delta = 1))
  s <- read.csv(reference_file("three-stage-sample.csv"))
  got <- BW3stagePPSe(s, "y1", once(s$Ni, s$psuID), once(s$Qi, s$psuID), once(s$Qij, s$ssuID), 20)
  expect_equal(got[1:3], c(Vpsu = -249303283117.362, Vssu = 477404202787.89, Vtsu = 2018806180061.77))
  expect_equal(
    got[c("W", "k2", "delta1")], c(W = 1.68686835102019, k2 = 1.20674929084464, delta1 = -0.00616792884445531)
  )
})

test_that("estimates average to the frame's components, with unequal PSUs and unequal numbers of SSUs", {
  withr::local_seed(1)
  truth <- BW3stagePPS(frame$y, share(frame$psu), frame$psu, frame$ssu)
  unscale <- function(parts, total) parts * (total / sum(frame$y))^2
  expect_gt(length(unique(table(unique(draw_three()[c("psuID", "ssuID")])$psuID))), 1)
  expect_averages(targets = truth[c("B", "W2", "W3")], replicate(400, {
    s <- draw_three()
    unscale(three_stages(s)[c("B", "W2", "W3")], sum(s$w * s$y))
  }))
  expect_averages(targets = truth[c("B", "W")], replicate(400, {
    s <- draw_two()
    unscale(two_stages(s)[c("B", "W")], sum(s$.weight * s$y))
  }))
})

test_that("they equal sample_components for totals, lonely units included", {
  withr::local_seed(2)
  s <- draw_two()[-(2:5), ]
  s$.weight[1] <- 5 * s$.weight[1]
  s$.element <- NULL
  t <- draw_three()
  t <- t[!(t$psuID == 1 & t$ssuID > 1) & !(t$psuID == 2 & t$ssuID == 1 & duplicated(t[c("psuID", "ssuID")])), ]
  for (lonely in c("mean", "zero")) {
    parts <- sample_components(~y, s, ~.psu, ~.weight, psu_size = ~.psu_size, estimator = "total", lonely = lonely)
    expect_equal(two_stages(s, lonely.SSU = lonely)[3:6], unlist(parts[c("B", "W", "k", "delta")]))
    parts <- sample_components(~y, t, ~ psuID / ssuID, ~w,
      psu_size = ~.psu_size, ssu_size = ~.ssu_size, estimator = "total", lonely = lonely
    )
    expect_equal(three_stages(t, lonely.SSU = lonely, lonely.TSU = lonely)[c(4, 7, 8)], components_of(parts)[-2])
  }
})

test_that("a one-element PSU is given the mean variance of the outcome, not of its weighted values", {
  y <- c(1, 3, 2, 8, 5)
  got <- BW2stagePPSe(c(10, 20, 30), c(2, 2, 1), y, c(1, 1, 2, 2, 3), c(5, 5, 10, 10, 30), 3, rep(1 / 3, 3))
  expect_equal(got[["W"]], 3 * (10^2 * 2 + 20^2 * 18 + 30^2 * 10) / 270^2)
})

test_that("SSU counts are matched by name, by table or to the sorted ids, in any row order", {
  s <- withr::with_seed(3, draw_three())
  expected <- three_stages(s)
  expect_equal(three_stages(s, tapply(s$.ssu_size, s[c("psuID", "ssuID")], unique)), expected)
  s$ssuID <- paste(s$psuID, s$ssuID)
  by_ssu <- tapply(s$.ssu_size, s$ssuID, unique)
  expect_equal(three_stages(s, rev(by_ssu)), expected)
  expect_caution(got <- three_stages(s, as.vector(by_ssu)), "another order")
  expect_equal(got, expected)
  by_psu <- function(x) tapply(x, s$psuID, unique)
  expect_equal(BW3stagePPSe(s[order(s$y), ], 1, by_psu(s$.psu_size), by_psu(s$Qi), by_ssu, 10), expected)
})

test_that("counts that contradict the data are refused", {
  s <- withr::with_seed(3, draw_two())
  expect_refusal(two_stages(s, m = 12), "`m` is 12, but `psuID` has 10 PSUs")
  expect_refusal(two_stages(s, ni = rep(4, 10)), "`ni` differs")
  expect_refusal(two_stages(transform(s, .psu_size = 3)), "`Ni` is below the sample count in PSUs 1, 2")
  expect_refusal(two_stages(transform(s, .weight = -.weight)), "`w` must be positive")
  expect_refusal(two_stages(transform(s, y = replace(y, 2, NA))), "1 missing value \\(row 2\\). Remove")
  expect_caution(two_stages(s, scale = 10), "different scales")
  t <- withr::with_seed(3, draw_three())
  expect_refusal(three_stages(transform(t, .ssu_size = 2)), "`Qij` is below the sample count in SSUs 1/1")
  expect_refusal(three_stages(transform(t, w1i = w)), "`w1i` varies within PSUs")
  expect_refusal(three_stages(t[names(t) != "w2ij"]), "lacks the column `w2ij`")
  expect_refusal(BW3stagePPSe(t, "z", 1, 1, 1, 10), "`v` must name")
})
