# A row per element, with a 0/1 outcome of mean `p` and correlation `delta`.
populate <- function(psus, p, delta) {
  rate <- rbeta(nrow(psus), p * (1 / delta - 1), (1 - p) * (1 / delta - 1))
  home <- rep(seq_len(nrow(psus)), psus$size)
  data.frame(psus[home, ], y = rbinom(length(home), 1, rate[home]), row.names = NULL)
}

# The root mean square, over earlier samples, of the planned standard error over the true one at the `sizes`.
planned_over_true <- function(frame, sizes, read, samples = 30, strata = NULL) {
  at_sizes <- function(known) predict(plan_survey(known, c(500, 20), budget = 1e6, fixed = c(n = 5)), sizes)$se
  sqrt(mean(replicate(samples, at_sizes(suppressMessages(read()))^2))) / at_sizes(from_frame(~y, frame, ~psu, strata))
}

test_that("the list sets the strata's shares, whatever the earlier weights say", {
  withr::local_seed(1)
  psus <- data.frame(psu = 1:1000, district = rep(c("A", "B", "C", "D"), c(50, 50, 50, 850)), size = 60)
  frame <- populate(psus, ifelse(psus$district == "D", 0.4, 0.2), 0.03)
  old <- draw_sample(frame, ~psu, m = 40, n = 15, strata = ~district)
  read <- function(weights) from_sample(~y, old, ~psu, weights, ~district, psus = psus, psu_size = ~size)
  expect_message(unweighted <- read(~1), "very different shares")
  expect_equal(unweighted[c("estimates", "model")], read(~.weight)[c("estimates", "model")])
  expect_equal(unweighted$estimates$estimate, weighted.mean(old$y, old$.weight))

  # By luck, the PSUs of the large district differ less than their elements alone would make them.
  large <- old[old$district == "D", ]
  squares <- anova(lm(y ~ factor(psu), large))$`Mean Sq`
  expect_lt(squares[1], squares[2])
  part <- unweighted$model$parts[4, ]
  expect_equal((15 * part$between + part$within) / 0.85^2, squares[2], tolerance = 0.04)
})

test_that("a capital that was certain adds nothing between PSUs, however that is known", {
  skip_if_not_installed("survey")
  withr::local_seed(1)
  psus <- data.frame(psu = 1:401, size = c(10000, rep(100, 400)))
  frame <- populate(psus, ifelse(psus$psu == 1, 0.1, 0.5), 0.06)
  plan <- plan_survey(from_frame(~y, frame, ~psu), c(300, 10), budget = 1e6, fixed = c(m = 60, n = 10))
  public <- function() transform(draw_sample(frame, plan = plan), id = -psu, w = .weight / 7)[c("id", "w", "y")]
  ways <- list(
    function() from_sample(~y, draw_sample(frame, plan = plan), ~psu, ~.weight, psus = psus, psu_size = ~size),
    function() suppressWarnings(from_sample(~y, public(), ~id, ~w, psus = psus, psu_size = ~size)),
    function() from_sample(~y, as_svydesign(draw_sample(frame, plan = plan)))
  )
  for (read in ways) {
    expect_equal(planned_over_true(frame, data.frame(m = 40, n = 15), read, 20), 1, tolerance = 0.07)
  }
  expect_message(from_sample(~y, public(), ~id, ~w), "PSU -1 sum to far more")
})

test_that("PSUs that are smaller than the take are not paid for twice", {
  withr::local_seed(1)
  psus <- data.frame(psu = 1:2000, size = pmax(2, round(rlnorm(2000, log(12), 1))))
  frame <- populate(psus, 0.3, 0.02)
  read <- function() {
    from_sample(~y, draw_sample(frame, ~psu, 100, 30, size = "count"), ~psu, ~.weight, psus = psus, psu_size = ~size)
  }
  expect_equal(planned_over_true(frame, data.frame(m = 100, n = 30), read), 1, tolerance = 0.04)
  expect_equal(planned_over_true(frame, data.frame(m = 150, n = 6), read), 1, tolerance = 0.04)
})

