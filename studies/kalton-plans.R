# Do kalton_plan()'s plans come true? The results are in vignette("mathematics").
# Each plan is carried out in plain R, with none of the package's own simulation.
# Usage: Rscript studies/kalton-plans.R [pattern]
library(svystage)
pattern <- c(commandArgs(TRUE), "")[1]
surveys <- 4000

# Sites answer at rates from about 30% to 95%.
response <- 0.7
response_sd <- 0.17
site_rates <- function(count) {
  size <- response * (1 - response) / response_sd^2 - 1
  rbeta(count, response * size, (1 - response) * size)
}

# The respondents of one survey, with their `site`, `ssu` and predictors.
draw_people <- function(plan, case) {
  design <- plan$design
  kind <- rep(seq_len(nrow(design)), design$m)
  site <- rep(seq_along(kind), each = design$n[1])
  ssus <- lapply(design[all.vars(case$formula)], `[`, kind[site])
  vary <- function(units, deviations) {
    for (name in names(deviations)) {
      noise <- if (name == "female") sample(c(-1, 1), length(units[[name]]), TRUE) else rnorm(length(units[[name]]))
      units[[name]] <- units[[name]] + deviations[[name]] * noise
    }
    units
  }
  ssus <- c(vary(ssus, case[["within"]]), list(site = site, ssu = seq_along(site)))
  people <- vary(lapply(ssus, rep, each = c(design$q, 1)[1]), case[["within_ssu"]])
  list2DF(lapply(people, `[`, runif(length(people$site)) < site_rates(length(kind))[people$site]))
}

# Effects are skewed. Two 0/1 answers are alike because some people follow their site, or their SSU.
draw_outcome <- function(people, mean, case, family) {
  effect <- function(unit, draw) draw(max(unit))[unit]
  units <- c(list(people$site), if (length(case$cost) == 3) list(people$ssu), list(seq_along(mean)))
  if (family$family == "gaussian") {
    skewed <- function(count) (rgamma(count, 4) - 4) / 2
    return(mean + Reduce(`+`, Map(function(unit, variance) sqrt(variance) * effect(unit, skewed), units, case$sigma2)))
  }
  if (family$family == "poisson") {
    quantile <- effect(people$site, runif)
    site_mean <- ave(mean, people$site)
    size <- site_mean / (case$rho * case$sigma2)
    return(rpois(length(mean), mean * qgamma(quantile, size, size)))
  }
  follows <- diff(c(0, sqrt(case$rho[1]), if (length(case$rho) == 2) sqrt(case$rho[1]) + sqrt(case$rho[2]), 1))
  level <- sample(length(units), length(mean), TRUE, follows)
  uniforms <- vapply(units, effect, mean, draw = runif)
  as.double(uniforms[cbind(seq_along(mean), level)] < mean)
}

# The first target's value for the coefficients `b`.
target_value <- function(term, b, family) {
  switch(substr(term, 1, 5),
    ratio = b[["logN"]] / b[["dB"]],
    level = (family$linkfun(str2lang(term)[[3]]) - b[[1]]) / b[["dB"]],
    b[[term]]
  )
}

carry_out <- function(case, ...) {
  case <- modifyList(case, list(...))
  plan <- do.call(kalton_plan, c(case, response = response, response_sd = response_sd))
  family <- if (is.null(case$family)) gaussian() else case$family
  estimates <- replicate(surveys, {
    people <- draw_people(plan, case)
    x <- model.matrix(case$formula, people)
    y <- draw_outcome(people, family$linkinv(drop(x %*% case$coefficients)), case, family)
    b <- if (family$family == "gaussian") coef(lm.fit(x, y)) else coef(suppressWarnings(glm.fit(x, y, family = family)))
    target_value(plan$precision$term[1], b, family)
  })
  sprintf("%.2f (%d%s)", sd(estimates) / plan$precision$se[1], sum(plan$design$m), strrep("*", length(plan$cautions)))
}

