draw_households <- function(country, m = 12, n = 15) {
  draw_sample(country$households, ~area, m, n, size = "count", strata = ~region)
}

in_sample <- function(members, sample) merge(members, sample[c("area", "household")])

plan_at <- function(known, sizes) predict(plan_survey(known, c(500, 20), budget = 1e6, max = c(n = 20)), sizes)

test_that("at its own sizes, a plan gives survey's standard errors on the members' files, and their number", {
  skip_if_not_installed("survey")
  country <- make_households(areas = 400)
  withr::local_seed(1)
  drawn <- transform(weights_only(draw_households(country)), .weight = .weight * runif(length(area), 0.6, 1.5))
  children <- merge(country$children, drawn)
  women <- transform(merge(country$women, drawn), both = literate & working)
  design <- function(data) survey::svydesign(~area, strata = ~region, weights = ~.weight, data = data)
  expected <- list(
    survey::svymean(~ as.numeric(poor), design(drawn)), survey::svymean(~ as.numeric(stunted), design(children)),
    survey::svymean(~ as.numeric(stunted), subset(design(children), girl)),
    survey::svyratio(~ as.numeric(both), ~ as.numeric(working), design(women))
  )
  known <- from_sample(
    ~ poor + stunted + ratio(literate & working, working), drawn, ~area, ~.weight, ~region, ~girl,
    element = ~household, members = lapply(country[c("children", "women")], in_sample, drawn)
  )
  priced <- plan_at(known, sample_sizes(drawn, "region", "area"))
  expect_identical(priced$group, c("all", "all", "FALSE", "TRUE", "all"))
  expect_equal(priced$estimate[-3], unname(sapply(expected, coef)))
  expect_equal(priced$se[-3], unname(sapply(expected, survey::SE)))
  expect_equal(priced$cases[-3], c(nrow(drawn), nrow(children), sum(children$girl), sum(women$working)))
  deff <- survey::deff(survey::svymean(~ as.numeric(stunted), design(children), deff = "replace"))
  expect_equal(priced$deff[2], unname(c(deff)))
})

test_that("a share written as a ratio is the mean among those in its denominator", {
  country <- make_households(areas = 300)
  withr::local_seed(1)
  drawn <- draw_households(country)
  both <- ~ ratio(literate & working, working) + ifelse(working, literate, NA)
  women <- in_sample(country$women, drawn)
  figures <- c("estimate", "se", "deff", "cases")
  sizes <- sample_sizes(drawn, "region", "area")
  frame <- from_frame(both, country$households, ~area, ~region, element = ~household, members = country$women)
  for (table in list(
    plan_at(from_sample(both, drawn, ~area, ~.weight, ~region, element = ~household, members = women), sizes),
    plan_at(frame, sizes), sampling_errors(both, drawn, element = ~household, members = women)
  )) {
    expect_equal(unlist(table[1, figures]), unlist(table[2, figures]))
  }
})

test_that("people with weights of their own are refused as members", {
  country <- make_households(areas = 300)
  withr::local_seed(1)
  drawn <- draw_households(country)
  roster <- in_sample(country$women, drawn)
  errors <- function(women) sampling_errors(~literate, drawn, element = ~household, members = women)
  one <- quietly(draw_members(roster, drawn, element = ~household))
  all <- quietly(draw_members(roster, drawn, Inf, ~household))
  answered <- final_weights(transform(all, ok = runif(nrow(all)) < 0.8), ~ok)
  for (women in list(one, plain_names(one), one[c(names(roster), ".member_prob")], answered)) {
    expect_refusal(errors(women), "weights of their own")
    expect_refusal(from_sample(~literate, drawn, ~area, ~.weight, element = ~household, members = women), "their own")
  }
  expect_equal(errors(all), errors(roster))
  final <- final_weights(drawn, ~ household %% 7 > 0)
  expect_equal(
    sampling_errors(~literate, final, element = ~household, members = merge(roster, final))$se,
    sampling_errors(~literate, merge(roster, final))$se
  )
})

