test_that("drawn samples give survey's results on as_svydesign()", {
  skip_if_not_installed("survey")
  withr::local_seed(1)
  final <- toy_fieldwork()$final
  roster <- data.frame(house = rep(final$house, 1 + seq_len(nrow(final)) %% 3))
  three <- draw_sample(toy_frame(psus = 30, ssus = 4:9), ~ psu / ssu, 6, 3, 2, "count", ~stratum)
  for (s in list(final, draw_members(roster, final), draw_members(roster, final, 2), three)) {
    s$part <- ifelse(runif(nrow(s)) < 0.7, s$y, NA)
    s$sex <- sample(c("f", "m"), nrow(s), replace = TRUE)
    for (pairs in c(FALSE, TRUE)) {
      design <- as_svydesign(s, pairs)
      means <- sampling_errors(~ y + part, s, ~sex, pairs = pairs)
      expect_like_survey(means, design, "part", "sex")
      totals <- sampling_errors(~y, s, ~sex, pairs = pairs, estimator = "total")
      expect_like_survey(totals, design, "y", "sex", survey::svytotal)
      by_chance <- unique(s[!s$.certain, c(".stratum", ".stratum_ranks", ".rank")])
      pair <- if (pairs) pmin((by_chance$.rank + 1) %/% 2, by_chance$.stratum_ranks %/% 2) else 0
      design_df <- sampling_errors(~y, s, pairs = pairs, interval = "t")$df
      expect_equal(design_df, length(unique(s$.psu)) - nrow(unique(cbind(by_chance$.stratum, pair))))
      expect_equal(sampling_errors(~ y + part, design, ~sex), means, ignore_attr = TRUE)
    }
  }
})

test_that("every kind of survey design is followed, its calibration included", {
  for (design in toy_designs(1)) {
    table <- quietly(sampling_errors(~ y + part + ratio(y, w), design, ~age))
    expect_like_survey(table, design, "part", "age")
    ratio <- survey::svyratio(~y, ~w, design)
    found <- table[table$variable == "ratio(y, w)", ][1, ]
    expect_equal(c(found$estimate, found$se), unname(c(coef(ratio), survey::SE(ratio))), tolerance = 1e-9)
  }
})

test_that("designs that cannot be followed are refused", {
  plain <- toy_designs(1)$plain
  expect_refusal(sampling_errors(~y, survey::calibrate(plain, ~1, 5000, sparse = TRUE)), "sparse")
  election <- survey_data("election_pps", "election")
  expect_refusal(sampling_errors(~Kerry, survey::svydesign(~1, fpc = ~p, data = election, pps = survey::HR())), "joint")
  expect_refusal(sampling_errors(~y, plain, weights = ~w), "Leave out `weights`")
  expect_refusal(sampling_errors(~y, toy_frame()), "`cluster` is missing")
  expect_refusal(sampling_errors(~y, toy_frame(), cluster = ~psu), "`weights` is missing")
})

test_that("nhanes and apiclus2 give survey's results", {
  nhanes <- survey_data("nhanes", "nhanes")
  design <- survey::svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = nhanes)
  table <- sampling_errors(~HI_CHOL, nhanes, ~ race + agecat, NULL, ~SDMVPSU, ~WTMEC2YR, ~SDMVSTRA, interval = "t")
  expect_like_survey(table, design, "HI_CHOL", "race")
  expect_like_survey(table, design, "HI_CHOL", "agecat")
  expect_equal(table$deff, table$se^2 / (table$estimate * (1 - table$estimate) / table$cases))
  expect_equal(table$weighted_cases[1], sum(nhanes$WTMEC2YR[!is.na(nhanes$HI_CHOL)]))
  expect_equal(table$high[1], table$estimate[1] + qt(0.975, 16) * table$se[1])
  design <- survey::svydesign(~ dnum + snum, fpc = ~ fpc1 + fpc2, data = survey_data("apiclus2", "api"))
  expect_like_survey(sampling_errors(~ api00 + enroll, design, ~stype), design, "enroll", "stype")
})

test_that("the DHS model file gives survey's results", {
  skip_if_not_installed("survey")
  skip_if(Sys.getenv("SVYSTAGE_TEST_DATA") == "")
  women <- read.csv(file.path(Sys.getenv("SVYSTAGE_TEST_DATA"), "dhs-model-women.csv"))
  design <- survey::svydesign(~v021, strata = ~v022, weights = ~ I(v005 / 1e6), data = women)
  table <- sampling_errors(~ age + births, women, ~ v025 + v022, NULL, ~v021, ~ I(v005 / 1e6), ~v022)
  expect_like_survey(table, design, "births", "v025")
  expect_like_survey(table, design, "age", "v022")
})

