villages_calls <- function() {
  villages <- data.frame(households = rep(c(20, 45, 70, 400), 15))
  assumed <- data.frame(mean = 0.4, eligible = 0.6, weight_cv = 0.2, explained = 0.3)
  known <- from_table(cbind(assumed, deff = 2), psus = villages, psu_size = ~households)
  list(
    list("from_table", data = cbind(assumed, delta = 0.1), psus = villages, psu_size = ~households),
    list("plan_survey", x = known, moe = 0.1, fixed = c(n = 10), response = 0.9, quantile = "t"),
    list("plan_survey", x = known, cv = 0.5, moe = 0.2, fixed = c(m = 30, n = 7), max = c(n = 12), level = 0.9)
  )
}
