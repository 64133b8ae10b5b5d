# The figures for rotating panels in vignette("mathematics"): reported over true standard errors of a change.
# Needs colombia-schools.csv.xz in the folder that SVYSTAGE_TEST_DATA names. The argument is the number of samples.
library(svystage)
samples <- as.integer(c(commandArgs(TRUE), 500)[1])
pupils <- utils::read.csv(file.path(Sys.getenv("SVYSTAGE_TEST_DATA"), "colombia-schools.csv.xz"))
pupils <- pupils[!is.na(pupils$math), c("year", "school", "math")]
schools <- stats::aggregate(list(pupils = pupils$year == 2008), pupils["school"], sum)
schools <- schools[schools$pupils > 0, ]
designs <- list(
  "0" = list(panels = 2, rounds = list(1, 2)), "1/2" = list(panels = 3, rounds = list(1:2, 2:3)),
  "4/5" = list(panels = 6, rounds = list(1:5, 2:6)), "1" = list(panels = 2, rounds = list(1:2, 1:2))
)

# Each round draws new pupils. A school that has closed by 2009 is empty then.
two_rounds <- function(list, rows, design, m) {
  drawn <- m * design$panels / length(design$rounds[[1]])
  chosen <- draw_psus(list, cluster = ~school, psu_size = ~pupils, m = drawn, n = 10, panels = design$panels)
  round <- function(year, panels) {
    psus <- keep_panels(chosen, panels)
    listing <- pupils[unlist(rows[[year]][as.character(psus$school)]), ]
    draw_elements(listing, psus, empty = setdiff(psus$school, listing$school))
  }
  rounds <- do.call(rbind, Map(round, c("2008", "2009"), design$rounds))
  change <- function(estimator) sampling_errors(~math, rounds, compare = ~year, estimator = estimator)
  unlist(lapply(c("mean", "total"), function(estimator) change(estimator)[c("estimate", "se", "low", "high")]))
}

# The true standard errors, from many samples in plain R. A school's mean score has the error of its subsample.
true_errors <- function(list, rows, design, m, draws = 4000) {
  scores <- lapply(rows, function(rows) lapply(rows[as.character(list$school)], function(at) pupils$math[at]))
  counts <- lapply(scores, lengths)
  means <- lapply(scores, vapply, function(x) if (length(x) > 0) mean(x) else 0, 0)
  error <- function(x) if (length(x) > 10) stats::sd(x) * sqrt(1 / 10 - 1 / length(x)) else 0
  errors <- lapply(scores, vapply, error, 0)
  drawn <- m * design$panels / length(design$rounds[[1]])
  chance <- drawn * list$pupils / sum(list$pupils)
  stopifnot(chance < 1)
  changes <- replicate(draws, {
    shuffled <- sample.int(length(chance))
    chosen <- shuffled[findInterval(stats::runif(1) + seq_len(drawn) - 1, cumsum(chance[shuffled])) + 1]
    rounds <- vapply(1:2, FUN.VALUE = numeric(2), function(year) {
      at <- chosen[(seq_len(drawn) %% design$panels + 1) %in% design$rounds[[year]]]
      weights <- counts[[year]][at] / (chance[at] * m / drawn)
      total <- sum(weights * stats::rnorm(m, means[[year]][at], errors[[year]][at]))
      c(total / sum(weights), total)
    })
    rounds[, 2] - rounds[, 1]
  })
  apply(changes, 1, stats::sd)
}

study <- function(title, list, m) {
  listed <- which(pupils$school %in% list$school)
  rows <- lapply(split(listed, pupils$year[listed]), function(rows) split(rows, pupils$school[rows]))
  truth <- vapply(c(mean, sum), function(f) diff(tapply(pupils$math[listed], pupils$year[listed], f)), 0)
  figures <- vapply(designs, FUN.VALUE = numeric(8), function(design) {
    runs <- replicate(samples, suppressWarnings(suppressMessages(two_rounds(list, rows, design, m))))
    true <- true_errors(list, rows, design, m)
    covered <- runs[c(3, 7), ] <= truth & truth <= runs[c(4, 8), ]
    over_true <- function(errors) sqrt(rowMeans(errors^2)) / true
    c(true, over_true(runs[c(2, 6), ]), over_true(runs[c(1, 5), ] - truth), rowMeans(covered))
  })
  kinds <- c("true se", "reported/true", "our errors/true", "coverage")
  rownames(figures) <- paste(rep(kinds, each = 2), c("of mean", "of total"))
  cat(sprintf("\n%s: %d schools in each round, %d samples for each overlap\n", title, m, samples))
  print(round(figures, 3))
}

set.seed(1)
study("All schools", schools, 60)
short <- schools[schools$pupils >= 40 & schools$pupils <= 80, ]
study("A list of 240 schools", short[sample(nrow(short), 240), ], 60)
