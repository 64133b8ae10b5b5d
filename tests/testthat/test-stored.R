# Later releases may add columns and fields, so only the stored ones are compared.
expect_keeps <- function(now, stored) {
  if (!is.list(stored)) {
    return(testthat::expect_equal(now, stored))
  }
  for (field in if (is.null(names(stored))) seq_along(stored) else names(stored)) {
    expect_keeps(now[[field]], stored[[field]])
  }
}

test_that("results that any release saved still work with their methods", {
  files <- list.files(test_path("stored"), "[.]rds$", full.names = TRUE)
  expect_gt(length(files), 0)
  withr::local_pdf(NULL)
  for (stored in unlist(lapply(files, readRDS), recursive = FALSE)) {
    expect_keeps(use_stored(stored$name, stored$result), stored$uses)
    expect_output(print(stored$result), "[0-9]")
    if (stored$name != "chosen") {
      expect_no_error(plot(stored$result))
    }
  }
})

test_that("drawn tables that any release wrote to files, and their survey designs, give what they gave", {
  skip_if_not_installed("haven")
  skip_if_not_installed("survey")
  folders <- list.files(test_path("stored"), "^tables-", full.names = TRUE)
  expect_gt(length(folders), 0)
  for (folder in folders) {
    stored <- readRDS(file.path(folder, "uses.rds"))
    for (file in names(stored$tables)) {
      expect_keeps(expect_no_warning(use_stored_table(file.path(folder, file))), stored$tables[[file]])
    }
    for (saved in stored$designs) {
      expect_keeps(use_stored_design(saved$design), saved$uses)
    }
  }
})
