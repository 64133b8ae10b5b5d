# Do the intervals of a noise survey cover, and does kalton_lm() warn where its model fails?
# The results are in vignette("noise-survey") and vignette("regression").
# Usage: Rscript studies/kalton-intervals.R [pattern] [surveys]. The trials' figures are from 1000 surveys.
library(svystage)
options(svystage.threads = 1)
pattern <- c(commandArgs(TRUE), "")[1]
surveys <- as.numeric(c(commandArgs(TRUE)[-1], 1500)[1])

# Sites at six noise levels and two numbers of flights. Of the 24 people asked at each, about 30% to 95% answer.
draw_people <- function(sites) {
  kinds <- expand.grid(dB = seq(50, 75, 5), logN = c(1.3, 2.1))
  site <- rep(seq_len(sites), rbinom(sites, 24, rbeta(sites, 4.4, 1.9)))
  people <- lapply(kinds, function(column) rep_len(column, sites)[site])
  weight <- runif(sites, 1, 3)[site] * runif(length(site), 1, 2)
  list2DF(c(people, list(site = site, female = runif(length(site)) < 0.5, weight = weight)))
}

# The sites' effects are skewed. Each 0/1 answer has a normal threshold, of which its site supplies a tenth of the
# variance, so that the share among all people follows the curve exactly.
site_effects <- function(people) ((rgamma(max(people$site), 4) - 4) / 2)[people$site]
with_score <- function(people) {
  errors <- sqrt(0.38) * site_effects(people) + rnorm(nrow(people), sd = sqrt(3.17))
  replace(people, "y", list(-6 + 0.13 * people$dB + 0.9 * people$logN + errors))
}
with_share <- function(people) {
  threshold <- sqrt(0.1) * rnorm(max(people$site))[people$site] + rnorm(nrow(people), sd = sqrt(0.9))
  replace(people, "y", list(pnorm(threshold) < plogis(-12.2 + 0.145 * people$dB + people$logN)))
}
with_count <- function(people) {
  mean <- exp(-4 + 0.06 * people$dB + 0.5 * people$logN) * rgamma(max(people$site), 10, 10)[people$site]
  replace(people, "y", list(rpois(nrow(people), mean)))
}

score <- list(outcome = with_score, truth = c(-6, 0.13, 0.9), value = 4, fit = kalton_lm)
share <- list(outcome = with_share, truth = c(-12.2, 0.145, 1), value = 0.25, fit = kalton_glm)
count <- list(outcome = with_count, truth = c(-4, 0.06, 0.5), value = 2, fit = kalton_glm, family = poisson)
cases <- list(
  "Score" = score, "Share" = share, "Share, weighted" = c(share, weights = ~weight),
  "Share, women only" = c(share, subset = quote(female)), "Count" = count
)

# Whether the intervals for the slope of dB, the ratio of the slopes, and the level at logN = 1.7 hold the truth.
covers <- function(case, sites) {
  arguments <- c(list(y ~ dB + logN, case$outcome(draw_people(sites)), ~site), case[-(1:4)])
  fit <- tryCatch(do.call(case$fit, arguments), svystage_error = function(error) NULL)
  if (is.null(fit)) {
    return(rep(NA, 3))
  }
  truth <- case$truth
  level <- (family(fit)$linkfun(case$value) - truth[1] - 1.7 * truth[3]) / truth[2]
  inside <- function(value, limits) limits$conf_low < value && value < limits$conf_high
  c(
    prod(confint(fit, "dB") - truth[2]) < 0, inside(truth[3] / truth[2], coef_ratio(fit, "logN", "dB")),
    inside(level, level_at(fit, "dB", case$value, list2DF(list(logN = 1.7))))
  )
}

# Each cell has the percentages for the slope, the ratio and the level, and any surveys without a fit.
for (name in grep(pattern, names(cases), value = TRUE)) {
  set.seed(1)
  cell <- function(sites) {
    covered <- replicate(surveys, suppressWarnings(covers(cases[[name]], sites)))
    lost <- sum(is.na(covered[1, ]))
    paste0(toString(sprintf("%.1f", 100 * rowMeans(covered, na.rm = TRUE))), if (lost > 0) sprintf(" (%d)", lost))
  }
  cat("|", paste(c(name, vapply(c(12, 36, 96), cell, "")), "|"), "\n")
}

# Villages are seen before and after a programme that has no effect. Each changes by its own amount, or by none.
# A cell has the percentages of fits that warn, that find an effect, and that find one without a warning.
trial <- function(villages, change, errors = rnorm) {
  visit <- rep(seq_len(2 * villages), rbinom(2 * villages, 28, rbeta(2 * villages, 4.4, 1.9)) + 1)
  village <- (visit + 1) %/% 2
  y <- rnorm(villages, sd = 0.25)[village] + rnorm(2 * villages, sd = change)[visit] + errors(length(visit))
  d <- list2DF(list(y = y, village = village, after = visit %% 2, programme = village %% 2))
  warned <- FALSE
  fit <- withCallingHandlers(kalton_lm(y ~ programme * after, d, ~village), svystage_warning = function(warning) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  })
  has_effect <- prod(confint(fit, 4)) > 0
  c(warned, has_effect, has_effect && !warned)
}
trials <- list(
  "Trial, the model holds" = list(0), "Trial, the model holds, with skewed errors" = list(0, function(n) rexp(n) - 1),
  "Trial, villages change by their own amounts" = list(0.3)
)
for (name in grep(pattern, names(trials), value = TRUE)) {
  set.seed(1)
  cell <- function(villages) {
    toString(sprintf("%.1f", 100 * rowMeans(replicate(surveys, do.call(trial, c(villages, trials[[name]]))))))
  }
  cat("|", paste(c(name, vapply(c(12, 24, 60), cell, "")), "|"), "\n")
}
