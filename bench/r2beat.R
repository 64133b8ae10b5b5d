# R2BEAT's own example, planned by both packages: a CV of 10% for its first outcome in each of two regions.
# R2BEAT takes no cost for a PSU, so its design is priced afterwards, at the costs that ours is planned for.
source("bench/timing.R")
peers("R2BEAT")
if (!is_installed("R2BEAT")) {
  stop("This benchmark takes its data from R2BEAT. Install it with install.packages(\"R2BEAT\").")
}
example <- new.env()
utils::data("beat.example", package = "R2BEAT", envir = example)
cost <- c(500, 25)

theirs <- function() {
  tables <- unname(mget(c("strata", "errors", "design", "PSU_strat", "rho"), example))
  utils::capture.output(found <- do.call(R2BEAT::beat.2st, tables))
  found
}

assumed <- with(example, data.frame(
  STRATUM = strata$STRATUM, region = strata$DOM1, mean = strata$M1, sd = strata$S1,
  delta = rho$RHO_NAR1[match(strata$STRATUM, rho$STRATUM)]
))
ours <- function(fixed = NULL) {
  known <- from_table(assumed, ~STRATUM, ~region, psus = example$PSU_strat, psu_size = ~PSU_MOS)
  plan_survey(known, cost, targets = data.frame(domain = "region", cv = 0.1), fixed = fixed)
}

show <- function(name, psus, people, cvs) {
  cat(sprintf(
    "%-28s %4d PSUs, %6.0f people, cost %7.0f; its own CVs in the regions: %s\n", name, as.integer(psus), people,
    sum(cost * c(psus, people)), toString(sprintf("%.4f", cvs))
  ))
}
show_plan <- function(name, plan) {
  show(name, sum(plan$design$m), sum(plan$design$elements), plan$precision$cv[plan$precision$domain == "region"])
}

found <- theirs()
last <- utils::tail(found$iterations, 1)
show("R2BEAT, a take of 48", last[["PSU Total"]], last[["SSU"]], found$expected$V1[found$expected$Type == "DOM1"])
show_plan("svystage, a take of 48", ours(c(n = 48)))
best <- ours()
show_plan(sprintf("svystage, its own take of %d", as.integer(best$design$n[1])), best)

their_time <- seconds(theirs())
report("A take of 48", seconds(ours(c(n = 48))), "R2BEAT::beat.2st", their_time)
report("Any take", seconds(ours()), "R2BEAT::beat.2st", their_time)
