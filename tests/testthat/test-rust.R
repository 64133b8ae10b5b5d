large <- toy_frame(ssus = 300:500, elements = 20:60)
large <- large[withr::with_seed(1, sample(nrow(large))), ]

test_that("results are the same to the last bit for any number of threads", {
  for (door in doors) {
    one <- withr::with_options(list(svystage.threads = 1), door(large))
    expect_identical(withr::with_options(list(svystage.threads = 2), door(large)), one)
  }
})

test_that("chunks of rows merge to the definition's values", {
  pp <- rep(1 / 12, 12)
  expect_gt(nrow(large), 2^17)
  expect_equal(BW3stagePPS(large$y, pp, large$psu, large$ssu)[1:4], plain_frame(large$y, large$psu, large$ssu, pp))
})

test_that("calls work in a forked child after the parent has used threads", {
  skip_on_os("windows")
  run_all <- function(i) lapply(doors, function(door) door(large))
  parent <- run_all()
  expect_identical(parallel::mclapply(1:2, run_all, mc.cores = 2), list(parent, parent))
})

test_that("a bad thread count is an error", {
  withr::local_options(svystage.threads = 0)
  expect_refusal(BW2stageSRS(1:4, c(1, 1, 2, 2)), "svystage.threads")
})

test_that("failures in Rust arrive as R conditions", {
  expect_refusal(from_rust(rs_extent("text")), "fault in the package")
  interrupted <- structure(list(kind = "interrupted"), class = "svystage_failure")
  expect_identical(tryCatch(from_rust(interrupted), interrupt = function(condition) "stopped"), "stopped")
})
