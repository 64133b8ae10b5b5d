# What a sorted list and members add to the time of a plan from a frame. Each is timed beside the plain case.
source("bench/timing.R")

compare <- function(task, times, bar) {
  ratio <- times[1] / times[2]
  verdict <- if (ratio <= bar) "met" else "MISSED"
  layout <- "%-66s %7.1f ms | plain %7.1f ms | %5.2f x  (bar %g: %s)\n"
  cat(sprintf(layout, task, 1e3 * times[1], 1e3 * times[2], ratio, bar, verdict))
}

area <- rep(1:30000, pmax(5, round(rlnorm(30000, log(30), 0.5))))
census <- rnorm(30000)
homes <- data.frame(area, census = census[area], region = area %% 16, female = runif(length(area)) < 0.3)
for (outcome in 1:5) {
  homes[[paste0("y", outcome)]] <- runif(nrow(homes)) < plogis(-1 + (0.6 * census + rnorm(30000, sd = 0.4))[area])
}
shapes <- list(
  "one outcome" = list(~y1, NULL, NULL, cv = 0.02),
  "one outcome, a large sample" = list(~y1, NULL, NULL, cv = 0.006),
  "5 outcomes, 16 strata, 19 groups" = list(~ y1 + y2 + y3 + y4 + y5, ~region, ~ region + female, cv = 0.06)
)
for (name in names(shapes)) {
  shape <- shapes[[name]]
  known <- function(order) from_frame(shape[[1]], homes, ~area, shape[[2]], shape[[3]], order = order)
  plan <- function(known) plan_survey(known, c(500, 20), cv = shape$cv)
  compare(paste("30,000 sorted PSUs,", name), seconds_in_turns(plan(known(~census)), plan(known(NULL)), 5), 5)
  sorted <- known(~census)
  plain <- known(NULL)
  task <- sprintf("  plan_survey() alone, %d PSUs drawn", sum(plan(sorted)$design$m))
  compare(task, seconds_in_turns(plan(sorted), plan(plain), 5), 5)
}

homes <- data.frame(area = rep(1:10000, each = 25), household = 1:25)
homes$region <- homes$area %% 50
home <- sort(sample(nrow(homes), 1e6, replace = TRUE))
people <- data.frame(area = homes$area[home], household = homes$household[home], female = runif(1e6) < 0.5)
for (outcome in 1:20) {
  people[[paste0("y", outcome)]] <- runif(1e6) < plogis(-2 + outcome / 10 + rnorm(10000, sd = 0.6)[people$area])
}
rows <- transform(people, region = area %% 50, household = NULL)
outcomes <- reformulate(paste0("y", 1:20))
for (domains in list(~region, ~ region + female)) {
  compare(paste("A million people in 250,000 households, by", deparse(domains[[2]])), bar = 2, seconds_in_turns(
    from_frame(outcomes, homes, ~area, ~region, domains, element = ~household, members = people),
    from_frame(outcomes, rows, ~area, ~region, domains), 7
  ))
}
