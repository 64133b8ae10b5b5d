sites_calls <- function() {
  sites <- data.frame(dB = seq(50, 75, 5), road = c("a", "b"), min = 1, max = 30, cost = 1500, response = 0.8)
  score <- list("kalton_plan", formula = ~ dB + road, sites = sites, cost = c(1500, 50))
  plan <- noise_plan(budget = 60000)
  fit <- kalton_lm(y ~ x + area, toy_regression(), ~psu)
  list(
    c(score, list(
      sigma2 = c(0.4, 3), budget = 60000, spread = "best", within = c(dB = 2), fixed_cost = 100, response_sd = 0.1,
      min = c(n = 2), max = c(n = 30), level = 0.9, power = 0.9
    )),
    c(score, list(
      rho = 0.06, se = 2, target = ~ level_at(dB, 0.25), coefficients = c(-10.5, 0.145, 0.2), family = "binomial",
      fixed = c(n = 16), response = 0.7
    )),
    list(
      "kalton_plan", formula = ~dB, sites = sites["dB"], cost = c(1500, 100, 30), sigma2 = 3, rho = c(0.1, 0.1),
      se = c(dB = 0.02), within = c(dB = 2), within_ssu = c(dB = 1), spread = "best"
    ),
    list("predict", object = plan, newdata = data.frame(m = 5:6, n = 3)),
    list("predict", object = plan, newdata = plan$design),
    list("update", object = plan, rho = 0.2, se = 0.02),
    list("simulate", object = plan, 20, seed = 1),
    list("simulate", object = allocate_sample(fit, c(50, 5), budget = 2000), 20, seed = 1, fit = fit),
    list("allocate_sample", x = data.frame(mean = 22, sd = 5, delta = 0.4), cost = c(10, 2), moe = 2, level = 0.9),
    list("allocate_sample", x = data.frame(mean = 22, B = 0.1, W = 1), cost = c(10, 2), se = 2),
    list("choi_lm", formula = y ~ 0 + x, data = toy_regression(), cluster = ~ psu / ssu, method = "choi")
  )
}
