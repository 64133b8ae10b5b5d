figures_of <- function(row) c(row$estimate, row$se)

test_that("differences allow for shared PSUs, and have a joint test", {
  design <- survey::svydesign(~dnum, weights = ~pw, data = survey_data("apiclus1", "api"))
  table <- sampling_errors(~api00, design, compare = ~stype, interval = "t")
  expect_identical(table$comparison, c("stype H - E", "stype M - E"))
  expect_equal(figures_of(table[1, ]), c(-30.29663, 30.3296), tolerance = 1e-6)
  expect_equal(table$p_value, 2 * pt(-abs(table$estimate / table$se), 14))
  fit <- survey::svyglm(api00 ~ stype, design)
  wald <- c(coef(fit)[-1] %*% solve(vcov(fit)[-1, -1], coef(fit)[-1]))
  expect_equal(table$joint_p_value, rep(pf(wald / 2 * 13 / 14, 2, 13, lower.tail = FALSE), 2))
})

test_that("means, totals, ratios and differences in differences equal survey's on every design", {
  withr::local_seed(1)
  final <- toy_fieldwork()$final
  final[c("arm", "round")] <- replicate(2, sample(0:1, nrow(final), TRUE))
  design <- as_svydesign(final)
  designs <- list(design, survey::calibrate(design, ~arm, c(9000, 4000)), survey::as.svrepdesign(
    survey::svydesign(~area, weights = ~.weight, data = final), mse = TRUE
  ))
  regression <- function(formula, design) {
    fit <- suppressWarnings(survey::svyglm(formula, design))
    unname(c(tail(coef(fit), 1), sqrt(tail(diag(vcov(fit)), 1))))
  }
  for (i in seq_along(designs)) {
    errors <- function(formula, ...) quietly(sampling_errors(formula, if (i == 1) final else designs[[i]], ...))
    expect_equal(figures_of(errors(~y, compare = ~ arm:round)), regression(y ~ arm * round, designs[[i]]))
    within <- errors(~y, domains = ~arm, compare = ~round)
    expect_identical(within$group, c("all", "0", "1"))
    expect_equal(figures_of(within[3, ]), regression(y ~ round, subset(designs[[i]], arm == 1)))
    total <- survey::svytotal(~ I(y * (2 * round - 1)), designs[[i]])
    expect_equal(
      figures_of(errors(~y, compare = ~round, estimator = "total")), unname(c(coef(total), survey::SE(total)))
    )
  }
  parts <- update(design, y1 = y * round, x1 = (1 + poor) * round, y0 = y * (1 - round), x0 = (1 + poor) * (1 - round))
  ratio <- survey::svycontrast(survey::svytotal(~ y1 + x1 + y0 + x0, parts), quote(y1 / x1 - y0 / x0))
  table <- sampling_errors(~ ratio(y, 1 + poor), final, compare = ~round)
  expect_equal(figures_of(table), unname(c(coef(ratio), survey::SE(ratio))))
})

test_that("groups in different PSUs get Welch's test, and those in the same PSUs the paired one", {
  withr::local_seed(2)
  d <- data.frame(area = 1:30, arm = rep(1:3, c(6, 10, 14)))
  d$y <- rnorm(30, sd = d$arm)
  errors <- function(data, ...) sampling_errors(~y, data, cluster = ~area, weights = ~1, ...)
  table <- errors(d, strata = ~arm, compare = ~arm)
  welch <- t.test(d$y[d$arm == 3], d$y[d$arm == 1])
  expect_equal(
    unname(unlist(table[2, c("df", "p_value", "low", "high")])), unname(with(welch, c(parameter, p.value, conf.int)))
  )
  both <- data.frame(area = 1:12, round = rep(1:2, each = 12), y = rnorm(12) + rnorm(24))
  paired <- t.test(both$y[13:24] - both$y[1:12])
  expect_equal(
    unname(unlist(errors(both, compare = ~round)[c("df", "p_value")])), unname(with(paired, c(parameter, p.value)))
  )
})

