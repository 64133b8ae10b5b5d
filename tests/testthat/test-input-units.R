d <- toy_frame()
pp <- as.vector(share(d$psu))
clean <- BW2stagePPS(d$y, pp, d$psu)
backwards <- d[rev(seq_len(nrow(d))), ]

test_that("a named vector or table is matched by name", {
  forms <- list(
    d$psu * 1e5, d$psu * 100000L, d$psu / 7, paste("area", d$psu), factor(d$psu, levels = 20:0),
    as.Date("2020-01-01") + d$psu, 240031234500000 + d$psu
  )
  for (ids in forms) {
    expect_equal(expect_silent(BW2stagePPS(d$y, rev(share(ids)), ids)), clean)
  }
  expect_equal(BW2stagePPS(d$y, rev(share(d$psu * 1e5)), sprintf("%d00000", d$psu)), clean)
})

test_that("integer64 ids match by name and sort by value", {
  skip_if_not_installed("bit64")
  ids <- bit64::as.integer64("9007199254740992") + d$psu
  expect_equal(BW2stagePPS(d$y, rev(setNames(pp, as.character(unique(ids)))), ids), clean)
  expect_equal(expect_silent(BW2stagePPS(d$y, pp, bit64::as.integer64(d$psu - 6))), clean)
})

test_that("an unnamed vector follows the sorted ids, and warns if they appear in another order", {
  expect_caution(got <- BW2stagePPS(backwards$y, pp, backwards$psu), "another order")
  expect_equal(got, clean)
  expect_silent(BW2stagePPS(backwards$y, rep(1 / 12, 12), backwards$psu))
  expect_equal(expect_silent(BW2stagePPS(backwards$y, rev(pp), factor(backwards$psu, levels = 12:1))), clean)
  expect_equal(BW2stagePPS(d$y, c(0, pp), factor(d$psu, levels = 0:12)), clean)
  expect_equal(expect_silent(BW2stagePPS(d$y, setNames(pp, month.name), d$psu)), clean)
})

test_that("an unnamed vector follows the locale's order of text, as table() does", {
  suppressWarnings(withr::local_collate("C.UTF-8"))
  skip_if_not(l10n_info()[["UTF-8"]])
  for (first in c("\xc3\xa5re", "Zug", "aa")) {
    ids <- c(first, letters[2:12])[d$psu]
    expect_equal(suppressWarnings(BW2stagePPS(d$y, as.vector(share(ids)), ids)), clean)
  }
})

test_that("names that match only some ids warn", {
  expect_caution(got <- BW2stagePPS(d$y, setNames(pp, 2:13), d$psu), "miss PSU 1,")
  expect_equal(got, clean)
})

test_that("impossible probabilities are errors", {
  expect_refusal(BW2stagePPS(d$y, pp * 2, d$psu), "sums to 2")
  expect_refusal(BW2stagePPS(d$y, pp[-1], d$psu), "11 values, but there are 12 PSUs")
  expect_refusal(BW2stagePPS(d$y, c(setNames(pp, 1:12), "3" = 0), d$psu), "PSU 3 more than once")
  for (wrong in c(0, -0.1, NA)) {
    expect_refusal(BW2stagePPS(d$y, replace(pp, 4, wrong), d$psu), "positive.*for PSU 4")
  }
})
