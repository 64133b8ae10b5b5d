small_country <- function() {
  country <- make_households(areas = 40)
  country$households$block <- country$households$household %% 3
  country$children$stunted[seq(1, nrow(country$children), 7)] <- NA
  country
}

budget_plan <- function(known) suppressWarnings(plan_survey(known, c(9, 3, 1)[seq_len(known$stages)], budget = 2000))

test_that("members and ratios get the variance of their elements' linearised totals", {
  country <- small_country()
  homes <- country$households
  home_of <- function(rows) factor(match(paste(rows$area, rows$household), paste(homes$area, homes$household)))
  people <- list(
    poor = with(homes, data.frame(area, household, y = poor, x = 1)),
    stunted = with(country$children, data.frame(area, household, girl, y = stunted, x = 1)),
    "ratio(literate, working)" = with(country$women, data.frame(area, household, y = literate, x = working)),
    "ratio(poor, block)" = with(homes, data.frame(area, household, y = poor, x = block))
  )
  for (cluster in list(~area, ~ area / block)) for (estimator in c("mean", "total")) {
    known <- from_frame(
      ~ poor + stunted + ratio(literate, working) + ratio(poor, block), homes, cluster, ~urban, ~ region + girl,
      estimator = estimator, element = ~household, members = country[c("children", "women")]
    )
    ids <- homes[all.vars(cluster)]
    design <- data.frame(urban = c(FALSE, TRUE), m = c(19, 4), n = 2, q = 3)[seq_len(length(ids) + 2)]
    got <- predict(budget_plan(known), design)
    expect_equal(nrow(got), 4 * 5 + 2)
    sizes <- list(ave(homes$area, homes$area, FUN = length), rep(1, nrow(homes)))[seq_along(ids)]
    for (row in which(got$group %in% c("all", "Hills", "TRUE"))) {
      rows <- people[[got$variable[row]]]
      home <- as.integer(as.character(home_of(rows)))
      is_case <- !is.na(rows$y) & switch(got$domain[row], all = TRUE, girl = rows$girl, homes$region[home] == "Hills")
      ratio <- sum(rows$y[is_case]) / sum(rows$x[is_case])
      is_total <- estimator == "total" && !grepl("ratio", got$variable[row])
      z <- if (is_total) rows$y[is_case] else (rows$y - ratio * rows$x)[is_case] / sum(rows$x[is_case])
      z <- c(tapply(z, factor(home[is_case], seq_len(nrow(homes))), sum, default = 0))
      want <- sum(vapply(1:2, FUN.VALUE = 0, function(h) {
        at <- homes$urban == design$urban[h]
        dense_variance(z[at], ids[at, , drop = FALSE], lapply(sizes, `[`, at), unlist(design[h, -1]))[["variance"]]
      }))
      expect_equal(c(got$estimate[row], got$se[row]^2), c(if (is_total) sum(z) else ratio, want))
      expect_equal(known$estimates$share[row], sum(is_case & (rows$y != 0 | rows$x != 0)) / nrow(homes))
    }
  }
})

test_that("the joined file and the separate tables give the same plan, whose cases are people", {
  country <- small_country()
  homes <- transform(country$households, census = country$areas$census_poverty[area])
  plan <- function(data, ...) {
    known <- from_frame(~ poor + stunted, data, ~area, NULL, ~ urban + girl, element = ~household, order = ~census, ...)
    plan_survey(known, c(9, 1), budget = 1e6, fixed = c(m = 10, n = 10))
  }
  separate <- suppressWarnings(plan(homes, members = country$children))
  joined <- merge(homes, country$children, all.x = TRUE)
  joined <- suppressWarnings(suppressMessages(plan(joined[withr::with_seed(1, sample(nrow(joined))), ])))
  expect_equal(joined[c("design", "precision")], separate[c("design", "precision")])
  cases <- with(separate$precision, cases[domain == "all"])
  expect_equal(cases, 100 * c(1, sum(!is.na(country$children$stunted)) / nrow(homes)))
  expect_output(print(separate$problem$population), "households with [0-9,]+ members in 40 PSUs")
})

test_that("a ratio to one is the plain outcome, and values far from zero keep their digits", {
  d <- transform(untidy_frame(), far = y + 1e9, none = y > 0 & sex == "f")
  plain <- from_frame(~ y + z + none, d, ~ psu / ssu, ~stratum, ~sex)
  ratios <- from_frame(~ ratio(far, 1) + ratio(z, 1) + ratio(none, 1), d, ~ psu / ssu, ~stratum, ~sex)
  figures <- c("share", "sd", "delta")
  expect_equal(ratios$estimates[figures], plain$estimates[figures], tolerance = 1e-6)
  expect_equal(ratios$model$terms, plain$model$terms, tolerance = 1e-6)
  expect_identical(ratios$estimates$estimate[9], 0)
})

for (engine in c("SQLite", "PostgreSQL", "DuckDB")) {
  test_that(paste("a ratio in", engine, "is that of its data frame"), {
    d <- transform(database_frame(), large = 1e6 * age + y, part = replace(age, 5:9, NA), centred = y - mean(y))
    connection <- connect_to(engine)
    table <- upload(connection, d)
    outcomes <- ~ ratio(gappy, part) + kind + ratio(large, age) + y + ratio(owner, 1) + ratio(centred, age) +
      ratio(y * owner, owner)
    known <- function(data) from_frame(outcomes, data, ~tract, ~stratum, ~ I(ssu %% 2))
    got <- known(table)
    want <- known(d)
    expect_equal(got$estimates, want$estimates)
    errors <- function(known) {
      suppressWarnings(plan_survey(known, c(9, 1), moe = c(y = 1e3), fixed = c(m = 3, n = 2)))$precision$se
    }
    expect_lt(max(abs(errors(got) - errors(want)) - 1e-7 * errors(want)), 1e-15)
    expect_refusal(from_frame(~ ratio(y, centred), table, ~tract), "negative")
    expect_refusal(from_frame(~ ratio(y, 0 * age), table, ~tract), "denominator above 0")
    expect_refusal(from_frame(~y, table, ~tract, element = ~ssu, members = d), "need data frames")
  })
}

test_that("outcomes that have no value, or an infinite one, are named", {
  d <- transform(untidy_frame(), men = sex == "m", empty = NA_real_, huge = replace(y, 3, Inf))
  expect_caution(from_frame(~ ratio(y, men), d, ~psu, domains = ~sex), "in sex f.*denominator")
  expect_refusal(from_frame(~ ratio(y, men) + empty, d, ~psu), "`empty` has no values")
  expect_refusal(from_frame(~ ratio(y, men) + huge, d, ~psu), "`huge`.*infinite")
  expect_refusal(from_frame(~ ratio(ifelse(men, NA, y), men), d, ~psu), "no row with both")
})

test_that("the PSUs that have a case are counted by their size", {
  d <- data.frame(psu = rep(1:3, c(2, 3, 5)), y = c(1, NA, NA, NA, NA, 2:6))
  expect_equal(from_frame(~y, d, ~psu)$model$coverage, list(stratum = 1L, estimate = 1L, share = 0.7))
})

test_that("bad members and orders get our own error or warning", {
  expect_survives_bad_input(frame_calls())
})
