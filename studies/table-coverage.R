# How often the intervals of sampling_errors() cover, and its tests reject. vignette("mathematics") has the results.
# Needs SVYSTAGE_TEST_DATA, with colombia-schools.csv.xz. Give a number of samples, which is otherwise 1,000.
library(svystage)
samples <- as.integer(c(commandArgs(TRUE), 1000)[1])
quietly <- function(code) suppressMessages(suppressWarnings(code))
covers <- function(table, truth) table$low <= truth & truth <= table$high
percent <- function(runs) round(100 * rowMeans(runs, na.rm = TRUE), 1)
set.seed(1)

data(api, package = "survey")
california <- with(apipop, data.frame(psu = dnum, score = api00, part = stype == "E", rare = api00 < 450))
pupils <- read.csv(file.path(Sys.getenv("SVYSTAGE_TEST_DATA"), "colombia-schools.csv.xz"))
pupils <- pupils[pupils$year == 2009 & !is.na(pupils$math) & !is.na(pupils$female), ]
colombia <- with(pupils, data.frame(psu = school, score = math, part = female == 1, rare = math > quantile(math, 0.95)))

# Colombia has too many pupils to hand to each draw, and so many schools that none is certain.
draw_schools <- function(frame, rows, m, n, size) {
  counts <- lengths(rows)
  chance <- if (size == "count") counts / sum(counts) else rep(1 / length(rows), length(rows))
  chosen <- sample(length(rows), m, replace = TRUE, prob = chance)
  taken <- pmin(counts[chosen], n)
  s <- frame[unlist(Map(function(all, take) all[sample.int(length(all), take)], rows[chosen], taken)), ]
  s$psu <- rep(seq_len(m), taken)
  s$weight <- rep(counts[chosen] / taken / chance[chosen] / m, taken)
  s
}

carry_out <- function(frame, m, n, size) {
  rows <- if (nrow(frame) > 1e5) split(seq_len(nrow(frame)), frame$psu)
  lower_median <- function(y) unname(quantile(y, 0.5, type = 1))
  by_part <- function(y, statistic) c(statistic(y), tapply(y, frame$part, statistic))
  truth <- rbind(by_part(frame$score, mean), by_part(frame$rare, mean), by_part(frame$score, lower_median))
  percent(replicate(samples, quietly({
    if (is.null(rows)) {
      s <- draw_sample(frame, ~psu, m, n, size = if (size == "count") size)
      errors <- function(...) sampling_errors(..., data = s)
    } else {
      s <- draw_schools(frame, rows, m, n, size)
      errors <- function(...) sampling_errors(..., data = s, cluster = ~psu, weights = ~weight)
    }
    s$person <- runif(nrow(s)) < 0.5
    s$arm <- sample(rep_len(1:2, m))[if (is.null(rows)) s$.psu else s$psu]
    table <- errors(~ score + rare + median(score), domains = ~part)
    hit <- matrix(covers(table, c(t(truth))), 3, byrow = TRUE)
    rejects <- function(compare) errors(~score, compare = compare, finite = FALSE)$p_value < 0.05
    c(
      mean_with_t = covers(errors(~score, interval = "t"), truth[1]), mean = hit[1, 1],
      groups = mean(hit[1, -1]), rare = hit[2, 1], median = hit[3, 1], within_psus = rejects(~person),
      between_psus = rejects(~arm)
    )
  })))
}

designs <- expand.grid(m = c(10, 20, 40), size = c("equal", "count"), stringsAsFactors = FALSE)
for (name in c("california", "colombia")) {
  set.seed(1)
  take <- c(california = 10, colombia = 20)[[name]]
  results <- Map(carry_out, list(get(name)), designs$m, take, designs$size)
  print(data.frame(name, designs, do.call(rbind, results)))
}

area <- rep(1:30, each = 20)
print(percent(replicate(4 * samples, {
  d <- data.frame(area, ill = rbinom(600, 1, rbeta(30, 0.03 * 19, 0.97 * 19)[area]), days = c(270, 450))
  d$deaths <- rpois(600, 8 / sum(d$days) * d$days * rgamma(30, 4, 4)[area])
  errors <- function(interval) {
    table <- sampling_errors(~ ill + ratio(deaths, days), d, cluster = ~area, weights = ~1, interval = interval)
    stats::setNames(covers(table, c(0.03, 8 / sum(d$days))), c("ill", "deaths"))
  }
  c(t = errors("t"), adjusted = errors("adjusted"))
})))
