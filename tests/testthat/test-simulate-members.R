country <- make_households(areas = 60)
joined <- merge(country$households, country$children, all.x = TRUE)
plan <- hand_plan(
  data.frame(m = 12, n = 10), cluster = ~area, size = "count", element = ~household, domains = ~ urban + girl,
  formula = ~ poor + stunted + ratio(stunted, girl), variable = c("poor", "stunted", "stunted", "ratio(stunted, girl)"),
  domain = c("all", "urban", "girl", "all"), group = c("all", "FALSE", "TRUE", "all")
)

test_that("households are drawn from a joined file, each with all its rows", {
  homes <- withr::with_seed(1, draw_sample(country$households, plan = plan))
  people <- withr::with_seed(1, draw_sample(joined[order(joined$area, joined$household), ], plan = plan))
  expect_equal(people[!duplicated(people$.element), names(homes)], homes, ignore_attr = TRUE)
  expect_equal(nrow(people), nrow(merge(homes, joined)))
  expect_equal(max(draw_sample(joined, ~area, 3, 4, element = ~household)$.element), 12)
})

test_that("members' outcomes, their domains and ratios agree with draws made in R", {
  withr::local_seed(2)
  estimate <- function(rows, w) {
    child <- !is.na(rows$girl)
    mean_in <- function(y, rows) weighted.mean(y[rows], w[rows])
    c(
      mean_in(rows$poor, !duplicated(rows[c("area", "household")])), mean_in(rows$stunted, child & !rows$urban),
      mean_in(rows$stunted, child & rows$girl), mean_in(rows$stunted, child) / mean_in(rows$girl, child)
    )
  }
  truth <- estimate(joined, rep(1, nrow(joined)))
  draws <- replicate(150, {
    s <- draw_sample(joined, plan = plan)
    c((estimate(s, s$.weight) - truth)^2, sum(s$girl, na.rm = TRUE))
  })
  result <- simulate(plan, 4000, frame = country$households, members = country$children)
  expect_equal(result$true_value, truth)
  expect_averages(draws, c(result$se_simulated^2 + result$bias^2, result$cases_simulated[3]))
  expect_equal(result$cases_simulated[1], 120)
})

test_that("the joined file and the separate tables give the same simulation", {
  apart <- simulate(plan, 50, 1, country$households, members = country$children)
  expect_equal(suppressMessages(simulate(plan, 50, 1, joined[order(joined$area, joined$household), ])), apart)
  expect_refusal(simulate(plan, frame = country$households), "give their table as `members`")
})

test_that("the plot sets each simulated CV beside the planned one", {
  result <- simulate(plan, 200, 1, country$households, members = country$children)
  withr::local_pdf(NULL)
  expect_identical(plot(result, main = "Title", col = "red"), result)
  expect_refusal(plot(result["variable"]), "lost its column")
  skip_if_not_installed("ggplot2")
  expect_equal(ggplot2::autoplot(result)$data$estimate, 100 * result$cv_simulated / result$cv)
})
