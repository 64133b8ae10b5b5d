test_that("any design gets the variance and the elements that a unit-by-unit calculation gives", {
  withr::local_seed(1)
  d <- untidy_frame()
  measures <- function(size, unit) {
    if (is.null(size)) rep(1, nrow(d)) else if (is.character(size)) ave(d$y, unit, FUN = length) else eval(size[[2]], d)
  }
  ways <- list(list("count"), list(NULL), list(~mos), list("count", NULL), list(NULL, "count"), list(~mos, ~ssu_mos))
  for (size in ways) for (estimator in c("mean", "total")) {
    stages <- seq_along(size)
    known <- from_frame(
      ~ y + z, d, list(~psu, ~ psu / ssu)[[length(size)]], ~stratum, ~ sex + I(psu %% 2),
      if (length(size) == 1) size[[1]] else size,
      estimator
    )
    plan <- suppressWarnings(plan_survey(known, c(9, 3, 1)[c(stages, length(size) + 1)], budget = 500))
    design <- data.frame(
      stratum = 1:3, m = c(2, sample(3:12, 1), 13), n = sample(8, 3), q = sample(4, 3)
    )[seq_len(length(size) + 2)]
    got <- predict(plan, design)
    sizes <- Map(measures, size, list(d$psu, paste(d$psu, d$ssu))[stages])
    for (row in sample(nrow(got), 3)) {
      group <- switch(got$domain[row], all = "all", sex = d$sex, d$psu %% 2)
      y <- ifelse(rep_len(group == got$group[row], nrow(d)), d[[got$variable[row]]], NA)
      z <- if (estimator == "total") y else (y - mean(y, na.rm = TRUE)) / sum(!is.na(y))
      expected <- rowSums(sapply(1:3, function(h) {
        rows <- d$stratum == h
        dense_variance(
          replace(z, is.na(z), 0)[rows], d[rows, c("psu", "ssu")[stages], drop = FALSE], lapply(sizes, `[`, rows),
          unlist(design[h, -1])
        )
      }))
      expect_equal(c(variance = got$se[row]^2, elements = got$elements[row]), expected)
      expect_equal(got$estimate[row], match.fun(sub("total", "sum", estimator))(y, na.rm = TRUE))
    }
  }
})

test_that("a plan comes true when it is drawn, with subgroups, certain PSUs and nonresponse", {
  country <- transform(make_country(areas = 200), mos = ave(area, area, FUN = length)^1.5)
  outcomes <- ~ poor + stunted + spending
  for (case in list(
    list("count", "mean", 1), list(NULL, "total", c(m = 0.8, n = 0.7)), list(~mos, "mean", c(m = 0.9, n = 0.6))
  )) {
    known <- from_frame(outcomes, country, ~area, ~urban, ~female_head, case[[1]], case[[2]])
    plan <- plan_survey(known, c(100, 20), budget = 45000, response = case[[3]])
    drawn <- simulate(plan, 4000, seed = 1, frame = country)
    expect_lt(max(abs(drawn$cv_simulated / drawn$cv - 1)), 0.05)
    expect_equal(attr(drawn, "fieldwork")$mean, attr(drawn, "fieldwork")$planned, tolerance = 0.01)
  }
  expect_gt(sum(plan$design$certain), 0)
})

test_that("the expected cases are those that draws find", {
  d <- untidy_frame()
  plan <- suppressWarnings(
    plan_survey(from_frame(~z, d, ~ psu / ssu, domains = ~sex, size = NULL), c(9, 3, 1), budget = 400)
  )
  withr::local_seed(1)
  cases <- replicate(400, with(draw_sample(d, plan = plan), sum(!is.na(z) & sex == "f")))
  expect_equal(plan$precision$cases[2], mean(cases), tolerance = 0.03)
})

test_that("a plan warns where the sum of weights varies widely", {
  districts <- function(size) from_frame(~api00, survey_data("apipop"), ~dnum, size = size)
  expect_caution(plan <- plan_survey(districts(NULL), c(400, 50), cv = 0.03), "sum of weights varies.*`api00`.*by size")
  expect_output(print(plan), "sum of weights")
  expect_no_warning(plan_survey(districts("count"), c(400, 50), cv = 0.03))
})

test_that("the homogeneity is that of the analysis of variance", {
  d <- untidy_frame()
  within <- function(unit) summary(lm(z ~ factor(unit), d))$sigma^2
  expect_equal(from_frame(~z, d, ~psu, ~stratum)$estimates$delta, 1 - within(d$psu) / within(d$stratum))
})

test_that("row order, the types of ids, a shift far from zero and threads change nothing", {
  d <- untidy_frame()
  errors <- function(d) {
    known <- from_frame(~ y + z, d, ~ psu / ssu, ~stratum, ~sex, list("count", "count"))
    plan <- suppressWarnings(plan_survey(known, c(9, 3, 1), moe = c(y = 1.5, z = 0.2)))
    c(plan$precision$se, plan$total_cost)
  }
  messy <- transform(d, psu = sprintf("p%03d", psu), stratum = factor(stratum, 0:4), sex = factor(sex), y = y + 1e9)
  expect_equal(errors(messy[withr::with_seed(1, sample(nrow(d))), ]), errors(d), tolerance = 1e-6)
  expect_identical(withr::with_options(list(svystage.threads = 5), errors(d)), errors(d))
})

test_that("a database table gives what its data frame gives", {
  skip_if_not_installed("RSQLite")
  skip_if_not_installed("dbplyr")
  d <- transform(untidy_frame(), z = as.numeric(z), sex = replace(sex, 1:9, NA))
  connection <- withr::local_db_connection(DBI::dbConnect(RSQLite::SQLite()))
  table <- dplyr::copy_to(connection, d, "frame")
  for (way in list(list(~psu, "count", c(9, 1)), list(~ psu / ssu, list(~mos, ~ssu_mos), c(9, 3, 1)))) {
    plan <- function(data) {
      expect_message(known <- from_frame(~ y + z, data, way[[1]], ~stratum, ~sex, way[[2]]), "sex.*missing")
      suppressWarnings(plan_survey(known, way[[3]], cv = 0.2))[c("design", "precision")]
    }
    expect_equal(plan(table), plan(d))
  }
})

test_that("what is kept does not grow as PSUs times regions", {
  d <- data.frame(psu = rep(1:2000, each = 3), y = sin(1:6000))
  model <- function(regions) from_frame(~y, d, ~psu, domains = ~ I(psu %% regions), size = ~psu)$model
  bytes <- function(model) object.size(model[names(model) != "coverage"])
  expect_identical(bytes(model(200)), bytes(model(2)))
  expect_length(model(200)$coverage$share, 200)
})

test_that("a domain without cases is named, and so is a value of zero", {
  d <- transform(untidy_frame(), z = ifelse(sex == "m", NA, z), none = y > 0 & sex == "f")
  expect_caution(known <- from_frame(~ z + none, d, ~psu, domains = ~sex), "`z` in sex m")
  expect_refusal(plan_survey(known, c(9, 1), cv = c(z = 0.2)), "no cases of `z` in sex m")
  expect_refusal(plan_survey(known, c(9, 1), cv = c(none = 0.2)), "`none` in sex m is 0")
  expect_s3_class(
    suppressWarnings(plan_survey(known, c(9, 1), targets = data.frame(group = "f", moe = 0.2))), "stage_plan"
  )
  expect_refusal(from_frame(~y, d, ~psu, size = list("count", NULL)), "three stages")
  expect_refusal(from_frame(~y, transform(d, n = stratum), ~psu, ~n), "named `n`")
})
