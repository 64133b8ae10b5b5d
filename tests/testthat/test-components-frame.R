d <- toy_frame()

test_that("totals equal the BW functions'", {
  d$mos <- ave(d$w, d$psu)
  total <- function(...) unname(unlist(frame_components(~y, d, ..., estimator = "total")[-1]))
  expect_equal(total(~psu), unname(BW2stageSRS(d$y, d$psu)[-4]))
  expect_equal(total(~psu, "count"), unname(BW2stagePPS(d$y, share(d$psu), d$psu)[-4]))
  expect_equal(total(~ psu / ssu, ~mos), unname(BW3stagePPS(d$y, proportions(unique(d$mos)), d$psu, d$ssu)))
})

test_that("a mean uses deviations in the unit totals", {
  expected <- plain_frame(d$y, d$psu, d$ssu, share(d$psu), centre = mean(d$y))
  expect_equal(components_of(frame_components(~y, d, ~ psu / ssu, "count")), expected)
  expect_equal(frame_components(~y1, maryland(), ~TRACT)$B, 0.00953715, tolerance = 1e-6)
})

test_that("strata take their share of B away, and leave the rest", {
  totals <- tapply(d$y, d$psu, sum)
  stratum <- tapply(d$stratum, d$psu, unique)
  p <- as.vector(share(d$psu))
  centre <- ave(totals, stratum, FUN = sum) / ave(p, stratum, FUN = sum)
  d$psu <- (d$psu - 1) %/% 3
  pps <- frame_components(~y, d, ~ psu / ssu, "count", ~stratum, estimator = "total")
  expect_equal(pps$B, sum(p * (totals / p - centre)^2) / sum(totals)^2)
  expect_equal(
    pps[c("W", "W2", "W3")], frame_components(~y, toy_frame(), ~ psu / ssu, "count", estimator = "total")[3:5]
  )
  equal <- frame_components(~y, d, ~psu, strata = ~stratum, estimator = "total")
  expect_equal(equal$B, 12 * sum(4 * tapply(totals, stratum, var)) / sum(totals)^2)
})

test_that("each outcome and group equals its own call", {
  d$kind <- factor(ifelse(d$x > 0, "up", "down"), c("up", "unused", "down"))
  d$region <- factor(c("west", "east", "north")[d$stratum], c("north", "west", "east"))
  d$`net pay` <- replace(d$w, c(2, 30), NA)
  all <- frame_components(~ log(y) + kind + I(y > 20) + `net pay`, d, ~ psu / ssu, by = ~region, na.rm = TRUE)
  expect_identical(unique(all$variable), c("log(y)", "kindup", "kinddown", "I(y > 20)", "net pay"))
  expect_identical(all$region, rep(sort(unique(d$region)), 5))
  columns <- list(log(d$y), d$kind == "up", d$kind == "down", d$y > 20, d$`net pay`)
  for (row in seq_len(nrow(all))) {
    d$one <- columns[[(row + 2) %/% 3]]
    alone <- frame_components(~one, d[d$region == all$region[row] & !is.na(d$one), ], ~ psu / ssu)
    expect_equal(unlist(all[row, names(alone)[-1]]), unlist(alone[-1]))
  }
})

test_that("text that cannot be numbers is a factor", {
  expect_equal(
    frame_components(~ letters[1 + ssu %% 3], d, ~psu)[-1], frame_components(~ factor(ssu %% 3), d, ~psu)[-1]
  )
})

test_that("far from zero, a mean's variances and a PPS total's keep their digits", {
  far <- transform(d, y = y + 1e12)
  near <- transform(far, y = y - 1e12)
  expect_equal(
    frame_components(~y, far, ~ psu / ssu)$delta2, frame_components(~y, near, ~ psu / ssu)$delta2, tolerance = 1e-12
  )
  pps <- function(data) frame_components(~y, data, ~psu, "count", estimator = "total")$delta
  expect_equal(pps(far), pps(near), tolerance = 1e-12)
})

test_that("expressions see missing codes as missing, and do not overflow", {
  skip_if_not_installed("haven")
  skip_if_not_installed("dplyr")
  d$count <- as.integer(d$w * 1e4)
  d$coded <- haven::labelled_spss(replace(d$y, 1, 999), c(Refused = 999), na_values = 999)
  got <- frame_components(~ I(count * count) + I(coded > 20), dplyr::as_tibble(d), ~psu, na.rm = TRUE)
  d$y[1] <- NA
  expect_equal(got[-1], frame_components(~ I(count^2) + I(y > 20), d, ~psu, na.rm = TRUE)[-1])
})

test_that("designs and formulas that make no sense are refused", {
  expect_refusal(frame_components(~y, d, ~psu, by = ~ssu), "`by` \\(ssu\\) varies within PSUs 1, 2.*whole PSUs")
  expect_refusal(frame_components(~y, d, ~psu, size = ~w), "`size` \\(w\\) varies within PSUs")
  expect_refusal(frame_components(~y, d, ~psu, size = ~ I(psu - 2)), "must be positive")
  expect_refusal(frame_components(~y, d, ~psu, size = "rows"), "NULL, \"count\" or")
  expect_refusal(frame_components(~y, d, ~psu, strata = ~ I(psu == 2)), "only one PSU in stratum TRUE")
  expect_refusal(frame_components(~y, d, ~psu, by = ~ I(psu == 2)), "fewer than two PSUs.*group TRUE")
  expect_refusal(frame_components(~y, transform(d, k = stratum), ~psu, by = ~k), "column named `k`")
  expect_refusal(frame_components(~ y * x, d, ~psu), "wrap arithmetic")
  expect_refusal(frame_components(~ y + x > 0, d, ~psu), "ambiguous")
  expect_refusal(frame_components(y ~ x, d, ~psu), "one-sided")
  expect_refusal(frame_components(~Y, d, ~psu), "Did you mean `y`")
  expect_refusal(frame_components(~ mean(y), d, ~psu), "nothing is recycled")
  expect_refusal(frame_components(~ c("n/a", 2:5)[ssu], d, ~psu), "use factor\\(\\)")
})
