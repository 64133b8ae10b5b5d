withr::local_seed(1)
areas <- data.frame(area = 1:200, region = rep(c("North", "South"), each = 100))
areas$hh <- c(1500, round(runif(199, 20, 60)))
homes <- data.frame(areas[rep(1:200, areas$hh), 1:2], dwelling = sequence(areas$hh), row.names = NULL)
homes$y <- 10 + rnorm(200)[homes$area] + rnorm(nrow(homes))
choose <- function(..., m = 16, seed = 2) {
  withr::with_seed(seed, quietly(draw_psus(areas, cluster = ~area, psu_size = ~hh, m = m, n = 6, ...)))
}
chosen <- choose(strata = ~region, order = ~area, panels = 5)
visit <- function(psus, ...) draw_elements(homes[homes$area %in% psus$area, ], psus, ...)
totals <- function(sample) c(rowsum(sample$.weight, sample$region))
in_rounds <- function(...) do.call(rbind, Map(cbind, list(...), round = seq_len(...length())))

test_that("panels are dealt along the list, and leave the draw as it was", {
  expect_equal(chosen$area, choose(strata = ~region, order = ~area)$area)
  expect_equal(chosen$.panel == 0, chosen$.certain)
  expect_lte(diff(range(table(chosen$.panel[!chosen$.certain]))), 1)
  steps <- diff(chosen$.panel[chosen$region == "South"]) %% 5
  expect_lte(sum(steps != 1), 1)
})

test_that("any panels stand for the whole population, by either way and through any file", {
  whole <- visit(chosen, n = Inf)
  for (panels in list(2, c(1, 3), 2:5)) {
    direct <- expect_silent(visit(keep_panels(after_file(chosen), panels), n = Inf))
    expect_equal(totals(direct), c(rowsum(areas$hh, areas$region)))
    for (kind in file_kinds()) {
      kept <- expect_silent(keep_panels(after_file(whole, kind), panels))
      expect_equal(
        expect_silent(sampling_errors(~y, kept, pairs = FALSE))[c("estimate", "se", "df")],
        sampling_errors(~y, direct, pairs = FALSE)[c("estimate", "se", "df")]
      )
    }
  }
  expect_equal(keep_panels(keep_panels(chosen, 1:4), 2:3), keep_panels(chosen, 2:3))
})

test_that("PSUs that were lost or empty count in their own panels only", {
  lost <- chosen$area[chosen$.panel == 1][1]
  empty <- chosen$area[chosen$.panel == 2][1]
  listing <- homes[homes$area %in% setdiff(chosen$area, c(lost, empty)), ]
  whole <- quietly(draw_elements(listing, chosen, empty = empty, n = Inf))
  for (panels in list(1:2, 2:3, 3:5)) {
    round <- keep_panels(chosen, panels)
    direct <- quietly(draw_elements(listing, round, empty = intersect(empty, round$area), n = Inf))
    expected <- sampling_errors(~y, final_weights(direct, ~TRUE), estimator = "total")
    kept_last <- keep_panels(final_weights(whole, ~TRUE), panels)
    for (final in list(final_weights(keep_panels(whole, panels), ~TRUE), kept_last)) {
      expect_equal(expect_silent(sampling_errors(~y, final, estimator = "total"))[1:6], expected[1:6])
      expect_no_error(design_tables(chosen = round, final = final))
    }
  }
})

test_that("the change in a total has Berger and Priam's strata, with the list's correction on the shared PSUs", {
  schools <- data.frame(school = 1:100, pupils = 4)
  pupils <- data.frame(school = rep(1:100, each = 4), before = rnorm(400, 50))
  pupils$after <- pupils$before + rnorm(400)
  drawn <- draw_psus(schools, cluster = ~school, psu_size = ~pupils, m = 25, n = 4, panels = 5)
  whole <- suppressMessages(draw_elements(pupils, drawn))
  rounds <- in_rounds(keep_panels(whole, 1:4), keep_panels(whole, 2:5))
  rounds$y <- ifelse(rounds$round == 1, rounds$before, rounds$after)
  change <- c(rowsum(rounds$.weight * rounds$y * (2 * rounds$round - 3), rounds$school))
  panel <- c(tapply(rounds$.panel, rounds$school, max))
  part <- function(panels) sum(panel %in% panels) * var(change[panel %in% panels])
  table <- expect_silent(sampling_errors(~y, rounds, compare = ~round, estimator = "total", interval = "t"))
  expect_equal(table$se^2, part(1) + part(5) + (1 - 0.2 * 20 / 15) * part(2:4))
  expect_equal(table$df, 25 - 3)
  difference <- sampling_errors(~y, rounds, compare = ~round)
  expect_equal(sqrt(vcov(kalton_lm(y ~ round, rounds))[2, 2]), difference$se)
})

