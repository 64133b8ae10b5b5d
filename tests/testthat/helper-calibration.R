# survey's apiclus1 as a sample, with the totals of its population.
api_case <- function() {
  api <- new.env()
  utils::data("api", package = "survey", envir = api)
  schools <- api$apiclus1
  list(
    schools = schools, sample = as_sample(schools, ~dnum, ~pw),
    design = survey::svydesign(~dnum, weights = ~pw, data = schools),
    totals = list(
      data.frame(stype = c("E", "H", "M"), total = c(4421, 755, 1018)),
      data.frame(sch.wide = c("No", "Yes"), total = c(1072, 5122))
    ),
    population = c(6194, 755, 1018, 5122)
  )
}

# A round of households with a lost area and refusals, before its weights; its people; and the census's totals.
household_round <- function(seed = 1) {
  country <- make_households(areas = 200)
  withr::local_seed(seed)
  chosen <- draw_psus(country$areas, cluster = ~area, psu_size = ~households, m = 12, n = 10, strata = ~urban)
  listing <- country$households[country$households$area %in% chosen$area[-2], ]
  sample <- suppressMessages(suppressWarnings(draw_elements(listing, chosen)))
  sample$answered <- runif(nrow(sample)) < ifelse(sample$urban, 0.7, 0.9)
  count <- function(data, by) aggregate(list(total = rep(1, nrow(data))), data[by], sum)
  children <- merge(country$children, country$areas[c("area", "urban")])
  list(
    sample = sample, children = merge(country$children, sample[sample$answered, c("area", "household")]),
    totals = list(count(country$households, "region"), count(children, c("urban", "girl")))
  )
}

replicate_matrix <- function(sample) {
  unname(as.matrix(sample[grep("^[.]rep_", names(sample))]))
}
