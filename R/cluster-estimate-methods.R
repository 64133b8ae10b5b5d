#' Methods for a two-stage estimate
#'
#' `summary()` adds the table of clusters, and the mean squares between and within them where all have the same
#' size and take. `coef()` gives the estimates.
#'
#' @param x,object A `cluster_estimate` from [cluster_mean()] or [cluster_total()].
#' @param parm Character or numeric vector: the outcomes wanted. The default is all of them.
#' @param level Number between 0 and 1: the confidence level. The default is the estimate's.
#' @inheritParams kalton_lm-methods
#' @return `as.data.frame()` and `tidy()` have a row per outcome: `variable`, `estimate`, `se`, `conf_low`,
#'   `conf_high`, the two stages' variances `var_between` and `var_within`, and `deff`, the variance over that of
#'   a simple random sample of as many elements. `deff` is `NaN` where both are zero.
#'
#'   `summary()` returns a list with those `estimates`; `clusters`, a data frame with a row per outcome and PSU
#'   (`variable`, `psu`, `size`, `n`, `mean`, `variance`, and the estimated `total`); and `mean_squares`, a data
#'   frame (`variable`, `between`, `within`), or `NULL` where sizes differ.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' # Nine of, say, 500 sites in each of 8 of 40 lots.
#' thickness <- cluster_mean(~Thickness, nlme::Oxide, ~Lot, psu_size = ~500, n_psu = 40)
#' summary(thickness)
#' confint(thickness, level = 0.9)
#' @name cluster_estimate
#' @export
print.cluster_estimate <- function(x, digits = 4, ...) {
  check_dots(...)
  print_wrapped(sprintf(
    "Two-stage %s, %s estimator, with %s intervals: %s", x$statistic, sub("pps", "PPS", x$method),
    format_percent(x$level), describe_sample(x$nobs, c(psu = x$df + 1))
  ))
  print(as.data.frame(x), digits = check_digits(digits), row.names = FALSE)
  print_wrapped(
    if (x$with_replacement) "PSUs count as drawn with replacement, so var_between takes in both stages.",
    if (x$n_missing > 0) sprintf("The domain leaves out %s with missing values.", count_of(x$n_missing, "row"))
  )
  invisible(x)
}

#' @rdname cluster_estimate
#' @export
summary.cluster_estimate <- function(object, ...) {
  check_dots(...)
  clusters <- object$clusters
  mean_squares <- NULL
  if (length(unique(clusters$n)) == 1 && length(unique(clusters$size)) <= 1 && clusters$n[1] > 1) {
    per_outcome <- function(x, statistic) apply(matrix(x, object$df + 1), 2, statistic)
    mean_squares <- data.frame(
      variable = names(object$coefficients),
      between = clusters$n[1] * per_outcome(clusters$mean, stats::var), within = per_outcome(clusters$variance, mean)
    )
  }
  structure(
    list(estimates = as.data.frame(object), clusters = clusters, mean_squares = mean_squares, object = object),
    class = "summary.cluster_estimate"
  )
}

#' @rdname cluster_estimate
#' @export
print.summary.cluster_estimate <- function(x, digits = 4, ...) {
  check_dots(...)
  print(x$object, digits = digits)
  cat("\nClusters:\n")
  print(utils::head(x$clusters, 50), digits = digits, row.names = FALSE)
  if (nrow(x$clusters) > 50) {
    cat(sprintf("... and %s in $clusters\n", count_of(nrow(x$clusters) - 50, "more row")))
  }
  if (!is.null(x$mean_squares)) {
    cat("\nMean squares:\n")
    print(x$mean_squares, digits = digits, row.names = FALSE)
  }
  invisible(x)
}

#' @rdname cluster_estimate
#' @export
as.data.frame.cluster_estimate <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  table <- coefficient_table(x, x$level)
  data.frame(
    variable = table$term, table[c("estimate", "se", "conf_low", "conf_high")],
    lapply(x[c("var_between", "var_within", "deff")], unname)
  )
}

#' @rdname cluster_estimate
#' @export
tidy.cluster_estimate <- function(x, ...) {
  check_dots(...)
  as.data.frame(x)
}

#' @rdname cluster_estimate
#' @export
vcov.cluster_estimate <- function(object, complete = TRUE, ...) {
  check_dots(...)
  covariance_matrix(object, complete)
}

#' @rdname cluster_estimate
#' @export
confint.cluster_estimate <- function(object, parm = NULL, level = object$level, ...) {
  check_dots(...)
  interval_matrix(object, parm, level)
}
