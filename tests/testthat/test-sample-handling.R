# What people do to a sample between the steps.
withr::local_seed(1)
areas <- data.frame(area = 1:120, region = rep(c("North", "South"), each = 60), hh = c(2500, round(runif(119, 30, 70))))
homes <- data.frame(areas[rep(1:120, areas$hh), 1:2], dwelling = sequence(areas$hh), row.names = NULL)
homes$y <- rnorm(120)[homes$area] + rnorm(nrow(homes))
choose <- function(list = areas, ...) quietly(draw_psus(list, cluster = ~area, psu_size = ~hh, m = 10, n = 6, ...))
chosen <- transform(choose(strata = ~region, order = ~area), team = 1:4)
listing <- homes[homes$area %in% chosen$area, ]
drawn <- draw_elements(listing, chosen)
drawn$ok <- runif(nrow(drawn)) < 0.8
roster <- drawn[rep(seq_len(nrow(drawn)), each = 2), c("area", "dwelling")]
roster$age <- runif(nrow(roster), 18, 80)
total_se <- function(data, ...) sampling_errors(~y, data, estimator = "total", ...)$se
with_row_numbers <- function(data) data.frame(X = rev(seq_len(nrow(data))), data)

test_that("a clean sample raises nothing, shuffled and through any file", {
  for (kind in file_kinds()) {
    expect_silent({
      final <- after_file(final_weights(after_file(drawn, kind), ~ok), kind)
      adults <- after_file(draw_members(roster[rep(drawn$ok, each = 2), ], final, element = ~dwelling), kind)
      adults <- final_weights(adults, ~ age > 25)
      for (data in list(after_file(drawn, kind), final, after_file(adults, kind))) {
        sampling_errors(~y, data, ~region, estimator = "total")
        kalton_lm(y ~ dwelling, data)
        sample_components(~ I(y + 10), data)
        design_tables(chosen = after_file(chosen, kind), final = data)
      }
    })
  }
})

test_that("batches that are bound get the weights and standard errors of one run", {
  # Whole PSUs make the batches and the one run draw the same elements.
  by_chance <- chosen$area[!chosen$.certain]
  visited <- listing[!listing$area %in% by_chance[c(2, 5, 12)], ]
  run <- function(part) quietly(draw_elements(part, chosen, empty = by_chance[5], n = Inf))
  whole <- final_weights(run(visited), ~ dwelling > 2)
  for (batch in list(visited$area %% 2, visited$region, visited$area)) {
    bound <- after_file(do.call(rbind, lapply(split(visited, batch), run)))
    expect_equal(expect_silent(total_se(bound, pairs = TRUE)), total_se(run(visited), pairs = TRUE))
    final <- expect_silent(final_weights(bound, ~ dwelling > 2))
    expect_equal(sort(final$.weight), sort(whole$.weight))
    expect_equal(expect_silent(total_se(final, pairs = TRUE)), total_se(whole, pairs = TRUE))
    expect_equal(design_tables(final = final), design_tables(final = whole))
  }
  halves <- lapply(split(listing, listing$area %% 2), function(part) quietly(draw_elements(part, chosen)))
  expect_caution(total_se(do.call(rbind, lapply(halves, function(half) quietly(final_weights(half, ~TRUE))))), "apart")
  again <- quietly(draw_elements(listing[listing$area %% 2 == 0 | listing$area == halves[[2]]$area[1], ], chosen))
  expect_caution(total_se(rbind(again, halves[[2]])), "two batches")
  expect_caution(final_weights(subset(do.call(rbind, halves), area != by_chance[3]), ~TRUE), "lacks the rows of 1 PSU")
})

test_that("regions and rounds that were drawn apart keep their own strata", {
  parts <- lapply(split(homes, homes$region), draw_sample, ~area, m = 8, n = 5)
  expect_equal(total_se(after_file(do.call(rbind, parts))), sqrt(sum(sapply(parts, total_se)^2)))
  rounds <- lapply(1:2, function(year) cbind(draw_sample(homes, ~area, m = 30, n = 5), year))
  expect_equal(total_se(do.call(rbind, rounds)), sqrt(sum(sapply(rounds, total_se)^2)))
  expect_equal(kalton_lm(y ~ year, do.call(rbind, rounds), ~.psu)$df[["year"]], 58)

  apart <- do.call(rbind, lapply(split(areas, areas$region), choose))
  selection <- design_tables(chosen = apart)$selection
  expect_equal(selection[c(1, 2)], data.frame(region = c("North", "South"), 10), ignore_attr = TRUE)
  final <- expect_silent(final_weights(draw_elements(homes[homes$area %in% apart$area, ], apart), ~TRUE))
  expect_equal(c(rowsum(final$.weight, final$region)), c(rowsum(areas$hh, areas$region)))
  expect_equal(sampling_errors(~y, final)$df, 18)
})

