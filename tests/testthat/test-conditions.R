test_that("errors and warnings point at the user's call", {
  call_of <- function(expr) conditionCall(tryCatch(expr, condition = identity))
  expect_identical(call_of(BW2stageSRS("a", 1)), quote(BW2stageSRS("a", 1)))
  expect_identical(call_of(BW2stageSRS(c(-1, 1, -2, 2), c(1, 1, 2, 2)))[[1]], quote(BW2stageSRS))
  expect_identical(call_of(clusOpt2(1, 1, BW2stageSRS("a", 1), 1, CV0 = 1)), quote(BW2stageSRS("a", 1)))
})

test_that("options and flags are checked", {
  expect_refusal(BW2stageSRS(1:4, c(1, 1, 2, 2), "drop"), "`lonely.SSU` must be one of \"mean\", \"zero\"")
  expect_refusal(BW2stageSRS(1:4, c(1, 1, 2, 2), na.rm = NA), "`na.rm` must be TRUE or FALSE")
  expect_refusal(BW2stageSRS(1:4), "`psuID` is missing")
  expect_error(do.call(BW2stageSRS, list(1:4, c(1, 1, 2, 2), narm = TRUE)), "narm")
})

test_that("the words that users have for their elements get their plurals", {
  words <- c("household", "person", "family", "boy", "class", "stratum")
  expect_equal(
    vapply(words, inflect, "", 2, USE.NAMES = FALSE), c("households", "people", "families", "boys", "classes", "strata")
  )
})
