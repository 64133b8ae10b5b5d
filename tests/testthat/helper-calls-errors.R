errors_calls <- function() {
  field <- toy_fieldwork()
  kept <- function(data) data[!names(data) %in% c("height", "share", "poor")]
  list(
    list(
      "final_weights", sample = kept(field$sample[!is.na(field$sample$result), ]), responded = ~ result == 1,
      eligible = ~ result != 5, by = ~region, normalise = TRUE, member = ~house
    ),
    list("sampling_errors", formula = ~y, data = kept(field$final), domains = ~region, pairs = TRUE, level = 0.9),
    list(
      "sampling_errors", formula = ~y, data = toy_frame(), cluster = ~psu, weights = ~w, strata = ~stratum,
      estimator = "total", lonely_psu = "average", na.rm = FALSE
    ),
    list(
      "sampling_errors", formula = ~ median(y), data = toy_frame(), cluster = ~psu, weights = ~w, compare = ~stratum,
      interval = "t", finite = FALSE
    ),
    list(
      "as_sample", data = toy_frame(), cluster = ~ psu / ssu, weights = ~w, strata = ~stratum, fpc = ~ 50 + 20,
      lonely_psu = "adjust"
    ),
    list("design_tables", plan = data.frame(m = 16, n = 5), chosen = field$chosen[field$chosen$.stratum == 1, ])
  )
}
