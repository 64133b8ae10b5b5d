skip_if_not_installed("survey")
api <- api_case()
in_survey <- function(...) {
  survey::calibrate(api$design, ~ stype + sch.wide, api$population, epsilon = 1e-12, ...)
}
figures <- function(errors) c(errors$estimate, errors$se)
by_survey <- function(estimate) unname(c(coef(estimate), survey::SE(estimate)))
field <- household_round()
homes <- final_weights(field$sample, ~answered)
with_children <- function(sample, ...) {
  calibrate_weights(sample, field$totals, members = field$children, element = ~household, ...)
}

test_that("weights and standard errors are the published ones and survey's, also after files", {
  cases <- list(
    list(list(), list(calfun = "raking"), c(641.2303, 23.94201)),
    list(list(method = "linear"), list(), c(640.9959, 24.06915)),
    list(list(bounds = c(0.6, 1.8)), list(calfun = "logit", bounds = c(0.6, 1.8)), c(640.7749, 24.11993))
  )
  for (case in cases) {
    ours <- expect_silent(do.call(calibrate_weights, c(list(api$sample, api$totals), case[[1]])))
    theirs <- do.call(in_survey, case[[2]])
    expect_equal(ours$.weight, as.vector(weights(theirs)), tolerance = 1e-8)
    by_group <- survey::svyby(~api00, ~awards, theirs, survey::svytotal)
    model <- survey::svyglm(api00 ~ meals, theirs)
    kept <- ours[c("api00", "meals", "awards", grep("^[.]", names(ours), value = TRUE))]
    for (back in c(list(ours), lapply(file_kinds(), after_file, table = kept))) {
      expect_equal(figures(expect_silent(sampling_errors(~api00, back))), case[[3]], tolerance = 2e-7)
      expect_equal(figures(sampling_errors(~api00, back, ~awards, estimator = "total")[-1, ]), by_survey(by_group))
      expect_equal(vcov(kalton_lm(api00 ~ meals, back)), vcov(model), ignore_attr = TRUE, tolerance = 1e-7)
      expect_equal(by_survey(survey::svymean(~api00, as_svydesign(back))), case[[3]], tolerance = 2e-7)
    }
  }
})

test_that("a named number is a column's sum, and negative weights are followed", {
  total <- 6194 * 760
  expect_warning(
    ours <- calibrate_weights(api$sample, list(api$totals[[1]], api99 = total), method = "linear"), "negative in rows"
  )
  theirs <- survey::calibrate(api$design, ~ stype + api99, c(api$population[1:3], total))
  expect_equal(ours$.weight, as.vector(weights(theirs)))
  wanted <- by_survey(survey::svymean(~api00, theirs))
  expect_equal(figures(sampling_errors(~api00, after_file(ours))), wanted)
  expect_equal(by_survey(survey::svymean(~api00, as_svydesign(ours))), wanted)
  expect_equal(figures(sampling_errors(~api00, as_svydesign(ours))), wanted)
})

test_that("people's totals give one weight per household, as a dense calibration on their counts does", {
  ours <- expect_silent(with_children(homes))
  home <- match(paste(field$children$area, field$children$household), paste(homes$area, homes$household))
  class <- interaction(homes$urban[home], field$children$girl)
  dense <- homes
  dense[paste0("x", 1:4)] <- as.data.frame.matrix(table(factor(home, seq_len(nrow(homes))), class))
  known <- c(field$totals[[1]]$total, field$totals[[2]]$total)
  formula <- ~ 0 + region + x1 + x2 + x3 + x4
  theirs <- survey::calibrate(as_svydesign(dense), formula, known, calfun = "raking", epsilon = 1e-12)
  expect_equal(ours$.weight, as.vector(weights(theirs)))
  wanted <- by_survey(survey::svymean(~ as.numeric(poor), theirs))
  for (back in c(list(ours), lapply(file_kinds(), after_file, table = ours))) {
    expect_equal(figures(expect_silent(sampling_errors(~poor, back))), wanted)
  }
  children <- sampling_errors(~stunted, ours, element = ~household, members = field$children)
  expect_equal(
    figures(children), figures(sampling_errors(~stunted, theirs, element = ~household, members = field$children))
  )
  joined <- merge(ours, field$children, all.x = TRUE)
  expect_equal(figures(expect_silent(sampling_errors(~stunted, joined))), figures(children))
  expect_equal(by_survey(survey::svymean(~ as.numeric(stunted), as_svydesign(joined), na.rm = TRUE)), figures(children))
  some <- merge(ours, field$children)
  expect_warning(suppressMessages(sampling_errors(~stunted, some)), "lacks [0-9]+ rows.*weights as fixed")
})

