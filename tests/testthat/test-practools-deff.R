d <- toy_frame()

test_that("the recorded values on survey's data are reproduced", {
  api <- survey_data("apistrat")
  expect_equal(wtdvar(api$api00, api$pw), 15190.5862058273)
  expect_equal(deff(api$pw, type = "kish"), 1.18637098473804)
  expect_equal(deff(api$pw, cbind(api$meals, api$ell), api$api00, type = "henry"), 0.346321514563297)
  expect_equal(deffCR(api$pw, y = api$api00, stages = 1), list(
    "deff components" = data.frame(n = 200L, cv2w = 0.186370984738041, deff.w = 1.18637098473804),
    "overall deff = deff.w" = 1.18637098473804
  ))
  api <- survey_data("apiclus2")
  got <- deffCR(api$pw, clvar = api$dnum, y = api$api00, stages = 2)
  expect_equal(got[[2]], c(y = 6.5075124361641))
  expect_equal(got[[1]]["y", "rho"], 0.334556124910491)
})

test_that("the reference sample gives PracTools 1.7.5's stratified results", {
  s <- read.csv(reference_file("two-stage-sample.csv"))
  expect_equal(deffCR(s$w, s$stratum, s$psu, FALSE, y = s$y1, stages = rep(2, 4))[["overall deff"]], 1.49875440389121)
  expect_equal(deffCR(s$w, s$stratum, y = s$y1, stages = rep(1, 4))[["overall deff"]], 1.00957725444242)
  shares <- c("4" = 0.4, "3" = 0.3, "2" = 0.2, "1" = 0.1)
  got <- deff(s$w, y = s$y1, strvar = s$stratum, clvar = s$psu, Wh = shares, stages = rep(2, 4), type = "cr")
  expect_equal(got[["overall deff"]], 1.79695979395364)
})

test_that("each stratum's effect of weights and clusters is survey's design effect, in mixed designs too", {
  skip_if_not_installed("survey")
  parts <- deffCR(d$w, d$stratum, d$psu, y = d$y, stages = c(2, 1, 2))[["strata components"]]
  for (h in c(1, 3)) {
    design <- survey::svydesign(~psu, weights = ~w, data = d[d$stratum == h, ])
    expect_equal(parts$deff.w[h] * parts$deff.c[h], deff(survey::svymean(~y, design, deff = TRUE))[[1]])
  }
  expect_equal(c(parts$deff.c[2], parts$rhoh[2]), c(1, 0))
})

test_that("survey's estimates are handed on to survey", {
  skip_if_not_installed("survey")
  design <- survey::svydesign(~psu, weights = ~w, data = d)
  by_stratum <- survey::svyby(~y, ~stratum, design, survey::svymean, deff = TRUE)
  expect_identical(deff(by_stratum), survey::deff(by_stratum))
  total <- survey::svytotal(~y, survey::as.svrepdesign(design), deff = TRUE)
  expect_identical(deff(object = total, quietly = TRUE), survey::deff(total))
})

test_that("equal weights give design effects of one, or of the share that a regression leaves", {
  equal <- rep(7, nrow(d))
  expect_equal(c(deffK(equal), deffS(1 / equal, equal, d$y)), c(1, 1))
  expect_equal(deffH(equal, d$y, d[c("x", "psu")]), 1 - summary(lm(y ~ x + psu, d))$r.squared)
  expect_equal(wtdvar(c(d$y, NA) + 1e9, c(equal, NA)), var(d$y + 1e9 - 1e9), tolerance = 1e-12)
  expect_equal(deffK(c(2000000000L, 2000000000L)), 1)
})

