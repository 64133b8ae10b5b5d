# Do comparisons have the power that was planned? The results stand in vignettes/mathematics.Rmd.
# Each design is planned for 80%, drawn and analysed by svystage. Every draw carries many outcomes, each from a
# population of its own, with the effect and without. Usage: Rscript studies/power.R [draws]
library(svystage)
options(width = 150)
draws <- as.numeric(c(commandArgs(TRUE), 10)[1])
outcomes <- 200
set.seed(1)

# A column per population, and `mean` has a value per row. The PSUs' rates have a beta distribution, and each keeps its
# quantile with the chance `persistence`.
make_outcomes <- function(sample, mean, delta, persistence, persistence_elements) {
  uniforms <- function(rows) matrix(runif(rows * outcomes), rows)
  renew <- function(values, kept) ifelse(uniforms(nrow(values)) < kept, values, uniforms(nrow(values)))
  cell <- as.integer(factor(paste(sample$village, sample$round)))
  first <- match(seq_len(max(cell)), cell)
  village <- as.integer(factor(sample$village[first]))
  place <- uniforms(max(village))
  place <- rbind(place, renew(place, persistence))[village + max(village) * (sample$round[first] - 1), ]
  shape <- 1 / delta - 1
  rate <- matrix(qbeta(place, shape * mean[first], shape * (1 - mean[first])), ncol = outcomes)[cell, ]
  luck <- uniforms(nrow(sample))
  # A household that keeps its luck may still answer differently, as its village's rate has moved. So it keeps it more
  # often, to have the correlation that was assumed.
  for (arm in if (persistence_elements > 0) unique(sample$arm)) {
    rows <- lapply(1:2, function(round) which(sample$arm == arm & sample$round == round))
    p <- lapply(rows, function(rows) rate[rows, ])
    most <- mean(pmin(p[[1]], p[[2]]) - p[[1]] * p[[2]]) / sqrt(prod(sapply(p, function(p) mean(p * (1 - p)))))
    luck[rows[[2]], ] <- renew(luck[rows[[1]], ], persistence_elements / most)
  }
  1 * (luck < rate)
}

# Both rounds of one draw. Households are revisited all together or not at all.
draw_rounds <- function(plan, villages, target) {
  households <- function(chosen) draw_elements(chosen[c("arm", "village", "households")], chosen, count = ~households)
  choose <- function(plan, ...) draw_psus(villages, plan, ~village, ...)
  rounds <- if (!is.null(target$difference)) {
    list(households(choose(plan)))
  } else if (is.null(target$overlap)) {
    replicate(2, households(choose(plan)), simplify = FALSE)
  } else if (target$overlap == 0.5) {
    larger <- update(plan, fixed = data.frame(plan$design[c("arm", "n")], m = round(1.5 * plan$design$m)))
    chosen <- choose(larger, panels = 3)
    lapply(list(1:2, 2:3), function(panels) households(keep_panels(chosen, panels)))
  } else if (is.null(target$overlap_elements)) {
    chosen <- choose(plan)
    replicate(2, households(chosen), simplify = FALSE)
  } else {
    rep(list(households(choose(plan))), 2)
  }
  do.call(rbind, Map(cbind, rounds, round = seq_along(rounds)))
}

try_design <- function(mean, delta, listed, ...) {
  target <- list(...)
  measure <- names(target)[1]
  arms <- if (measure == "change") "all" else c("comparison", "programme")
  villages <- data.frame(arm = rep(arms, each = listed), village = seq_len(listed * length(arms)))
  villages$households <- round(rlnorm(nrow(villages), log(400), 0.4))
  known <- from_table(data.frame(mean, delta), ~arm, if (measure != "change") ~arm, villages, ~households)
  plan <- plan_survey(known, targets = data.frame(target), fixed = c(n = 20))
  compare <- switch(measure, difference = ~arm, change = ~round, impact = ~ arm:round)
  rejected <- replicate(draws, {
    sample <- suppressMessages(draw_rounds(plan, villages, target))
    treated <- sample$arm != "comparison" & sample$round == max(sample$round)
    vapply(c(plan$comparisons$to, mean), function(level) {
      y <- make_outcomes(
        sample, ifelse(treated, level, mean), delta, c(target$persistence, 0)[1], c(target$persistence_elements, 0)[1]
      )
      colnames(y) <- paste0("y", seq_len(outcomes))
      table <- suppressMessages(sampling_errors(reformulate(colnames(y)), cbind(sample, y), compare = compare))
      mean(table$p_value < 0.05)
    }, 0)
  })
  cat(sprintf(
    "%-10s %2.0f%% to %2.0f%%, delta %.2f, revisits %-12s %3d of %4d PSUs (%2d certain): planned %.1f%%, %s\n",
    measure, 100 * mean, 100 * plan$comparisons$to, delta, paste(unlist(target[-1]), collapse = " "),
    plan$design$m[1], listed, plan$design$certain[1], 100 * plan$comparisons$power,
    sprintf("power %.1f%%, false effects %.1f%%", 100 * mean(rejected[1, ]), 100 * mean(rejected[2, ]))
  ))
}

try_design(0.4, 0.1, 2000, difference = 0.1)
try_design(0.4, 0.1, 80, difference = 0.1)
try_design(0.05, 0.05, 2000, difference = 0.1)
try_design(0.05, 0.05, 20, difference = 0.1)
try_design(0.5, 0.05, 2000, difference = 0.2)
try_design(0.05, 0.05, 2000, change = 0.1)
try_design(0.2, 0.1, 2000, change = 0.1, overlap = 1, persistence = 0.7)
try_design(0.05, 0.05, 2000, impact = 0.1)
try_design(0.4, 0.1, 80, impact = 0.1, overlap = 1, persistence = 0.7)
try_design(0.2, 0.1, 2000, impact = 0.15, overlap = 0.5, persistence = 0.7)
try_design(0.4, 0.1, 2000, impact = 0.12, overlap = 1, persistence = 0.7, overlap_elements = 1,
           persistence_elements = 0.5)
try_design(0.05, 0.05, 40, impact = 0.07, overlap = 1, persistence = 0.7, overlap_elements = 1,
           persistence_elements = 0.4)
