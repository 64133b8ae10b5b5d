calibration_calls <- function() {
  sample <- as_sample(toy_frame(), ~psu, ~w)
  totals <- aggregate(list(total = 1.1 * sample$w), sample["stratum"], sum)
  list(
    list("calibrate_weights", sample = sample, totals = totals, method = "raking", bounds = c(0.3, 3), trim = 5),
    list("add_replicates", sample = sample, n = 5, type = "bootstrap")
  )
}
