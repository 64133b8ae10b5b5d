# The chances of a draw, and the standard errors that as_svydesign() gives. The results are in vignette("mathematics").
library(svystage)
source("tests/testthat/helper-country.R")
data(api, package = "survey")
set.seed(1)

fixed_plan <- function(parts, ...) {
  allocate_sample(parts, rep(1, ...length()), budget = 1e9, fixed = c(...))
}

# A country whose list of areas has counts that are up to 30% off those that a listing finds.
country <- make_country(areas = 200)
country$household <- seq_len(nrow(country))
areas <- list_areas(country)
areas$households <- round(areas$households * runif(nrow(areas), 0.7, 1.3))
areas$wealth <- as.vector(tapply(log(country$spending), country$area, mean)) + rnorm(nrow(areas), sd = 0.2)
by_area <- split(seq_len(nrow(country)), country$area)
parts <- frame_components(~poor, country, ~area, size = "count", strata = ~urban)
in_two_steps <- function(plan, order = NULL, within = NULL) {
  chosen <- draw_psus(areas, plan, psu_size = ~households, order = order)
  draw_elements(country[unlist(by_area[chosen$area]), ], chosen, order = within)
}

cat("How often units are drawn, in standard errors from their stated chances. The sd should be near 1.\n")
plan <- fixed_plan(parts, m = 100, n = 20)
draws <- 1000
for (sorted in c(FALSE, TRUE)) {
  hits <- chance <- numeric(nrow(country))
  psu_hits <- psu_chance <- numeric(nrow(areas))
  for (i in seq_len(draws)) {
    s <- in_two_steps(plan, if (sorted) ~wealth, if (sorted) ~female_head)
    hits[s$household] <- hits[s$household] + 1
    chance[s$household] <- 1 / s$.weight
    psu_hits[s$area] <- psu_hits[s$area] + 1
    psu_chance[s$area] <- s$.psu_prob
  }
  gaps <- function(hits, chance) {
    z <- ((hits / draws - chance) / sqrt(chance * (1 - chance) / draws))[chance < 1]
    sprintf("sd %.2f, largest %.1f of %d", sd(z), max(abs(z)), length(z))
  }
  cat(if (sorted) "Sorted:" else "Unsorted:", "PSUs", gaps(psu_hits, psu_chance), "|")
  cat(" elements", gaps(hits, chance), "\n")
}

# survey's mean standard error over 300 samples, as a ratio to the `true` one.
compare <- function(draw, formula, true) {
  means <- rowMeans(replicate(300, {
    s <- draw()
    designs <- list(as_svydesign(s), survey::svydesign(~.psu, strata = ~.stratum, weights = ~.weight, data = s))
    errors <- vapply(designs, function(design) survey::SE(survey::svymean(formula, design))[1], 0)
    c(certain = mean(s$.certain[!duplicated(s$.psu)]), as_svydesign = errors[1] / true, plain = errors[2] / true)
  }))
  c(true_se = true, means)
}

schools <- apipop[c("cnum", "dnum", "api00")]
schools$meals <- ave(apipop$meals, apipop$dnum)
districts <- frame_components(~api00, schools, ~dnum, size = "count")
counties <- frame_components(~api00, schools, ~ cnum / dnum, size = "count")
score <- function(plan, order = NULL) {
  true <- simulate(plan, 20000, frame = schools, order = order)$se_simulated
  compare(function() draw_sample(schools, plan = plan, order = order), ~api00, true)
}
by_counts <- from_frame(~api00, schools, ~ cnum / dnum, size = list("count", "count"))
both_by_size <- plan_survey(by_counts, c(1, 1, 1), budget = 1e9, fixed = c(m = 20, n = 4, q = 3))
same_take <- function() draw_sample(schools, ~dnum, 100, 5, size = "count")

country[c("households", "wealth")] <- areas[country$area, c("households", "wealth")]
poverty <- function(plan, order = NULL) {
  true <- simulate(plan, 20000, frame = country, size = ~households, order = order)$se_simulated
  compare(function() in_two_steps(plan, order), ~poor, true)
}
print(round(digits = 3, suppressMessages(rbind(
  "apipop, 100 districts, 5 schools in each" =
    compare(same_take, ~api00, sd(replicate(4000, with(same_take(), weighted.mean(api00, .weight))))),
  "apipop, 40 districts" = score(fixed_plan(districts, m = 40, n = 5)),
  "apipop, 220 districts" = score(fixed_plan(districts, m = 220, n = 2)),
  "apipop, 220 districts, sorted" = score(fixed_plan(districts, m = 220, n = 2), ~meals),
  "apipop, 20 counties, three stages" = score(fixed_plan(counties, m = 20, n = 4, q = 3)),
  "country, 60 areas" = poverty(fixed_plan(parts, m = 60, n = 10)),
  "country, 60 areas, sorted" = poverty(fixed_plan(parts, m = 60, n = 10), ~wealth),
  "country, 120 areas" = poverty(fixed_plan(parts, m = 120, n = 4)),
  "apipop, 20 counties, districts by size too" = withr::with_seed(1, score(both_by_size))
))))
