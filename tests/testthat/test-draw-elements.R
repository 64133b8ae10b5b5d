areas <- toy_areas()
listing <- toy_listing(areas, off = 0.3)
plan <- toy_area_plan()
listing_of <- function(ids) listing[listing$area %in% ids, ]
through_csv <- function(table) {
  file <- withr::local_tempfile()
  write.csv(table, file, row.names = FALSE)
  read.csv(file)
}

test_that("each PSU and element is drawn with its stated chance, where the listing is 30% off the list", {
  withr::local_seed(1)
  for (sorted in c(FALSE, TRUE)) {
    draws <- do.call(rbind, replicate(400, simplify = FALSE, {
      chosen <- suppressMessages(draw_psus(areas, plan, order = if (sorted) ~height))
      s <- draw_elements(listing_of(chosen$area), chosen, order = if (sorted) ~y)
      cbind(house = s$house, weight = s$.weight, area = as.integer(s$area) * !duplicated(s$.psu), prob = s$.psu_prob)
    }))
    check <- function(unit, chance, units) {
      chance <- tapply(chance, unit, mean)
      z <- (table(unit) / 400 - chance) / sqrt(pmax(chance * (1 - chance), 1e-9) / 400)
      expect_length(z, units)
      expect_lt(max(abs(z)), 4.5)
    }
    check(draws[, "house"], 1 / draws[, "weight"], nrow(listing))
    check(draws[draws[, "area"] > 0, "area"], draws[draws[, "area"] > 0, "prob"], 40)
  }
})

test_that("the weight follows the listed count, and the draw is recorded", {
  chosen <- draw_psus(areas, plan)
  s <- draw_elements(listing_of(chosen$area), chosen, order = ~y)
  listed <- as.vector(table(listing$area)[chosen$area])
  taken <- pmin(listed, chosen$.take)
  expect_equal(s$area, rep(chosen$area, taken))
  expect_equal(s$.weight, rep(listed / taken / chosen$.psu_prob, taken))
  record <- attr(s, "selection")
  expect_equal(c(record$listed, record$taken, record$interval), c(listed, taken, listed / taken))
  positions <- 1 + floor(record$start[1] + record$interval[1] * (seq_len(taken[1]) - 1))
  expect_equal(s$y[s$.psu == 1], sort(listing_of("001")$y)[positions])
})

test_that("CSV files, lost leading zeros, a merge and a whole frame change nothing", {
  chosen <- withr::with_seed(2, draw_psus(areas, plan, replacements = 1))
  main <- listing_of(chosen$area[is.na(chosen$.replaces)])
  draw <- function(listing, chosen) withr::with_seed(3, draw_elements(listing, chosen))[c("house", ".weight", ".psu")]
  expected <- draw(main, chosen)
  expect_equal(expect_silent(draw(main, through_csv(chosen))), expected)
  expect_equal(draw(through_csv(main), chosen[rev(seq_len(nrow(chosen))), ]), expected)
  merged <- merge(main, chosen)
  expect_equal(draw(merged[order(merged$house), ], chosen), expected)
  expect_message(expect_equal(draw(listing, chosen), expected), "30 PSUs that the sample does not need")
})

test_that("ids that restart in each stratum are matched with their stratum", {
  restart <- function(table) transform(table, area = (as.integer(area) - 1) %% 24)
  expect_message(chosen <- draw_psus(restart(areas), plan), "repeats across strata")
  s <- suppressMessages(draw_elements(restart(listing), through_csv(chosen)))
  expect_equal(unique(s[c("region", "area", ".psu")]), chosen[c("region", "area", ".psu")], ignore_attr = TRUE)
  expect_refusal(draw_elements(restart(listing)[-2], chosen), "needs the column `region`")
})

test_that("a PSU without rows is named, and a listed replacement inherits its role", {
  chosen <- withr::with_seed(4, draw_psus(areas, plan, order = ~height, replacements = 2))
  main <- chosen[is.na(chosen$.replaces), ]
  lost <- main[!main$.certain, ][2, ]
  others <- setdiff(main$area, lost$area)
  expect_caution(s <- draw_elements(listing_of(others), chosen), paste("no rows for the chosen PSU", lost$area))
  expect_setequal(s$area, others)

  spares <- chosen[chosen$.replaces %in% lost$.psu, ]
  expect_message(s <- draw_elements(listing_of(c(others, spares$area[2])), chosen), paste(spares$area[2], "for"))
  stand_in <- s[s$.psu == lost$.psu, ]
  expect_equal(unique(stand_in$area), spares$area[2])
  expect_equal(s$.psu[!is.na(s$.replaces)], rep(lost$.psu, min(5, stand_in$.psu_size)))
  expect_equal(sum(stand_in$.weight), lost$.interval * stand_in$.psu_size[1] / spares$households[2])
  s <- suppressMessages(draw_elements(listing_of(c(others, spares$area)), chosen))
  expect_equal(unique(s$area[s$.psu == lost$.psu]), spares$area[1])
})

test_that("three stages are drawn from the listing", {
  withr::local_seed(5)
  listing$block <- listing$house %% 7 %% 4
  design <- data.frame(region = c("North", "South East"), m = 4, n = 2, q = 2:3)
  three <- hand_plan(design, cluster = ~ area / block, size = list("count", "count"), psu_size = ~households)
  chosen <- draw_psus(areas, three)
  listed <- listing[listing$area %in% chosen$area, ]
  s <- draw_elements(listed, chosen, order = ~block)
  expect_equal(as.vector(rowsum(s$.weight * s$.psu_prob, s$.psu)), as.vector(table(listed$area)[chosen$area]))
  expect_equal(as.vector(tapply(s$.ssu, s$.psu, max)), pmin(chosen$.take, s$.psu_size[!duplicated(s$.psu)]))
  usual <- s[s$.ssu_prob < 1, ]
  expect_equal(ave(usual$y, usual$.psu, usual$.ssu, FUN = length), pmin(usual$.stratum + 1, usual$.ssu_size))
  draw <- function(chosen) withr::with_seed(6, draw_elements(listed, chosen))
  expect_equal(draw(through_csv(chosen)), draw(chosen))
  expect_refusal(draw(through_csv(draw_psus(areas, three, ~ area / I(block + 1)))), "saveRDS")
})

test_that("a listing that cannot be used is refused", {
  chosen <- draw_psus(areas, plan)
  expect_refusal(draw_elements(listing, areas), "that draw_psus\\(\\) adds")
  expect_refusal(draw_elements(transform(listing, area = paste0("x", area)), chosen), "none of the chosen")
  expect_refusal(draw_elements(transform(listing, area = replace(area, 5, NA)), chosen), "missing ids \\(row 5")
  expect_refusal(draw_elements(chosen, chosen), "only one row")
  expect_refusal(draw_elements(listing, chosen[c(1:10, 2), ]), "rows 2, 11")
  expect_refusal(draw_elements(transform(listing_of(chosen$area), .weight = 1), chosen), "`listing` already has")
})