test_that("revisited elements are known, and new ones are not taken for them", {
  whole <- visit(chosen)
  same <- in_rounds(keep_panels(whole, 1:4), keep_panels(whole, 1:4))
  expect_equal(quietly(sampling_errors(~y, same, compare = ~round))$se, 0)
  certain <- function(rounds) quietly(sampling_errors(~y, rounds, ~.certain, compare = ~round))$se[3]
  expect_equal(certain(in_rounds(keep_panels(whole, 1:4), keep_panels(whole, 2:5))), 0)
  anew <- in_rounds(visit(keep_panels(chosen, 1:4)), visit(keep_panels(chosen, 2:5)))
  expect_gt(certain(anew), 0.1)
  final <- expect_silent(final_weights(anew, ~TRUE, member = ~round))
  expect_equal(final$.weight, anew$.weight)
  expect_equal(sampling_errors(~y, after_file(final), compare = ~round), sampling_errors(~y, anew, compare = ~round))
})

test_that("rounds without a shared PSU are no batches of one", {
  rounds <- in_rounds(visit(keep_panels(chosen, 1:2)), visit(keep_panels(chosen, 3:4)))
  expect_equal(sum(expect_silent(final_weights(rounds, ~TRUE, member = ~round))$.weight), 2 * sum(areas$hh))
  skip_if_not_installed("survey")
  by_survey <- survey::svyglm(y ~ round, as_svydesign(rounds))
  expect_equal(unname(survey::SE(by_survey)[2]), sampling_errors(~y, rounds, compare = ~round)$se)
})

test_that("panels that are no sample are refused", {
  expect_refusal(keep_panels(chosen, 6), "does not have panel 6")
  expect_refusal(keep_panels(keep_panels(chosen, 1:2), 2:3), "panel 3")
  expect_refusal(keep_panels(choose(), 1), "with `panels`")
  expect_refusal(keep_panels(chosen, 0), "at least 1")
  expect_caution(few <- draw_psus(areas[-1, ], cluster = ~area, psu_size = ~hh, m = 3, n = 6, panels = 4), "Fewer PSUs")
  expect_refusal(keep_panels(few, setdiff(1:4, few$.panel)), "no PSU in")
  expect_caution(visit(chosen[chosen$.panel < 5, ]), "use keep_panels")
  expect_refusal(choose(panels = 2, reserve = 1), "not both")
})

spare <- choose(strata = ~region, order = ~area, reserve = 3, m = 10)
main <- spare[!spare$.reserve, ]
reserves <- spare[spare$.reserve, ]
listing_of <- function(...) homes[homes$area %in% c(...), ]

test_that("weights are right with none, some or all of the reserves, in place of lost PSUs or beside them", {
  expect_equal(c(table(reserves$region)), c(North = 3, South = 3))
  expect_false(any(reserves$.certain))
  none <- expect_silent(draw_elements(listing_of(main$area), after_file(spare)))
  expect_equal(totals(none), c(rowsum(areas$hh, areas$region)))
  for (used in list(1, 1:6)) {
    for (visited in list(main$area, main$area[-2])) {
      listing <- listing_of(visited, reserves$area[used])
      expect_message(expect_no_warning(drawn <- draw_elements(listing, spare)), "Reserves")
      expect_equal(totals(drawn), totals(none))
      expect_equal(expect_silent(final_weights(after_file(drawn), ~TRUE))$.psu_factor, rep(1, nrow(drawn)))
      expect_equal(expect_silent(sampling_errors(~y, drawn, interval = "t"))$df, length(visited) + length(used) - 2)
    }
  }
  short <- quietly(draw_elements(listing_of(main$area[-(2:4)], reserves$area[1]), spare))
  expect_equal(totals(final_weights(short, ~TRUE)), totals(none))
})

