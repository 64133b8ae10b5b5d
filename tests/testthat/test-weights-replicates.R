field <- household_round()
with_children <- function(sample, ...) {
  suppressMessages(calibrate_weights(sample, field$totals, members = field$children, element = ~household, ...))
}
# The standard error of a total, in plain R.
replicated_se <- function(sample, y) {
  table <- design_tables(final = sample)$replicates
  sqrt(sum(rep(table$Scale, table$Replicates) * colSums((replicate_matrix(sample) - sample$.weight) * y)^2))
}
linearised_se <- function(sample) quietly(sampling_errors(~y, sample, estimator = "total"))$se

test_that("a total's variance is the linearised one, with certain PSUs, pairs, losses and large fractions", {
  withr::local_seed(1)
  areas <- toy_areas()
  listing <- toy_listing(areas, off = 0.3)
  listing$y <- listing$y + rnorm(nrow(listing), sd = 4)
  paired <- toy_area_plan(c(12, 8), order = ~height, sorted = TRUE)
  chosen <- draw_psus(areas, paired)
  file <- transform(toy_frame(), stratum = pmin(as.integer(factor(psu)), 3))
  samples <- list(
    by_size = draw_sample(listing, ~area, 9, 4, size = "count", strata = ~region),
    equal = draw_sample(listing, ~area, 30, 3), paired = quietly(draw_elements(listing, chosen)),
    lost = quietly(draw_elements(listing[!listing$area %in% chosen$area[c(3, 6)], ], chosen)),
    three = draw_sample(toy_frame(), ~ psu / ssu, 8, 2, 2),
    average = as_sample(file, ~psu, ~w, ~stratum, lonely_psu = "average"),
    adjust = as_sample(file, ~psu, ~w, ~stratum, lonely_psu = "adjust")
  )
  samples$part <- samples$equal[samples$equal$height > 0.4, ]
  for (name in names(samples)) {
    s <- samples[[name]]
    bootstrap <- quietly(add_replicates(s, 1500))
    expect_gte(min(replicate_matrix(bootstrap)), 0)
    expect_equal(quietly(replicated_se(bootstrap, s$y)) / linearised_se(s), 1, tolerance = 0.07, label = name)
    jackknife <- quietly(add_replicates(s, type = "jackknife"))
    expect_equal(quietly(replicated_se(jackknife, s$y)) / linearised_se(s), 1, tolerance = 0.12, label = name)
  }
})

test_that("the jackknife, and its calibration, are survey's", {
  skip_if_not_installed("survey")
  api <- api_case()
  theirs <- survey::svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = api$schools)
  theirs <- survey::as.svrepdesign(theirs, "JK1", mse = TRUE)
  api$sample <- as_sample(api$schools, ~dnum, ~pw, fpc = ~fpc)
  ours <- add_replicates(api$sample, type = "jackknife")
  se <- function(design) survey::SE(survey::svymean(~api00, design))
  expect_equal(se(as_svydesign(ours)), se(theirs))
  theirs <- survey::calibrate(theirs, ~ stype + sch.wide, api$population, calfun = "raking", epsilon = 1e-12)
  first <- calibrate_weights(ours, api$totals)
  last <- add_replicates(after_file(calibrate_weights(api$sample, api$totals)), type = "jackknife")
  for (final in list(first, last)) {
    expect_equal(se(as_svydesign(final)), se(theirs))
    expect_equal(sampling_errors(~api00, final)$se, se(theirs), ignore_attr = TRUE)
    expect_equal(sqrt(c(vcov(expect_silent(kalton_lm(api00 ~ 1, final))))), se(theirs), ignore_attr = TRUE)
  }
})

test_that("the draws follow the seed, and neither the threads nor the order of the rows", {
  make <- function(sample, seed = 1, threads = 2) {
    withr::local_options(svystage.threads = threads)
    withr::local_seed(seed)
    final <- with_children(final_weights(add_replicates(sample, 20), ~answered))
    replicate_matrix(final[order(final$.element), ])
  }
  made <- make(field$sample)
  expect_identical(make(field$sample, threads = 1), made)
  expect_equal(make(after_file(field$sample)), made)
  expect_false(isTRUE(all.equal(make(field$sample, seed = 2), made)))
})

test_that("each replicate gets its own response factors, and meets the totals", {
  withr::local_seed(2)
  drawn <- add_replicates(field$sample, 40)
  final <- final_weights(drawn, ~answered, by = ~region)
  reached <- replicate_matrix(drawn) * final$.psu_factor[match(drawn$urban, final$urban)]
  factors <- rowsum(reached, drawn$region) / rowsum(reached * drawn$answered, drawn$region)
  expect_equal(replicate_matrix(final), (reached * factors[drawn$region, ])[drawn$answered, ], ignore_attr = TRUE)
  expect_message(
    final <- calibrate_weights(final, field$totals, field$children, bounds = c(0.4, 2.5), element = ~household),
    "Of 40 replicates, [0-9]+ needed wider"
  )
  expect_equal(c(rowsum(replicate_matrix(final), final$region)), rep(field$totals[[1]]$total, 40))
  children <- merge(field$children, final)
  classes <- interaction(children$urban, children$girl)
  expect_equal(c(rowsum(replicate_matrix(children), classes)), rep(field$totals[[2]]$total, 40))
  expect_equal(design_tables(final = final)$replicates[["Adjusted for"]], "nonresponse and calibration")
  expect_message(add_replicates(with_children(final_weights(field$sample, ~answered)), 5), "miss the response step")
})

