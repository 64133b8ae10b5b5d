# Plans for households, their children and their women, from a frame, carried out 4,000 times each.
# The table stands in vignette("mathematics"). An argument gives another number of draws.
library(svystage)
source("tests/testthat/helper-households.R")
options(width = 150)
draws <- as.integer(c(commandArgs(TRUE), 4000)[1])

country <- make_households()
homes <- transform(country$households, census = country$areas$census_poverty[area], block = household %% 4)
members <- country[c("children", "women")]
outcomes <- ~ poor + stunted + literate + ratio(literate & working, working)

carry_out <- function(name, cluster = ~area, cost = c(400, 20), response = 1, ...) {
  known <- from_frame(
    outcomes, homes, cluster, ~ region + urban, ~ region + girl, element = ~household, members = members, ...
  )
  targets <- data.frame(domain = c("all", "region", "girl"), cv = c(0.06, 0.15, 0.09))
  plan <- plan_survey(known, cost, targets = targets, response = response)
  drawn <- simulate(plan, draws, seed = 1, frame = homes, members = members)
  ratio <- drawn$cv_simulated / drawn$cv

  # The people in real samples, all of whom answer.
  set.seed(1)
  found <- rowMeans(replicate(15, {
    sample <- draw_sample(homes, plan = plan)
    key <- function(rows) rows$area * 1e4 + rows$household
    vapply(members, function(people) sum(key(people) %in% key(sample)), 0)
  }))
  whole <- plan$precision[plan$precision$domain == "all", ]
  promised <- whole$cases[match(c("stunted", "literate"), whole$variable)] / prod(response)
  data.frame(
    case = name, psus = sum(plan$design$m), households = round(sum(plan$design$elements)), estimates = nrow(drawn),
    lowest = min(ratio), highest = max(ratio), children = found[[1]] / promised[1], women = found[[2]] / promised[2]
  )
}

print(digits = 3, row.names = FALSE, rbind(
  carry_out("By size"),
  carry_out("Equal chances", size = NULL),
  carry_out("Totals", estimator = "total"),
  carry_out("Nonresponse", response = c(m = 0.9, n = 0.8)),
  carry_out("Three stages", ~ area / block, c(400, 60, 20)),
  carry_out("Sorted", order = ~census)
))
