# People keep a seed to get a sample back. The values below are those of version 0.2.0, and must never change.
test_that("a seed gives the draws and the simulation that it always gave", {
  areas <- toy_areas()
  listing <- toy_listing(areas, off = 0.3)
  listing$block <- listing$house %% 3
  plan <- toy_area_plan(m = c(3, 2), n = 2, response = c(0.9, 0.8))
  design <- data.frame(region = c("North", "South East"), m = 2, n = 2, q = 1)
  three <- hand_plan(design, cluster = ~ area / block, size = list("count", "count"))
  textbook <- allocate_sample(data.frame(delta = 0.1, unit_relvar = 1), c(9, 1), budget = 1e4, fixed = c(m = 7, n = 2))
  seeded <- function(expr) withr::with_seed(11, quietly(expr))
  chosen <- seeded(draw_psus(areas, plan, order = ~height, replacements = 2))
  found <- list(
    psus = as.numeric(seeded(draw_psus(areas, plan))$area), sorted_psus = as.numeric(chosen$area),
    shared = as.numeric(seeded(draw_psus(areas, textbook, ~area, ~households, strata = ~region))$area),
    elements = seeded(draw_elements(listing, chosen))$house,
    sorted_elements = seeded(draw_elements(listing, chosen, order = ~y))$house,
    frame = seeded(draw_sample(listing, plan = plan))$house, three = seeded(draw_sample(listing, plan = three))$house,
    sorted_sizes = seeded(draw_sample(listing, ~area, 3, 2, order = ~ height + y))$house,
    simulation = unlist(simulate(plan, 60, 11, listing)[c("se_simulated", "bias")], use.names = FALSE)
  )
  expect_equal(found, tolerance = 1e-10, list(
    psus = c(1, 16, 24, 26, 27),
    sorted_psus = c(5, 11, 12, 2, 19, 1, 15, 20, 17, 25, 30, 34, 40, 31, 26),
    shared = c(1, 3, 9, 18, 25, 27, 29),
    elements = c(194, 196, 123, 125, 404, 416, 596, 639, 912, 914),
    sorted_elements = c(171, 181, 123, 128, 409, 410, 670, 642, 911, 915),
    frame = c(24, 69, 212, 225, 429, 449, 708, 717, 878, 886),
    three = c(324, 335, 360, 355, 712, 722, 886, 887),
    sorted_sizes = c(579, 569, 704, 706, 415, 399),
    simulation = c(0.980170749374, 0.0148416435042)
  ))
})

test_that("names sort alike, and so a seed draws alike, in every locale and encoding", {
  names <- c("eThekwini", "Gauteng", "\u00c9la", "Bor", "zulu")
  draw <- function(names) {
    list <- data.frame(region = rep(names, each = 40), district = rev(names), id = 1:200, size = 50 + 1:200 %% 97)
    known <- from_table(data.frame(region = names, mean = 0.3, delta = 0.1), ~region, psus = list, psu_size = ~size)
    plan <- plan_survey(known, c(500, 20), budget = 1e6, fixed = c(m = 3, n = 5))
    withr::with_seed(1, c(
      draw_psus(list, plan, ~id, order = ~district)$id,
      draw_psus(list, cluster = ~ district + id, psu_size = ~size, strata = ~region, m = rep(3, 5), n = 5)$id
    ))
  }
  expected <- draw(names)
  expect_equal(draw(iconv(names, "UTF-8", "latin1")), expected)
  expect_equal(withr::with_locale(c(LC_COLLATE = "C", LC_CTYPE = "C"), draw(`Encoding<-`(names, "unknown"))), expected)
})