test_that("a plan for one person in each household comes true", {
  country <- make_households(areas = 600)
  withr::local_seed(3)
  women <- country$women[sample(nrow(country$women)), ]
  key <- function(table) 1e4 * table$area + table$household
  women$people <- ave(women$area, key(women), FUN = length)
  known <- from_frame(
    ~ ratio(people * literate, people), country$households, ~area, element = ~household,
    members = women[!duplicated(key(women)), ]
  )
  plan <- plan_survey(known, fixed = c(m = 40, n = 8))
  home <- factor(match(key(women), key(country$households)), seq_len(nrow(country$households)))
  homes <- transform(country$households, people = tabulate(home, nlevels(home)))
  homes$literate <- tabulate(home[women$literate], nlevels(home))
  rows <- split(seq_len(nrow(homes)), homes$area)
  estimates <- replicate(3000, {
    shuffled <- sample(rows)
    at <- findInterval(nrow(homes) * (runif(1) + 0:39) / 40, cumsum(lengths(shuffled))) + 1
    drawn <- unlist(lapply(shuffled[at], sample, 8), use.names = FALSE)
    people <- homes$people[drawn]
    weighted.mean(runif(length(drawn)) * people < homes$literate[drawn], people)
  })
  expect_equal(sd(estimates) / plan$precision$se, 1, tolerance = 0.05)
})

test_that("a ratio may have a numerator where its denominator is 0, and stays a ratio among totals", {
  skip_if_not_installed("survey")
  d <- transform(untidy_frame(), x = (y > 20) * (stratum < 3) * w)
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = d)
  calibrated <- survey::calibrate(design, ~sex, c(sum(d$w), sum(d$w) / 2))
  for (design in list(design, calibrated)) {
    known <- from_sample(~ ratio(y, x), design, strata = ~stratum, estimator = "total")
    priced <- plan_at(known, sample_sizes(d, "stratum", "psu"))
    expected <- survey::svyratio(~y, ~x, design)
    expect_equal(c(priced$estimate, priced$se), unname(c(coef(expected), survey::SE(expected))))
  }
})

test_that("a joined file, separate tables and a design give the same population, in any order of the rows", {
  country <- make_households(areas = 300)
  withr::local_seed(2)
  drawn <- weights_only(draw_households(country, 8))
  children <- in_sample(country$children, drawn)
  read <- function(data, ...) {
    from_sample(~ poor + stunted, data, ~area, ~.weight, ~region, ~ urban + girl, element = ~household, ...)
  }
  apart <- read(drawn, members = transform(children, area = factor(area), household = sprintf("%02d", household)))
  joined <- merge(drawn, children, all.x = TRUE)
  expect_message(together <- read(joined[sample(nrow(joined)), ]), "agree on `poor`")
  fields <- c("estimates", "model", "doubt", "heading")
  expect_equal(together[fields], apart[fields])
  expect_match(apart$heading, "households with [0-9]+ members")
  skip_if_not_installed("survey")
  design <- survey::svydesign(~area, strata = ~region, weights = ~.weight, data = drawn)
  from_design <- from_sample(
    ~ poor + stunted, design, strata = ~region, domains = ~ urban + girl, element = ~household, members = children
  )
  expect_equal(from_design[fields], apart[fields])
})

test_that("what is assumed of a file of people is said, and what cannot be linked is refused", {
  read <- function(formula, data = last_round, ...) from_sample(formula, data, ~area, ~weight, ...)
  people <- merge(last_children, last_round)
  expect_message(read(~wasted, people), "seems to hold people.*element = ~household")
  expect_message(read(~wasted, people, element = ~household), "Every household in `data` has a member")
  linked <- function(formula, members, ...) read(formula, element = ~household, members = members, ...)
  expect_refusal(read(~wasted, members = last_children), "needs `element`")
  strays <- transform(last_children, household = household + 20 * !girl)
  expect_refusal(linked(~wasted, strays), "of no element.*area/household")
  expect_refusal(linked(~wastd, last_children), "Did you mean `wasted`")
  expect_refusal(linked(~wasted, last_children[-1]), "needs the column `area`")
  expect_refusal(linked(~wasted, list(last_children, last_children)), "`wasted` is a column of both")
  expect_refusal(linked(~ ratio(wasted, poor), last_children), "columns of both")
  expect_refusal(linked(~poor, last_children, domains = ~girl), "belongs to members")
  personal_weights <- transform(people, weight = weight + girl)
  expect_refusal(suppressMessages(read(~wasted, personal_weights, element = ~household)), "within one household")
  expect_refusal(read(~ poor / spending), "write ratio\\(poor, spending\\)")
  expect_refusal(read(~ ratio(poor)), "numerator and a denominator")
  expect_refusal(read(~ ratio(poor, -spending)), "not be negative")
})

test_that("a script's own function called ratio() keeps its meaning", {
  ratio <- function(a, b) a / b
  environment(ratio) <- globalenv()
  known <- from_sample(~ ratio(spending, 1 + poor), last_round, ~area, ~weight)
  expect_equal(known$estimates$estimate, with(last_round, weighted.mean(spending / (1 + poor), weight)))
})
