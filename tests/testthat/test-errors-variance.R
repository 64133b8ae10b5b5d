test_that("the variance of totals is survey's, for every kind of design", {
  for (seed in 1:2) {
    designs <- toy_designs(seed)
    for (name in names(designs)) {
      sample <- read_design(designs[[name]])
      scores <- sample$weights[[1]] * as.matrix(sample$data[c("y", "x")])
      variance <- function(...) design_variance(sample, design_residuals(sample, scores), ...)
      expected <- vcov(survey::svytotal(~ y + x, designs[[name]]))
      expect_equal(variance(), expected, ignore_attr = TRUE, label = name)
      expect_equal(variance(covariances = FALSE), diag(expected), ignore_attr = TRUE, label = name)
      left <- plain_residuals(designs[[name]]$postStrata, scores)
      expect_equal(design_residuals(sample, scores), left, label = name)
      expect_equal(variance(), plain_design_variance(sample, left), ignore_attr = TRUE, label = name)
    }
  }
})

test_that("a stratum with one PSU follows `lonely_psu`", {
  skip_if_not_installed("survey")
  d <- transform(toy_frame(), stratum = ifelse(psu == 1, 0, stratum))
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = d)
  for (rule in c("average", "certainty")) {
    withr::local_options(survey.lonely.psu = rule)
    expect_equal(c(design_variance(read_design(design), d$w * d$y, rule)), c(vcov(survey::svytotal(~y, design))))
  }
})

test_that("take-all strata are known, and srvyr's class passes", {
  design <- toy_designs(1)$take_all
  sample <- read_design(design)
  expect_identical(sample$certain, sample$data$stratum == 1)
  expect_identical(read_design(structure(design, class = c("tbl_svy", class(design)))), sample)
})

test_that("a design with joint probabilities gets Brewer's approximation", {
  election <- survey_data("election_pps", "election")
  exact <- survey::svydesign(~1, fpc = ~p, data = election, pps = survey::HR())
  brewer <- survey::svydesign(~1, fpc = ~p, data = election, pps = "brewer")
  variance <- design_variance(read_design(exact), election$Kerry / election$p)
  expect_equal(c(variance), c(vcov(survey::svytotal(~Kerry, brewer))))
})

test_that("a multiple-imputation design is refused as what it is", {
  skip_if_not_installed("survey")
  skip_if_not_installed("mitools")
  imputed <- mitools::imputationList(list(toy_frame(), toy_frame()))
  expect_refusal(read_design(survey::svydesign(~psu, weights = ~w, data = imputed)), "multiple-imputation")
})
