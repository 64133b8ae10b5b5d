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
entry <- function(name) list(name = name, result = results[[name]], uses = use_stored(name, results[[name]]))
saveRDS(lapply(names(results), entry), file, compress = "xz")
