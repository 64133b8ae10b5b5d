# Plans that count on a sorted list, carried out 4,000 times each. The tables stand in vignette("mathematics").
# SVYSTAGE_TEST_DATA names the folder of colombia-schools.csv.xz. An argument gives another number of draws.
library(svystage)
source("tests/testthat/helper-households.R")
data(api, package = "survey")
options(width = 150)
draws <- as.integer(c(commandArgs(TRUE), 4000)[1])

exams <- read.csv(file.path(Sys.getenv("SVYSTAGE_TEST_DATA"), "colombia-schools.csv.xz"))
last_year <- with(exams[exams$year == 2008, ], tapply(math, school, mean, na.rm = TRUE))
pupils <- transform(exams[exams$year == 2009, ], before = c(last_year)[as.character(school)])
pupils <- transform(pupils, band = round(before / 5), sector = ave(public, school, FUN = function(x) x[1]))
schools <- transform(apipop, before = ave(api99, dnum), south = ave(cnum, dnum, FUN = min) %in% c(18, 29, 32, 35, 36))
country <- make_households()
homes <- transform(
  country$households, census = country$areas$census_poverty[area], lot = (area * 7919) %% 1009,
  corner = (area * household) %% 7 == 0, block = household %% 4
)

# The arguments of from_frame(), the costs, and the CV of the first outcome in the whole population.
case <- function(name, cost, cv, ..., response = 1) list(name = name, cost = cost, cv = cv, response = response, ...)
cases <- list(
  case(
    "Colombia, by 2008's mean", c(500, 10), 0.006, formula = ~math, data = pupils, cluster = ~school, order = ~before
  ),
  case(
    "Colombia, strata, sexes, ties", c(500, 10), 0.006, formula = ~ math + english, data = pupils, cluster = ~school,
    strata = ~sector, domains = ~female, order = ~band
  ),
  case("apipop, by 1999's mean", c(400, 50), 0.008, formula = ~api00, data = schools, cluster = ~dnum, order = ~before),
  case(
    "apipop, strata, types", c(400, 50), 0.006, formula = ~ api00 + I(meals > 50), data = schools, cluster = ~dnum,
    strata = ~south, domains = ~stype, order = ~before
  ),
  case(
    "Households, helps one outcome", c(400, 20), 0.03, formula = ~ poor + corner, data = homes, cluster = ~area,
    strata = ~urban, domains = ~region, order = ~census
  ),
  case(
    "Households, unrelated order", c(400, 20), 0.04, formula = ~poor, data = homes, cluster = ~area, strata = ~urban,
    domains = ~region, order = ~lot
  ),
  case(
    "Households, nonresponse", c(400, 20), 0.035, formula = ~poor, data = homes, cluster = ~area, domains = ~urban,
    order = ~ urban + census, response = c(m = 0.85, n = 0.8)
  ),
  case(
    "Households, three stages", c(400, 60, 20), 0.035, formula = ~poor, data = homes, cluster = ~ area / block,
    strata = ~region, order = ~census
  ),
  case(
    "Households, equal chances", c(400, 20), 0.04, formula = ~poor, data = homes, cluster = ~area, size = NULL,
    order = ~census
  )
)

plan_case <- function(case, ...) {
  known <- suppressMessages(do.call(from_frame, case[-(1:4)]))
  target <- data.frame(variable = known$estimates$variable[1], domain = "all", cv = case$cv)
  suppressWarnings(plan_survey(known, case$cost, targets = target, response = case$response, ...))
}

carry_out <- function(case) {
  plan <- plan_case(case)
  unsorted <- plan_case(case[names(case) != "order"])
  drawn <- suppressMessages(simulate(plan, draws, seed = 1, frame = case$data))
  ratio <- drawn$cv_simulated / drawn$cv
  data.frame(
    case = case$name, psus = sum(plan$design$m), certain = sum(plan$design$certain),
    unsorted_psus = sum(unsorted$design$m), cost_share = plan$total_cost / unsorted$total_cost,
    estimates = nrow(drawn), lowest = min(ratio), highest = max(ratio)
  )
}
print(do.call(rbind, lapply(cases, carry_out)), digits = 3, row.names = FALSE)

# Beyond 200 PSUs the bound is not proven, so plans are compared with the best of all designs. PSUs are taken whole,
# where the variance wobbles most, and the targets are those that the deepest dips just meet.
check_bound <- function(case) {
  plan <- plan_case(case)
  m <- 201:400
  all <- do.call(rbind, lapply(m, function(m) predict(plan, data.frame(m = m, n = 1e5))[1, ]))
  dip <- 1 - all$se^2 / rev(cummax(rev(all$se^2)))
  shares <- vapply(all$cv[order(-dip)[1:12]] * (1 + 1e-6), FUN.VALUE = c(0, 0), function(cv) {
    found <- plan_case(replace(case, "cv", cv), fixed = c(n = 1e5), min = c(m = 201))
    c(found$bound, found$total_cost) / min(all$cost[all$cv <= cv])
  })
  data.frame(
    case = case$name, deepest_dip = max(dip), lowest_bound = min(shares[1, ]), highest_bound = max(shares[1, ]),
    dearest_plan = max(shares[2, ])
  )
}
print(do.call(rbind, lapply(cases[c(1, 3, 9)], check_bound)), digits = 3, row.names = FALSE)
