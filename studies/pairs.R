# Standard errors from a sorted list, with and without `pairs`; the results stand in vignettes/mathematics.Rmd.
# Usage: Rscript studies/pairs.R [even | odd | lost | schools] [samples]
# The schools are Colombia's, in the folder that SVYSTAGE_TEST_DATA names.
library(svystage)
source("tests/testthat/helper-households.R")
source("studies/coverage.R")
wanted <- commandArgs(TRUE)
cases <- if (length(wanted) > 0) wanted[1] else c("even", "odd", "lost", "schools")
samples <- if (length(wanted) > 1) as.integer(wanted[2]) else 500
set.seed(1)

study <- function(title, psus, elements, m, n, lost) {
  rows_of <- split(seq_len(nrow(elements)), elements$psu)
  truth <- c("with pairs" = mean(elements$y), without = mean(elements$y))
  coverage(title, truth, samples, function() {
    chosen <- draw_psus(
      psus, cluster = ~psu, psu_size = ~size, strata = ~stratum, order = ~key, m = m, n = n, method = "sequential"
    )
    reached <- chosen$psu[runif(nrow(chosen)) >= lost]
    final <- final_weights(draw_elements(elements[unlist(rows_of[as.character(reached)]), ], chosen), ~TRUE)
    rbind(sampling_errors(~y, final, pairs = TRUE), sampling_errors(~y, final))
  })
}

country <- make_households(areas = 1200)
areas <- with(country$areas, data.frame(psu = area, stratum = urban, key = census_poverty, size = households))
households <- with(country$households, data.frame(psu = area, y = poor))
if ("even" %in% cases) {
  study("Areas, 40 in each of two strata", areas, households, 40, 20, 0)
}
if ("odd" %in% cases) {
  study("Areas, 21 in each of two strata", areas, households, 21, 20, 0)
}
if ("lost" %in% cases) {
  study("Areas, 41 in each of two strata, of which a tenth are lost", areas, households, 41, 20, 0.1)
}
if ("schools" %in% cases && nzchar(Sys.getenv("SVYSTAGE_TEST_DATA"))) {
  pupils <- read.csv(file.path(Sys.getenv("SVYSTAGE_TEST_DATA"), "colombia-schools.csv.xz"))
  before <- with(pupils[pupils$year == 2008, ], tapply(math, school, mean, na.rm = TRUE))
  pupils <- pupils[pupils$year == 2009 & !is.na(pupils$math) & pupils$school %in% names(before), ]
  sizes <- table(pupils$school)
  schools <- data.frame(psu = as.numeric(names(sizes)), stratum = 1, key = c(before[names(sizes)]), size = c(sizes))
  scores <- with(pupils, data.frame(psu = school, y = math))
  study("101 schools by last year's mean, of which a tenth are lost", schools, scores, 101, 20, 0.1)
}
