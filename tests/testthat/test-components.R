parts <- sample_components(~ y + w, toy_frame(psus = 15), ~ psu / ssu, ~w, by = ~stratum)

test_that("components print, convert and plot, whole or in part", {
  expect_snapshot(sample_components(~y, toy_frame(), ~psu, ~w, ~stratum))
  expect_identical(class(tidy(parts)), "data.frame")
  expect_named(parts, c(
    "variable", "stratum", "B", "W", "W2", "W3", "unit_relvar", "k1", "k2", "delta1", "delta2",
    "delta1_low", "delta1_high", "delta2_low", "delta2_high", "valid_share", "B_extra", "W2_extra", "W3_extra",
    "fpc_gain", "cv_factor", "mean"
  ))
  expect_output(print(parts[2, c("variable", "B")]), "variable +B")
  expect_plot_text(plot(parts[parts$variable == "y", ]), c("y, 3", "delta2"))
  expect_refusal(plot(parts[1:3]), "`delta` column")
})

test_that("plots take the usual graphical arguments, and refuse others", {
  expect_plot_text(plot(parts, xlab = "Likeness", ylab = "Outcome", col = "red", xlim = 0:1, las = 2), "Likeness")
  expect_refusal(plot(parts, colour = "red"), "`colour`")
  expect_refusal(plot(parts, xlim = 1), "two different numbers")
  expect_refusal(plot(parts, col = "reddish"), "`col` cannot be used")
})

test_that("autoplot() shows each delta with its interval", {
  skip_if_not_installed("ggplot2")
  drawn <- ggplot2::layer_data(ggplot2::autoplot(parts), 2)
  expect_setequal(drawn$xmax, c(parts$delta1_high, parts$delta2_high))
})

test_that("tidy() and glance() take what table packages pass", {
  expect_identical(tidy(parts, conf.int = TRUE, conf.level = 0.9), as.data.frame(parts))
  d <- toy_frame()
  expected <- data.frame(nobs = nrow(d), psus = 12, ssus = NA_real_, strata = 3)
  expect_equal(glance(frame_components(~y, d, ~psu, strata = ~stratum), gof_map = NULL), expected)
})

test_that("update() changes arguments and outcomes", {
  d <- toy_frame()
  first <- frame_components(~y, d, ~psu, strata = ~stratum)
  second <- update(first, ~ . + w, size = "count", strata = NULL)
  expect_equal(tidy(second), tidy(frame_components(~ y + w, d, ~psu, "count")))
  expect_refusal(update(first, "w"), "one-sided formula")
  expect_refusal(update(rbind(first, first)), "does not remember")
})

test_that("stacked components keep only a heading that is true, and plan as they do alone", {
  d <- toy_frame(psus = 30, elements = 20:30)
  frame <- frame_components(~y, d, ~psu)
  sample <- sample_components(~ I(y > 20), d, ~psu, ~w)
  same_frame <- rbind(frame, frame_components(~w, d, ~psu))
  expect_output(print(same_frame), "from a frame")
  expect_equal(allocate_sample(same_frame, c(50, 5), cv = 0.05)$source$formula, ~ y + w, ignore_attr = TRUE)

  mixed <- rbind(frame, sample)
  expect_false(any(grepl("from a", capture.output(mixed))))
  at <- function(x) predict(allocate_sample(x, c(50, 5), cv = 0.1), list(m = 9, n = 4))
  expect_equal(at(mixed)$cv, c(at(frame)$cv, at(sample)$cv))
  expect_equal(at(mixed)$cv_high, c(NA, at(sample)$cv_high))
  printed <- capture.output(allocate_sample(mixed, c(50, 5), cv = 0.1))
  expect_false(any(grepl("NA", printed)))
  expect_match(printed, "no interval for `y`", all = FALSE)

  skip_if_not_installed("dplyr")
  bound <- dplyr::bind_rows(frame, sample)
  expect_false(any(grepl("from a", capture.output(bound))))
  expect_equal(at(bound), at(mixed))
})

test_that("components of subgroups and their plans survive bad input", {
  expect_survives_bad_input(parts_calls())
})
