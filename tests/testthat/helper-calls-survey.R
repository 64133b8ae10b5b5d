survey_calls <- function() {
  d <- untidy_frame(psus = 18)
  psus <- data.frame(stratum = rep(1:3, 20), count = rep(c(20, 45, 70, 200), 15))
  shared <- list(formula = ~ y + z, data = d, strata = ~stratum, domains = ~sex, estimator = "mean")
  pilot <- suppressWarnings(from_sample(~y, d, ~psu, ~w, ~stratum, ~sex))
  list(
    c("from_frame", shared, list(cluster = ~psu, size = "count")),
    c("from_frame", shared, list(cluster = ~ psu / ssu, size = list(~mos, "count"))),
    c("from_sample", shared, list(
      cluster = ~psu, weights = ~w, psus = psus, psu_size = ~count, lonely_psu = "average", old_strata = ~1
    )),
    list("from_table", data = regional_table(), strata = ~ region + urban, domains = ~region, psus = NULL),
    list(
      "from_table", data = data.frame(stratum = 1:3, mean = 5, sd = 2, deff = 2, take = 11), strata = ~stratum,
      psus = psus, psu_size = ~count
    ),
    list(
      "plan_survey", x = regional_assumptions(), cost = data.frame(urban = c(TRUE, FALSE), m = c(300, 600), n = 20),
      cv = 0.2, moe = c(poor = 0.1), targets = data.frame(change = 0.1, power = 0.9), fixed_cost = 10,
      take_by = NULL, fixed = c(n = 12), min = c(m = 3), max = c(m = 500), response = c(m = 0.9, n = 0.8), level = 0.9
    ),
    list("plan_survey", x = regional_assumptions(), cost = c(500, 20), targets = data.frame(
      change = c(0.1, NA), impact = c(NA, 0.1), overlap = 0.5, persistence = 0.7, overlap_elements = 1,
      persistence_elements = 0.3
    )),
    list(
      "from_sample", formula = ~y, data = rbind(cbind(d, year = 1), cbind(d, year = 2)), cluster = ~psu, weights = ~w,
      round = ~year, eligible = 0.6
    ),
    list("plan_survey", x = pilot, cost = c(50, 5), cv = 0.05, budget = 2000, max = c(n = 6), assurance = 0.8),
    list("predict", object = plan_survey(pilot, c(50, 5), cv = 0.05), newdata = data.frame(stratum = 1:3, m = 5, n = 3))
  )
}
