parts <- sample_components(~ y + w, toy_frame(psus = 15), ~ psu / ssu, ~w, by = ~stratum)

test_that("components print, convert and plot, whole or in part", {
  expect_snapshot(sample_components(~y, toy_frame(), ~psu, ~w, ~stratum))
  expect_identical(class(tidy(parts)), "data.frame")
  expect_named(parts, c(
    "variable", "stratum", "B", "W", "W2", "W3", "unit_relvar", "k1", "k2", "delta1", "delta2",
    "delta1_low", "delta1_high", "delta2_low", "delta2_high"
  ))
  expect_output(print(parts[2, c("variable", "B")]), "variable +B")
  expect_plot_text(plot(parts[parts$variable == "y", ]), c("y, 3", "delta2"))
  expect_refusal(plot(parts[1:3]), "`delta` column")
})
