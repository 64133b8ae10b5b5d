skip_if_not_installed("survey")

# A random design, carried out with whatever may happen in the field.
random_sample <- function(seed) {
  withr::local_seed(seed)
  chance <- function(p) runif(1) < p
  areas <- data.frame(area = 1:90, region = sample(sample(3, 1), 90, TRUE), height = runif(90))
  areas$homes <- ifelse(runif(90) < 0.04, 400, sample(16:50, 90, TRUE))
  homes <- data.frame(areas[rep(1:90, areas$homes), 1:2], home = sequence(areas$homes), row.names = NULL)
  homes$block <- homes$home %% 4
  homes$y <- 10 + 3 * areas$height[homes$area] + rnorm(90)[homes$area] + rnorm(nrow(homes))
  three <- chance(0.3)
  chosen <- draw_psus(areas,
    cluster = if (three) ~ area / block else ~area, psu_size = ~homes, strata = ~region, m = sample(5:9, 1),
    n = sample(2:3, 1), q = if (three) 2, order = ~height, replacements = 1
  )
  if (!three && chance(0.5)) {
    chosen <- draw_segments(data.frame(area = rep(sample(chosen$area, 6), each = 4), block = 0:3), chosen, id = ~block)
  }
  main <- chosen[is.na(chosen$.replaces), ]
  absent <- main[runif(nrow(main)) < sample(c(0, 0.2), 1), ]
  stand_ins <- chosen$area[chosen$.replaces %in% absent$.psu[runif(nrow(absent)) < 0.5]]
  visited <- c(setdiff(main$area, absent$area), stand_ins)
  empty <- if (chance(0.3)) visited[2]
  drawn <- draw_elements(homes[homes$area %in% setdiff(visited, empty), ], chosen, empty = empty)
  if (chance(0.7)) {
    drawn <- final_weights(drawn, ~ runif(length(y)) < 0.85, by = if (chance(0.5)) ~ I(home %% 2))
  }
  if (chance(0.3)) {
    roster <- data.frame(drawn[rep(seq_len(nrow(drawn)), 1 + drawn$home %% 3), c("area", "home")])
    drawn <- draw_members(roster, drawn, sample(2, 1), ~home)
    drawn$y <- drawn$y + rnorm(nrow(drawn))
  }
  drawn[sample(nrow(drawn)), ]
}

test_that("every function gives one estimate, standard error and degrees of freedom, by either door", {
  for (seed in 1:40) {
    drawn <- quietly(random_sample(seed))
    expect_no_warning(design <- suppressMessages(as_svydesign(drawn)))
    expected <- survey::svymean(~y, design)
    answers <- function(data) {
      table <- sampling_errors(~y, data, interval = "t")
      fit <- kalton_lm(y ~ 1, data)
      mean <- cluster_mean(~y, data)
      rbind(
        unlist(table[c("estimate", "se", "df")]), c(coef(fit), sqrt(vcov(fit)), fit$df),
        c(coef(mean), sqrt(vcov(mean)), mean$df)
      )
    }
    got <- unname(suppressMessages(rbind(answers(drawn), answers(design))))
    expect_equal(got, matrix(c(coef(expected), survey::SE(expected), got[1, 3]), 6, 3, byrow = TRUE), label = seed)
    is_certain <- drawn$.certain & c(drawn$.segment_prob, 1)[seq_len(nrow(drawn))] %in% c(1, NA)
    if (!any(tapply(is_certain, drawn$region, all))) {
      expect_lte(got[1, 3], length(unique(drawn$.psu)) - 1)
    }
    expect_equal(quietly(tidy(sample_components(~y, drawn))), quietly(tidy(sample_components(~y, design))))
    planned <- function(data) quietly(from_sample(~y, data, strata = ~region))[c("estimates", "model")]
    expect_equal(planned(drawn), planned(design))
    paired <- function(data, ...) quietly(sampling_errors(~y, data, ~ I(home > 9), ...))[c("se", "df")]
    expect_equal(paired(drawn, pairs = TRUE), paired(quietly(as_svydesign(drawn, pairs = TRUE))), ignore_attr = TRUE)
  }
})

