# Long lists and large files: merging areas takes linear time, and a sample without clusters is read quickly.
source("bench/timing.R")
rows <- 1e6
areas <- data.frame(area = seq_len(rows), province = rep(1:50, each = rows / 50), households = stats::rpois(rows, 20))
merging <- function(list) seconds(merge_psus(list, ~area, ~households, min = 50, within = ~province, order = ~area))
report("merge_psus, a million areas", merging(areas), "10 x 100,000 areas", 10 * merging(areas[1:1e5, ]), 0.5)

areas$weight <- stats::runif(rows, 1, 3)
ours <- seconds(as_sample(areas, ~1, ~weight, ~province))
if (requireNamespace("survey", quietly = TRUE)) {
  theirs <- seconds(survey::svydesign(~1, strata = ~province, weights = ~weight, data = areas))
  report("as_sample, a million rows without clusters", ours, "survey::svydesign", theirs)
}
