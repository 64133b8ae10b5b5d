cautions <- function(data, fixed, cluster = ~psu, ...) {
  parts <- frame_components(~y, data, cluster, ...)
  allocate_sample(parts, c(50, 5, 1)[seq_along(fixed)], budget = 1e6, fixed = fixed)$cautions
}
roomy <- toy_frame(psus = 400, ssus = 1, elements = 90:110)

test_that("a small sample from large, even clusters gets no caution", {
  expect_length(cautions(roomy, c(m = 10, n = 4)), 0)
  expect_length(allocate_sample(data.frame(B = 1, W = 1), c(50, 5), cv = 0.01)$cautions, 0)
})

test_that("each assumption that fails is named", {
  expect_match(cautions(roomy, c(m = 500, n = 4)), "takes 500 PSUs, but the frame has 400")
  expect_match(cautions(roomy, c(m = 200, n = 4)), "large share of the frame")
  expect_match(cautions(roomy, c(m = 10, n = 200))[["small_units"]], "about 50% of the planned elements")
  expect_match(cautions(roomy, c(m = 10, n = 4), strata = ~ I(psu %% 8))[["strata"]], "too few to put two in each of 8")
  giant <- transform(roomy, psu = pmax(psu, 60))
  expect_match(cautions(giant, c(m = 10, n = 4), size = "count")[["certain"]], "in every sample")
  expect_match(cautions(giant, c(m = 10, n = 4))[["weights"]], "sum of the weights")
  rare <- transform(roomy, y = ifelse(x > 1.5, y, NA))
  expect_match(cautions(rare, c(m = 10, n = 4), na.rm = TRUE)[["weights"]], "sum of the weights")
  nested <- toy_frame(psus = 100, ssus = 30:40, elements = 3)
  expect_match(cautions(nested, c(m = 3, n = 2, q = 6), ~ psu / ssu)[["small_units"]], "SSUs are smaller.*50%")
})

test_that("the CV that a caution gives is that of sampling without replacement", {
  even <- toy_frame(psus = 40, ssus = 1, elements = 20)
  parts <- frame_components(~y, even, ~psu)
  plan <- function(...) allocate_sample(parts, c(50, 5), budget = 1e6, fixed = c(m = 20, n = 10), ...)
  corrected <- plan(population = c(40, 20))
  expect_match(plan()$cautions, sprintf("%.2f times", corrected$precision$cv / plan()$precision$cv))
  expect_length(corrected$cautions, 0)
  expect_output(print(plan()), "plan_survey")
})

test_that("a caution names its groups, also where only some rows are planned for", {
  roomy$region <- c("north", "south", "west")[findInterval(roomy$psu, c(1, 9, 18))]
  parts <- frame_components(~y, roomy, ~psu, by = ~region)
  at <- function(parts) allocate_sample(parts, c(50, 5), budget = 1e6, fixed = c(m = 10, n = 4))$cautions
  expect_match(at(parts), "In group north, .*frame has 8. Likewise in south.")
  expect_length(at(parts[3, ]), 0)
})