test_that("arguments that name the sample's own PSUs and weights change nothing, and others are followed", {
  s <- withr::with_seed(1, draw_sample(survey_data("apipop", "api"), ~dnum, m = 100, n = 5, size = "count"))
  own <- sampling_errors(~api00, s)
  expect_equal(c(round(own$se, 2), sampling_errors(~api00, s, interval = "t")$df), c(9.68, 99))
  for (fit in expect_silent(list(
    kalton_lm(api00 ~ 1, s, ~dnum), kalton_lm(api00 ~ 1, plain_names(s), ~svy_psu, weights = ~svy_weight),
    kalton_lm(api00 ~ 1, s, strata = ~.stratum)
  ))) {
    expect_equal(unname(c(sqrt(vcov(fit)), fit$df)), c(own$se, 99))
  }
  psus <- function(...) plan_survey(from_sample(~api00, ...), cv = 0.01, fixed = c(n = 5))$design$m
  expect_equal(c(psus(s), psus(s, ~.psu, ~.weight)), rep(psus(as_svydesign(s)), 2))

  plain <- weights_only(s)
  expect_message(by_county <- sampling_errors(~api00, s, cluster = ~cnum), "not its own")
  expect_equal(by_county$se, sampling_errors(~api00, plain, cluster = ~cnum, weights = ~.weight)$se)
  expect_message(unweighted <- sampling_errors(~api00, s, weights = ~1), "not its own weight")
  expect_equal(unweighted$estimate, mean(s$api00))
  expect_message(model <- kalton_lm(api00 ~ meals, s, vcov = "model"), "without the sample's weights")
  expect_equal(vcov(model), vcov(kalton_lm(api00 ~ meals, plain, ~dnum)))
  expect_equal(coef(quietly(kalton_lm(api00 ~ meals, s, method = "reml"))), coef(lm(api00 ~ meals, s)))
  expect_caution(from_frame(~api00, s, ~dnum), "is a sample")
})

test_that("one town and six villages have 6 degrees of freedom, and a town alone has its elements'", {
  withr::local_seed(2)
  villages <- data.frame(village = 1:151, homes = c(4000, round(runif(150, 60, 200))))
  chosen <- quietly(draw_psus(villages, cluster = ~village, psu_size = ~homes, m = 7, n = 20))
  s <- draw_elements(chosen[names(villages)], chosen, count = ~homes)
  s$y <- rnorm(nrow(s))
  expect_equal(sampling_errors(~y, s, ~.certain, interval = "t")$df, c(6, 5, sum(s$.certain) - 1))
})

test_that("the replacement of a certain PSU is not certain, and its standard errors are right", {
  withr::local_seed(3)
  schools <- data.frame(id = 1:150, pupils = c(rep(2000, 6), round(runif(144, 60, 200))))
  level <- rnorm(150)
  runs <- replicate(150, quietly({
    chosen <- draw_psus(schools, cluster = ~id, psu_size = ~pupils, m = 36, n = 5, replacements = 1)
    s <- draw_elements(chosen[runif(nrow(chosen)) > 0.3, names(schools)], chosen, count = ~pupils, n = 5)
    s$y <- level[s$id] + rnorm(nrow(s), sd = 0.3)
    c(unlist(sampling_errors(~y, final_weights(s, ~TRUE))[c("estimate", "se")]), any(s$.certain & s$id > 6))
  }))
  expect_equal(sum(runs[3, ]), 0)
  expect_equal(sqrt(mean(runs[2, ]^2)) / sd(runs[1, ]), 1, tolerance = 0.15)
})

