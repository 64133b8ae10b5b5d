# Stata's and SPSS's value labels, and other ways to store one value.
skip_if_not_installed("haven")
regions <- sort(unique(last_round$region))
as_labelled <- function(data, codes = seq_along(regions)) {
  replace(data, "region", list(haven::labelled(codes[match(data$region, regions)], stats::setNames(codes, regions))))
}
as_codes <- function(data) replace(data, "region", list(match(data$region, regions)))
other_codes <- 20 - seq_along(regions)
known_from <- function(data, psus) from_sample(~poor, data, ~area, ~weight, ~region, ~region, psus, ~households)
plan_from <- function(known, group = "East", cost = c(400, 30)) {
  plan_survey(known, cost, targets = data.frame(group = group, cv = 0.1))
}
plain <- plan_from(known_from(last_round, census_areas))
labelled <- known_from(as_labelled(last_round), census_areas)
drawn <- function(psus, plan) withr::with_seed(1, draw_psus(psus, plan, ~area))$area

test_that("a labelled file and a plain list match by label or by code, both ways", {
  pairs <- list(
    list(as_labelled(last_round), census_areas), list(as_labelled(last_round), as_codes(census_areas)),
    list(last_round, as_labelled(census_areas)), list(as_labelled(last_round), as_labelled(census_areas, other_codes))
  )
  for (pair in pairs) {
    plan <- plan_from(known_from(pair[[1]], pair[[2]]))
    expect_equal(plan$precision, plain$precision)
    expect_equal(drawn(pair[[2]], plan), drawn(census_areas, plain))
  }
  by_code <- plan_from(known_from(as_codes(last_round), as_labelled(census_areas)), match("East", regions))
  expect_equal(by_code$total_cost, plain$total_cost)
})

test_that("groups are shown by label, keep their codes, and are named by either", {
  stored <- unserialize(serialize(labelled, NULL))
  expect_equal(as.vector(unclass(stored$strata$region)), seq_along(regions))
  plan <- plan_from(stored, match("East", regions))
  expect_equal(plan$precision, plain$precision)
  expect_output(print(plan), "East")
  expect_equal(plan_from(stored, c(regions[1], 2))$design$m, plan_from(stored, regions[1:2])$design$m)
  expect_refusal(plan_from(stored, 99), "group \"99\".*\"East\"")

  costs <- data.frame(region = regions, m = 100 * seq_along(regions), n = 30)
  expected <- plan_from(known_from(last_round, census_areas), cost = costs)
  for (table in list(costs, as_codes(costs), as_labelled(costs, other_codes))) {
    expect_equal(plan_from(stored, cost = table)$total_cost, expected$total_cost)
    sizes <- transform(table, m = m / 20, n = 10)
    expect_equal(predict(plan, sizes)$se, predict(plain, transform(costs, m = m / 20, n = 10))$se)
  }
})

test_that("labels that are numbers, repeated, or in another language do not mislead", {
  find <- function(x, known) match_keys(list(id_column(x, "strata", "`x`")), list(known), "the plan")
  grades <- haven::labelled(1:4, c("3" = 1L, "4" = 2L, "5" = 3L, "6" = 4L))
  expect_equal(find(3:6, grades), 1:4)
  expect_equal(find(1:4, grades), 1:4)
  twice <- haven::labelled(c(1, 2, 3), c(Centre = 1, Centre = 2))
  expect_equal(id_text(twice), c("Centre (1)", "Centre (2)", "3"))
  expect_equal(find(c("Centre", "2"), twice), c(NA, 2))
  english <- haven::labelled(1:2, c(East = 1L, West = 2L))
  expect_caution(position <- find(haven::labelled(2:1, c(Est = 1L, Ouest = 2L)), english), "Ouest.* is taken as .*West")
  expect_equal(position, 2:1)
  expect_equal(find(haven::labelled(1:2, c(West = 1L, North = 2L)), english), c(2, NA))
  expect_equal(match_ids(english, c("West", "East")), 2:1)
})

