test_that("CVs are PracTools 1.7.5's, from deltas or from components", {
  expect_equal(CVcalc2(1.4, 20, c(5, 10), 1.1, 0.05), c(0.135941163743731, 0.105664563596316))
  expect_equal(CVcalc2(1.4, 20, 5, NULL, Bsq = 0.26, Wsq = 1.84), 0.177200451466694)
  expect_equal(CVcalc3(1.4, 20, 5, 10, 1.1, 1.3, 0.01, 0.1), 0.0650230728280354)
  expect_equal(CVcalc3(1.4, 20, 5, 10, Bsq = 0.01, Wsq = 1.45, W2sq = 0.27, W3sq = 1.69), 0.0699285349481884)
  expect_equal(CVcalc3(m = 20, nbar = 5, qbar = 10, Bsq = 0.01, W2sq = 0.27, W3sq = 1.69), 0.0699285349481884)
})

test_that("inputs that are lacking or contradict each other are refused", {
  expect_refusal(CVcalc2(1.4, 20, 5, k = 1, Bsq = 0.26, Wsq = 1.84), "`k` is 1, but .* make it 1.5")
  expect_refusal(CVcalc2(1.4, 20, 5, delta = 0.3, Bsq = 0.26, Wsq = 1.84), "`delta` is 0.3")
  expect_refusal(CVcalc2(1.4, 20, 5), "either `V` and `delta`")
  expect_refusal(CVcalc2(1.4, nbar = 5, delta = 0.1), "`m` is missing")
  expect_refusal(CVcalc2(1.4, 1:2, 1:4, delta = 0.1), "common length")
  expect_refusal(CVcalc2(1.4, 20, 500, delta = -0.1), "negative")
})