test_that("totals come as people keep them", {
  wanted <- calibrate_weights(api$sample, api$totals)$.weight
  sheet <- data.frame(
    X = 1:5, Stype = c("M ", "E", "H", "K", "Total"), TOTAL = c("1018", "4421", "755", "0", "6194"), Source = "census"
  )
  forms <- list(
    list(sheet, api$totals[[2]]), list(xtabs(total ~ stype, api$totals[[1]]), sch.wide = c(Yes = 5122, No = 1072)),
    c(api$totals, list(data.frame(total = 6194)), api$totals[1])
  )
  for (totals in forms) {
    expect_equal(expect_silent(calibrate_weights(api$sample, totals))$.weight, wanted)
  }
  expect_equal(
    calibrate_weights(transform(api$sample, yes = sch.wide == "Yes"), list(sheet, yes = 5122))$.weight, wanted
  )
  skip_if_not_installed("haven")
  coded <- api$sample
  coded$stype <- haven::labelled(as.integer(coded$stype), c(E = 1, H = 2, M = 3))
  expect_equal(calibrate_weights(coded, api$totals)$.weight, wanted)
  # Both tables have `region`, and only its sum tells that the first counts households.
  placed <- merge(field$children, homes[c("area", "household", "region")])
  both <- calibrate_weights(homes, field$totals, members = placed, element = ~household)
  expect_equal(both$.weight, with_children(homes)$.weight)
})

test_that("trimming caps the weights, and the totals hold", {
  plain <- with_children(homes)
  expect_gt(max(plain$.weight) / median(plain$.weight), 2)
  trimmed <- with_children(homes, trim = 2)
  expect_equal(max(trimmed$.weight) / median(trimmed$.weight), 2)
  expect_equal(c(rowsum(trimmed$.weight, trimmed$region)), field$totals[[1]]$total)
  children <- merge(field$children, trimmed)
  expect_equal(c(xtabs(.weight ~ urban + girl, children)), field$totals[[2]]$total)
  expect_equal(calibrate_weights(plain, trim = 2)$.weight, trimmed$.weight)
  alone <- calibrate_weights(as_sample(plain, ~area, ~.weight), trim = 1.5)
  expect_equal(c(sum(alone$.weight), max(alone$.weight)), c(sum(plain$.weight), 1.5 * median(alone$.weight)))
  # Its sum is still an estimate.
  expect_gt(sampling_errors(~ I(0 * poor + 1), alone, estimator = "total")$se, 1)
})

test_that("what cannot be met is refused, with its cause and the nearest that can", {
  refused <- function(text, totals = api$totals, ..., sample = api$sample) {
    expect_refusal(calibrate_weights(sample, totals, ...), text)
  }
  types <- function(...) data.frame(stype = names(c(...)), total = c(...))
  refused("contradict.*stype.*sch.wide.*6,194 and 6,294", list(
    types(E = 4421, H = 755, M = 1018), sch.wide = c(No = 1172, Yes = 5122)
  ))
  refused("no total for \"M\"", types(E = 4421, H = 755))
  refused("no row of \"K\"", types(E = 4421, H = 755, M = 1018, K = 9))
  refused("total of 0 for \"H\"", types(E = 4421, H = 0, M = 1018))
  refused("more than once", types(E = 4421, H = 755, M = 1018, M = 3))
  refused("sum of 7,000", types(E = 4421, H = 755, M = 1018, Total = 7000))
  refused("no column of `sample`. Did you mean `stype`", data.frame(type = c("E", "H"), total = 1:2))
  refused("one column named `total`", data.frame(stype = "E", male = 1, female = 2))
  refused("missing value.*row 3", sample = replace(api$sample, "stype", list(replace(api$sample$stype, 3, NA))))
  refused("No positive weights.*api99", list(data.frame(total = 6194), api99 = 6194 * 1000))
  refused("No row with a weight adds", c(none = 5), sample = transform(api$sample, none = 0))
  refused("calibrated already", sample = calibrate_weights(api$sample, api$totals))
  refused("`totals` is missing", NULL)
  refused("`bounds` must be", bounds = c(2, 30))
  nearest <- function(...) {
    message <- tryCatch(with_children(homes, ...), svystage_error = conditionMessage)
    eval(str2lang(sub(".*nearest that can (are|is trim =) (c[(][^)]*[)]|[0-9.]*[0-9]).*", "\\2", message)))
  }
  bounds <- nearest(bounds = c(0.95, 1.05))
  expect_true(all(findInterval(with_children(homes, bounds = bounds)$.calibration_factor, bounds, TRUE) == 1))
  expect_refusal(with_children(homes, bounds = bounds^0.95), "No factors within")
  trim <- nearest(trim = 1.05, bounds = c(0.3, 3))
  expect_s3_class(with_children(homes, trim = trim, bounds = c(0.3, 3)), "data.frame")
  expect_refusal(with_children(homes, trim = trim - 0.02, bounds = c(0.3, 3)), "No weights within")
})

