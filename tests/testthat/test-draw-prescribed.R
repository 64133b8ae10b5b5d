areas <- toy_areas()
listing <- toy_listing(areas)
office <- data.frame(region = c("South East", "North"), m = c(4, 6), n = 5)
seeded <- function(expr) withr::with_seed(1, expr)
fixed_plan <- function(m, n, ...) {
  plan_survey(from_table(data.frame(mean = 0.3, delta = 0.1), ...), c(500, 20), budget = 1e9, fixed = c(m = m, n = n))
}

test_that("a prescribed design gives equal weights, and the textbook's standard error", {
  list <- data.frame(village = 1:300, people = 400 + 13 * (1:300 %% 41))
  chosen <- expect_silent(draw_psus(list, cluster = ~village, psu_size = ~ people / 5.2, m = 30, n = 7))
  expect_equal(chosen$.psu_prob, 30 * chosen$people / sum(list$people))
  s <- draw_elements(chosen, chosen, count = ~people)
  expect_equal(s$.weight, rep(sum(list$people) / 210, 210))

  expect_message(chosen <- draw_psus(list, cluster = ~village, m = 30, n = 7), "same chance")
  expect_equal(chosen$.psu_prob, rep(0.1, 30))
  expect_equal(draw_psus(list, fixed_plan(30, 7), ~village, ~1)$.take, rep(7, 30))
  skip_if_not_installed("survey")
  s <- draw_elements(chosen, chosen, count = ~people)
  s$y <- s$.line %% 3
  twin <- survey::svydesign(~ village + .line, fpc = ~ I(0 * people + 300) + people, data = s)
  expect_equal(survey::SE(survey::svytotal(~y, as_svydesign(s))), survey::SE(survey::svytotal(~y, twin)))
})

test_that("sizes by stratum, and an office's table as it is kept, draw what the same plan draws", {
  draw <- function(...) seeded(draw_psus(areas, cluster = ~area, psu_size = ~households, ...))
  expected <- seeded(draw_psus(areas, toy_area_plan()))
  expect_equal(quietly(draw(strata = ~region, m = c("South East" = 4, North = 6), n = 5)), expected)
  kept <- data.frame(Region = c("North", "South East"), households = c(500, 400), M = c(6, 4), n = "5", Remarks = "ok")
  expect_equal(quietly(draw(kept)), expected)
  total <- data.frame(Region = "Total", households = 900, M = 10, n = "", Remarks = "")
  expect_equal(quietly(draw(rbind(kept, total))), expected)
  expect_equal(quietly(draw(stats::setNames(office[2:1, ], c("zone", "m", "n")), strata = ~region)), expected)
  expect_equal(
    seeded(quietly(draw_sample(listing, ~area, plan = office[2:1, ]))),
    seeded(draw_sample(listing, plan = toy_area_plan()))
  )
  expect_equal(as.vector(table(quietly(draw(office))$region)), c(6, 4))
  expect_refusal(draw(office[-1]), "more than one row for a stratum")
  expect_refusal(draw(office[-3]), "needs the columns `m`")
  expect_refusal(draw(transform(office, m = c(4, 2.5))), "whole number.*row 2")
  expect_refusal(draw(office, m = 3), "not both")
  expect_refusal(draw(m = 3), "both `m`")
  expect_refusal(draw_psus(areas, ~area, m = 3, n = 2), "cluster = ~psu")
})

test_that("a draw that gives far more or fewer elements than were paid for says so", {
  small <- data.frame(psu = 1:200, size = 10)
  expect_caution(draw_psus(small, fixed_plan(20, 25), ~psu, ~size), "about 200 elements, where the plan counts on 500")
  expect_caution(draw_sample(small[rep(1:200, 10), ], ~psu, plan = fixed_plan(20, 25)), "about 200 elements")
  swollen <- data.frame(psu = 1:12, size = c(3, rep(320, 11)))
  expect_caution(draw_psus(swollen, fixed_plan(12, 20), ~psu, ~size), "3,523 elements, where the plan counts on 240")
  expect_caution(draw_sample(swollen[rep(1:12, swollen$size), ], ~psu, plan = fixed_plan(12, 20)), "3,523 elements")
  expect_silent(draw_psus(swollen, fixed_plan(11, 20, psus = swollen, psu_size = ~size), ~psu))
  two <- data.frame(psu = 1:220, size = rep(c(50, 4), c(200, 20)), region = rep(c("A", "B"), c(200, 20)))
  sizes <- data.frame(region = c("A", "B"), m = c(50, 5), n = 10)
  expect_caution(draw_psus(two, sizes, ~psu, ~size), "about 20 elements in stratum \"B\"")
})