test_that("a second round in the same PSUs shares them", {
  rounds <- rbind(cbind(drawn[names(drawn) != "ok"], year = 1), cbind(draw_elements(listing, chosen), year = 2))
  table <- expect_silent(sampling_errors(~y, rounds, ~year))
  expect_equal(table$df, rep(18, 3))
  expect_equal(table$se[2], sampling_errors(~y, drawn)$se)
  expect_caution(final_weights(rounds, ~TRUE), "more than once")
  expect_equal(expect_silent(final_weights(rounds, ~TRUE, member = ~year))$.weight, rounds$.weight)
})

test_that("an element that came twice is named, unless `member` tells its rows apart", {
  last_two <- sprintf("rows %d, %d\\)", nrow(drawn) + 1, nrow(drawn) + 2)
  expect_caution(final_weights(rbind(drawn, drawn[3:4, ]), ~ok), last_two)
  people <- transform(merge(drawn, roster), line = seq_along(age))
  expect_caution(final_weights(people, ~ok), "name their column in `member`")
  expect_silent(final_weights(people, ~ok, member = ~line))
  expect_caution(final_weights(rbind(people, people[1, ]), ~ok, member = ~line), "same member")
  adults <- draw_members(roster, drawn, element = ~dwelling)
  expect_caution(final_weights(rbind(adults, adults[1, ]), ~ok), "same member")
})

test_that("dropped rows are warned of before the weights, and are a subgroup elsewhere", {
  expect_caution(final_weights(drawn[-1, ], ~ok), "1 element")
  expect_caution(expect_caution(final_weights(drawn[c(2, 2:nrow(drawn)), ], ~ok), "more than once"), "1 element")
  expect_caution(final_weights(draw_members(roster, drawn, element = ~dwelling)[-(1:3), ], ~ok), "3 members")
  expect_caution(suppressMessages(draw_members(roster, drawn[-1, ], element = ~dwelling)), "1 element")
  kept <- !drawn$area %in% chosen$area[chosen$region == "South"][1:4]
  expect_message(se <- total_se(drawn[kept, ]), "4 PSUs")
  expect_equal(se, total_se(transform(drawn, y = y * kept)), tolerance = 0.02)
  expect_message(kalton_lm(y ~ 1, drawn[drawn$region == "North", ]), "1 stratum")
})

test_that("edited weights and chances, and weights made twice, get a warning", {
  final <- final_weights(drawn, ~ok)
  for (s in list(drawn, final)) {
    expect_caution(total_se(transform(s, .weight = replace(.weight, 7, 1))), "In row 7")
    expect_caution(kalton_lm(y ~ 1, transform(s, .psu_prob = round(.psu_prob, 2))), "edited")
    expect_caution(total_se(transform(s, .weight = .weight / 100)), "0.01 times")
  }
  expect_caution(draw_elements(listing, transform(chosen, .psu_prob = round(.psu_prob, 2))), "rounded")
  expect_caution(final_weights(final, ~ok), "final weights already")
  normalised <- after_file(final_weights(drawn, ~ok, normalise = TRUE))
  expect_equal(expect_silent(sampling_errors(~y, normalised))$se, sampling_errors(~y, final)$se)
  expect_caution(total_se(normalised), "not the population's")
  expect_caution(cluster_total(~y, normalised), "not the population's")
  expect_caution(total_se(weights_only(normalised), cluster = ~area, weights = ~.weight), "not the population's")
  renamed <- stats::setNames(drawn, sub("^[.]weight$", "wt", names(drawn)))
  expect_equal(expect_silent(total_se(renamed, weights = ~wt)), total_se(drawn))
})

test_that("a listing that was pasted twice gets a warning, and one whose rows are merely alike does not", {
  for (twice in list(listing$region == "South", 5, TRUE)) {
    expect_caution(draw_elements(with_row_numbers(rbind(listing, listing[twice, ])), chosen), "pasted twice")
  }
  expect_silent(draw_elements(data.frame(area = listing$area, sex = listing$dwelling %% 2), chosen))
  expect_silent(draw_elements(data.frame(area = listing$area, age = sample(900, nrow(listing), TRUE)), chosen))
})