test_that("a subset of whole PSUs is planned as its own rows are, and our own design keeps its PSUs", {
  skip_if_not_installed("survey")
  design <- survey::svydesign(~area, strata = ~urban, weights = ~weight, data = last_round)
  rows <- from_sample(~poor, last_round[last_round$region == "Central", ], ~area, ~weight, ~urban)
  expect_message(part <- from_sample(~poor, subset(design, region == "Central"), strata = ~urban), "150 sampled PSUs")
  expect_equal(part$model, rows$model)
  drawn <- withr::with_seed(1, draw_sample(survey_data("apipop"), ~cnum, m = 25, n = 20, size = "count"))
  expect_match(suppressMessages(from_sample(~api00, as_svydesign(drawn)))$heading, "\\b25 PSUs")
})

test_that("PSU numbers that restart in each district are pointed out", {
  withr::local_seed(1)
  old <- populate(data.frame(district = rep(1:4, each = 30), number = 1:30, size = 15), 0.3, 0.2)
  expect_caution(from_sample(~y, old, ~number, ~1), "`district` varies within 100%")
  old <- transform(old[sample(nrow(old)), ], team = district, district = NULL)
  expect_caution(from_sample(~y, old, ~number, ~1, domains = ~team), "`team` varies")
  expect_no_warning(from_sample(~y, old, ~number, ~1, ~team, ~team))
  expect_no_warning(from_sample(~y, transform(old, team = sample(team)), ~number, ~1, domains = ~team))
})

test_that("with `order`, a plan at the earlier sizes has the variance that neighbours' differences give", {
  country <- make_households(areas = 400)
  withr::local_seed(1)
  drawn <- draw_sample(country$households, ~area, 20, 10, size = "count", strata = ~urban)
  with_order <- merge(weights_only(drawn), country$areas[c("area", "census_poverty")])
  known <- from_sample(~poor, with_order, ~area, ~.weight, ~urban, order = ~census_poverty)
  z <- with(with_order, .weight * (poor - weighted.mean(poor, .weight)) / sum(.weight))
  areas <- aggregate(z ~ census_poverty + urban, with_order, sum)
  expected <- sum(tapply(areas$z, areas$urban, function(z) sum(diff(z)^2) / 2 * 20 / 19))
  plan <- plan_survey(known, c(500, 20), budget = 1e6, fixed = c(m = 20, n = 10))
  expect_equal(plan$precision$se^2, expected)
  expect_equal(known$unsorted$model, from_sample(~poor, weights_only(drawn), ~area, ~.weight, ~urban)$model)

  listed <- function(data, order) {
    from_sample(~poor, data, ~area, ~.weight, ~urban, psus = country$areas, psu_size = ~households, order = order)
  }
  expect_equal(listed(drawn, ~census_poverty)$model, listed(with_order, ~census_poverty)$model)
  expect_refusal(listed(drawn, ~poor), "varies within PSUs")
  skip_if_not_installed("survey")
  from_design <- from_sample(
    ~poor, as_svydesign(drawn), strata = ~urban, psus = country$areas, psu_size = ~households, order = ~census_poverty
  )
  expect_equal(from_design$model, listed(drawn, ~census_poverty)$model)
})

test_that("what is known can be plotted", {
  withr::local_pdf(NULL)
  known <- from_sample(~ poor + stunted, last_round, ~area, ~weight, ~region, ~region)
  expect_identical(population_picture(known)$series$poor[[1]], known$estimates$delta[1:5])
  expect_identical(plot(known), known)
  skip_if_not_installed("ggplot2")
  expect_no_error(print(ggplot2::autoplot(known)))
})

test_that("the PSUs that a rare group misses by chance stay in its plan", {
  skip_if_not_installed("survey")
  d <- transform(last_round, areas = 1000)
  for (fpc in list(NULL, ~areas)) {
    design <- survey::svydesign(~area, weights = ~weight, fpc = fpc, data = d)
    infants <- subset(design, !is.na(vaccinated))
    sizes <- data.frame(m = 200, n = nrow(infants) / 200)
    expect_gt(200 - length(unique(infants$variables$area)), 20)
    expected <- c(survey::cv(survey::svytotal(~spending, infants)))
    known <- from_sample(~spending, infants, estimator = "total")
    expect_equal(predict(plan_survey(known, c(500, 20), cv = 0.2), sizes)$cv, expected)
    parts <- sample_components(~spending, infants, estimator = "total")
    expect_equal(predict(allocate_sample(parts, c(500, 20), cv = 0.2), sizes)$cv, expected)
  }
})
