# Medians beside collapse, and medians and replicate weights beside Python's svy.
# SVYSTAGE_PYTHON names a Python that has svy; without it, that peer is left out.
source("bench/timing.R")
peers("collapse")

make_survey <- function(rows, psus, outcomes) {
  psu <- sample(rep_len(seq_len(psus), rows))
  data <- data.frame(psu, stratum = psu %% 100, region = psu %% 50, weight = runif(rows, 50, 150))
  data[paste0("y", seq_len(outcomes))] <- replicate(outcomes, rnorm(psus, 10, 0.3)[psu] + rnorm(rows), simplify = FALSE)
  data
}

# The data goes over as raw doubles, column by column. bench/table.py prints the seconds and a standard error.
beside_svy <- function(task, ours, se, job, data, bar = NA) {
  python <- Sys.getenv("SVYSTAGE_PYTHON")
  if (python != "") {
    file <- tempfile()
    on.exit(unlink(file))
    writeBin(as.double(unlist(data, use.names = FALSE)), file)
    theirs <- scan(text = system2(python, c("bench/table.py", job, file, names(data)), stdout = TRUE), quiet = TRUE)
    report(task, ours, "svy (Python)", theirs[1], bar)
    cat(sprintf("  The first standard error: ours %.6g, svy's %.6g\n", se, theirs[2]))
  }
}

data <- make_survey(1e6, 20000, 1)
medians <- function() sampling_errors(~ median(y1), data, ~region, cluster = ~psu, weights = ~weight, strata = ~stratum)
time <- seconds(medians())
beside("Medians of 51 groups, with errors", time, collapse::fmedian(data$y1, data$region, data$weight), 1 / 2.5)
beside_svy("The same", time, medians()$se[2], "medians", data)

data <- make_survey(2e5, 4000, 20)
factors <- matrix(sample(c(0.5, 1.5), 4000 * 200, replace = TRUE), 4000)
data[paste0("rep", 1:200)] <- lapply(1:200, function(replicate) data$weight * factors[data$psu, replicate])
fay <- replicate_weights("^rep", "Fay", rho = 0.5)
means <- function() sampling_errors(reformulate(paste0("y", 1:20)), data, weights = ~weight, replicates = fay)
time <- seconds(means())
cat(sprintf("20 means from 200 replicates of 200,000 rows: %.0f ms\n", 1e3 * time))
beside_svy("The same", time, means()$se[1], "replicates", data, 5)