test_that("members, in a table of their own or joined, give the results of their own file", {
  skip_if_not_installed("survey")
  country <- make_households(areas = 80)
  withr::local_seed(2)
  s <- draw_sample(country$households, ~area, 6, 8, size = "count", strata = ~urban)
  children <- merge(country$children, s[c("area", "household")])
  table <- sampling_errors(~ poor + stunted, s, ~ urban + girl, element = ~household, members = children)
  joined <- merge(s, children, all.x = TRUE)
  expect_like_survey(table, as_svydesign(s), "poor", "urban")
  expect_like_survey(table, as_svydesign(joined), "stunted", "girl")
  expect_equal(table$cases[table$domain == "all"], c(nrow(s), nrow(children)))
  expect_equal(table$deff, table$se^2 / (table$estimate * (1 - table$estimate) / table$cases))
  alike <- function(data, ...) {
    quietly(sampling_errors(~ poor + stunted, data, ~ urban + girl, element = ~household, ...))
  }
  expect_equal(alike(joined), table, ignore_attr = TRUE)
  expect_equal(alike(as_svydesign(joined)), table, ignore_attr = TRUE)
  expect_equal(alike(as_svydesign(s), members = children), table, ignore_attr = TRUE)
  plain <- survey::svydesign(~area, strata = ~urban, weights = ~.weight, data = s)
  expect_equal(
    alike(plain, members = children),
    alike(weights_only(s), members = children, cluster = ~area, weights = ~.weight, strata = ~urban), ignore_attr = TRUE
  )
})

test_that("files, shuffles, threads and a shift far from zero change nothing", {
  withr::local_seed(3)
  final <- toy_fieldwork()$final
  errors <- function(data, formula = ~ y + poor) as.data.frame(sampling_errors(formula, data, ~region, pairs = TRUE))
  for (back in through_files(final)) {
    expect_equal(errors(back), errors(final))
  }
  expect_identical(withr::with_options(list(svystage.threads = 1), errors(final)), errors(final))
  expect_equal(errors(transform(final, y = y + 1e9))[c("se", "deff")], errors(final)[c("se", "deff")], tolerance = 1e-6)
})

test_that("long runs of a PSU's rows give survey's results, with gaps and weights of zero", {
  skip_if_not_installed("survey")
  withr::local_seed(4)
  d <- data.frame(psu = rep(c(1:12, 3, 1), c(5000, sample(20:90, 13))))
  d$y <- replace(1e3 + d$psu + rnorm(nrow(d)), c(1:4200, sample(nrow(d), 300), which(d$psu == 5)), NA)
  d$w <- replace(runif(nrow(d), 1, 9), 5030:5033, 0)
  d$half <- d$psu %% 2
  errors <- function(data) quietly(sampling_errors(~y, data, ~half, cluster = ~psu, weights = ~w))
  expect_like_survey(errors(d), survey::svydesign(~psu, weights = ~w, data = d), "y", "half")
  expect_equal(as.data.frame(errors(d)), as.data.frame(errors(d[sample(nrow(d)), ])))
})

test_that("tables of two samples are joined, and each row keeps its kind of interval", {
  withr::local_seed(5)
  d <- transform(toy_frame(psus = 20), rare = psu == 3 & y > median(y))
  errors <- function(formula, data, ...) quietly(sampling_errors(formula, data, cluster = ~psu, weights = ~w, ...))
  first <- errors(~y, d)
  second <- errors(~rare, d[d$psu < 15, ])
  joined <- rbind(first, second)
  expect_equal(tidy(joined, conf.level = 0.99)$low, c(tidy(first, TRUE, 0.99)$low, tidy(second, TRUE, 0.99)$low))
  expect_match(paste(capture.output(joined), collapse = " "), "20 PSUs, and from.*14 PSUs")
  expect_identical(class(rbind(first, errors(~y, d, level = 0.9))), "data.frame")
  first$planned_cv <- 0.1
  expect_identical(rbind(second, first)$planned_cv, c(NA, 0.1))
})

test_that("what the data cannot give is refused, or NA with a warning", {
  d <- transform(toy_frame(), group = ifelse(psu == 1, "one", "rest"), part = ifelse(psu == 1, NA, y))
  errors <- function(formula, data = d, ...) sampling_errors(formula, data, cluster = ~psu, weights = ~w, ...)
  expect_warning(table <- errors(~y, domains = ~group), "`y` in group one", class = "svystage_warning")
  expect_identical(is.na(table$se), c(FALSE, TRUE, FALSE))
  expect_warning(table <- errors(~part, domains = ~group), "no estimate", class = "svystage_warning")
  expect_output(print(table), "part, group one +0")
  expect_refusal(errors(~part, na.rm = FALSE), "missing value")
  expect_refusal(errors(~y, transform(d, y = y / (psu > 1))), "infinite")
  expect_refusal(errors(~y, strata = ~group), "only one PSU in stratum one")
})

