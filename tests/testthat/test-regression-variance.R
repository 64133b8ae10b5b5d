test_that("CR1 equals sandwich's, with and without weights", {
  skip_if_not_installed("sandwich")
  d <- toy_regression()
  peer <- function(fit) sandwich::vcovCL(fit, d$psu, type = "HC1")
  expect_equal(vcov(kalton_lm(y ~ kind * x, d, ~ psu / ssu, vcov = "CR1")), peer(lm(y ~ kind * x, d)))
  expect_equal(vcov(kalton_lm(y ~ x, d, ~psu, vcov = "CR1", weights = ~w)), peer(lm(y ~ x, d, weights = w)))
})

test_that("CR2 and its degrees of freedom equal clubSandwich's, with weights, PSU dummies and tiny PSUs", {
  skip_if_not_installed("clubSandwich")
  d <- toy_regression()
  households <- toy_regression(psus = 150, ssus = 1, elements = 1:4)
  cases <- list(
    list(y ~ kind * x + area, d), list(y ~ x + I(psu == 3), d), list(y ~ x + factor(psu), d), list(y ~ x, households)
  )
  for (case in cases) {
    for (weighted in c(FALSE, TRUE)) {
      fit <- suppressWarnings(kalton_lm(case[[1]], case[[2]], ~psu, vcov = "CR2", weights = if (weighted) ~w))
      plain <- if (weighted) lm(case[[1]], case[[2]], weights = w) else lm(case[[1]], case[[2]])
      peer <- clubSandwich::vcovCR(plain, case[[2]]$psu, "CR2")
      expect_equal(vcov(fit), as.matrix(peer))
      expect_equal(unname(fit$df), clubSandwich::coef_test(plain, peer)$df_Satt)
    }
  }
})

test_that("the jackknife equals survey's, with and without strata", {
  skip_if_not_installed("survey")
  d <- toy_regression()
  d$psu <- (d$psu - 1) %/% 3
  d$w[1:3] <- 0
  peer <- function(type, ...) {
    design <- survey::as.svrepdesign(survey::svydesign(..., weights = ~w, data = d, nest = TRUE), type, mse = TRUE)
    suppressWarnings(survey::svyglm(y ~ x + area, design))
  }
  fit <- kalton_lm(y ~ x + area, d, ~psu, weights = ~w, strata = ~stratum)
  expect_equal(coef(fit), coef(peer("JKn", ~psu, strata = ~stratum)))
  expect_equal(c(vcov(fit)), c(vcov(peer("JKn", ~psu, strata = ~stratum))))
  expect_equal(c(vcov(kalton_lm(y ~ x + area, d, ~psu, weights = ~w))), c(vcov(peer("JK1", ~psu))))
  expect_equal(fit$sigma2, kalton_lm(y ~ x + area, d[-(1:3), ], ~psu, strata = ~stratum)$sigma2)
})

test_that("a subset or missing values make a domain, with survey's variance and degrees of freedom", {
  skip_if_not_installed("survey")
  for (seed in 1:4) {
    d <- toy_regression(seed, psus = 18)
    d$inside <- d$kind != "a" & !d$psu %in% c(2, 7, 10) & (seed < 3 | d$stratum != 3)
    strata <- if (seed > 1) ~stratum
    design <- survey::svydesign(~psu, strata = strata, weights = ~w, data = d)
    peers <- list(linearised = design, jackknife = survey::as.svrepdesign(design, mse = TRUE))
    for (vcov in names(peers)) {
      fit <- kalton_lm(y ~ x + area, d, ~psu, vcov = vcov, weights = ~w, strata = strata, subset = inside)
      expect_equal(c(vcov(fit)), c(vcov(survey::svyglm(y ~ x + area, subset(peers[[vcov]], inside)))))
      expect_equal(df.residual(fit), survey::degf(subset(design, inside)))
      same <- function(other) expect_equal(other[c("vcov", "df", "units")], fit[c("vcov", "df", "units")])
      same(update(fit, ifelse(inside, y, NA) ~ ., subset = NULL))
      same(update(fit, weights = ~ I(w * inside), subset = NULL))
    }
  }
  fit <- kalton_lm(y ~ x, d, ~psu, weights = ~w, subset = inside)
  expect_equal(vcovKalton(lm(y ~ x, d, inside, w), ~psu, type = "jackknife"), vcov(fit))
})

