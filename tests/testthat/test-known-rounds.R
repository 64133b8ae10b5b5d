# Two rounds of PSUs with the persistence 0.6, of which the first `shared` are in both. Half of their households are
# seen twice, and have the persistence 0.5.
two_rounds <- function(psus = 1500, shared = 1200) {
  withr::local_seed(1)
  pair <- function(count, correlation) matrix(rnorm(2 * count), count) %*% chol(correlation + diag(1 - correlation, 2))
  levels <- pair(2 * psus, 0.6)
  departures <- 2 * pair(24 * psus, 0.5)
  rounds <- lapply(1:2, function(round) {
    visited <- c(seq_len(shared), (round - 1) * psus + setdiff(seq_len(psus), seq_len(shared)))
    rows <- expand.grid(household = 1:8 + 4 * (round - 1), psu = visited, year = 2020 + round)
    rows$stratum <- rows$psu %% 50
    rows$w <- 100 + rows$stratum
    household <- 12 * (rows$psu - 1) + rows$household
    rows$y <- round + rows$stratum / 10 + levels[rows$psu, round] + departures[household, round]
    rows
  })
  do.call(rbind, rounds)
}

test_that("two rounds give the last one's figures, and persistences that are free of sampling noise", {
  both <- two_rounds()
  known <- from_sample(~y, both, ~psu, ~w, ~stratum, element = ~household, round = ~year)
  last <- from_sample(~y, both[both$year == 2022, ], ~psu, ~w, ~stratum, element = ~household)
  expect_equal(known$model, last$model)
  expect_equal(unlist(tidy(known)[c("persistence", "persistence_elements")]), c(0.6, 0.5), tolerance = 0.06,
               ignore_attr = TRUE)
  shuffled <- both[withr::with_seed(1, sample(nrow(both))), ]
  expect_equal(tidy(from_sample(~y, shuffled, ~psu, ~w, ~stratum, element = ~household, round = ~year)), tidy(known))
  people <- from_sample(~y, both[-6], ~psu, ~w, ~stratum, element = ~household, members = both[-5], round = ~year) |>
    suppressMessages()
  expect_equal(tidy(people)$persistence, tidy(known)$persistence)
  expect_output(print(known), "1,200 PSUs.and.4,800.households")

  revisits <- data.frame(change = 0.2, overlap = 1, overlap_elements = 0.5)
  plan <- plan_survey(known, c(100, 5), targets = revisits)
  expect_equal(plan$design, update(plan, x = last, targets = cbind(revisits, tidy(known)[9:10]))$design)
  expect_equal(update(plan, targets = cbind(revisits, persistence = 0.1))$comparisons$persistence, 0.1)
  skip_if_not_installed("survey")
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = both)
  from_design <- suppressMessages(from_sample(~y, design, strata = ~stratum, element = ~household, round = ~year))
  expect_equal(tidy(from_design)$persistence, tidy(known)$persistence)
})

test_that("rounds that cannot show a persistence get a clear message", {
  both <- two_rounds(20, 12)
  learn <- function(data, ...) from_sample(~y, data, ~psu, ~w, round = ~year, ...)
  expect_refusal(learn(both[both$year == 2022, ]), "only the round")
  expect_refusal(learn(transform(both, psu = psu + 100 * year)), "share no PSU")
  expect_refusal(learn(transform(both, year = replace(year, 3, NA))), "year")
  expect_refusal(learn(both[-6], element = ~household, members = both[c(1, 2, 6)]), "which round each person")
  expect_caution(learn(both), "only 12 PSUs|do not differ enough")
  expect_message(suppressWarnings(learn(transform(both, year = c("before", "after")[year - 2020]))), "alphabetical")
})

test_that("a file of children plans in households", {
  children <- transform(last_round[!is.na(last_round$stunted), ], weight = 500)
  psus <- data.frame(households = rep(c(40, 90), 10000))
  by_child <- from_sample(~stunted, children, ~area, ~weight, psus = psus, psu_size = ~ I(0.5 * households))
  by_household <- from_sample(~stunted, children, ~area, ~weight, psus = psus, psu_size = ~households, eligible = 0.5)
  plan <- function(known, n) plan_survey(known, cv = 0.1, fixed = c(n = n), assurance = 0.9)
  plans <- list(plan(by_child, 10), plan(by_household, 20))
  expect_equal(plans[[2]]$precision[c("se", "cases", "cv_high")], plans[[1]]$precision[c("se", "cases", "cv_high")])
  expect_equal(plans[[2]]$design$elements, 2 * plans[[1]]$design$elements)
  expect_output(print(from_sample(~stunted, children, ~area, ~weight, eligible = 1.1)), "Per household.* 1[.]1 ")
  expect_refusal(from_sample(~stunted, children, ~area, ~weight, eligible = ~poor), "a number here")
  expect_refusal(from_sample(~stunted, children, ~area, ~weight, eligible = 0.6, element = ~household), "leave it out")
})
