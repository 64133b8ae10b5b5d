# The planned and the true standard error of a change, on Colombia's schools of 2008 and 2009. The results stand in
# vignettes/mathematics.Rmd. The data are looked for in the folder that SVYSTAGE_TEST_DATA names.
library(svystage)
options(width = 150)
set.seed(1)
pupils <- read.csv(file.path(Sys.getenv("SVYSTAGE_TEST_DATA"), "colombia-schools.csv.xz"))
pupils <- pupils[!is.na(pupils$math), ]
counts <- table(pupils$school, pupils$year)
pupils <- pupils[pupils$school %in% rownames(counts)[counts[, 1] > 1 & counts[, 2] > 1], ]
pupils <- pupils[order(pupils$year, pupils$school), ]
counts <- table(pupils$school, pupils$year)
schools <- data.frame(school = as.integer(rownames(counts)), size = rowMeans(counts))
pupils$size <- schools$size[match(pupils$school, schools$school)]
years <- split(pupils, pupils$year)
m <- 60
n <- 10

# A school's level is its part in the year's mean, over its size on the list.
level <- sapply(years, function(year) rowsum(year$math - mean(year$math), year$school) / schools$size)
persistence <- cov.wt(level, schools$size, cor = TRUE)$cor[1, 2]
cat(sprintf("%d schools, with a persistence of %.3f\n", nrow(schools), persistence))

# Two rounds in plain R: a systematic draw by size from a shuffled list, of which each round takes m.
true_change <- function(overlap) {
  drawn <- round(m * (2 - overlap))
  shuffled <- sample(nrow(schools))
  reached <- cumsum(schools$size[shuffled]) / sum(schools$size) * drawn
  chosen <- sample(shuffled[findInterval(runif(1) + seq_len(drawn) - 1, reached) + 1])
  mean_in <- function(year, at) {
    count <- counts[at, year]
    take <- pmin(count, n)
    rows <- rep(cumsum(counts[, year])[at] - count, take) + unlist(Map(sample.int, count, take), use.names = FALSE)
    weighted.mean(years[[year]]$math[rows], rep(count / take / schools$size[at], take))
  }
  mean_in(2, utils::tail(chosen, m)) - mean_in(1, utils::head(chosen, m))
}

# Two rounds as svystage draws them. Each takes `kept` of the `panels`.
draw_rounds <- function(m, panels = 1, kept = 1) {
  chosen <- draw_psus(
    schools, cluster = ~school, psu_size = ~size, m = m * panels / kept, n = n, panels = if (panels > 1) panels
  )
  visit <- function(year, numbers) {
    in_round <- if (panels > 1) keep_panels(chosen, numbers) else chosen
    draw_elements(year[year$school %in% in_round$school, c("year", "school", "math")], in_round)
  }
  rbind(visit(years[[1]], seq_len(kept)), visit(years[[2]], panels - kept + seq_len(kept)))
}

quietly <- function(code) suppressWarnings(suppressMessages(code))
frame <- from_frame(~math, years[[2]], ~school, size = ~size)
earlier <- replicate(15, simplify = FALSE, quietly(
  from_sample(~math, draw_rounds(200), psus = schools, psu_size = ~size, round = ~year)
))
learned <- sapply(earlier, function(known) tidy(known)$persistence)
cat(sprintf("Learned from 200 schools: %.2f (%.2f to %.2f)\n", median(learned), min(learned), max(learned)))

planned <- function(known, ...) {
  plan_survey(known, targets = data.frame(change = 1, ...), fixed = c(m = m, n = n))$comparisons$se
}
compare <- function(overlap, panels, kept) {
  true <- sd(replicate(3000, true_change(overlap)))
  reported <- replicate(40, quietly(sampling_errors(~math, draw_rounds(m, panels, kept), compare = ~year))$se)
  from_rounds <- true / sapply(earlier, planned, overlap = overlap)
  data.frame(
    overlap, true, over_frame_plan = true / planned(frame, overlap = overlap, persistence = persistence),
    over_sample_plan = median(from_rounds), least = min(from_rounds), most = max(from_rounds),
    over_reported = true / sqrt(mean(reported^2))
  )
}
print(do.call(rbind, Map(compare, c(0, 0.5, 0.8, 1), c(2, 3, 6, 1), c(1, 2, 5, 1))), digits = 3, row.names = FALSE)
