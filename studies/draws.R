# Do the draws give each PSU its stated chance, and do segments and members leave totals unbiased?
# Usage: Rscript studies/draws.R [draws]
library(svystage)
source("tests/testthat/helper-households.R")
draws <- as.integer(c(commandArgs(TRUE), 300)[1])
country <- make_households(areas = 300)
homes <- country$households
homes$segment <- 1 + homes$household %/% 80
set.seed(1)

# The list is out of date, has a town, and the sketches' counts are rough.
areas <- transform(country$areas, households = round(households * rlnorm(300, sd = 0.25)))
areas$households[1] <- 2000
sketch <- aggregate(list(dwellings = homes$household), homes[c("area", "segment")], length)
sketch$dwellings <- sketch$dwellings * rlnorm(nrow(sketch), sd = 0.2)
women <- country$women
truth <- c(households = nrow(homes), poor = sum(homes$poor), women = nrow(women), literate = sum(women$literate))

for (method in c("systematic", "sequential")) {
  hits <- chance <- numeric(300)
  totals <- replicate(draws, suppressWarnings(suppressMessages({
    list <- draw_psus(areas,
      cluster = ~area, psu_size = ~households, m = 40, n = 15, order = ~census_poverty, method = method,
      whole_list = TRUE
    )
    hits[list$area] <<- hits[list$area] + list$.chosen
    chance[list$area] <<- list$.psu_prob
    visited <- function(table) table[table$area %in% list$area[list$.chosen], ]
    sample <- draw_elements(visited(homes), draw_segments(visited(sketch), list, ~dwellings))
    adults <- draw_members(visited(women), sample)
    with(adults, c(sum(sample$.weight), sum(sample$.weight * sample$poor), sum(.weight), sum(.weight * literate)))
  })))
  z <- ((hits - draws * chance) / sqrt(draws * chance * (1 - chance)))[chance < 1]
  cat(sprintf("\n%s: the PSUs' hits differ from their chances by z with SD %.2f\n", method, sd(z)))
  print(digits = 2, data.frame(
    bias_percent = 100 * (rowMeans(totals) / truth - 1), its_error = 100 * apply(totals, 1, sd) / sqrt(draws) / truth
  ))
}
