# The figures for reserves, repeated towns and merged areas in vignette("mathematics").
# Needs zimbabwe-areas.csv in the folder that SVYSTAGE_TEST_DATA names. The argument is the number of samples.
library(svystage)
samples <- as.integer(c(commandArgs(TRUE), 1000)[1])
set.seed(1)
areas <- utils::read.csv(file.path(Sys.getenv("SVYSTAGE_TEST_DATA"), "zimbabwe-areas.csv"))
areas <- merge_psus(areas, ~ea_id, ~households, min = 50, within = ~ district + urban_rural, order = ~ea_id)
# A list of places, on which each town is one row.
areas$place <- ifelse(areas$urban_rural == "Urban", paste(areas$district, "town"), areas$ward_pcode)
places <- stats::aggregate(households ~ place, areas, sum)

# The list is out of date, and the outcome differs between towns, wards and areas.
found <- round(areas$households * stats::rlnorm(nrow(areas), 0, 0.2))
homes <- areas[rep(seq_len(nrow(areas)), found), c("ea_id", ".unit", "place")]
ward <- as.integer(factor(areas$ward_pcode))
outcome <- function() {
  logit <- -0.5 - (areas$urban_rural == "Urban") + stats::rnorm(max(ward), sd = 0.5)[ward]
  stats::runif(nrow(homes)) < rep(stats::plogis(logit + stats::rnorm(nrow(areas), sd = 0.4)), found)
}
# Several outcomes of one kind give more precise figures from the same samples.
outcomes <- replicate(8, outcome())
colnames(outcomes) <- paste0("y", 1:8)
truth <- c(colMeans(outcomes), colSums(outcomes))

# Of four reserves, the first `used` are visited, and `lost` PSUs are not. The teams choose their own households.
study <- function(list, id, used, lost = 0, ...) {
  rows <- split(seq_len(nrow(homes)), homes[[id]])
  survey <- function() {
    chosen <- draw_psus(list, cluster = reformulate(id), psu_size = ~households, m = 30, n = 12, reserve = 4, ...)
    missed <- sample(which(!chosen$.reserve & !chosen$.certain), lost)
    visited <- setdiff(seq_len(30 + used), missed)
    listed <- rows[as.character(chosen[[id]][visited])]
    takes <- pmin(chosen$.take[visited], lengths(listed))
    taken <- unlist(Map(function(rows, take) rows[sample.int(length(rows), take)], listed, takes))
    records <- data.frame(.psu = rep(visited, takes), listed = rep(lengths(listed), takes), outcomes[taken, ])
    sample <- as_sample(records, chosen = chosen, count = ~listed)
    sample <- if (lost > used) final_weights(sample, ~TRUE) else sample
    table <- function(estimator) sampling_errors(reformulate(colnames(outcomes)), sample, estimator = estimator)
    do.call(rbind, lapply(c("mean", "total"), function(estimator) as.matrix(table(estimator)[c("estimate", "se")])))
  }
  runs <- replicate(samples, suppressWarnings(suppressMessages(survey())))
  by_estimator <- function(x) tapply(x, rep(c("mean", "total"), each = 8), mean)
  errors <- runs[, 1, ] / truth - 1
  ratios <- sqrt(by_estimator(rowMeans((runs[, 2, ] / truth)^2)) / by_estimator(rowMeans(errors^2)))
  noise <- apply(apply(errors, 2, by_estimator), 1, stats::sd) / sqrt(samples)
  c(bias_percent = 100 * by_estimator(rowMeans(errors)), its_se = 100 * noise, se_ratio = ratios)
}

plain <- areas[areas$households > 0, c("ea_id", "households")]
units <- stats::aggregate(households ~ .unit, areas, sum)
print(round(digits = 3, rbind(
  "areas, no reserves" = study(plain, "ea_id", 0), "areas, all" = study(plain, "ea_id", 4, lost = 3),
  "merged, no reserves" = study(units, ".unit", 0), "merged, two" = study(units, ".unit", 2, lost = 3),
  "merged, all" = study(units, ".unit", 4),
  "towns repeated, no reserves" = study(places, "place", 0, large = "repeat"),
  "towns repeated, two" = study(places, "place", 2, large = "repeat"),
  "towns repeated, all" = study(places, "place", 4, lost = 3, large = "repeat")
)))