test_that("as_sample() gives survey's standard errors, with its corrections, in every function", {
  clus2 <- survey_data("apiclus2", "api")
  strat <- transform(survey_data("apistrat", "api"), share = 1 / pw)
  cases <- list(
    list(clus2, ~dnum, ~pw, NULL, NULL), list(clus2, ~dnum, ~pw, NULL, ~fpc1), list(strat, ~1, ~pw, ~stype, ~fpc),
    list(strat, ~1, ~pw, ~stype, ~share), list(strat, ~dnum, ~pw, ~stype, NULL),
    list(clus2, ~dnum, ~pw, NULL, ~ fpc1 + fpc2, ids = ~ dnum + snum),
    list(clus2, ~ dnum / snum, ~pw, NULL, ~ fpc1 + fpc2, ids = ~ dnum + snum)
  )
  for (case in cases) {
    s <- do.call(as_sample, case[1:5])
    ids <- if (is.null(case$ids)) case[[2]] else case$ids
    design <- survey::svydesign(ids, weights = ~pw, strata = case[[4]], fpc = case[[5]], data = case[[1]], nest = TRUE)
    for (data in list(s, after_file(s), as_svydesign(s))) {
      expect_like_survey(sampling_errors(~api00, data, ~awards), design, "api00", "awards")
      expect_equal(vcov(kalton_lm(api00 ~ meals, data)), vcov(survey::svyglm(api00 ~ meals, design)))
    }
    part <- suppressMessages(sampling_errors(~api00, s[s$awards == "No", ], estimator = "total"))
    expect_equal(part$se, c(survey::SE(survey::svytotal(~api00, subset(design, awards == "No")))))
  }
  expect_refusal(as_sample(clus2, ~dnum, ~pw, fpc = ~10), "below the number")
  expect_refusal(as_sample(clus2, ~dnum, ~pw, fpc = ~ fpc1 + 0.5), "counts in all")
  expect_refusal(as_sample(clus2, ~dnum, ~pw, fpc = ~ I(1000 + snum)), "varies")
})

test_that("a stratum with one PSU follows the sample's rule in every function", {
  d <- transform(toy_frame(), stratum = ifelse(psu <= 2, -psu, stratum))
  expect_refusal(as_sample(d, ~psu, ~w, ~stratum), "one PSU in strata -1, -2")
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = d)
  for (rule in c("average", "certainty", "adjust")) {
    withr::local_options(survey.lonely.psu = rule)
    s <- after_file(as_sample(d, ~psu, ~w, ~stratum, lonely_psu = rule))
    se <- c(survey::SE(survey::svymean(~y, design)))
    expect_equal(c(sampling_errors(~y, s)$se, sampling_errors(~y, as_svydesign(s))$se), c(se, se))
    expect_equal(vcov(kalton_lm(y ~ x, s)), vcov(survey::svyglm(y ~ x, design)))
    plan <- quietly(allocate_sample(sample_components(~y, s), c(50, 5), cv = 0.1))
    if (rule != "certainty") {
      expect_equal(predict(plan, c(m = 12, n = nrow(d) / 12))$cv, se / weighted.mean(d$y, d$w))
    }
    known <- function(...) quietly(from_sample(~y, ...))$model
    expect_equal(known(s), known(d, ~psu, ~w, old_strata = ~stratum, lonely_psu = rule))
  }
  # For a total, a lonely PSU is measured from the mean of all 12.
  totals <- rowsum(d$w * d$y, d$psu)[, 1]
  others <- sampling_errors(~y, s, estimator = "total", lonely_psu = "certainty")$se^2
  expect_equal(sampling_errors(~y, s, estimator = "total")$se^2, others + sum((totals[1:2] - mean(totals))^2))
  jackknife <- function(...) vcov(kalton_lm(y ~ x, s, vcov = "jackknife", ...))
  changes <- sapply(1:2, function(gone) coef(lm(y ~ x, d, psu != gone, w)) - coef(lm(y ~ x, d, weights = w)))
  expect_equal(jackknife(), jackknife(lonely_psu = "certainty") + 4 / 5 * tcrossprod(changes))
  withr::with_options(list(survey.lonely.psu = "fail"), expect_caution(as_svydesign(s), "survey.lonely.psu"))
})

test_that("a sample keeps its replicate weights through files", {
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = toy_frame())
  design <- survey::as.svrepdesign(design, mse = TRUE)
  file <- cbind(toy_frame(), r = stats::weights(design, "analysis"))
  s <- as_sample(file, weights = ~w, replicates = replicate_weights("^r[.]", "JKn", rscales = design$rscales))
  for (data in list(after_file(s), as_svydesign(s))) {
    expect_equal(vcov(kalton_lm(y ~ x, data)), vcov(survey::svyglm(y ~ x, design)), ignore_attr = TRUE)
  }
})
