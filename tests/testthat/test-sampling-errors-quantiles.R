expect_like_svyquantile <- function(row, design, outcome, probability) {
  theirs <- survey::svyquantile(reformulate(outcome), design, probability, qrule = "math", na.rm = TRUE, df = row$df)
  expect_equal(unname(unlist(row[c("estimate", "low", "high", "se")])), c(theirs[[1]]))
}

test_that("quantiles and their intervals are survey's", {
  design <- survey::svydesign(~dnum, weights = ~pw, data = survey_data("apiclus1", "api"))
  table <- sampling_errors(~ median(api00) + quantile(api00, c(0.4, 0.7)), design, ~awards, interval = "t")
  expect_equal(unname(unlist(table[1, c("estimate", "low", "high")])), c(652, 559, 715))
  expect_identical(unique(table$variable), c("median(api00)", "quantile(api00, 0.4)", "quantile(api00, 0.7)"))
  expect_like_svyquantile(table[4, ], design, "api00", 0.4)
  expect_like_svyquantile(table[9, ], subset(design, awards == "Yes"), "api00", 0.7)
  expect_identical(sampling_errors(~ median(api00), design, level = 0.8)$se, table$se[1])
  for (design in toy_designs(1)) {
    expect_like_svyquantile(quietly(sampling_errors(~ median(y), design, interval = "t")), design, "y", 0.5)
  }
})

test_that("partial ordering finds what a full sort does, with ties, gaps and very unequal weights", {
  withr::local_seed(1)
  shares <- c(0.05, 0.5, 0.9)
  for (rows in c(300, 5000, 40000)) {
    d <- data.frame(area = sample(50, rows, TRUE), side = sample(3, rows, TRUE), w = rlnorm(rows, sdlog = 2))
    d$y <- replace(round(rnorm(rows), sample(1:4, 1)), sample(rows, 20), NA)
    d$w[1:5] <- 0
    sorted <- d[order(d$y, na.last = NA), ]
    plain <- function(part) vapply(shares, function(p) part$y[cumsum(part$w) >= p * sum(part$w)][1], 0)
    table <- quietly(sampling_errors(~ quantile(y, shares), d, ~side, cluster = ~area, weights = ~w))
    expect_equal(table$estimate, c(t(cbind(plain(sorted), sapply(split(sorted, sorted$side), plain)))))
  }
  even <- data.frame(area = 1:10, y = 1:10)
  expect_identical(sampling_errors(~ median(y), even, cluster = ~area, weights = ~0.1)$estimate, 5)
})

test_that("members have quantiles of their own", {
  country <- make_households(areas = 80)
  withr::local_seed(2)
  s <- draw_sample(country$households, ~area, 8, 8, size = "count", strata = ~urban)
  children <- merge(country$children, s[c("area", "household")])
  children$height <- rnorm(nrow(children), 90, 10)
  table <- sampling_errors(~ median(height), s, ~ urban:girl, element = ~household, members = children)
  alone <- quietly(sampling_errors(~ median(height), merge(s, children), ~ urban:girl))
  expect_identical(table$group, c("all", "FALSE:FALSE", "FALSE:TRUE", "TRUE:FALSE", "TRUE:TRUE"))
  expect_equal(as.data.frame(table), as.data.frame(alone))
})

test_that("a quantile is refused where it cannot be used, and its gaps are named", {
  expect_refusal(from_sample(~ median(spending), last_round, ~area, ~weight), "only sampling_errors")
  expect_refusal(from_frame(~ quantile(spending, 0.2), last_round, ~area), "only sampling_errors")
  expect_refusal(cluster_mean(~ median(spending), as_sample(last_round, ~area, ~weight)), "only sampling_errors")
  errors <- function(formula) sampling_errors(formula, last_round, cluster = ~area, weights = ~weight)
  expect_refusal(errors(~ quantile(spending)), "must be written as")
  expect_refusal(errors(~ quantile(spending, 50)), "probs")
  expect_refusal(errors(~ median(region)), "region")
  expect_refusal(errors(~ median(spending / 0)), "infinite")
  expect_refusal(errors(~ median(spending, name = 1)), "one string")
  expect_warning(errors(~ quantile(spending, 0.999999)), "Too few cases", class = "svystage_warning")
  expect_warning(errors(~ quantile(spending, 0.001)), "beyond the values", class = "svystage_warning")
})
