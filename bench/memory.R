# Memory beyond the input, on shuffled rows.
source("bench/timing.R")
restart_for_memory()
peers("collapse")
invisible(BW2stageSRS(1:4, c(1, 1, 2, 2)))

for (size in list(c(1e6, 1e4), c(1e7, 1e4), c(1e8, 1e4), c(1e7, 3e6))) {
  id <- sample.int(size[2], size[1], replace = TRUE)
  x <- stats::runif(size[1])
  ours <- peak_megabytes(BW2stageSRS(x, id))
  theirs <- if (is_installed("collapse")) peak_megabytes(collapse::qsu(x, id)) else NA
  verdict <- if (is.na(theirs)) "" else sprintf("  (bar, below collapse: %s)", if (ours < theirs) "met" else "MISSED")
  cat(sprintf(
    "BW2stageSRS, %g rows in %g PSUs: %.0f MB; collapse::qsu %.0f MB; the input is %.0f MB%s\n", size[1], size[2],
    ours, theirs, 12 * size[1] / 2^20, verdict
  ))
}

d <- data.frame(matrix(stats::rnorm(1e7), 1e6), psu = sample.int(12, 1e6, replace = TRUE))
memory <- peak_megabytes(kalton_lm(X10 ~ . - psu, d, ~psu, vcov = "CR2"))
cat(sprintf("CR2, 1e6 rows in 12 PSUs: %.0f MB, or %.2f copies of the model matrix\n", memory, memory / (8e7 / 2^20)))

# A table of all PSUs by all groups would take 160 MB per outcome at 1,000 groups.
d <- data.frame(matrix(stats::rnorm(2e7), 1e6), psu = sample.int(20000, 1e6, replace = TRUE), weight = 1)
for (groups in c(50, 1000, 5000)) {
  d$district <- d$psu %% groups
  memory <- peak_megabytes(
    sampling_errors(stats::reformulate(paste0("X", 1:20)), d, ~district, cluster = ~psu, weights = ~weight)
  )
  cat(sprintf("sampling_errors, 1e6 rows in 20,000 PSUs, 20 outcomes, %d groups: %.0f MB\n", groups, memory))
}
