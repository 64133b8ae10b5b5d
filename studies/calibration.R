# Calibrated weights and their replicates, with lost areas and nonresponse that depends on the classes. The results
# stand in vignettes/mathematics.Rmd. The true standard errors come from all the surveys; every fourth has replicates.
# Usage: Rscript studies/calibration.R [surveys] [seed]
library(svystage)
source("tests/testthat/helper-households.R")
arguments <- as.integer(commandArgs(TRUE))
surveys <- c(arguments, 1000)[1]
set.seed(c(arguments[-1], 1)[1])

country <- make_households()
homes <- country$households
home_of <- function(people) match(paste(people$area, people$household), paste(homes$area, homes$household))
people <- rbind(
  data.frame(home = home_of(country$children), group = ifelse(country$children$girl, "girl", "boy")),
  data.frame(home = home_of(country$women), group = "woman")
)
homes$id <- seq_len(nrow(homes))
homes$stunted <- tabulate(home_of(country$children)[country$children$stunted], nrow(homes))
homes$children <- tabulate(home_of(country$children), nrow(homes))
homes$spending <- exp(rnorm(nrow(homes), 6 - 0.6 * homes$poor + 0.2 * homes$urban, 0.5))
homes$one <- 1
areas <- transform(country$areas, listed = round(households * runif(length(area), 0.7, 1.3)))
first_home <- match(areas$area, homes$area)
people_of <- split(seq_len(nrow(people)), factor(people$home, homes$id))
count <- function(rows, by) aggregate(list(total = rep(1, nrow(rows))), rows[by], sum)
totals <- list(count(homes, "region"), count(people, "group"))
truth <- with(homes, c(
  poor = mean(poor), stunted = sum(stunted) / sum(children), median = median(spending), households = length(poor),
  poor_households = sum(poor)
))

# 100 areas, of which one in twenty is lost. Between 60% and 92% respond, by region and by town or country.
visit <- function() {
  chosen <- draw_psus(areas, cluster = ~area, psu_size = ~listed, strata = ~urban, m = 50, n = 15)
  drawn <- draw_elements(chosen[runif(100) > 0.05, c("area", "households")], chosen, count = ~households)
  row <- first_home[drawn$area] + drawn$.line - 1
  drawn[c("id", "region", "poor", "stunted", "children", "spending", "one")] <-
    homes[row, c("id", "region", "poor", "stunted", "children", "spending", "one")]
  drawn$answered <- runif(nrow(drawn)) < 0.92 - 0.2 * drawn$urban - 0.12 * (drawn$region == "Coast")
  drawn
}

estimate <- function(final) {
  means <- sampling_errors(~ poor + ratio(stunted, children) + median(spending), final)
  counts <- sampling_errors(~ one + poor, final, estimator = "total")
  rbind(as.data.frame(means), as.data.frame(counts))[c("estimate", "se", "low", "high")]
}

# The estimates after the response step, and after calibration. `missed` is the replicates' largest gap from a total.
weigh <- function(drawn) {
  weighted <- final_weights(drawn, ~answered, by = ~ urban + I(region == "Coast"))
  rows <- people_of[weighted$id]
  home <- rep(seq_along(rows), lengths(rows))
  roster <- data.frame(area = weighted$area[home], id = weighted$id[home], group = people$group[unlist(rows)])
  final <- calibrate_weights(weighted, totals, roster, element = ~id)
  weights <- as.matrix(final[grep("^[.](weight|rep_[0-9]+)$", names(final))])
  sums <- rbind(rowsum(weights, final$region), rowsum(weights[home, , drop = FALSE], roster$group))
  known <- unlist(lapply(totals, `[[`, "total"))
  structure(rbind(estimate(weighted), estimate(final)), missed = max(abs(sums / known - 1)))
}

results <- suppressWarnings(suppressMessages(lapply(seq_len(surveys), function(survey) {
  weigh(if (survey %% 4 == 0) add_replicates(visit(), 200) else visit())
})))
read <- function(name) vapply(results, `[[`, numeric(10), name)
true_se <- apply(read("estimate"), 1, sd)
is_replicated <- seq_len(surveys) %% 4 == 0
# Calibration fixes the count of households, which then has no error to compare with.
ratio <- function(used) ifelse(true_se > 1e-6 * truth, sqrt(rowMeans(read("se")[, used]^2)) / true_se, NA)
covered <- read("low") <= truth * (1 + 1e-9) & read("high") >= truth * (1 - 1e-9)
print(digits = 3, data.frame(
  step = rep(c("response", "calibration"), each = 5), estimate = names(truth),
  bias_percent = round(100 * (rowMeans(read("estimate")) / truth - 1), 2),
  its_error = round(100 * true_se / truth / sqrt(surveys), 2), replicates = ratio(is_replicated),
  linearised = ratio(!is_replicated), coverage = rowMeans(covered[, is_replicated])
))
cat(sprintf("No replicate missed a total by more than %.1g of it.\n", max(vapply(results, attr, 0, "missed"))))
