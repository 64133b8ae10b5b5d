# The README's examples, and a plan from a frame, simulated. Given a file name, it draws the README's plot there.
library(svystage)
pupils <- nlme::MathAchieve
parts <- BW2stageSRS(pupils$MathAch, pupils$School)
print(clusOpt2(
  C1 = 500, C2 = 20, delta = parts[["delta"]], unit.rv = parts[["unit relvar"]], k = parts[["k"]], tot.cost = 50000
))

cat("\n")
print(kalton_plan(~dB, data.frame(dB = seq(50, 75, 5)), cost = c(1500, 50), sigma2 = c(0.38, 3.17), budget = 110400))
fit <- kalton_glm(highly_annoyed ~ dB, traffic_noise, cluster = ~site)
print(level_at(fit, "dB", 0.25))

cat("\n")
last <- from_sample(~ poor + stunted, last_round,
  cluster = ~area, weights = ~weight, strata = ~ region + urban, domains = ~region,
  psus = census_areas, psu_size = ~households
)
targets <- data.frame(domain = c("all", "region"), cv = c(0.05, 0.10))
plan <- plan_survey(last, cost = c(400, 30), targets = targets, assurance = 0.9)
print(plan)
for (file in commandArgs(TRUE)) {
  grDevices::png(file, 1300, 640, res = 190)
  plot(plan, "take")
  grDevices::dev.off()
}

cat("\n")
pupils <- from_frame(~MathAch, nlme::MathAchieve, cluster = ~School, domains = ~Sex)
plan <- plan_survey(pupils, cost = c(500, 20), budget = 50000)
print(plan)
cat("\n")
print(simulate(plan, 4000, seed = 1, frame = nlme::MathAchieve))
