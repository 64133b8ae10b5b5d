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
logit <- -0.5 - (areas$urban_rural == "Urban") + stats::rnorm(max(ward), sd = 0.5)[ward]
homes$poor <- stats::runif(nrow(homes)) < rep(stats::plogis(logit + stats::rnorm(nrow(areas), sd = 0.4)), found)
homes$household <- seq_len(nrow(homes))
truth <- c(mean(homes$poor), sum(homes$poor))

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
    records <- data.frame(.psu = rep(visited, takes), listed = rep(lengths(listed), takes), poor = homes$poor[taken])
    sample <- as_sample(records, chosen = chosen, count = ~listed)
    sample <- if (lost > used) final_weights(sample, ~TRUE) else sample
    table <- function(estimator) sampling_errors(~poor, sample, estimator = estimator)
    unlist(lapply(lapply(c("mean", "total"), table), `[`, c("estimate", "se", "low", "high")))
  }
  runs <- replicate(samples, suppressWarnings(suppressMessages(survey())))
  spread <- apply(runs[c(1, 5), ], 1, stats::sd)
  bias <- rowMeans(runs[c(1, 5), ]) - truth
  figures <- c(100 * bias / truth, bias / spread * sqrt(samples), sqrt(rowMeans(runs[c(2, 6), ]^2)) / spread)
  names(figures) <- paste(rep(c("bias %", "bias z", "se ratio"), each = 2), c("mean", "total"))
  c(figures, coverage = mean(runs[3, ] <= truth[1] & truth[1] <= runs[4, ]))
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