test_that("a subpopulation of NHANES gets survey's standard error", {
  nhanes <- survey_data("nhanes", "nhanes")
  fit <- kalton_lm(HI_CHOL ~ RIAGENDR, nhanes, ~SDMVPSU, weights = ~WTMEC2YR, strata = ~SDMVSTRA, subset = race == 3)
  expect_equal(sqrt(vcov(fit)[2, 2]), 0.0158301, tolerance = 1e-5)
  expect_output(print(fit), "different PSUs")
})

test_that("a stratum with one PSU is treated as `lonely_psu` says", {
  skip_if_not_installed("survey")
  d <- transform(toy_regression(), stratum = ifelse(psu == 5, 9, stratum))
  fit <- function(...) vcov(kalton_lm(y ~ x, d, ~psu, weights = ~w, strata = ~stratum, ...))
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = d)
  for (rule in c("average", "certainty")) {
    withr::local_options(survey.lonely.psu = rule)
    expect_equal(fit(vcov = "linearised", lonely_psu = rule), vcov(survey::svyglm(y ~ x, design)))
  }
  expect_equal(c(fit(lonely_psu = rule)), c(vcov(survey::svyglm(y ~ x, survey::as.svrepdesign(design, mse = TRUE)))))
  # survey's jackknife fills in an average PSU, and ours an average stratum, as its linearised variance does.
  expect_equal(fit(lonely_psu = "average"), fit(lonely_psu = "certainty") * 4 / 3)
  expect_refusal(fit(), "one PSU in stratum 9.*lonely_psu")
  d$w[d$psu == 5] <- 0
  expect_equal(fit(), fit(subset = psu != 5))
  expect_refusal(fit(subset = psu <= 3), "no stratum has rows in more than one")
})

test_that("a coefficient that rests on one PSU is named, and gets no test", {
  d <- toy_regression()
  for (vcov in c("CR1", "CR2", "jackknife", "linearised")) {
    said <- capture_warnings(fit <- kalton_lm(y ~ x + I(psu == 3), d, ~psu, vcov = vcov, weights = ~w))
    expect_match(said, "coefficient `I\\(psu == 3\\)TRUE` rests on one PSU")
    expect_identical(is.na(tidy(fit)$p.value), c(FALSE, FALSE, TRUE))
    expect_identical(unname(is.na(confint(fit)[, 1])), c(FALSE, FALSE, TRUE))
    said <- c(said, capture_warnings(fit <- kalton_lm(y ~ x + factor(psu), d, ~psu, vcov = vcov)))
    expect_setequal(fit$unsupported, setdiff(names(coef(fit)), "x"))
    expect_false(any(grepl("stand\\b|CR1", said)))
  }
  expect_output(print(summary(fit)), "rests on one PSU")
  expect_caution(predict(fit, d[1, ], se.fit = TRUE), "rests on one PSU")
  expect_refusal(coef_ratio(fit, 3, 2), "rests on one PSU")
  expect_caution(vcovKalton(lm(y ~ I(psu == 3), d), ~psu, type = "CR1"), "psu == 3")
  expect_silent(kalton_lm(y ~ x + I(psu == 3), d, ~psu))
  expect_silent(kalton_lm(y ~ x + I(psu %in% 3:4), d, ~psu, vcov = "CR2"))
})

test_that("with a dummy for each PSU, the jackknife of a slope is that of refitting", {
  d <- toy_regression()
  slope <- function(d) coef(lm(y ~ x + factor(psu), d))[["x"]]
  deleted <- vapply(1:12, function(psu) slope(d[d$psu != psu, ]), 0)
  fit <- suppressWarnings(kalton_lm(y ~ x + factor(psu), d, ~psu, vcov = "jackknife"))
  expect_equal(vcov(fit)["x", "x"], 11 / 12 * sum((deleted - slope(d))^2))
})

