d <- toy_regression(psus = 20)
d$region <- factor(d$psu %% 4)

test_that("with CR2 a term's test is clubSandwich's HTZ, with and without weights", {
  skip_if_not_installed("clubSandwich")
  for (weighted in c(FALSE, TRUE)) {
    table <- anova(kalton_lm(y ~ x + kind + region, d, ~psu, vcov = "CR2", weights = if (weighted) ~w))
    plain <- if (weighted) lm(y ~ x + kind + region, d, weights = w) else lm(y ~ x + kind + region, d)
    for (term in 1:3) {
      constraints <- clubSandwich::constrain_zero(which(plain$assign == term))
      peer <- clubSandwich::Wald_test(plain, constraints, clubSandwich::vcovCR(plain, d$psu, "CR2"))
      expect_equal(unname(unlist(table[term, ])), c(peer$df_num, peer$df_denom, peer$Fstat, peer$p_val))
    }
  }
})

test_that("with a design's variance it is the adjusted Wald test", {
  skip_if_not_installed("survey")
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = d)
  wald <- drop(survey::regTermTest(survey::svyglm(y ~ x + region, design), ~region)$Ftest) * 3
  statistic <- wald * (17 - 3 + 1) / (17 * 3)
  table <- anova(kalton_lm(y ~ x + region, design))
  expect_equal(unname(unlist(table["region", ])), c(3, 15, statistic, pf(statistic, 3, 15, lower.tail = FALSE)))
  expect_output(print(table), "Few PSUs carry most of the information on `region`, so")
})

test_that("with the model and a balanced design it is the exact split-plot test", {
  d <- transform(toy_regression(psus = 20, ssus = 3, elements = 2), region = factor(psu %% 4), part = factor(ssu))
  table <- anova(kalton_lm(y ~ region * part, d, ~psu))
  exact <- summary(aov(y ~ region * part + Error(factor(psu)), d))
  expect_equal(table[["Pr(>F)"]], c(exact[[1]][[1]][1, "Pr(>F)"], exact[[2]][[1]][1:2, "Pr(>F)"]))
})

test_that("tests agree with the coefficients' own, with each other, and under any coding", {
  for (vcov in c("model", "CR1", "CR2", "jackknife")) {
    fit <- kalton_lm(y ~ area + region * x + kind, d, ~psu, vcov = vcov)
    table <- anova(fit)
    expect_equal(table["area", "Pr(>F)"], tidy(fit)$p.value[2])
    expect_equal(drop1(fit), table[c("area", "kind", "region:x"), ], ignore_attr = "heading")
    expect_equal(unlist(anova(update(fit, . ~ . - kind), fit)), unlist(table["kind", ]))
    recoded <- withr::with_options(list(contrasts = c("contr.sum", "contr.poly")), anova(update(fit)))
    exact <- if (vcov == "model") "F value" else names(table)
    expect_equal(recoded[exact], table[exact])
  }
  expect_equal(anova(fit, type = 3)["x", "Pr(>F)"], tidy(fit)$p.value[6])
  expect_equal(row.names(drop1(fit, ~kind)), "kind")
  expect_named(tidy(table), c("term", "df", "den.df", "statistic", "p.value"))
  expect_identical(nrow(anova(update(fit, . ~ 1))), 0L)
})

test_that("what the data cannot test is refused or NA", {
  d$many <- factor(seq_len(nrow(d)) %% 25)
  for (vcov in c("CR1", "CR2", "jackknife")) {
    expect_refusal(anova(kalton_lm(y ~ x + many, d, ~psu, vcov = vcov)), "`many`.*24 coefficients.*only 19 degrees")
  }
  fit <- suppressWarnings(kalton_lm(y ~ x + factor(psu) + area, d, ~psu, vcov = "CR2"))
  expect_caution(table <- anova(fit), "cannot test `factor\\(psu\\)`")
  expect_identical(is.na(table[["Pr(>F)"]]), c(FALSE, TRUE, TRUE))
  expect_refusal(anova(kalton_lm(y ~ x, d, ~psu), kalton_lm(y ~ kind, d, ~psu)), "Neither fit")
  expect_refusal(anova(kalton_lm(y ~ 1, d, ~psu), kalton_lm(y ~ x, d[-1, ], ~psu)), "differ in")
  expect_refusal(anova(fit, tpye = 3), "`tpye`")
})

test_that("with 20 PSUs, joint tests at 5 percent reject 3 to 8 percent of true nulls", {
  withr::local_seed(1)
  d$group <- factor(sample(6, nrow(d), replace = TRUE))
  rejected <- replicate(500, {
    d$y <- rnorm(20)[d$psu] + rnorm(nrow(d), sd = 2)
    test <- function(vcov) anova(kalton_lm(y ~ group + region, d, ~psu, vcov = vcov))[["Pr(>F)"]] < 0.05
    colMeans(cbind(test("model"), test("CR2"), test("jackknife")))
  })
  expect_gte(min(rowMeans(rejected)), 0.03)
  expect_lte(max(rowMeans(rejected)), 0.08)
})
