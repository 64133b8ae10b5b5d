households <- withr::with_seed(1, {
  home <- rep(1:45000, sample(1:6, 45000, replace = TRUE))
  y <- rnorm(45000, 9)[home] + rexp(length(home))
  data.frame(area = (home - 1L) %/% 30L, number = (home - 1L) %% 30L, home, y)
})

plain_srs <- function(y, psu) {
  n <- c(rowsum(0 * y + 1, psu))
  totals <- c(rowsum(y, psu))
  variances <- (c(rowsum(y^2, psu)) - totals^2 / n) / (n - 1)
  variances[n == 1] <- mean(variances[n > 1])
  c(B2 = var(totals) / mean(totals)^2, W2 = sum(n^2 * variances) / (length(n) * mean(totals)^2))
}

test_that("small clusters give the definition's values in any order, with any ids and on any threads", {
  withr::local_seed(2)
  rows <- nrow(households)
  expected <- plain_srs(households$y, households$home)
  relabelled <- sample(45000)[households$home]
  appended <- seq_len(rows) > rows / 2 & households$y > 10
  # Sorted, shuffled, together but not ascending, and with some rows moved to the end.
  for (order in list(seq_len(rows), sample(rows), order(relabelled), order(appended))) {
    d <- households[order, ]
    for (ids in list(d$home, d$home * 40000L - 900000000L, d$home + 24e10, sprintf("h%d", d$home))) {
      got <- withr::with_options(list(svystage.threads = 3), BW2stageSRS(d$y, ids))
      expect_equal(got[1:2], expected)
      expect_identical(withr::with_options(list(svystage.threads = 1), BW2stageSRS(d$y, ids)), got)
    }
  }
})

test_that("cells nest as match() finds them, whether ids restart or not", {
  withr::local_seed(3)
  number <- function(x) match(x, unique(x))
  for (d in list(households, households[sample(nrow(households)), ])) {
    for (ssu in list(d$number, d$home, d$home + 0.5)) {
      ids <- Map(id_column, list(d$area %% 7L, d$area %/% 7L, ssu), c("strata", "psu", "ssu"), c("a", "b", "c"))
      clusters <- index_clusters(ids)
      psu <- clusters$psu_of_cell[clusters$cell_of_row]
      expect_identical(clusters$cell_of_row, number(d$home))
      expect_identical(psu, number(d$area))
      expect_identical(clusters$stratum_of_psu[psu], number(d$area %% 7L))
    }
  }
})

test_that("the printout's note tells when PSU ids repeat across strata", {
  note <- function(cluster) {
    repeated_ids_note(count_units(index_clusters(read_ids(id_terms(cluster, ~area), households[1:500, ]))))
  }
  expect_match(note(~number), "count as different PSUs")
  expect_null(note(~home))
})

test_that("conditions raised in mid-trip reach the caller's handlers, with the caller's call", {
  ids <- rep(c("a", "A", "b"), 2)
  expect_identical(tryCatch(BW2stageSRS(1:6, ids), warning = conditionCall), quote(BW2stageSRS(1:6, ids)))
  y <- c(NA, 1:5)
  expect_identical(tryCatch(BW2stageSRS(y, 1:6 %% 2), error = conditionCall), quote(BW2stageSRS(y, 1:6 %% 2)))
})

test_that("a time limit raises R's own error", {
  withr::defer(setTimeLimit())
  # R's just-in-time compiler would swallow the error, if the limit fell while it worked.
  level <- compiler::enableJIT(0)
  withr::defer(compiler::enableJIT(level))
  for (round in 1:3) {
    error <- tryCatch(error = identity, {
      setTimeLimit(elapsed = 0.1, transient = TRUE)
      for (call in 1:500) frame_components(~y, households, ~home)
    })
    expect_false(inherits(error, "svystage_error"))
    expect_match(conditionMessage(error), "time limit")
  }
})