bands <- data.frame(dB = seq(50, 75, 5), female = 0.5)
flights <- expand.grid(dB = c(50, 62.5, 75), logN = c(1.3, 2.1))
score <- list(
  formula = ~dB, sites = bands, cost = c(1500, 50), sigma2 = c(0.38, 3.17), coefficients = c(-4, 0.13)
)
share <- list(
  formula = ~dB, sites = bands, cost = c(1500, 50), rho = 0.06, coefficients = c(-10.5, 0.145), family = binomial()
)
with_changes <- function(case, ...) replace(case, ...names(), list(...))
three_stages <- with_changes(score, cost = c(1500, 100, 30), sigma2 = c(0.3, 0.4, 2.85), within = c(dB = 4))
cases <- list(
  "Score, slope" = score,
  "Score, best spread" = with_changes(score, spread = "best", min = 1),
  "Score, noise varies within sites" = with_changes(score, within = c(dB = 6)),
  "Score, effect of sex" = with_changes(
    score, formula = ~ female + dB, within = c(female = 0.5), target = ~female, sigma2 = c(1.2, 2.35),
    coefficients = c(-4, 0.2, 0.13), max = c(n = 16)
  ),
  "Score, three stages" = three_stages,
  "Score, ratio" = with_changes(
    score, formula = ~ dB + logN, sites = flights, coefficients = c(-6, 0.2, 0.9), target = ~ ratio(logN, dB)
  ),
  "Score, level" = with_changes(score, target = ~ level_at(dB, 5)),
  "0/1, slope" = share,
  "0/1, probit" = with_changes(share, family = binomial("probit"), coefficients = c(-6.1, 0.084)),
  "0/1, noise varies within sites" = with_changes(share, within = c(dB = 4)),
  "0/1, three stages" = with_changes(share, cost = c(1500, 100, 30), rho = c(0.04, 0.06), within = c(dB = 3)),
  "0/1, level" = with_changes(share, target = ~ level_at(dB, 0.25)),
  "0/1, level, best spread" = with_changes(share, target = ~ level_at(dB, 0.25), spread = "best"),
  "Count, slope" = with_changes(share, family = poisson(), rho = 0.2, sigma2 = 1.25, coefficients = c(-3, 0.06))
)

# Each cell has the true standard error over the planned one, and the number of sites. A star marks a caution.
budgets <- c(30000, 60000, 120000, 240000)
for (name in grep(pattern, names(cases), value = TRUE)) {
  set.seed(1)
  cat("|", paste(c(name, sapply(budgets, function(budget) carry_out(cases[[name]], budget = budget))), "|"), "\n")
}

# The share of tests that find the detectable difference from the true slope: by kalton_lm() for a score, and by
# kalton_glm() for a 0/1 outcome. The difference lies toward zero.
power <- function(case, budget) {
  plan <- do.call(kalton_plan, c(case, budget = budget, response = response, response_sd = response_sd))
  family <- if (is.null(case$family)) gaussian() else case$family
  rejects <- replicate(1000, {
    people <- draw_people(plan, case)
    mean <- family$linkinv(case$coefficients[1] + case$coefficients[2] * people$dB)
    people$y <- draw_outcome(people, mean, case, family)
    fit <- if (family$family == "gaussian") kalton_lm else kalton_glm
    test <- as.data.frame(suppressWarnings(fit(y ~ dB, people, ~site)))[2, c("estimate", "se", "df")]
    abs(test[[1]] - case$coefficients[2] + plan$precision$detectable) > qt(0.975, test[[3]]) * test[[2]]
  })
  sprintf("%.0f%% (%d)", 100 * mean(rejects), sum(plan$design$m))
}
powers <- list("Power, score" = score, "Power, 0/1" = share)
for (name in grep(pattern, names(powers), value = TRUE)) {
  set.seed(1)
  cat("|", paste(c(name, sapply(budgets, power, case = powers[[name]])), "|"), "\n")
}
