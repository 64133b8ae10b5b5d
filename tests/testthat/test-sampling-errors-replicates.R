replicated_schools <- function(type, ...) {
  schools <- survey_data("apistrat", "api")
  schools$psu <- seq_len(200) %% 40
  schools$pair <- schools$psu %% 20
  design <- survey::svydesign(~psu, strata = ~pair, weights = ~pw, data = schools)
  survey::as.svrepdesign(design, type, ...)
}

test_that("replicate designs give survey's standard errors and degrees of freedom", {
  withr::local_seed(1)
  designs <- list(
    replicated_schools("JKn"), replicated_schools("Fay", fay.rho = 0.3, mse = TRUE),
    replicated_schools("subbootstrap", replicates = 60)
  )
  for (design in designs) {
    design <- update(design, part = replace(enroll, 1:30, NA), far = api00 + 1e9, few = pair < 6)
    table <- sampling_errors(~ api00 + part + far + ratio(api.stu, enroll), design, ~ stype + few)
    expect_like_survey(table, design, "api00", "stype")
    expect_like_survey(table, design, "part", "few")
    expect_like_survey(
      sampling_errors(~part, design, ~stype, estimator = "total"), design, "part", "stype", survey::svytotal
    )
    expect_equal(table$se[table$variable == "far"], table$se[table$variable == "api00"], tolerance = 1e-9)
    expect_equal(table$se[19], unname(c(survey::SE(survey::svyratio(~api.stu, ~enroll, design)))))
    expect_equal(table$df[c(1, 6)], c(survey::degf(design), survey::degf(subset(design, few))))
    expect_equal(table$df[1], unname(kalton_lm(api00 ~ 1, design)$df))
    median <- survey::svyquantile(~api00, design, 0.5, qrule = "math")
    expect_equal(sampling_errors(~ median(api00), design, interval = "t")$se, unname(survey::SE(median)))
  }
})

test_that("replicate weights in columns give the same, through a sample and for any number of threads", {
  design <- replicated_schools("Fay", fay.rho = 0.5, mse = TRUE)
  columns <- weights(design, "analysis")
  file <- data.frame(design$variables, `colnames<-`(columns, paste0("BRRWT", seq_len(ncol(columns)))))
  fay <- replicate_weights("^BRRWT", "Fay", rho = 0.5)
  errors <- function(data, ...) as.data.frame(sampling_errors(~ api00 + sch.wide, data, ~stype, ...))
  expect_equal(errors(file, weights = ~pw, replicates = fay), errors(design))
  expect_equal(errors(as_sample(file, ~1, ~pw, replicates = fay)), errors(design))
  long <- file[rep(1:200, 300), ]
  table <- errors(long, weights = ~pw, replicates = fay)
  expect_equal(table[c("se", "df")], errors(design)[c("se", "df")])
  expect_identical(
    withr::with_options(list(svystage.threads = 1), errors(long, weights = ~pw, replicates = fay)), table
  )
  with_psus <- errors(file, cluster = ~psu, strata = ~pair, weights = ~pw, replicates = fay)
  expect_equal(with_psus$se, table$se)
  expect_equal(with_psus$df, errors(file, cluster = ~psu, strata = ~pair, weights = ~pw)$df, tolerance = 0.01)
  expect_refusal(errors(file, weights = ~pw), "look like replicate weights")
  expect_warning(errors(file, cluster = ~1, weights = ~pw), "look like replicate weights", class = "svystage_warning")
  file$BRRWT3[7] <- NA
  expect_refusal(errors(file, weights = ~pw, replicates = fay), "BRRWT3.*row 7")
})

test_that("a group that some replicates lack is named", {
  design <- update(replicated_schools("BRR"), small = psu %in% 1:2, one = psu == 1)
  expect_warning(sampling_errors(~api00, design, ~small), "replicates had no case", class = "svystage_warning")
  expect_warning(table <- sampling_errors(~api00, design, ~one), "one PSU", class = "svystage_warning")
  expect_true(is.na(table$se[3]))
})
