# from_sample() on a million rows, beside the weighted sums by PSU that are the least it must compute.
source("bench/timing.R")
peers("collapse")
rows <- 1e6
outcomes <- paste0("y", 1:20)
formula <- reformulate(outcomes)
measure <- function(psu) {
  values <- lapply(1:20, function(i) as.double(runif(length(psu)) < plogis(-2 + i / 10 + rnorm(20000, sd = 0.6)[psu])))
  list2DF(stats::setNames(values, outcomes))
}
elements <- function(count) {
  psu <- sample(rep_len(1:20000, count))
  data.frame(psu, stratum = psu %% 100, region = psu %% 50, weight = runif(count, 50, 150))
}

last <- elements(rows)
last <- cbind(last, measure(last$psu))
plain <- seconds(from_sample(formula, last, ~psu, ~weight, ~stratum, ~region))
beside(
  "A million shuffled rows, 20 outcomes, 50 regions", plain,
  collapse::fsum(last[outcomes], last$psu, last$weight), bar = 0.25
)

homes <- elements(250000)
homes$household <- ave(homes$psu, homes$psu, FUN = seq_along)
people <- homes[sample(nrow(homes), rows, TRUE), c("psu", "household")]
people <- cbind(people, measure(people$psu))
times <- seconds_in_turns(
  from_sample(formula, homes, ~psu, ~weight, ~stratum, ~region, element = ~household, members = people),
  from_sample(formula, last, ~psu, ~weight, ~stratum, ~region)
)
report("A million people in 250,000 households", times[1], "a million plain rows", times[2], bar = 0.5)
