test_that("the ten published results on the Maryland population are reproduced", {
  md <- maryland()
  published <- rbind(
    PSU = c(0.007979563, 1.455575239, 0.005452179, 0.007878320, 1.455574516, 0.005383378),
    SSU = c(0.03661379, 1.42824599, 0.02499474, 0.03652265, 1.42825477, 0.02493392),
    TRACT = c(0.2603356, 1.8405833, 0.1239151, 0.009458290, 1.454058071, 0.006462716),
    block = c(0.3495410, 1.9488250, 0.1520824, 0.01643324, 1.44797251, 0.01122178)
  )
  for (unit in rownames(published)) {
    id <- md[[unit]]
    got <- c(BW2stageSRS(md$y1, id)[c(1, 2, 6)], BW2stagePPS(md$y1, share(id), id)[c(1, 2, 6)])
    expect_lt(max(abs(got / published[unit, ] - 1)), 5e-7)
  }
  expect_equal(
    unname(BW3stagePPS(md$y1, rep(1 / 95, 95), md$TRACT, md$block)),
    c(0.2575952, 1.8405833, 0.2714429, 2.1074463, 1.4631180, 1.4340460, 1.6259039, 0.1227709, 0.1141049),
    tolerance = 1e-7
  )
  expect_equal(BW3stagePPS(md$y1, share(md$TRACT), md$TRACT, md$block), c(
    B = 0.009458290, W = 1.454058071, W2 = 0.272308839, W3 = 1.685246592, "unit relvar" = 1.463117997,
    k1 = 1.000272271, k2 = 1.337934080, delta1 = 0.006462716, delta2 = 0.139106579
  ))
})

test_that("units with one member get what PracTools 1.7.5 gives them", {
  api <- survey_data("apipop")
  expect_equal(BW2stageSRS(api$api00, api$dnum), c(
    B2 = 6.07574127346524, W2 = 0.261947246404608, "unit relvar" = 0.0372226375593375,
    "B2+W2" = 6.33768851986985, k = 170.264358880178, delta = 0.958668330640839
  ))
  expect_equal(BW2stagePPS(api$api00, share(api$dnum), api$dnum, "zero")[["W2"]], 0.0155671242790804)
  mixed <- BW3stagePPS(api$api00, share(api$cnum), api$cnum, api$dnum, "mean", "zero")
  expect_equal(unname(mixed[c("W2", "W3")]), c(2.80235438609924, 0.123028079688693))
})

test_that("random frames agree with the definitions", {
  for (seed in 1:20) {
    d <- toy_frame(seed, ssus = 1:4, elements = 1:4)
    p <- proportions(withr::with_seed(seed, runif(12, 1, 3)))
    for (lonely in c("mean", "zero")) {
      expected <- plain_frame(d$y, d$psu, d$ssu, p, lonely)
      expect_equal(BW3stagePPS(d$y, p, d$psu, d$ssu, lonely, lonely)[1:4], expected)
      expect_equal(unname(BW2stagePPS(d$y, p, d$psu, lonely)[1:2]), unname(expected[1:2]))
      equal <- plain_frame(d$y, d$psu, d$ssu, rep(1 / 12, 12), lonely)
      expect_equal(unname(BW2stageSRS(d$y, d$psu, lonely)[1:2]), unname(equal[1:2]) * c(12 / 11, 1))
    }
  }
})

test_that("a one-element PSU gets the mean in W if either rule says so", {
  d <- rbind(toy_frame()[c("psu", "ssu", "y")], list(13, 1, 25))
  within <- function(...) BW3stagePPS(d$y, share(d$psu), d$psu, d$ssu, ...)[["W"]]
  expect_identical(within("zero", "mean"), within("mean", "mean"))
  expect_identical(within("mean", "zero"), within("mean", "mean"))
  expect_lt(within("zero", "zero"), within("mean", "mean"))
})

test_that("certain PSUs are left out with a warning", {
  d <- toy_frame()
  rest <- d[d$psu != 1, ]
  expect_caution(got <- BW2stagePPS(d$y, c(1, rep(1 / 11, 11)), d$psu), "certain.*PSU 1")
  expect_equal(got, BW2stagePPS(rest$y, rep(1 / 11, 11), rest$psu))
})

test_that("na.rm gives the result of the rows that remain", {
  d <- toy_frame()
  d$y[c(1, 40, 41)] <- NA
  kept <- na.omit(d)
  expect_equal(BW2stageSRS(d$y, d$psu, na.rm = TRUE), BW2stageSRS(kept$y, kept$psu))
  d$y[d$psu == 3] <- NA
  kept <- na.omit(d)
  expect_caution(got <- BW3stagePPS(d$y, rep(1 / 12, 12), d$psu, d$ssu, na.rm = TRUE), "left off the frame")
  expect_equal(got, BW3stagePPS(kept$y, rep(1 / 11, 11), kept$psu, kept$ssu))
})
