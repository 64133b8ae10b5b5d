skip_if_not_installed("survey")
d <- transform(toy_regression(psus = 16), stratum = (psu - 1) %/% 2)
design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = d)

test_that("a replicate design of any type gives svyglm()'s results, also for a domain", {
  withr::local_seed(1)
  types <- list(list("BRR"), list("Fay", fay.rho = 0.3), list("JKn"), list("bootstrap"), list("subbootstrap"))
  for (type in types) {
    for (mse in c(TRUE, FALSE)) {
      replicated <- do.call(survey::as.svrepdesign, c(list(design), type, mse = mse))
      for (part in list(replicated, subset(replicated, kind != "a" & stratum > 0))) {
        fit <- expect_silent(kalton_lm(y ~ x + area, part))
        peer <- survey::svyglm(y ~ x + area, part)
        expect_equal(coef(fit), coef(peer))
        expect_equal(c(vcov(fit)), c(vcov(peer)))
        expect_equal(df.residual(fit), survey::degf(part))
      }
    }
  }
  expect_equal(kalton_lm(y ~ x + area, replicated, subset = kind != "a" & stratum > 0)[1:3], fit[1:3])
  expect_output(print(summary(fit)), "50 replicate weights")
  expect_refusal(kalton_lm(y ~ x, replicated, vcov = "CR2"), "needs the PSUs")
  expect_refusal(allocate_sample(fit, 1:2, se = 1), "no clusters")
  expect_equal(kalton_lm(y ~ x, replicated, ~psu)$sigma2, kalton_lm(y ~ x, d, ~psu)$sigma2)
})

fay <- weights(survey::as.svrepdesign(design, "Fay", fay.rho = 0.5), "analysis")
file <- data.frame(d, rep = unname(unclass(fay)))
from_columns <- function(..., formula = y ~ x + kind, data = file, columns = "^rep") {
  kalton_lm(formula, data, weights = ~w, replicates = replicate_weights(columns, ...))
}

test_that("replicate weights as columns give survey's variance for each type", {
  types <- list(
    list(type = "Fay", rho = 0.5), list(type = "BRR"), list(type = "ACS"), list(type = "bootstrap"), list(type = "JK2"),
    list(type = "other", scale = 0.3, rscales = seq_len(ncol(fay)))
  )
  for (type in types) {
    given <- list(data = d, repweights = unclass(fay), weights = ~w, combined.weights = TRUE, mse = TRUE)
    peer <- survey::svyglm(y ~ x + kind, suppressWarnings(do.call(survey::svrepdesign, c(given, type))))
    expect_equal(c(vcov(do.call(from_columns, type))), c(vcov(peer)))
  }
  expect_equal(vcov(from_columns("BRR", columns = paste0("rep.", seq_len(ncol(fay))))), vcov(from_columns("BRR")))
})

test_that("mistakes in replicate columns are explained", {
  expect_refusal(from_columns("Fay"), "needs `rho`")
  expect_refusal(from_columns("BRR", columns = "^none"), "matches 0 columns")
  expect_refusal(from_columns("BRR", columns = c("rep.1", "rep.99")), "lacks.*rep.99")
  expect_refusal(from_columns("BRR", data = transform(file, rep.2 = replace(rep.2, 7, NA))), "`rep.2`.*row 7")
  expect_caution(from_columns("BRR", columns = "^rep|^w$"), "`w` equals the main weight")
  expect_caution(from_columns("BRR", data = data.frame(d, rep = unclass(fay) / d$w)), "If they are factors")
  expect_refusal(kalton_lm(y ~ x, file, replicates = replicate_weights("^rep", "BRR")), "Name it in `weights`")
  expect_refusal(kalton_lm(y ~ x, d, ~psu, vcov = "replicate"), "needs replicate weights")
})

test_that("a coefficient that some replicate cannot estimate is named", {
  expect_caution(fit <- kalton_lm(y ~ x + I(psu == 3), survey::as.svrepdesign(design, "BRR")), "psu == 3")
  expect_identical(fit$unsupported, "I(psu == 3)TRUE")
})