test_that("TRUE and FALSE match 1 and 0, and their words, but not the codes 1 and 2", {
  find <- function(x, known) match_keys(list(id_column(x, "strata", "`x`")), list(known), "the plan")
  forms <- list(c(TRUE, FALSE), 1:0, c(1, 0), c("TRUE", "FALSE"), factor(c("VRAI", "FAUX")), c("yes", "no"))
  for (x in forms) {
    for (known in forms) expect_equal(find(rev(x), known), 2:1)
  }
  expect_equal(find(1:2, c(TRUE, FALSE)), c(NA_integer_, NA))
  known <- from_sample(~poor, last_round, ~area, ~weight, ~urban, ~urban)
  cost <- function(group) plan_from(known, group)$total_cost
  expect_equal(c(cost(1), cost("true")), rep(cost(TRUE), 2))
})

test_that("a labelled code among quantities gets a warning in every function", {
  d <- toy_frame()
  d$age <- haven::labelled(replace(round(d$y), 1:3, 99), c("Don't know" = 99))
  code <- "`age` has the labelled code 99 \\(\"Don't know\"\\)"
  expect_caution(from_frame(~age, d, ~psu), code)
  expect_caution(from_sample(~ log(age), d, ~psu, ~w), code)
  expect_caution(frame_components(~ I(age > 20), d, ~psu), code)
  expect_caution(cluster_mean(~age, d, ~psu, method = "pps"), code)
  expect_caution(kalton_lm(y ~ age, d, ~psu, vcov = "model"), code)
  expect_caution(BW2stageSRS(d$age, d$psu), "code 99")
  expect_caution(wtdvar(d$age, d$w), "code 99")
  expect_silent(kalton_lm(y ~ age, d, ~psu, subset = age < 99))
  expect_silent(frame_components(~ I(age > 20 & age < 99) + I(age != 99), d, ~psu))
})

test_that("labels on real quantities are left alone", {
  codes <- function(values, labels) unname(labels[are_missing_codes(labels, values)])
  expect_length(codes(0:1, c(No = 0, Yes = 1)), 0)
  expect_length(codes(1:5, c(Never = 1, Always = 5)), 0)
  expect_length(codes(-2:2, c(Worse = -2, Better = 2)), 0)
  expect_length(codes(c(0, 150:300), c(None = 0)), 0)
  expect_equal(codes(c(0:95, 98), c("95 or more" = 95, "Weiss nicht" = 98)), 98)
  expect_equal(codes(c(0, 1, 9), c(Nein = 0, Ja = 1, Verweigert = 9)), 9)
  expect_equal(codes(c(-9, 20:40), c(Verweigert = -9)), -9)
  expect_equal(codes(0:500, c(Verweigert = 99)), 99)
})

test_that("an expression may compare a labelled column with its labels", {
  estimate <- function(formula, data) from_sample(formula, data, ~area, ~weight)$estimates$estimate
  for (formula in c(~ I(region == "East"), ~ I(poor & region %in% c("East", "Central")))) {
    expect_equal(estimate(formula, as_labelled(last_round)), estimate(formula, last_round))
  }
  expect_refusal(estimate(~ I(region == "East" | region > 3), as_labelled(last_round)), "labels and by its codes")
})

test_that("estimates find a plan's by label, by code and by truth", {
  keys <- function(variable, regions, sides) {
    data.frame(variable, domain = c("all", "region", "region", "urban", "urban"), group = c("all", regions, sides))
  }
  planned <- rbind(keys("a", c("East", "West"), c("FALSE", "TRUE")), keys("b", c("East", "West"), c("FALSE", "TRUE")))
  source <- list(labels = list(region = c(East = 1, West = 2)))
  estimated <- keys("B", c("2", "7"), c("1", "0"))
  expect_equal(match_estimates(estimated, NULL, planned, source), c(6, 8, NA, 10, 9))
  expect_equal(match_estimates(planned, source, estimated, NULL), c(rep(NA, 5), 1, NA, 2, 5, 4))
})