test_that("`lonely_psu` follows survey's rules", {
  skip_if_not_installed("survey")
  d <- transform(toy_frame(), stratum = ifelse(psu == 1, 0, stratum))
  d$side <- d$stratum < 2
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = d)
  for (rule in c("average", "certainty")) {
    withr::local_options(survey.lonely.psu = rule)
    expect_like_survey(sampling_errors(~y, design, ~side, lonely_psu = rule), design, "y", "side")
  }
})

test_that("`pairs` on a plain data frame pairs the PSUs in the order of their ids", {
  d <- transform(toy_frame(psus = 21), pair = pmin((psu + 1) %/% 2, 10))
  d <- d[rev(seq_len(nrow(d))), ]
  errors <- function(...) sampling_errors(~y, d, cluster = ~psu, weights = ~w, ...)
  expect_equal(errors(pairs = TRUE), errors(strata = ~pair), ignore_attr = TRUE)
})

test_that("the plan's precision stands beside the achieved, in the table and the plots", {
  known <- from_sample(~poor, last_round, ~area, ~weight, ~region, ~ region + urban)
  plan <- plan_survey(known, c(500, 20), cv = 0.1)
  errors <- function(formula, ...) {
    data <- transform(last_round, urban = as.integer(urban))
    sampling_errors(formula, data, ~ urban + region, plan, ~area, ~weight, ~region, ...)
  }
  table <- errors(~ spending + poor)
  expect_equal(table$planned_cv, c(rep(NA, 7), plan$precision$cv[c(1, 6, 7, 2:5)]))
  expect_warning(errors(~spending), "none of these estimates", class = "svystage_warning")
  expect_warning(errors(~poor, estimator = "total"), "not made for totals", class = "svystage_warning")
  expect_output(print(subset(table, variable == "poor")), "Planned")
  expect_identical(class(as.data.frame(table)), "data.frame")
  expect_equal(tidy(table, conf.level = 0.9)$conf.low, errors(~ spending + poor, level = 0.9)$low)
  withr::local_pdf(NULL)
  expect_identical(plot(table), table)
  skip_if_not_installed("ggplot2")
  points <- ggplot2::autoplot(table)$data
  expect_equal(points$estimate[points$series == "Achieved"], 100 * table$cv)
})

test_that("PSU numbers that restart in each district get a warning", {
  d <- data.frame(district = rep(1:4, each = 60), number = rep(1:12, each = 5), y = sin(1:240))
  errors <- function(...) sampling_errors(~y, d, ~district, cluster = ~number, weights = ~1, ...)
  expect_warning(errors(), "district", class = "svystage_warning")
  expect_silent(errors(strata = ~district))
})

test_that("bad input to the steps after the draw gets our own error or warning", {
  expect_survives_bad_input(errors_calls())
})

test_that("`a:b` crosses domains, in tables and plans, and a file's codes get the plan's labels", {
  known <- from_sample(~poor, last_round, ~area, ~weight, ~ region + urban, ~ region:urban + urban)
  plan <- plan_survey(known, c(500, 20), cv = 0.2)
  errors <- function(data, domains, ...) sampling_errors(~poor, data, domains, ..., cluster = ~area, weights = ~weight)
  table <- errors(last_round, ~ region:urban + urban, plan)
  expect_identical(table$group, plan$precision$group)
  expect_equal(table$planned_cv, plan$precision$cv)
  expect_equal(table$se[1:9], errors(last_round, ~ paste(region, urban))$se)
  coded <- errors(transform(last_round, urban = as.numeric(urban)), ~ region:urban + urban, plan)
  expect_equal(as.data.frame(coded), as.data.frame(table))
  gaps <- transform(last_round, urban = replace(urban, 1:5, NA))
  expect_message(table <- errors(gaps, ~ region:urban), "missing")
  expect_equal(sum(table$cases[-1]), table$cases[1] - 5)
  expect_refusal(errors(last_round, ~ region * urban), "a:b")
})

test_that("an answer that nobody gave keeps its row, and outcomes can be named", {
  d <- transform(toy_frame(), water = factor(ifelse(y > median(y), "tap", "well"), c("tap", "well", "river")))
  table <- sampling_errors(~ water + I(y > 3, name = "high"), d, cluster = ~psu, weights = ~w)
  expect_identical(table$variable, c("watertap", "waterwell", "waterriver", "high"))
  expect_true(table$estimate[3] == 0 && table$high[3] > 0)
  named <- ~ ratio(poor, spending, name = "odd")
  plan <- plan_survey(from_sample(named, last_round, ~area, ~weight), c(500, 20), cv = 0.2)
  expect_equal(sampling_errors(named, last_round, NULL, plan, ~area, ~weight)$planned_cv, plan$precision$cv)
})

test_that("a member's form that came twice is named", {
  children <- transform(last_children, line = seq_along(girl))
  errors <- function(members) {
    sampling_errors(~girl, last_round, cluster = ~area, weights = ~weight, element = ~household, members = members)
  }
  expect_no_warning(errors(children))
  expect_warning(errors(rbind(children, children[7, ])), "sent twice", class = "svystage_warning")
})