test_that("a replicate that lacks a category meets the other tables", {
  file <- transform(toy_frame(), rare = psu == psu[1], high = y > median(y))
  totals <- lapply(c("rare", "high"), function(by) aggregate(list(total = 1.1 * file$w), file[by], sum))
  jackknife <- add_replicates(as_sample(file, ~psu, ~w), type = "jackknife")
  expect_message(final <- calibrate_weights(jackknife, totals), "1 lacked a category")
  expect_equal(c(rowsum(replicate_matrix(final), file$high)), rep(totals[[2]]$total, 12))
})

test_that("nonresponse in a census has the variance of the respondents as a random sample", {
  withr::local_seed(3)
  firms <- data.frame(y = rnorm(200), w = 1, size = 200, answered = 1:200 <= 120)
  final <- final_weights(add_replicates(as_sample(firms, ~1, ~w, fpc = ~size), 1000), ~answered)
  expect_equal(replicated_se(final, final$y), 200 * sd(final$y) * sqrt(0.4 / 120), tolerance = 0.07)
})

test_that("a public file gives the same standard errors, here and in survey", {
  skip_if_not_installed("survey")
  withr::local_seed(4)
  final <- with_children(final_weights(add_replicates(field$sample, 50), ~answered))
  errors <- expect_silent(sampling_errors(~poor, final))
  df <- design_tables(final = final)$replicates[["Degrees of freedom"]]
  expect_equal(df, length(unique(final$area)) - 2)
  for (kind in file_kinds()) {
    public <- after_file(plain_names(final[grep("^poor$|^[.]weight$|^[.]rep_", names(final))]), kind)
    replicates <- replicate_weights("^svy_rep_", "bootstrap", df = df)
    expect_equal(sampling_errors(~poor, public, weights = ~svy_weight, replicates = replicates)$se, errors$se)
    expect_equal(df.residual(kalton_lm(poor ~ 1, public, weights = ~svy_weight, replicates = replicates)), df)
    design <- survey::svrepdesign(
      data = as.data.frame(public), weights = ~svy_weight, repweights = "^svy_rep_", type = "bootstrap", mse = TRUE
    )
    expect_equal(survey::SE(survey::svymean(~ as.numeric(poor), design)), errors$se, ignore_attr = TRUE)
    expect_equal(sampling_errors(~poor, after_file(final, kind))$se, errors$se)
  }
  by_area <- sampling_errors(~poor, final, ~urban)
  expect_equal(suppressMessages(sampling_errors(~poor, final[final$urban, ]))$se, by_area$se[3])
  ratios <- survey::svyby(~poor, ~urban, as_svydesign(final), survey::svyratio, denominator = ~answered, covmat = TRUE)
  expect_equal(sqrt(diag(vcov(ratios))), by_area$se[-1], ignore_attr = TRUE)
})

test_that("bootstraps of different draws may be bound, and others are refused", {
  listing <- toy_listing(toy_areas())
  parts <- withr::with_seed(5, lapply(split(listing, listing$region), draw_sample, ~area, m = 6, n = 3))
  bound <- do.call(rbind, lapply(parts, function(part) withr::with_seed(1, add_replicates(part, 1000))))
  expect_equal(replicated_se(bound, bound$y) / linearised_se(do.call(rbind, parts)), 1, tolerance = 0.07)
  expect_equal(design_tables(final = bound)$replicates[["Degrees of freedom"]], 10)
  halves <- lapply(split(parts[[1]], parts[[1]]$.psu %% 2), function(half) quietly(add_replicates(half, 5)))
  expect_refusal(sampling_errors(~y, do.call(rbind, halves)), "do not fit together")
})

test_that("what cannot be made or read is refused", {
  expect_refusal(add_replicates(field$sample, 1e9), "1,000,000,000 replicates needs about")
  expect_refusal(add_replicates(field$sample, 1), "at least 2")
  expect_refusal(add_replicates(toy_frame()), "lacks the columns")
  some <- add_replicates(field$sample, 5)
  expect_identical(ncol(add_replicates(some, 3)), ncol(some) - 2L)
  expect_refusal(sampling_errors(~poor, some[names(some) != ".rep_4"]), "`.rep_4`")
  expect_refusal(add_replicates(calibrate_weights(field$sample, field$totals[[1]])[-1, ]), "filtered")
})
