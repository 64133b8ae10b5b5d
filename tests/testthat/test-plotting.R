districts <- paste(
  c("Northern Highlands", "Lower Shire Valley", "Greater Metropolitan", "Eastern Lakeside", "Upper West Coastal"),
  "Administrative District of", rep(paste0(c("Kasungu", "Mzimba", "Dedza", "Ntcheu", "Balaka"), rep(1:2, 5)), each = 5)
)

# Each text on a page of 5 by 4 inches, with its size and its `left`, `right` and `bottom` edges in points.
page_text <- function(plot) {
  file <- withr::local_tempfile()
  withr::with_pdf(file, width = 5, height = 4, compress = FALSE, useKerning = FALSE, force(plot))
  page <- iconv(readLines(file, warn = FALSE), "latin1", "UTF-8")
  parts <- regmatches(page, regexec("Tf ([0-9.]+) 0.00 0.00 [0-9.]+ (\\S+) (\\S+) Tm \\((.*)\\) Tj", page))
  parts <- do.call(rbind, parts)
  text <- data.frame(
    text = gsub("\\", "", parts[, 5], fixed = TRUE), size = as.double(parts[, 2]), left = as.double(parts[, 3]),
    bottom = as.double(parts[, 4])
  )
  text$right <- text$left + withr::with_pdf(NULL, graphics::strwidth(text$text, "inches")) * 6 * text$size
  text
}

expect_readable <- function(text) {
  testthat::expect_gte(min(text$size), 6)
  inside <- text$left >= 0 & text$right <= 360 & text$bottom >= 0 & text$bottom + 0.7 * text$size <= 288
  testthat::expect_true(all(inside))
  before <- function(end, start) outer(end, start, "<=")
  apart <- before(text$right, text$left) | before(text$bottom + 0.8 * text$size, text$bottom)
  testthat::expect_equal(sum(!(apart | t(apart))), nrow(text))
}

spans <- function(count, kinds = "a") {
  sapply(kinds, function(kind) list(seq_len(count), seq_len(count) - 1, seq_len(count) + 1), simplify = FALSE)
}

test_that("shortened labels fit, and still differ", {
  for (labels in list(districts, paste0(strrep("x", 30), 1:50), c(outer(c("poor,", "stunted,"), districts, paste)))) {
    shown <- shorten_labels(labels, 26, nchar)
    expect_lte(max(nchar(shown)), 26)
    expect_equal(anyDuplicated(shown), 0)
  }
  expect_match(shorten_labels(paste("Southern Province,", c("urban", "not urban")), 20, nchar)[2], "not")
  expect_equal(shorten_labels(c("a", NA, ""), 5, nchar), c("a", "NA", ""))
  expect_equal(fit_labels("Share of poor households", 14, nchar, lines = 2), "Share of poor\nhouseholds")
})

test_that("fifty long labels, a long legend and a long title fit a small figure", {
  xlab <- "Standard error in percent of its target, with 95% interval, of the worst estimates"
  for (count in c(1, 12, 30, 50)) {
    text <- page_text(plot_intervals(districts[seq_len(count)], spans(count, districts[1:2]), xlab, NULL))
    expect_readable(text)
    expect_false(any(grepl("highest", text$text)))
  }
  expect_readable(page_text(plot_intervals(districts, spans(50, districts[1:7]), "x", xlab)))
  skip_if_not_installed("ggplot2")
  for (count in c(1, 12, 30, 50)) {
    picture <- ggplot_intervals(districts[seq_len(count)], spans(count, districts[1:4]), xlab)
    expect_readable(page_text(print(picture)))
    expect_equal(nrow(picture$data), 4 * count)
  }
})

test_that("of too many rows the extremes are shown, with a note", {
  text <- page_text(plot_intervals(paste("row", 1:300), spans(300), "x", NULL))
  expect_readable(text)
  expect_true(all(c("row 1", "row 300") %in% text$text))
  expect_match(text$text, "highest and lowest of 300 rows", all = FALSE)
})

test_that("a plan's curves keep their legend inside the figure", {
  for (count in c(7, 50)) {
    parts <- data.frame(variable = "y", district = districts[seq_len(count)], B = 0.1, W = seq_len(count))
    plan <- allocate_sample(parts, c(500, 20), cv = 0.05)
    expect_readable(page_text(plot(plan)))
  }
})
