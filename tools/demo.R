# The README's example, and the same job from a frame. Given a file name, it draws the README's plot there.
library(svystage)
data(nhanes, package = "survey")
parts <- sample_components(~ HI_CHOL + agecat, nhanes,
  cluster = ~SDMVPSU, weights = ~WTMEC2YR, strata = ~SDMVSTRA, na.rm = TRUE
)
print(parts)
plan <- allocate_sample(parts, cost = c(5000, 100), cv = 0.05)
print(plan)
for (file in commandArgs(TRUE)) {
  grDevices::png(file, 1300, 640, res = 190)
  plot(plan)
  grDevices::dev.off()
}

cat("\n")
parts <- frame_components(~MathAch, nlme::MathAchieve, cluster = ~School, size = "count")
print(parts)
print(allocate_sample(parts, cost = c(500, 20), budget = 50000))
