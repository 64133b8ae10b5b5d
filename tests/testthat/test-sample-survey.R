total_covariances <- function(design, formula = ~ y + x) vcov(cluster_total(formula, design))

test_that("the variance of totals is survey's, for every kind of design", {
  for (seed in 1:2) {
    designs <- toy_designs(seed)
    for (name in names(designs)) {
      expected <- vcov(survey::svytotal(~ y + x, designs[[name]]))
      expect_equal(total_covariances(designs[[name]]), expected, ignore_attr = TRUE, label = name)
      table <- sampling_errors(~ y + x, designs[[name]], estimator = "total")
      expect_equal(table$se^2, diag(expected), ignore_attr = TRUE, label = name)
      sample <- read_sample(designs[[name]])
      left <- plain_residuals(designs[[name]]$postStrata, sample$weights[[1]] * as.matrix(sample$data[c("y", "x")]))
      expect_equal(expected, plain_design_variance(sample, left), ignore_attr = TRUE, label = name)
    }
  }
})

test_that("take-all strata are known, and srvyr's class passes", {
  design <- toy_designs(1)$take_all
  sample <- for_planning(read_sample(design))
  expect_identical(sample$certain, sample$data$stratum == 1)
  expect_identical(for_planning(read_sample(structure(design, class = c("tbl_svy", class(design))))), sample)
})

test_that("a design with joint probabilities gets Brewer's approximation in a plan", {
  election <- survey_data("election_pps", "election")
  planned <- function(pps) {
    sample_design(read_sample(survey::svydesign(~1, fpc = ~p, data = election, pps = pps)))$stages[[1]]$fraction
  }
  expect_equal(planned(survey::HR()), election$p)
  expect_equal(planned("brewer"), election$p)
})

test_that("a multiple-imputation design is refused as what it is", {
  skip_if_not_installed("survey")
  skip_if_not_installed("mitools")
  imputed <- mitools::imputationList(list(toy_frame(), toy_frame()))
  expect_refusal(sampling_errors(~y, survey::svydesign(~psu, weights = ~w, data = imputed)), "multiple-imputation")
})
