withr::local_seed(1)
villages <- data.frame(village = paste("Village", 1:60), homes = c(2400, round(runif(59, 60, 200))))
choose <- function(...) quietly(draw_psus(villages, cluster = ~village, psu_size = ~homes, m = 10, n = 5, ...))
chosen <- choose()
records <- data.frame(cluster = rep(chosen$.psu, each = 5), village = rep(chosen$village, each = 5), home = 1:5)
records$listed <- round(1.1 * chosen$homes)[records$cluster]
records$y <- rnorm(10)[records$cluster] + rnorm(50)
joined <- function(data, psus = chosen, ...) as_sample(data, chosen = psus, element = ~home, count = ~listed, ...)
sample <- joined(records)
figures <- function(sample) sampling_errors(~y, sample, estimator = "total")[c("estimate", "se", "df")]

test_that("records get the weights and standard errors that draw_elements() gives", {
  expect_equal(sample$.weight, records$listed / 5 / chosen$.psu_prob[records$cluster])
  drawn <- draw_elements(unique(records[c("village", "listed")]), chosen, count = ~listed, n = 5)
  expect_equal(figures(sample), figures(cbind(drawn, y = records$y)))
  expect_equal(sum(as_sample(records, chosen = chosen)$.weight), sum(villages$homes))
  counted <- transform(chosen, listed = round(1.1 * homes))
  expect_equal(figures(joined(records[-4], after_file(counted))), figures(sample))
  expect_equal(sum(expect_silent(final_weights(after_file(sample), ~ home > 1))$.weight), sum(sample$.weight))
  expect_message(by_number <- joined(records[-2], cluster = ~cluster), "numbers, `.psu`")
  expect_equal(by_number[names(sample)], sample)
})

test_that("records as people save them give the clean result", {
  untidy <- transform(
    records, village = paste0(village, c(" ", "")), cluster = sprintf(c(" %d", "%02d"), cluster),
    home = paste0(home, c("", " ")), listed = replace(format(listed, big.mark = ","), 2, "")
  )
  untidy <- rbind(NA, untidy[50:1, ], NA)
  expect_equal(figures(expect_silent(joined(untidy))), figures(sample))
  expect_equal(figures(suppressMessages(expect_no_warning(joined(untidy, cluster = ~cluster)))), figures(sample))
})

test_that("mistyped clusters, forms sent twice, absent PSUs and odd counts are named", {
  spaced <- rbind(NA, records)
  expect_caution(left <- joined(transform(spaced, village = replace(village, 9, "Vilage"))), "\"Vilage\" \\(row 9\\)")
  expect_equal(c(nrow(left), sum(left$.weight)), c(49, sum(sample$.weight)))
  expect_caution(twice <- joined(rbind(spaced, records[7, ])), "/2 \\(rows 8, 52\\)")
  expect_equal(twice$.weight[1:50], sample$.weight)
  expect_caution(short <- joined(records[-(46:50), ]), chosen$village[10])
  expect_equal(sum(final_weights(short, ~TRUE)$.weight), sum(sample$.weight), tolerance = 0.01)
  expect_refusal(joined(transform(spaced, listed = replace(listed, 7, 99))), "differs.*\\(row 7\\)")
  expect_refusal(joined(transform(records, listed = 3)), "below the number")
  expect_refusal(joined(transform(records, listed = replace(listed, 1:5, NA))), "is missing")
  expect_refusal(joined(transform(spaced, home = replace(home, 4, NA))), "row 4")
  expect_refusal(joined(records[-2]), "cluster = ~cluster")
  expect_refusal(joined(records, weights = ~listed), "without `chosen`")
  expect_refusal(as_sample(records, ~village, ~1, count = ~listed), "with `chosen`")
})

test_that("a town's clusters and the reserves need only their numbers, or the town's name", {
  psus <- choose(large = "repeat", reserve = 2)
  for (used in c(10, 12)) {
    forms <- data.frame(psus[rep(seq_len(used), each = 5), c("village", ".psu")], home = seq_len(5 * used))
    for (data in list(forms, if (used == 10) forms[-2] else forms[-1])) {
      sample <- suppressMessages(expect_no_warning(as_sample(data, chosen = psus, element = ~home)))
      expect_equal(c(sum(sample$.weight), unique(sample$.taken)), c(sum(villages$homes), 5))
    }
  }
})
