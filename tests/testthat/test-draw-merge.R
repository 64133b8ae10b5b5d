withr::local_seed(1)
areas <- data.frame(ward = rep(c("Bala", "Koro"), each = 60), area = 101:220, homes = rpois(120, rlnorm(120, 2.7, 0.8)))
merged <- function(list = areas, ...) merge_psus(list, ~area, ~homes, min = 50, within = ~ward, ...)
units <- merged()

test_that("neighbours are joined until they reach the least size, and no further", {
  sizes <- c(12, 30, 55, 8, 41, 20, 0, 60, 5)
  expect_equal(merge_psus(data.frame(id = 1:9, sizes), ~id, ~sizes, 40)$.unit, c(1, 1, 2, 3, 3, 4, 4, 4, 4))
  expect_equal(units[names(areas)], areas)
  expect_gte(min(rowsum(units$homes, units$.unit)), 50)
  expect_equal(nrow(unique(units[c("ward", ".unit")])), max(units$.unit))
  shuffled <- merged(after_file(areas), order = ~area)
  expect_equal(shuffled$.unit[order(shuffled$area)], units$.unit)
  expect_equal(merged(units), units)
  expect_caution(expect_equal(merged(rbind(areas, NA, list("Total", NA, sum(areas$homes)))), units), "of totals")
  expect_caution(merged(rbind(areas, list("Tiny", 1, 7))), "\"Tiny\" has 7")
  expect_refusal(merged(areas[c(1, 1:9), ]), "more than once")
})

test_that("plans and draws take merged areas as they take a list of the units", {
  added_up <- stats::aggregate(homes ~ ward + unit, transform(units, unit = .unit), sum)
  known <- function(list) from_table(data.frame(mean = 0.3, delta = 0.1), psus = list, psu_size = ~homes)
  expect_equal(known(units)$model, known(added_up)$model)
  plan <- plan_survey(known(units), fixed = c(m = 8, n = 10))
  chosen <- withr::with_seed(1, expect_silent(draw_psus(after_file(units), plan, ~.unit)))
  by_hand <- withr::with_seed(1, draw_psus(added_up, plan, ~unit))
  expect_equal(chosen[c(".unit", "homes", ".psu_prob")], by_hand[c("unit", "homes", ".psu_prob")], ignore_attr = TRUE)
  listed <- as.integer(unlist(strsplit(chosen$area, ", ")))
  expect_setequal(listed, units$area[units$.unit %in% chosen$.unit])
  listing <- units[rep(seq_len(nrow(units)), units$homes), c("area", ".unit")]
  for (kind in file_kinds()) {
    sample <- suppressMessages(draw_elements(after_file(listing, kind), after_file(chosen, kind)))
    expect_equal(sum(sample$.weight), sum(areas$homes))
  }
  across <- merge_psus(transform(areas, ward = c("Bala", "Koro")), ~area, ~homes, 50)
  expect_refusal(draw_psus(across, cluster = ~.unit, psu_size = ~homes, strata = ~ward, m = 2, n = 5), "`within`")
})

test_that("a draw says how many of its PSUs are smaller than the take", {
  list <- areas[areas$homes > 0, ]
  said <- capture_messages(chosen <- suppressWarnings(
    draw_psus(list, cluster = ~area, psu_size = ~homes, m = 12, n = 25)
  ))
  expect_match(said, sprintf("than the take in %d chosen PSUs", sum(chosen$homes < 25)), all = FALSE)
})
