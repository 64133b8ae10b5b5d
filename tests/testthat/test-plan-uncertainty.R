# Endless populations with a homogeneity of 0.1, in which any design's true variance is known. `eligible` is the share
# of the elements that have a value.
normal_population <- function(mean, eligible = 1) {
  draw <- function(psu) {
    y <- mean + rnorm(max(psu), sd = sqrt(0.1))[psu] + rnorm(length(psu), sd = sqrt(0.9))
    replace(y, runif(length(psu)) > eligible, NA)
  }
  list(mean = mean, variance = 1, eligible = eligible, draw = draw)
}
populations <- list(
  amount = normal_population(2), near_zero = normal_population(0.4), subgroup = normal_population(2, eligible = 0.3),
  proportion = list(
    mean = 0.2, variance = 0.16, eligible = 1, draw = function(psu) runif(length(psu)) < rbeta(max(psu), 1.8, 7.2)[psu]
  )
)

true_se <- function(population, m, n) {
  sqrt(population$variance * (0.1 + (1 / population$eligible - 0.1) / n) / m)
}

# What each of `count` earlier samples of 60 PSUs with 12 elements says. Each sample is one outcome.
known_from_samples <- function(population, count) {
  psu <- rep(1:60, each = 12)
  samples <- replicate(count, population$draw(psu))
  colnames(samples) <- paste0("y", seq_len(count))
  from_sample(reformulate(colnames(samples)), data.frame(psu, samples), ~psu, ~1)
}

expect_between <- function(value, low, high, label) {
  expect_gte(value, low, label = label)
  expect_lte(value, high, label = label)
}

test_that("80% intervals hold the true CV and margin, at the earlier take and far from it", {
  withr::local_seed(1)
  for (name in names(populations)) {
    population <- populations[[name]]
    batches <- replicate(2, known_from_samples(population, 500), simplify = FALSE)
    for (n in c(3, 12, 60)) {
      plans <- lapply(batches, plan_survey, fixed = c(m = 90, n = n), level = 0.8)
      planned <- do.call(rbind, lapply(plans, as.data.frame))
      se <- true_se(population, 90, n)
      truths <- list(cv = se / population$mean, moe = se * qt(0.9, planned$df))
      for (measure in names(truths)) {
        below <- mean(truths[[measure]] < planned[[paste0(measure, "_low")]])
        above <- mean(truths[[measure]] > planned[[paste0(measure, "_high")]])
        label <- paste("misses of the", measure, "for", name, "at a take of", n)
        # Each side should miss 10%, give or take 1% of chance. The floors make most intervals wider than that.
        expect_lte(max(below, above), 0.14, label = label)
        expect_gte(below + above, 0.06, label = label)
      }
    }
  }
})

test_that("targets are met about as often as `chance` says", {
  withr::local_seed(2)
  for (name in c("amount", "near_zero", "proportion")) {
    population <- populations[[name]]
    known <- known_from_samples(population, 300)
    sizes <- c(m = 90, n = 40)
    targets <- setNames(1.1 * plan_survey(known, fixed = sizes)$precision$cv, known$estimates$variable)
    chance <- plan_survey(known, cv = targets, fixed = sizes)$precision$chance
    met <- true_se(population, 90, 40) / population$mean <= targets
    expect_between(mean(met) - mean(chance), -0.06, 0.09, paste("met less chance for", name))
  }
})

test_that("plans with 80% assurance meet their target that often, and cost no more than that needs", {
  withr::local_seed(3)
  population <- populations$proportion
  plans <- replicate(200, {
    plan <- plan_survey(known_from_samples(population, 1), c(500, 5), cv = 0.05, assurance = 0.8)
    c(cv = true_se(population, plan$design$m, plan$design$n) / population$mean, chance = plan$precision$chance)
  })
  expect_between(mean(plans["cv", ] <= 0.05), 0.74, 0.93, "the share that is met")
  expect_between(min(plans["chance", ]), 0.8 - 1e-9, 0.81, "the least chance")
  expect_lt(max(plans["chance", ]), 0.82)
})
