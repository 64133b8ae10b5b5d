# Makes the package's data sets, from the country that the tests use. Run from the package's root.
library(svystage)
source("tests/testthat/helper-country.R")
country <- make_country()
regions <- c(A = "Central", B = "Central", C = "North", D = "North", E = "East", F = "East", G = "East", H = "Islands")
country$region <- unname(regions[country$region])

census_areas <- list_areas(country)

set.seed(1)
drawn <- draw_sample(country, ~area, m = 25, n = 20, size = "count", strata = ~ region + urban)
last_round <- data.frame(
  drawn[c("area", "region", "urban")], weight = round(drawn$.weight, 2),
  drawn[c("female_head", "poor", "stunted", "vaccinated")], spending = round(drawn$spending)
)
last_round$household <- sequence(rle(last_round$area)$lengths)

# A household's young child, whose height it reports, may have brothers and sisters. Those of one area are alike.
home <- which(!is.na(last_round$stunted))
home <- rep(home, 1 + rpois(length(home), ifelse(last_round$poor[home], 0.9, 0.5)))
risk <- -2.2 + 0.7 * last_round$poor + rnorm(max(last_round$area), sd = 0.5)[last_round$area] +
  rnorm(nrow(last_round), sd = 0.7)
last_children <- data.frame(
  last_round[home, c("area", "household")],
  girl = runif(length(home)) < 0.5, wasted = runif(length(home)) < plogis(risk[home]), row.names = NULL
)

dir.create("data", showWarnings = FALSE)
save(census_areas, file = "data/census_areas.rda", compress = "xz")
save(last_round, file = "data/last_round.rda", compress = "xz")
save(last_children, file = "data/last_children.rda", compress = "xz")
