# sampling_errors() on a million rows, beside survey. Give "alone" to leave survey out, as it takes half a minute.
source("bench/timing.R")
peers("survey", "collapse")

make_survey <- function(rows, psus, regions) {
  psu <- sample(rep_len(seq_len(psus), rows))
  data <- data.frame(psu, stratum = psu %% 100, region = psu %% regions, weight = runif(rows, 50, 150))
  for (i in 1:20) {
    y <- rnorm(psus, sd = 0.3)[psu] + rnorm(rows)
    data[[paste0("y", i)]] <- if (i %% 2 == 0) y + 10 else as.numeric(y > 0.5)
  }
  data
}
outcomes <- reformulate(paste0("y", 1:20))
ours <- function(data, domains = ~region) {
  sampling_errors(outcomes, data, domains, cluster = ~psu, weights = ~weight, strata = ~stratum)
}

data <- make_survey(1e6, 20000, 50)
sorted <- data[order(data$psu), ]
shuffled_time <- seconds(ours(data))
sorted_time <- seconds(ours(sorted))
beside(
  "20 outcomes, 51 groups, shuffled rows", shuffled_time, collapse::fsum(data[-(1:4)], data$psu, data$weight),
  peer = "collapse::fsum"
)
if (is_installed("survey") && !identical(commandArgs(TRUE), "alone")) {
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~weight, data = sorted)
  used <- system.time({
    whole <- survey::svymean(outcomes, design)
    regions <- survey::svyby(outcomes, ~region, design, survey::svymean)
  })
  time <- used[["elapsed"]]
  processor <- function(data) stats::median(replicate(5, sum(system.time(ours(data))[1:2])))
  cat(sprintf(
    "Processor time over all threads: sorted %.2f s, shuffled %.2f s, survey %.1f s\n",
    processor(sorted), processor(data), sum(used[1:2])
  ))
  report("20 outcomes, 51 groups, sorted rows", sorted_time, "svymean() and svyby()", time, 100)
  report("The same, with our rows shuffled", shuffled_time, "svymean() and svyby()", time, 100)
  design_time <- seconds(sampling_errors(outcomes, design, ~region))
  report("The same, from survey's design", design_time, "svymean() and svyby()", time)
  theirs <- rbind(survey::SE(whole), as.matrix(survey::SE(regions)))
  cat("Largest relative difference of a standard error:", max(abs(ours(data)$se / c(theirs) - 1)), "\n")
}

# A drawn sample is checked against its records, and its variance has a term for the elements.
frame <- make_survey(4e6, 100000, 50)[c("psu", "stratum", "region", "y1", "y2")]
drawn <- draw_sample(frame, ~psu, m = 400, n = 20, size = "count", strata = ~stratum)
for (rows in c("sorted", "shuffled")) {
  drawn <- if (rows == "sorted") drawn else drawn[sample(nrow(drawn)), ]
  plain <- data.frame(drawn[names(frame)], weight = drawn$.weight)
  times <- seconds_in_turns(
    sampling_errors(~ y1 + y2, drawn, ~region),
    sampling_errors(~ y1 + y2, plain, ~region, cluster = ~psu, weights = ~weight, strata = ~stratum)
  )
  report(sprintf("A drawn sample of 800,000 %s rows", rows), times[1], "as a plain data frame", times[2], 1 / 5)
}
