villages <- withr::with_seed(1, data.frame(
  district = rep(c("Bor", "Kal", "Lim"), each = 20), village = c(letters[1:20], letters[3:22], letters[5:24]),
  code = 1:60, households = round(rlnorm(60, log(700), 0.5))
))
draw <- function(list, cluster = ~code, psu_size = ~households, ...) {
  withr::with_seed(2, draw_psus(list, cluster = cluster, psu_size = psu_size, m = 4, n = 7, ...))
}
drawn <- function(...) draw(...)[c("code", ".psu_prob", ".take")]
known <- function(list, psu_size = ~households) {
  assumed <- data.frame(district = c("Bor", "Kal", "Lim"), mean = 0.3, delta = 0.1)
  from_table(assumed, ~district, psus = list, psu_size = psu_size)$model
}
total <- function(district, village, households) data.frame(district, village, code = NA, households)

test_that("sizes with thousands separators are read, also inside a formula", {
  for (mark in c(",", " ", "\u00a0", "'")) {
    text <- transform(villages, households = format(households, big.mark = mark))
    expect_equal(drawn(text), drawn(villages))
    expect_equal(known(text), known(villages))
  }
  text$households <- factor(text$households)
  expect_equal(drawn(text, psu_size = ~ households / 5.2), drawn(villages, psu_size = ~ households / 5.2))
  points <- transform(villages, households = sub(",", ".", format(households, big.mark = ",", trim = TRUE)))
  expect_caution(expect_equal(drawn(points), drawn(villages)), "decimal point")
  expect_caution(drawn(after_file(points)), "separates thousands")
  expect_caution(known(after_file(points)), "separates thousands")
  expect_refusal(drawn(transform(villages, households = replace(households, 7, "n/a"))), "n/a.*row 7")
  expect_refusal(drawn(transform(villages, households = replace(households, 7, "12,5"))), "read.csv2")
})

test_that("rows of totals are left out, and empty rows passed over", {
  sum <- sum(villages$households)
  subtotals <- total(c("Bor", "Kal", "Lim"), "Subtotal", as.vector(rowsum(villages$households, villages$district)))
  lists <- list(
    rbind(villages, total("", "All villages", sum)), rbind(total("TOTAL", NA, sum + 500), villages),
    rbind(villages, total(NA, NA, sum)), rbind(subtotals, villages, total("Grand total", "", sum)),
    rbind(villages, transform(subtotals, district = paste(district, "total"), village = "")),
    rbind(villages, transform(subtotals, village = ""), total("", "", sum)),
    rbind(villages, transform(total("", "", sum), code = "Total"))
  )
  for (list in lists) {
    expect_caution(expect_equal(drawn(list), drawn(villages)), "of totals, left out")
    expect_caution(expect_equal(drawn(list, strata = ~district), drawn(villages, strata = ~district)), "of totals")
    expect_caution(expect_equal(known(list), known(villages)), "of totals")
  }
  spaced <- rbind(total("", "", NA), villages)
  expect_equal(expect_silent(drawn(spaced)), drawn(villages))
  expect_refusal(drawn(transform(spaced, households = replace(households, 9, -1))), "row 9")
})

test_that("a town stays on the list, with a warning only if it may be a total", {
  town <- function(village, households) rbind(villages, data.frame(district = "Lim", village, code = 61, households))
  said <- capture_warnings(chosen <- draw(town("Capital", sum(villages$households))))
  expect_match(said[1], "as large as the others.*Capital")
  expect_true(chosen$.certain[chosen$code == 61])
  expect_silent(known(town("Capital", 90000)))
  expect_caution(known(town("Lim total", 2500)), "named like a total")
  expect_equal(sum(expect_silent(known(town("Total", 300)))$elements), sum(villages$households) + 300)
})

test_that("several columns can name a PSU, and namesakes get the cure", {
  expect_refusal(draw(villages, ~village), "cluster = ~district \\+ village")
  chosen <- expect_silent(draw(villages, ~ district + village))
  expect_equal(chosen$code, draw(villages)$code)
  listing <- villages[rep(1:60, villages$households), 1:3]
  expect_setequal(quietly(draw_elements(listing, after_file(chosen)))$code, chosen$code)
  listing$block <- seq_len(nrow(listing)) %% 5
  rows <- function(cluster) withr::with_seed(1, draw_sample(listing, cluster, 3, 2, 2, order = ~code))[3:4]
  expect_equal(rows(~ (district + village) / block), rows(~ code / block))
  expect_equal(rows(~ district + village / block), rows(~ code / block))
})

test_that("codes that a CSV file turns into numbers find their own PSU, or are refused", {
  wards <- data.frame(ward = c("2.1", "2.10", "3.10", "1e3", "NA"), size = c(1, 900, 900, 900, 900))
  listing <- data.frame(ward = rep(wards$ward, wards$size))
  for (seed in 1:4) {
    chosen <- withr::with_seed(seed, draw_psus(wards, cluster = ~ward, psu_size = ~size, m = 3, n = 2))
    expect_setequal(suppressMessages(draw_elements(listing, after_file(chosen)))$ward, chosen$ward)
  }
  chosen <- withr::with_seed(1, draw_psus(wards[1:4, ], cluster = ~ward, psu_size = ~size, m = 3, n = 2))
  listing <- listing[listing$ward != "NA", , drop = FALSE]
  expect_refusal(draw_elements(after_file(cbind(listing, x = 1)), chosen), "colClasses")
  expect_refusal(draw_elements(listing, after_file(chosen[names(chosen) != ".id_text"])), "colClasses")
})

test_that("a list without sizes is planned with a typical one, and drawn with equal chances", {
  expect_refusal(known(villages[1:3], NULL), "psu_size = ~150")
  expect_refusal(known(villages[1:3], ~1), "psu_size = ~150")
  expect_message(typical <- known(villages[1:3], ~150), "weight_cv")
  expect_equal(typical, known(transform(villages, households = 150)))
  list <- rbind(villages, total("", "Total", NA))[1:2]
  expect_caution(chosen <- draw(list, ~ district + village, ~1), "of totals")
  expect_equal(chosen$.psu_prob, rep(4 / 60, 4))
})

test_that("subtotals are never drawn unremarked, whatever their names and however old", {
  sums <- c(rowsum(villages$households, villages$district))
  districts <- unique(villages$district)
  with_subtotals <- function(name, age, first = FALSE, district = districts) {
    rows <- data.frame(district, village = name, code = 61:63, households = round(sums * age))
    list <- if (first) rbind(rows, villages) else rbind(villages, rows)
    list[order(if (first) c(1:3, rep(1:3, each = 20)) else c(rep(1:3, each = 20), 1:3)), ]
  }
  for (age in list(1, c(0.85, 0.9, 1.1))) {
    for (first in c(FALSE, TRUE)) {
      for (name in c("Subtotal", "Sous-total", "Total:")) {
        expect_caution(expect_equal(drawn(with_subtotals(name, age, first)), drawn(villages)), "3 rows of totals")
      }
      for (name in list("", "Jumla", districts, "Yote")) {
        expect_match(capture_warnings(known(with_subtotals(name, age, first))), "totals|others together")
      }
      expect_match(capture_warnings(suppressMessages(draw(with_subtotals("", age, first, "")))), "totals", all = FALSE)
    }
  }
})