test_that("batches that used reserves get the weights of one run", {
  run <- function(...) quietly(draw_elements(listing_of(...), spare, n = Inf))
  bound <- rbind(run(main$area, reserves$area[1]), run(reserves$area[2:3]))
  expect_caution(sampling_errors(~y, bound), "used reserves")
  figures <- function(sample) sampling_errors(~y, final_weights(sample, ~TRUE), estimator = "total")
  expect_equal(expect_silent(figures(bound))$estimate, figures(run(main$area, reserves$area[1:3]))$estimate)
})

test_that("a short list gives the reserves that it can", {
  expect_caution(short <- draw_psus(areas[2:7, ], cluster = ~area, psu_size = ~1, m = 3, n = 6, reserve = 4), "gets 2")
  expect_equal(short$.psu_prob, rep(0.5, 5))
})

test_that("a town that is hit several times becomes clusters of the usual take, which share its listing", {
  hits <- 1500 / (sum(areas$hh) / 15)
  draws <- lapply(1:60, function(seed) choose(m = 15, large = "repeat", seed = seed))
  in_town <- vapply(draws, function(psus) sum(psus$area == 1), 0)
  expect_setequal(in_town, c(floor(hits), ceiling(hits)))
  expect_equal(mean(in_town), hits, tolerance = 0.07)
  psus <- draws[[which.max(in_town)]]
  expect_equal(list(psus$.psu, unique(psus$.take), sum(psus$.certain)), list(1:15, 6, floor(hits)))
  by_count <- expect_silent(draw_elements(psus[c("area", "hh")], after_file(psus), count = ~hh))
  by_number <- expect_silent(draw_elements(psus[c(".psu", "hh")], psus, count = ~hh))
  listed <- expect_silent(visit(psus))
  for (sample in list(by_count, by_number, listed)) {
    expect_equal(sample$.weight, rep(sum(areas$hh) / 90, 90))
    expect_equal(sum(expect_silent(final_weights(after_file(sample), ~TRUE))$.weight), sum(areas$hh))
  }
  expect_false(anyDuplicated(listed[c("area", "dwelling")]) || anyDuplicated(by_count[c("area", ".line")]))
  expect_equal(expect_silent(sampling_errors(~y, listed, interval = "t"))$df, 14)
  expect_refusal(draw_segments(data.frame(area = 1, segment = 1:3), psus), "several clusters")
  expect_equal(nrow(quietly(draw_psus(areas[2:5, ], cluster = ~area, m = 10, n = 2, large = "repeat"))), 10)
})

test_that("a plan's town becomes as many clusters as give the plan's elements", {
  villages <- data.frame(village = 1:120, households = c(3000, 900, 40 + 1:118))
  known <- from_table(data.frame(mean = 0.12, delta = 0.05), psus = villages, psu_size = ~households)
  plan <- plan_survey(known, moe = 0.03, fixed = c(n = 15))
  withr::local_seed(1)
  expect_no_warning(chosen <- suppressMessages(draw_psus(villages, plan, ~village, large = "repeat")))
  expect_gt(nrow(chosen), plan$design$m)
  expect_lte(abs(sum(chosen$.take) - plan$design$elements), 15 / 2)
})

test_that("a total over several rounds, and a plan that is dealt into panels, get a warning", {
  withr::local_seed(1)
  areas <- data.frame(area = 1:200, households = 50)
  chosen <- draw_psus(areas, cluster = ~area, psu_size = ~households, m = 30, n = 5, panels = 3)
  listing <- data.frame(area = rep(1:200, each = 50), y = runif(10000))
  visit <- function(panels) {
    kept <- keep_panels(chosen, panels)
    draw_elements(listing[listing$area %in% kept$area, ], kept)
  }
  rounds <- rbind(cbind(visit(1:2), round = 1), cbind(visit(2:3), round = 2))
  expect_warning(sampling_errors(~y, rounds, estimator = "total"), "several rounds", class = "svystage_warning")
  expect_no_warning(sampling_errors(~y, rounds, estimator = "total", compare = ~round))
  expect_no_warning(sampling_errors(~y, visit(1:2), estimator = "total"))
  plan <- plan_survey(from_table(data.frame(mean = 0.4, delta = 0.1)), moe = 0.08, fixed = c(n = 5))
  expect_warning(draw_psus(areas, plan, ~area, ~households, panels = 5), "for one round", class = "svystage_warning")
  larger <- transform(plan$design, m = ceiling(m * 5 / 4))
  expect_gte(nrow(keep_panels(draw_psus(areas, larger, ~area, ~households, panels = 5), 1:4)), plan$design$m - 1)
})
