regression_calls <- function() {
  d <- toy_regression(ssus = 3, elements = 4)
  d[paste0("rep", 1:12)] <- lapply(1:12, function(psu) d$w * (d$psu != psu) * 12 / 11)
  fit <- kalton_lm(y ~ x * kind, d, ~psu, vcov = "CR2")
  model <- list("kalton_lm", formula = y ~ x + area, data = d, cluster = ~ psu / ssu)
  list(
    c(model, list(method = "reml", gls = TRUE)),
    c(model, list(weights = ~w, strata = ~stratum, vcov = "linearised", lonely_psu = "average", subset = d$x > -1)),
    c(model, list(weights = ~w, vcov = "CR2")),
    c(model, list(weights = ~w, replicates = replicate_weights("^rep", "JK1"))),
    list(
      "kalton_glm", formula = y > 20 ~ x, data = d, cluster = ~ psu / ssu, family = "binomial", vcov = "CR2",
      max_iter = 50
    ),
    list(
      "kalton_glm", formula = round(abs(y)) ~ x + offset(log(w)), data = d, cluster = ~psu, family = stats::poisson,
      weights = ~w, strata = ~stratum, lonely_psu = "average", subset = d$x > -1
    ),
    list("level_at", fit = fit, predictor = "x", value = 20, newdata = data.frame(kind = "a"), level = 0.9),
    list("summary", object = fit, anova = TRUE),
    list("replicate_weights", columns = "^rep", type = "Fay", rho = 0.5, scale = 2, rscales = 1:2, mse = TRUE),
    list("anova", object = fit, type = 3, test = "F"),
    list("drop1", object = fit, scope = ~ x:kind),
    list("predict", object = fit, se.fit = TRUE, interval = "confidence", level = 0.9, type = "response"),
    list("augment", fit, data = d, se_fit = TRUE, interval = "confidence", conf.level = 0.9),
    list("predict", object = choi_lm(y ~ x, d, ~psu), common = TRUE)
  )
}
