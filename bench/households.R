# Household-sized clusters: 10 million rows in 3 million PSUs, and a million rows in 400,000.
source("bench/timing.R")
peers("collapse")
home <- sort(c(seq_len(3e6), sample.int(3e6, 7e6, replace = TRUE)), method = "radix")
x <- 50 + stats::rnorm(3e6)[home] + stats::rnorm(1e7)
shuffle <- sample.int(1e7)

cases <- list(
  "sorted" = list(bar = 2, id = function() home),
  "shuffled" = list(bar = 2, id = function() home[shuffle]),
  "sorted 12-digit doubles" = list(id = function() 24e10 + 1e3 * home),
  "shuffled 12-digit doubles" = list(id = function() 24e10 + 1e3 * home[shuffle])
)
for (case in names(cases)) {
  id <- cases[[case]]$id()
  ours <- seconds(BW2stageSRS(x, id), budget = 1)
  beside(paste("BW2stageSRS, 3e6 PSUs,", case), ours, collapse::qsu(x, id), bar = cases[[case]]$bar, budget = 1)
}

d <- data.frame(psu = sort(c(rep(seq_len(4e5), 2), sample.int(4e5, 2e5, replace = TRUE))), size = 20, y = x[1:1e6])
for (case in c("sorted", "shuffled")) {
  ours <- seconds(cluster_mean(~y, d, ~psu, ~size, n_psu = 1e7), budget = 1)
  beside(paste("cluster_mean, 4e5 PSUs,", case), ours, collapse::qsu(d$y, d$psu), bar = 1.2, budget = 1)
  d <- d[sample.int(1e6), ]
}