test_that("samples that were calibrated apart keep their own totals", {
  later <- as_sample(transform(api$schools, api00 = api99), ~dnum, ~pw)
  rounds <- list(calibrate_weights(api$sample, api$totals), calibrate_weights(later, api$totals[[2]]))
  apart <- vapply(rounds, function(round) sampling_errors(~api00, round, estimator = "total")$se, 0)
  expect_equal(sampling_errors(~api00, do.call(rbind, rounds), estimator = "total")$se, sqrt(sum(apart^2)))
})

test_that("later steps and edits are noticed", {
  final <- with_children(homes)
  edited <- transform(final, .weight = .weight * ifelse(poor, 1.2, 1))
  expect_warning(sampling_errors(~poor, edited), "edited", class = "svystage_warning")
  expect_warning(sampling_errors(~poor, final[names(final) != ".calibration_terms"]), "lacks the column")
  expect_refusal(sampling_errors(~poor, transform(final, .calibration_terms = "9999=x")), "edited or cut short")
  early <- calibrate_weights(field$sample, field$totals[[1]])
  expect_warning(late <- final_weights(early, ~answered), "was calibrated")
  expect_silent(sampling_errors(~poor, late))
  # One person of each household stands for it, so a household's outcome has the household's standard error.
  roster <- final[rep(seq_len(nrow(final)), 2), c("area", "household")]
  people <- withr::with_seed(1, draw_members(roster, final, 2, ~household))
  expect_equal(figures(expect_silent(sampling_errors(~poor, people))), figures(sampling_errors(~poor, final)))
  scaled <- calibrate_weights(final_weights(field$sample, ~answered, normalise = TRUE), field$totals[[1]])
  expect_equal(
    figures(expect_silent(sampling_errors(~poor, scaled, estimator = "total"))),
    figures(sampling_errors(~poor, calibrate_weights(homes, field$totals[[1]]), estimator = "total"))
  )
})

test_that("the appendix shows each total, and each step", {
  final <- with_children(homes, bounds = c(0.2, 5))
  tables <- design_tables(final = after_file(final))
  expect_equal(tables$calibration[["After calibration"]], c(field$totals[[1]]$total, field$totals[[2]]$total))
  expect_equal(
    tables$calibration[["Before calibration"]][1:4], c(rowsum(homes$.weight, homes$region)), tolerance = 1e-3
  )
  expect_equal(tables$calibration$Category[c(1, 8)], c("Coast", "Yes/Yes"))
  expect_equal(tables$steps$Step[4], "Calibration (logit, with factors of 0.2 to 5)")
  kish <- function(w) round(length(w) * sum(w^2) / sum(w)^2, 2)
  expect_equal(tables$steps[["Weighting effect"]][3:4], c(kish(homes$.weight), kish(final$.weight)))
  expect_equal(tables$steps$Greatest[4], max(final$.weight / homes$.weight), tolerance = 1e-3)
})

test_that("bad input gets our own error or warning", {
  expect_survives_bad_input(calibration_calls())
})

test_that("a census's own layout is read, and a roster with gaps or copies is named", {
  last <- as_sample(last_round, cluster = ~area, weights = ~weight, strata = ~ region + urban)
  people <- data.frame(last_round[rep(1:4000, each = 3), c("area", "household")], line = 1:3, sex = c("Male", "Female"))
  homes <- aggregate(list(total = last_round$weight), last_round["region"], sum)
  wide <- data.frame(region = homes$region, Male = 1.4 * homes$total, Female = 1.6 * homes$total)
  long <- data.frame(region = wide$region, sex = rep(c("Male", "Female"), each = 4), total = c(wide$Male, wide$Female))
  weights <- function(totals, roster = people) calibrate_weights(last, totals, roster, element = ~household)$.weight
  expected <- weights(list(homes, long))
  expect_equal(
    weights(list(setNames(homes, c("region", "Dwellings")), transform(wide, Total = Male + Female))), expected
  )
  first <- people$area %in% people$area[1]
  expect_warning(weights(long, people[!first, ]), "nobody in 20 elements", class = "svystage_warning")
  expect_warning(weights(long, rbind(people, people[first, ])), "stands there twice", class = "svystage_warning")
})