test_that("Henry's and Spencer's effects are those of lm()'s fit, with aliased and distant predictors", {
  w <- d$w
  covariance <- function(a, b) cov.wt(cbind(a, b), w / sum(w), method = "ML")$cov[1, 2]
  variance <- function(a) covariance(a, a) * length(w) / (length(w) - 1)
  kish <- mean(w^2) / mean(w)^2
  x <- cbind(2, d$x + 100, d$psu, d$x - d$psu)
  fit <- lm(d$y ~ x, weights = w)
  alpha <- coef(fit)[[1]]
  u <- alpha + residuals(fit)
  henry <- kish * variance(u) + (covariance(u^2, w) - 2 * alpha * covariance(u, w)) / mean(w)
  expect_equal(deffH(w, d$y, x), henry / variance(d$y))
  expect_equal(deffH(w, d$y + 1e9, x), deffH(w, d$y + 1e9 - 1e9, x), tolerance = 1e-10)
  p <- 1 / w
  fit <- lm(d$y ~ p, weights = w)
  alpha <- coef(fit)[[1]]
  e <- residuals(fit)
  spencer <- alpha^2 * (kish - 1) + kish * (variance(d$y) - covariance(d$y, p)^2 / variance(p)) +
    (covariance(e^2, w) + 2 * alpha * covariance(e, w)) / mean(w)
  expect_equal(deffS(p, w, d$y), spencer / variance(d$y))
  expect_refusal(suppressWarnings(deffH(c(1, 1, 1, 0), 1:4, c(0, 0, 0, 1))), "no single solution")
  expect_refusal(wtdvar(d$y * 1e200, w), "too large")
})

test_that("weights of zero or less warn, or in deffCR are refused", {
  w <- replace(d$w, 3, -1)
  expect_caution(got <- deffK(w), "zero or less in row 3")
  expect_equal(got, length(w) * sum(w^2) / sum(w)^2)
  expect_caution(deffH(w, d$y, d$x), "zero or less")
  expect_caution(deffS(1 / d$w, w, d$y), "zero or less")
  expect_caution(wtdvar(d$y, w), "zero or less")
  expect_refusal(deffCR(w, y = d$y, stages = 1), "must not be negative \\(row 3\\)")
})

test_that("what has no design effect is refused", {
  expect_refusal(deffCR(d$w / 100, y = d$y, stages = 1), "no more than the sample size")
  expect_refusal(deffCR(d$w, d$psu, d$psu, y = d$y, stages = rep(2, 12)), "only one PSU in strata 1, 2")
  expect_refusal(deffCR(d$w, d$stratum, d$psu, y = d$y, stages = 2), "1 value, but there are 3 strata")
  expect_refusal(deffCR(d$w, y = d$y, stages = 2), "needs `clvar`")
  expect_refusal(deffCR(d$w, d$stratum, Wh = rep(0.5, 3), y = d$y, stages = rep(1, 3)), "sums to 1.5")
  expect_refusal(deffH(d$w, d$y, d$x[-1]), "nothing is recycled")
  expect_refusal(deffS(d$w, d$w, d$y * 0), "no positive weighted variance")
  expect_refusal(wtdvar(c(1, NA, 3), 1:3, na.rm = FALSE), "1 missing value")
  expect_refusal(deff(d$w, type = "henry"), "needs `y`")
  expect_refusal(deff(d$w, type = "kish", stratvar = 1), "`stratvar`")
})

test_that("deffCR warns of weights that sum to about the sample size, and leaves out strata of weight zero", {
  scaled <- 1.02 * d$w / mean(d$w)
  expect_caution(deffCR(scaled, clvar = d$psu, y = d$y, stages = 2), "size of the population")
  expect_no_warning(deffCR(100 * scaled, clvar = d$psu, y = d$y, stages = 2))
  kept <- d$stratum > 1
  expect_equal(
    deffCR(d$w * kept, d$stratum, d$psu, y = d$y, stages = c(2, 2)),
    with(d[kept, ], deffCR(w, stratum, psu, y = y, stages = c(2, 2)))
  )
})

test_that("the other design effects do not depend on the scale of the weights", {
  both <- function(w) c(deffH(w, d$y, d$x), deffS(1 / d$w, w, d$y))
  expect_equal(both(d$w / mean(d$w)), both(d$w))
})