test_that("the largest take holds in certain PSUs", {
  plan <- toy_area_plan()
  plan$problem$most <- cbind(m = Inf, n = c(7, 6))
  chosen <- draw_psus(areas, plan)
  expect_equal(chosen$.take[chosen$.certain], c(7, 6))
  expect_equal(tabulate(draw_sample(listing, plan = plan)$.psu)[c(1, 7)], c(7, 6))
  capped <- attr(simulate(plan, 50, 1, listing), "fieldwork")["elements", "mean"]
  expect_lte(capped, 8 * 5 + 7 + 6)
})

test_that("a spreadsheet's arithmetic on the returned columns alone repeats the draw", {
  withr::local_seed(3)
  for (order in list(NULL, ~height, NULL, ~region)) {
    whole <- after_file(draw_psus(areas, toy_area_plan(), order = order, replacements = 1, whole_list = TRUE))
    expect_setequal(whole$area, 1:40)
    for (sheet in split(whole, whole$.stratum)) {
      sheet <- sheet[order(sheet$.place), ]
      large <- sheet$.size >= sheet$.interval
      running <- cumsum(ifelse(large, 0, sheet$.size))
      expect_equal(sheet$.cumulative, running)
      expect_equal(sheet$.interval[1], max(running) / sum(sheet$.chosen & !large))
      passed <- floor((running - sheet$.start) / sheet$.interval) + 1
      expect_equal(sheet$.chosen, large | diff(c(0, passed)) == 1)
    }
  }
  whole <- seeded(draw_psus(areas, toy_area_plan(), replacements = 1, whole_list = TRUE))
  chosen <- seeded(draw_psus(areas, toy_area_plan(), replacements = 1))
  expect_equal(whole[match(chosen$area, whole$area), names(chosen)], chosen, ignore_attr = TRUE)
  expect_equal(seeded(quietly(draw_elements(listing, whole))), seeded(quietly(draw_elements(listing, chosen))))
})

test_that("a plan that counts on sorting is drawn sequentially from the sorted list, or warns", {
  plan <- toy_area_plan(order = ~height, sorted = TRUE)
  chosen <- expect_silent(seeded(draw_psus(areas, plan, replacements = 1)))
  asked <- seeded(draw_psus(areas, toy_area_plan(), order = ~height, replacements = 1, method = "sequential"))
  same <- setdiff(names(asked), ".design")
  expect_equal(chosen[same], asked[same], ignore_attr = TRUE)
  expect_true(all(is.na(chosen$.start)))
  expect_equal(unique(design_tables(chosen = chosen)$selection$Method), "Sequential")
  expect_output(print(sampling_errors(~y, quietly(draw_elements(listing, chosen)))), "paired")
  expect_equal(chosen$.place, ave(areas$height, areas$region, FUN = rank)[as.integer(chosen$area)])
  expect_equal(unique(seeded(draw_sample(listing, plan = plan))$area), chosen$area[is.na(chosen$.replaces)])
  expect_true(all(quietly(draw_elements(listing, after_file(chosen)))$.pairs))

  expect_silent(draw_psus(areas, plan, order = ~ height + households))
  expect_caution(draw_psus(areas, plan, order = ~households), "sorted by ~height.*void")
  expect_caution(draw_psus(areas, plan, method = "systematic"), "void")
  expect_caution(unsorted <- draw_psus(areas[-3], plan), "lacks that.*void")
  expect_null(unsorted[[".pairs"]])
  expect_caution(draw_psus(areas, toy_area_plan(sorted = TRUE)), "no `order`.*void")
  expect_caution(simulate(plan, 9, frame = transform(listing, height = y)), "varies within")
})

test_that("the simulated sequential draw has the variance that enumeration gives", {
  size <- c(20, 35, 15, 60, 25, 45, 30, 10)
  frame <- data.frame(psu = 1:8, size, y = c(4, 9, 6, 30, 15, 27, 24, 9))
  plan <- hand_plan(data.frame(m = 3, n = 1), cluster = ~psu, size = ~size, estimator = "total", order = ~psu)
  result <- simulate(plan, 40000, 1, frame)
  expect_equal(result$se_simulated^2, 200.5714286, tolerance = 0.025)
  expect_lt(abs(result$bias), 0.25)
})

test_that("so does the largest take of a textbook plan", {
  plan <- allocate_sample(data.frame(delta = 0.1, unit_relvar = 1), c(9, 1), budget = 1e4, fixed = c(m = 10, n = 5))
  plan$problem$most <- c(NA, 6)
  chosen <- draw_psus(areas, plan, ~area, ~households)
  expect_equal(chosen$.take[chosen$.certain], c(6, 6))
})
