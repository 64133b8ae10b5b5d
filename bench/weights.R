# Raking and replicates, beside survey and Python's svy, and at ten times the size. Every package gets its own
# description of the sample ready made. SVYSTAGE_PYTHON names a Python that has svy; without it, that peer is left out.
# Usage: Rscript bench/weights.R [peers | scaling]
# For the memory in `scaling`, set MALLOC_MMAP_THRESHOLD_=65536, or a call reuses what earlier ones freed.
source("bench/timing.R")
parts <- if (length(commandArgs(TRUE)) > 0) commandArgs(TRUE) else c("peers", "scaling")

# 68 totals in three tables, which are those of the `wanted` weights.
make_survey <- function(rows) {
  psu <- sample(rep_len(seq_len(rows / 50), rows))
  data <- data.frame(
    psu, stratum = psu %% 100L, region = psu %% 26L, age = sample(36, rows, TRUE), size = sample(6, rows, TRUE),
    weight = runif(rows, 50, 150)
  )
  data$wanted <- data$weight * runif(26, 0.8, 1.3)[data$region + 1] * runif(36, 0.8, 1.3)[data$age] * data$size^0.2
  count <- function(name) {
    sums <- rowsum(data$wanted, data[[name]])
    stats::setNames(data.frame(as.integer(rownames(sums)), c(sums)), c(name, "total"))
  }
  list(
    data = data, sample = as_sample(data, ~psu, ~weight, ~stratum), totals = lapply(c("region", "age", "size"), count)
  )
}

# The data goes over as raw doubles, column by column, and bench/weights.py prints the seconds.
beside_svy <- function(task, ours, job, data) {
  python <- Sys.getenv("SVYSTAGE_PYTHON")
  if (python != "") {
    file <- tempfile()
    on.exit(unlink(file))
    writeBin(as.double(unlist(data, use.names = FALSE)), file)
    theirs <- system2(python, c("bench/weights.py", job, file, names(data)), stdout = TRUE)
    report(task, ours, "svy (Python)", as.double(theirs), 5)
  }
}

if ("peers" %in% parts) {
  made <- make_survey(1e6)
  beside_svy("Raking 1,000,000 rows", seconds(calibrate_weights(made$sample, made$totals)), "rake", made$data)
  made <- make_survey(2e5)
  beside_svy("200 replicates of 200,000 rows", seconds(add_replicates(made$sample, 200)), "replicates", made$data)
  replicated <- add_replicates(made$sample, 200)
  cat(sprintf("  Raking those replicates: %.0f ms\n", 1e3 * seconds(calibrate_weights(replicated, made$totals))))
  rm(replicated)
}

if ("peers" %in% parts && is_installed("survey")) {
  # Once survey is loaded, each of R's garbage collections takes longer, so this comes last of the peers.
  peers("survey")
  made <- make_survey(5e5)
  ours <- seconds(final <- calibrate_weights(made$sample, made$totals))
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~weight, data = made$data)
  formula <- ~ factor(region) + factor(age) + factor(size)
  population <- c(sum(made$data$wanted), unlist(lapply(made$totals, function(table) table$total[-1])))
  theirs <- seconds(design <- survey::calibrate(design, formula, population, calfun = "raking"))
  report("Raking 500,000 rows to 68 totals", ours, "survey::calibrate", theirs, 20)
  cat(sprintf("  The weights differ by at most %.1g of their size.\n", max(abs(final$.weight / weights(design) - 1))))
  rm(design, final)
}

if ("scaling" %in% parts) {
  scale <- function(task, rows, run) {
    figures <- vapply(c(rows, 10 * rows), FUN.VALUE = numeric(2), function(rows) {
      made <- make_survey(rows)
      c(seconds(run(made), most = 5), peak_megabytes(run(made)))
    })
    layout <- "%-34s %6.0f ms, %5.0f MB | ten times the rows: %4.1f x the time, %4.1f x the memory\n"
    cat(sprintf(layout, task, 1e3 * figures[1], figures[2], figures[3] / figures[1], figures[4] / figures[2]))
  }
  scale("Raking 1,000,000 rows", 1e6, function(made) calibrate_weights(made$sample, made$totals))
  scale("200 replicates of 200,000 rows", 2e5, function(made) add_replicates(made$sample, 200))
}