test_that("tests of no difference reject about 5% of the time, for medians too", {
  withr::local_seed(3)
  # Many samples go through one call, as the groups and strata of one file.
  psus <- data.frame(draw = rep(1:500, each = 30), area = 1:30, w = rlnorm(15000, sdlog = 0.5), level = rnorm(15000))
  d <- psus[rep(1:15000, rpois(15000, 8) + 2), ]
  d <- transform(d, y = 0.4 * level + rnorm(nrow(d)), arm = area %% 3, sex = rbinom(nrow(d), 1, 0.5))
  for (compare in c(~arm, ~sex)) {
    table <- sampling_errors(
      ~ y + median(y), d, ~draw, cluster = ~area, weights = ~w, strata = ~draw, compare = compare
    )
    for (p in as.list(table)[endsWith(names(table), "p_value")]) {
      rejected <- tapply(p < 0.05, table$variable, mean)
      expect_true(all(rejected > 0.02 & rejected < 0.075))
    }
  }
})

test_that("`finite = FALSE` counts every PSU as drawn with replacement, a certain one too", {
  withr::local_seed(4)
  frame <- toy_frame(psus = 24)
  frame$side <- frame$psu %% 2
  for (s in list(draw_sample(frame, ~psu, 9, 4, size = "count", strata = ~side), draw_sample(frame, ~psu, 24, 3))) {
    strata <- if (max(s$.stratum) > 1) ~side
    plain <- sampling_errors(~y, weights_only(s), ~side, cluster = ~psu, weights = ~.weight, strata = strata)
    for (door in list(s, as_svydesign(s))) {
      expect_equal(as.data.frame(sampling_errors(~y, door, ~side, finite = FALSE)), as.data.frame(plain))
    }
    fit <- kalton_lm(y ~ 1, s, finite = FALSE)
    expect_equal(unname(c(sqrt(vcov(fit)), fit$df)), c(plain$se[1], max(s$.psu) - max(s$.stratum)))
    expect_true(any(s$.certain))
    expect_lt(sampling_errors(~y, s)$se, plain$se[1])
    logistic <- function(data, ...) vcov(kalton_glm(I(y > median(y)) ~ 1, data, ...))
    expect_equal(logistic(s, finite = FALSE), logistic(
      as_sample(data.frame(s[c("y", "psu", "side")], w = s$.weight), ~psu, ~w, strata)
    ))
  }
})

test_that("differences are printed, joined, filtered and plotted", {
  errors <- function(...) sampling_errors(~ poor + spending, last_round, cluster = ~area, weights = ~weight, ...)
  urban <- errors(domains = ~region, compare = ~urban)
  expect_snapshot(urban[1:3, ])
  joined <- rbind(urban, errors(compare = ~region))
  expect_snapshot(subset(joined, variable == "poor" & domain == "all"))
  expect_equal(tidy(urban, conf.level = 0.9)$conf.low, errors(domains = ~region, compare = ~urban, level = 0.9)$low)
  expect_identical(class(rbind(urban, errors())), "data.frame")
  withr::local_pdf(NULL)
  expect_identical(plot(joined), joined)
  skip_if_not_installed("ggplot2")
  expect_equal(ggplot2::autoplot(urban)$data$low, urban$low)
})

test_that("comparisons that cannot be made are refused, or NA with a warning", {
  errors <- function(formula = ~poor, ...) sampling_errors(formula, last_round, cluster = ~area, weights = ~weight, ...)
  expect_refusal(errors(compare = ~ urban + region), "one")
  expect_refusal(errors(compare = ~ I(weight > 0)), "nothing to compare")
  expect_refusal(errors(compare = ~spending), "group")
  expect_warning(table <- errors(domains = ~urban, compare = ~urban), "no estimate", class = "svystage_warning")
  expect_identical(is.na(table$estimate), c(FALSE, TRUE, TRUE))
  expect_warning(table <- errors(~ I(poor > 1), compare = ~urban), "no interval", class = "svystage_warning")
  expect_identical(c(table$low, table$p_value), c(NA_real_, NA))
  country <- make_households(areas = 40)
  of_children <- function(formula) {
    sampling_errors(
      formula, country$households, cluster = ~area, weights = ~1, element = ~household, members = country$children,
      compare = ~girl
    )
  }
  expect_refusal(of_children(~ poor + stunted), "tells members apart")
  expect_equal(
    of_children(~stunted)$estimate, unname(diff(c(tapply(country$children$stunted, country$children$girl, mean))))
  )
})
