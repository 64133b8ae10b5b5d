#' Weighted variance, as in PracTools
#'
#' Estimates a population's variance from a weighted sample of `n` values:
#' `n / (n - 1) * sum(w * (x - mean)^2) / sum(w)`, where `mean` is the weighted mean.
#'
#' @param x Numeric or logical vector.
#' @param w Numeric vector: the weights. Those of zero or less get a warning.
#' @param na.rm Logical: leave out the rows in which `x` is missing?
#' @return A number.
#' @examples
#' wtdvar(c(2, 4, 9, NA), w = c(10, 20, 15, 5))
#' @export
wtdvar <- function(x, w, na.rm = TRUE) {
  check_required()
  check_flag(na.rm, "na.rm")
  x <- as_doubles(x, "`x`")
  w <- as_doubles(w, "`w`")
  check_same_rows(list("`x`" = x, "`w`" = w))
  present <- !na.rm | !is.na(x)
  if (sum(present) < 2) {
    abort("`x` has %s, and a variance needs two.", count_of(sum(present), "value"))
  }
  # Rows that are left out are given harmless values, so that messages number the others rightly.
  x <- as_complete(replace(x, !present, 0), "`x`")
  w <- as_complete(replace(w, !present, 1), "`w`", "warn")
  check_weights_sum(w[present])
  weighted_statistic("variance", list(x = x[present], w = w[present]))
}

# The weights and the named vectors, as complete doubles of one length.
read_weighted <- function(w, ..., matrices = list()) {
  read <- function(x, arg) unname(as_doubles(as_complete(x, ticked(arg), if (arg == "w") "warn" else "any"), arg))
  columns <- Map(read, list(w = w, ...), c("w", ...names()))
  check_same_rows(c(stats::setNames(columns, ticked(names(columns))), matrices))
  check_weights_sum(columns$w)
  columns
}

check_weights_sum <- function(w) {
  if (sum(w) <= 0) {
    abort("`w` must have a positive sum, but sums to %s.", format_number(sum(w)))
  }
}

weighted_statistic <- function(statistic, columns) {
  from_rust(rs_unequal_weights(statistic, columns, run_settings()), function(failure) {
    switch(failure$kind,
      not_finite = abort_not_finite(0, "The outcome or a weight"),
      no_variance = abort("`y` has no positive weighted variance, so it has no design effect."),
      singular = abort("The weighted fit has no single solution. Check the weights of zero or less.")
    )
  })
}
