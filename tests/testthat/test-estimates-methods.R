d <- transform(toy_frame(), income = 1e5 * y, rare = x > 2.2)
estimate <- cluster_mean(~ y + income + rare, d, ~psu, ~100, n_psu = 60)

test_that("tidy() and glance() have broom's names, and take what table packages pass", {
  table <- tidy(estimate, conf.int = TRUE, conf.level = 0.9, effects = "fixed", vcov = NULL)
  expect_equal(table$term, c("y", "income", "rare"))
  expect_equal(table$std.error, unname(sqrt(diag(vcov(estimate)))))
  expect_equal(cbind(table$conf.low, table$conf.high), unname(confint(estimate, level = 0.9)))
  expect_equal(tidy(estimate)[1:8], as.data.frame(estimate))
  expect_false("conf.low" %in% names(tidy(estimate, conf.int = FALSE)))
  expect_equal(unlist(glance(estimate, gof_map = NA)[1:3]), c(nobs = nrow(d), n_psu = 12, df = 11))
})

test_that("update() changes outcomes and arguments", {
  direct <- cluster_mean(~ y + rare + w, d, ~psu, ~100, subset = x > -1)
  expect_equal(tidy(update(estimate, ~ . - income + w, n_psu = NULL, subset = x > -1)), tidy(direct))
  expect_refusal(update(estimate, ~y, 0.9), "Name each argument")
  expect_refusal(update(replace(estimate, "call", list(NULL)), level = 0.9), "does not remember")
})

test_that("estimates of different scales are printed and plotted each on its own", {
  expect_snapshot(estimate)
  expect_equal(plotted_estimates(estimate, NULL)$scale, 1:3)
  expect_plot_text(plot(estimate, main = "Title", col = 2:4), c("income", "rare", "Title", "95% interval"))
  expect_plot_text(plot(estimate, "y", xlab = "Score", xlim = c(0, 30)), c("Score", "30"))
  expect_refusal(plot(estimate, xlabel = "Score"), "xlabel")
  skip_if_not_installed("ggplot2")
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(estimate), 2)$x, unname(coef(estimate)))
})