test_that("a survey design of any kind gives svyglm()'s results", {
  designs <- toy_designs(1)
  for (design in designs) {
    for (formula in c(y ~ x + age, part ~ x)) {
      fit <- expect_silent(kalton_lm(formula, design))
      peer <- suppressWarnings(survey::svyglm(formula, design))
      expect_equal(coef(fit), coef(peer))
      expect_equal(vcov(fit), vcov(peer))
      cases <- design[complete.cases(design$variables[all.vars(formula)]), ]
      # In a stratum whose 8 PSUs are all certain, the SSUs within each count in place of those.
      ssus <- unique(subset(cases$variables, stratum == 1, c(psu, ssu)))
      within_certain <- if (identical(design, designs$every_fpc)) nrow(ssus) - 8 - 7 else 0
      expect_equal(df.residual(fit), survey::degf(cases) + within_certain)
    }
  }
  expect_equal(vcov(kalton_lm(y ~ x, design, subset = sex == "f")), vcov(kalton_lm(y ~ x, subset(design, sex == "f"))))
  expect_caution(kalton_lm(y ~ x, design, vcov = "CR2"), "does not use the design's finite-population.*calibration")
  expect_refusal(kalton_lm(y ~ x, design, ~psu, weights = ~w), "Leave out `cluster`, `weights`")
})

test_that("a design without clusters works too", {
  schools <- survey_data("apistrat")
  design <- survey::svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = schools)
  fit <- expect_silent(kalton_lm(api00 ~ ell + meals, design))
  expect_equal(vcov(fit), vcov(survey::svyglm(api00 ~ ell + meals, design)))
  expect_output(print(summary(fit)), "linearisation")
})

test_that("a design with joint probabilities gives svyglm()'s variance", {
  counties <- survey_data("election_pps", "election")
  for (pps in list(survey::HR(), survey::ppsmat(survey_data("election_jointprob", "election")))) {
    design <- survey::svydesign(~1, fpc = ~p, data = counties, pps = pps)
    expect_equal(vcov(kalton_lm(Bush ~ Kerry, design)), vcov(survey::svyglm(Bush ~ Kerry, design)))
  }
})

test_that("many small shuffled PSUs give the variances of their definitions, on any number of threads", {
  withr::local_seed(1)
  psu <- sample(rep(1:8000, c(700, sample(c(1:4, 10), 7999, TRUE, c(3, 3, 2, 1, 0.2)))))
  d <- data.frame(psu, x = rnorm(length(psu)), z = rexp(8000)[psu])
  d$y <- d$x + rnorm(8000)[psu] + rnorm(length(psu))
  x <- model.matrix(~ x + z, d)
  residuals <- lm.fit(x, d$y)$residuals
  gram <- crossprod(x)
  terms <- vapply(split(seq_along(psu), psu), FUN.VALUE = numeric(6), function(rows) {
    own <- x[rows, , drop = FALSE]
    left <- gram - crossprod(own)
    # X'(I - H)^(-1/2) e, through the p by p matrices that have the same eigenvalues.
    root <- chol(gram)
    spectrum <- eigen(t(solve(root)) %*% left %*% solve(root), symmetric = TRUE)
    score <- crossprod(own, residuals[rows])
    adjusted <- spectrum$vectors %*% (crossprod(spectrum$vectors, solve(t(root), score)) / sqrt(spectrum$values))
    c(solve(left, score), solve(root, adjusted))
  })
  expected <- list(jackknife = tcrossprod(terms[1:3, ]) * 7999 / 8000, CR2 = tcrossprod(terms[4:6, ]))
  for (vcov in names(expected)) {
    fits <- lapply(c(1, 3), function(threads) {
      withr::with_options(list(svystage.threads = threads), kalton_lm(y ~ x + z, d, ~psu, vcov = vcov))
    })
    expect_equal(unname(vcov(fits[[1]])), expected[[vcov]], tolerance = 1e-10)
    expect_identical(fits[[1]][c("vcov", "df")], fits[[2]][c("vcov", "df")])
  }
  # A joint test keeps the rows, where single contrasts are summed as they pass.
  expect_equal(cr2_df(fits[[1]], list(diag(3)[1, , drop = FALSE], diag(3)[2:3, ]))[1], fits[[1]]$df[[1]])
})
