# Saves a result of each class from the installed release, for tests/testthat/test-stored.R.
library(svystage)
for (helper in list.files("tests/testthat", "^helper", full.names = TRUE)) source(helper)
file <- sprintf("tests/testthat/stored/%s.rds", utils::packageVersion("svystage"))
if (file.exists(file)) stop(file, " exists, and a release's results are never rewritten.")

d <- toy_regression(ssus = 3, elements = 4)
results <- list(
  parts = sample_components(~ y + w, d, ~psu, ~w),
  frame_parts = frame_components(~y, d, ~ psu / ssu, by = ~stratum),
  estimate = cluster_mean(~ y + kind, d, ~psu, ~50, n_psu = 40),
  kalton = kalton_lm(y ~ x + area, d, ~psu),
  choi = choi_lm(y ~ x, d, ~ psu / ssu)
)
results$plan <- allocate_sample(results$parts, c(50, 5), cv = 0.05, response = 0.9)
results$slope_plan <- allocate_sample(results$kalton, c(50, 5), se = 0.1, coef = "area")
results$subgroup_parts <- sample_components(~stunted, last_round, ~area, ~weight, na.rm = TRUE)
results$domain_estimate <- cluster_mean(~ y + kind, d, ~psu, ~50, n_psu = 40, subset = x > 0)
results$reml <- kalton_lm(y ~ x + kind, d, ~ psu / ssu, method = "reml", gls = TRUE)
results$cr2 <- kalton_lm(y ~ x + kind, d, ~psu, weights = ~w, vcov = "CR2")
results$known_frame <- from_frame(~y, d, ~ psu / ssu, ~stratum)
results$known_sample <- from_sample(
  ~ poor + stunted, last_round, ~area, ~weight, ~region, ~urban, census_areas, ~households
)
results$known_table <- regional_assumptions()
results$survey_plan <- plan_survey(results$known_sample, c(400, 30), cv = 0.1, assurance = 0.9)
results$simulation <- simulate(plan_survey(results$known_frame, c(50, 5, 1), cv = 0.1), 50, seed = 1, frame = d)
results$known_members <- from_sample(
  ~ poor + wasted, last_round, ~area, ~weight, ~region, ~girl, census_areas, ~households,
  element = ~household, members = last_children, order = ~urban
)
results$sorted_plan <- plan_survey(results$known_members, c(400, 30), moe = 0.04)
results$known_sorted_frame <- from_frame(~ y + ratio(y, w), d, ~psu, order = ~area)
results$small_plan <- plan_survey(
  from_table(data.frame(mean = 0.5, deff = 2), psus = census_areas, psu_size = ~households),
  moe = 0.05, fixed = c(n = 10)
)
set.seed(1)
results$chosen <- draw_psus(census_areas, results$small_plan, ~area)
results$errors <- sampling_errors(~poor, last_round, ~region, cluster = ~area, weights = ~weight)
entry <- function(name) list(name = name, result = results[[name]], uses = use_stored(name, results[[name]]))
saveRDS(lapply(names(results), entry), file, compress = "xz")
