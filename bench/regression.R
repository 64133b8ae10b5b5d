# Clustered regression with 10 coefficients. Give names of parts, such as `households`, to run only those.
source("bench/timing.R")
source("bench/regression-data.R")
peers("fixest", "sandwich", "lme4", "estimatr")
if (is_installed("fixest")) {
  fixest::setFixest_nthreads(2)
}

beside_feols <- function(model, d, label, bars) {
  ours <- vapply(names(bars), function(vcov) seconds(kalton_lm(model, d, ~psu, vcov = vcov), budget = 1), 0)
  if (is_installed("fixest")) {
    theirs <- seconds(fixest::feols(model, d, cluster = ~psu))
    for (vcov in names(bars)) report(paste0(vcov, ", ", label), ours[[vcov]], "fixest::feols", theirs, bars[[vcov]])
  } else {
    cat(sprintf("%-46s %8.1f ms\n", paste0(names(bars), ", ", label), 1e3 * ours), sep = "")
  }
}

if (is_wanted("areas")) {
  d <- clustered_rows(1e6, 2000)
  beside_feols(model, d, "1e6 rows in 2,000 PSUs, shuffled", c(model = 3.5, CR1 = 3.5))
  beside_feols(model, d[order(d$psu), ], "the same, sorted", c(model = 3.5, CR1 = 3.5))
}

if (is_wanted("households")) {
  d <- clustered_rows(1e6, 4e5)
  beside_feols(model, d, "1e6 rows in 4e5 PSUs, shuffled", c(model = 1.5, CR1 = 1.5, CR2 = 1.2, jackknife = 1.2))
  beside_feols(model, d[order(d$psu), ], "the same, sorted", c(model = 1.5, CR1 = 1.5, CR2 = 1.2, jackknife = 1.2))
}

if (is_wanted("logistic")) {
  d <- clustered_rows(1e6, 2000)
  d$y <- as.double(d$y > 1)
  ours <- seconds(kalton_glm(model, d, ~psu, vcov = "CR1"))
  beside("logistic, CR1, 1e6 rows in 2,000 PSUs", ours, fixest::feglm(model, d, "logit", cluster = ~psu), 3, budget = 6)
  ours <- seconds(kalton_glm(model, d, ~psu))
  beside("logistic, CR2; the peer gives CR1", ours, fixest::feglm(model, d, "logit", cluster = ~psu), budget = 6)
}

if (is_wanted("dummies")) {
  d <- clustered_rows(2e4, 500)
  dummies <- stats::update(model, ~ . + factor(psu))
  ours <- seconds(suppressWarnings(kalton_lm(dummies, d, ~psu, vcov = "CR2")))
  beside("CR2, 2e4 rows with 500 PSU dummies", ours, stats::lm(dummies, d), bar = 1)
}

if (is_wanted("older")) {
  d <- clustered_rows(1e6, 2000)
  task <- "model, 1e6 rows in 2,000 PSUs"
  ours <- seconds(kalton_lm(model, d, ~psu))
  beside(task, ours, sandwich::vcovCL(lm(model, d), d$psu), bar = 7)
  mixed <- stats::update(model, ~ . + (1 | psu))
  beside(task, ours, lme4::lmer(mixed, d), bar = 50)

  d <- clustered_rows(1e5, 200)
  ours <- seconds(kalton_lm(model, d, ~psu, vcov = "CR2"))
  beside("CR2, 1e5 rows in 200 PSUs", ours, estimatr::lm_robust(model, d, clusters = psu), bar = 100)
}