test_that("a column of row numbers changes nothing, and a key that is guessed is named", {
  seeded <- function(expr) withr::with_seed(2, suppressMessages(expr))
  numbered <- seeded(draw_members(with_row_numbers(roster), with_row_numbers(drawn)))
  expect_equal(numbered$age, seeded(draw_members(roster, drawn))$age)
  expect_message(draw_members(roster, drawn), "`area`, `dwelling`")
  sketch <- data.frame(area = rep(chosen$area, each = 2), part = c("a", "b"))
  expect_equal(seeded(draw_segments(with_row_numbers(sketch), chosen)), seeded(draw_segments(sketch, chosen)))
  expect_message(draw_segments(sketch, chosen), "sketch\\$part")
})

test_that("the appendix warns of another plan's draw", {
  known <- from_table(data.frame(mean = 0.5, delta = 0.1), psus = areas, psu_size = ~hh)
  plan <- function(m, n) plan_survey(known, fixed = c(m = m, n = n))
  own <- draw_psus(areas, plan(15, 10), ~area)
  expect_silent(design_tables(plan(15, 10), own))
  expect_caution(design_tables(plan(20, 10), own), "15 PSUs")
  expect_caution(design_tables(plan(15, 12), own), "take of 10")
})

test_that("`keep` carries columns along, and a sample still merges with its chosen PSUs", {
  expect_equal(draw_elements(listing, chosen, keep = ~team)$team, merge(drawn, chosen, sort = FALSE)$team)
  expect_refusal(draw_elements(listing, chosen, keep = ~tean), "Did you mean `team`")
})

test_that("a vacant dwelling needs no class", {
  s <- transform(drawn, vacant = .element %% 10 == 0, tenure = ifelse(.element %% 10 == 0, NA, .element %% 3))
  final <- final_weights(s, ~ ok & !vacant, ~ !vacant, by = ~tenure)
  expect_equal(sum(final$.weight), sum(s$.weight[!s$vacant]))
  expect_refusal(final_weights(s, ~ok, by = ~tenure), "missing")
})

test_that("tables as spreadsheets keep them give the clean result", {
  french <- function(flags) c("FAUX", "VRAI")[flags + 1]
  untidy <- function(data) rbind(data[1:5, ], NA, data[-(1:5), ], NA)
  seeded <- function(expr) withr::with_seed(2, expr)
  expect_equal(
    seeded(draw_elements(untidy(listing), untidy(transform(chosen, .certain = french(.certain))))),
    seeded(draw_elements(listing, chosen))
  )
  sheet <- untidy(transform(drawn, ok = french(ok), .certain = french(.certain)))
  expect_equal(final_weights(sheet, ~ ok & y > -9)$.weight, final_weights(drawn, ~ ok & y > -9)$.weight)
  expect_equal(final_weights(sheet, ~ ok == "VRAI")$.weight, final_weights(drawn, ~ok)$.weight)
  expect_equal(sampling_errors(~ok, sheet), sampling_errors(~ok, drawn))
  for (door in setdiff(names(doors), c("BW2stageSRS", "BW2stagePPS", "BW3stagePPS", "deffCR"))) {
    expect_equal(doors[[door]](untidy(toy_frame())), doors[[door]](toy_frame()), label = door)
  }
  expect_caution(sampling_errors(~y, transform(drawn, sex = ifelse(ok, "Male", "male ")), ~sex), "differ only in case")
  accents <- transform(areas[-1, ], region = ifelse(area > 60, "\u00c9la", "E\u0301la"))
  expect_caution(draw_psus(accents, cluster = ~area, psu_size = ~hh, strata = ~region, m = 4, n = 5), "accents")
  expect_refusal(sampling_errors(y ~ region, drawn), "two-sided y ~ region")
  wards <- stats::setNames(areas[-1, ], c("ward + no; 1=%", "region", "hh"))
  named <- draw_psus(wards, cluster = ~`ward + no; 1=%`, psu_size = ~hh, m = 4, n = 5)
  expect_equal(nrow(draw_elements(named[c(1, 3)], named, count = ~hh)), 20)
})

test_that("SPSS's codes for a missing answer are missing for survey too", {
  skip_if_not_installed("survey")
  skip_if_not_installed("haven")
  drawn$income <- haven::labelled_spss(replace(drawn$.element + 0, 1:9, 99999), c(refused = 99999), na_values = 99999)
  by_survey <- survey::svymean(~income, as_svydesign(drawn), na.rm = TRUE)
  expect_equal(unname(coef(by_survey)), sampling_errors(~income, drawn)$estimate)
})
