# What a user might do with a result that an earlier release saved.
stored_uses <- list(
  parts = function(x) allocate_sample(x, c(50, 5), cv = 0.05)$design,
  frame_parts = function(x) allocate_sample(x, c(50, 5, 1), budget = 1e4)$design,
  plan = function(x) predict(x, data.frame(m = 10, n = 3)),
  slope_plan = function(x) predict(x, data.frame(m = 10, n = 3)),
  estimate = function(x) list(confint(x), summary(x)$clusters),
  kalton = function(x) {
    list(
      summary(x)$coefficients, glance(x), predict(x, data.frame(x = 1, area = 2), interval = "confidence"),
      coef_ratio(x, "x", "area"), allocate_sample(x, c(50, 5), se = 0.1, coef = "area")$design
    )
  },
  choi = function(x) list(confint(x), as.data.frame(x)),
  subgroup_parts = function(x) allocate_sample(x, c(50, 5), cv = 0.05)$design,
  domain_estimate = function(x) confint(x),
  reml = function(x) list(anova(x), confint(x), sigma(x), predict(x, data.frame(x = 1, kind = "a"))),
  cr2 = function(x) list(anova(x), allocate_sample(x, c(50, 5), se = 0.1, coef = "x")$design),
  known_frame = function(x) plan_survey(x, c(50, 5, 1), cv = 0.1)$design,
  known_sample = function(x) plan_survey(x, c(400, 30), cv = 0.1, assurance = 0.9)$design,
  known_table = function(x) plan_survey(x, c(500, 20), cv = 0.1)$design,
  survey_plan = function(x) {
    list(predict(x, data.frame(m = 10, n = 12)), glance(x), withr::with_seed(1, draw_psus(census_areas, x))$area)
  },
  simulation = function(x) as.data.frame(x),
  known_members = function(x) plan_survey(x, c(400, 30), cv = 0.15)$design,
  known_sorted_frame = function(x) plan_survey(x, c(50, 5), cv = 0.1)$design,
  sorted_plan = function(x) list(glance(x), withr::with_seed(1, draw_psus(census_areas, x))$area),
  small_plan = function(x) list(summary(x)$walk, update(x, moe = 0.04)$design),
  chosen = function(x) {
    visits <- withr::with_seed(1, draw_elements(x[c("area", "households")], x, count = ~households))
    final <- final_weights(visits, responded = ~ I(.line %% 9 > 0))
    list(final$.weight, sampling_errors(~ I(.line > 50), final)$se)
  },
  errors = function(x) as.data.frame(x)
)

use_stored <- function(name, result) {
  list(tidy = if (name != "chosen") tidy(result), other = suppressMessages(stored_uses[[name]](result)))
}

# What a user might do with a drawn table that an earlier release wrote to a file.
use_stored_table <- function(file) {
  table <- if (endsWith(file, ".dta")) haven::read_dta(file) else utils::read.csv(file)
  suppressMessages(withr::with_seed(1, {
    if (".take" %in% names(table)) {
      chosen <- table
      counts <- chosen[is.na(chosen$.replaces), c("area", "households")]
      table <- suppressWarnings(draw_elements(counts, chosen, count = ~households))
      table$y <- table$.line
    }
    is_final <- any(c(".response_factor", "svy_response_factor") %in% names(table))
    final <- if (is_final) table else final_weights(table, ~ seq_along(y) %% 5 > 0)
    figures <- function(...) as.list(sampling_errors(~y, ...))[c("estimate", "se")]
    list(
      mean = figures(table), total = figures(final, estimator = "total"), unpaired = figures(final, pairs = FALSE),
      appendix = design_tables(chosen = if (exists("chosen", inherits = FALSE)) chosen, final = final)
    )
  }))
}

use_stored_design <- function(design) {
  list(
    se = sampling_errors(~y, design, ~region)$se, vcov = vcov(kalton_lm(y ~ house, design)),
    delta = sample_components(~y, design)$delta,
    psus = plan_survey(quietly(from_sample(~y, design)), cv = 0.01, fixed = c(n = 5))$design$m
  )
}
