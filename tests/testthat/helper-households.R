# A synthetic country as a household survey files it: areas, households, and a table each for children and women.
# Households are numbered within their area. People of one household are alike, and poor households have more children.
make_households <- function(seed = 1, areas = 1500) {
  withr::local_seed(seed)
  listed <- data.frame(
    area = seq_len(areas), region = sample(c("Coast", "Hills", "Plains", "Lakes"), areas, TRUE, c(4, 2, 3, 1)),
    urban = runif(areas) < 0.3, census_poverty = rnorm(areas),
    households = pmax(12, round(rlnorm(areas, log(110), 0.55)))
  )
  hardship <- 0.7 * listed$census_poverty - 0.6 * listed$urban + rnorm(areas, sd = 0.45)
  home <- rep(listed$area, listed$households)
  households <- data.frame(
    listed[home, c("area", "region", "urban")], household = sequence(listed$households), row.names = NULL
  )
  need <- hardship[home] + rnorm(length(home))
  households$poor <- need > 0.5
  keys <- function(row) data.frame(area = households$area[row], household = households$household[row])
  row <- rep(seq_along(home), rpois(length(home), 0.6 * exp(0.25 * need) * rgamma(length(home), 3, 3)))
  children <- cbind(
    keys(row), girl = runif(length(row)) < 0.5, stunted = runif(length(row)) < plogis(-1.1 + 0.8 * need[row])
  )
  row <- rep(seq_along(home), rbinom(length(home), 3, 0.36))
  women <- cbind(keys(row), working = runif(length(row)) < 0.6, literate = runif(length(row)) < plogis(0.8 - need[row]))
  list(areas = listed, households = households, children = children, women = women)
}
