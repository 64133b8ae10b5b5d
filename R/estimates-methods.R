#' Methods for a two-stage estimate
#'
#' Print, plot, tabulate and change the result of [cluster_mean()] or [cluster_total()].
#'
#' * `print()` shows each estimate with its standard error (`se`), its confidence interval and its design effect
#'   (`deff`). The design effect is the estimate's variance divided by the variance that a simple random sample of
#'   as many elements would give.
#' * `summary()` adds a table of the sampled PSUs.
#' * `plot()` and `ggplot2::autoplot()` draw the estimates and their intervals. Outcomes whose sizes differ more
#'   than tenfold get panels of their own.
#' * `coef()`, `vcov()` and `confint()` give the estimates, their covariance matrix and their intervals.
#' * `tidy()` and `glance()` give data frames that table packages such as modelsummary can read.
#' * `update()` repeats the call with some arguments changed. It stops if the data are no longer those of the result;
#'   give `data` to use other data.
#'
#' @param x,object A `cluster_estimate` from [cluster_mean()] or [cluster_total()].
#' @param parm Character or numeric vector: the names or positions of the outcomes wanted. The default is all.
#' @param level,conf.level Number between 0 and 1: the confidence level. The default is the estimate's own.
#' @param conf.int Logical: include `conf.low` and `conf.high`?
#' @param digits Number: the significant digits to print. Each row is rounded to suit its own standard error.
#' @param main String: a title for the plot.
#' @param formula. One-sided formula: the new outcomes. A dot stands for the old ones, as in `~ . + income`.
#' @param complete Logical. It changes nothing here, and is accepted because other packages pass it to `vcov()`.
#' @param row.names,optional Not used; they belong to [as.data.frame()].
#' @param ... For `plot()`, graphical arguments such as `xlab`, `xlim`, `col` and `pch`. For `update()`, the
#'   arguments to change. `tidy()` and `glance()` ignore further arguments, and the other methods refuse them.
#' @return `as.data.frame()` has a row for each outcome, with these columns:
#'   * `variable`, `estimate`, `se`, `conf_low`, `conf_high`;
#'   * `var_between` and `var_within`, the two terms that add up to the variance. The first comes from the
#'     differences between PSUs, and the second from the differences within them;
#'   * `deff`, which is `NaN` for an outcome that does not vary.
#'
#'   `tidy()` has those columns, and repeats some under the broom package's names: `term`, `std.error`, `conf.low`
#'   and `conf.high`. `glance()` has one row: the `nobs` rows and `n_psu` PSUs behind the estimates, the degrees of
#'   freedom `df`, `n_missing` and `method`.
#'
#'   `summary()` returns a list:
#'   * `estimates`, the table from `as.data.frame()`;
#'   * `clusters`, with a row for each outcome and PSU: `variable`, `psu`, its `size` in the population, the `n` rows
#'     used, their `mean` and `variance`, and the PSU's estimated `total`;
#'   * `mean_squares`, the mean squares `between` and `within` PSUs of an analysis of variance. It is `NULL` unless
#'     all PSUs have the same `size` and `n`.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' # Nine of, say, 500 sites in each of 8 of 40 lots.
#' thickness <- cluster_mean(~Thickness, nlme::Oxide, ~Lot, psu_size = ~500, n_psu = 40)
#' summary(thickness)
#' confint(thickness, level = 0.9)
#' both <- update(thickness, ~ . + I(Thickness > 2020))
#' tidy(both)
#' plot(both)
#' @name cluster_estimate
#' @export
summary.cluster_estimate <- function(object, ...) {
  check_dots(...)
  clusters <- object$clusters
  mean_squares <- NULL
  if (length(unique(clusters$n)) == 1 && length(unique(clusters$size)) <= 1 && clusters$n[1] > 1) {
    per_outcome <- function(x, statistic) apply(matrix(x, count_sampled(object)), 2, statistic)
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

count_sampled <- function(x) {
  nrow(x$clusters) / length(x$coefficients)
}

count_domain_psus <- function(x) {
  sum(x$clusters$n > 0) / length(x$coefficients)
}

#' @rdname cluster_estimate
#' @export
as.data.frame.cluster_estimate <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  estimate_table(x, x$level)
}

estimate_table <- function(x, level) {
  data.frame(
    variable = names(x$coefficients), estimate = x$coefficients, se = standard_errors(x),
    estimate_limits(x, level)[c("conf_low", "conf_high")], x[c("var_between", "var_within", "deff")], row.names = NULL
  )
}

#' @rdname cluster_estimate
#' @export
tidy.cluster_estimate <- function(x, conf.int = TRUE, conf.level = x$level, ...) {
  check_flag(conf.int, "conf.int")
  table <- estimate_table(x, if (is.null(conf.level)) x$level else check_level(conf.level, "conf.level"))
  copied <- c(term = "variable", std.error = "se", if (conf.int) c(conf.low = "conf_low", conf.high = "conf_high"))
  table[names(copied)] <- table[copied]
  table
}

#' @rdname cluster_estimate
#' @export
glance.cluster_estimate <- function(x, ...) {
  data.frame(nobs = x$nobs, n_psu = count_domain_psus(x), df = x$df, n_missing = x$n_missing, method = x$method)
}

#' @rdname cluster_estimate
#' @export
vcov.cluster_estimate <- function(object, complete = TRUE, ...) {
  check_dots(...)
  check_flag(complete, "complete")
  object$vcov
}

#' @rdname cluster_estimate
#' @export
confint.cluster_estimate <- function(object, parm = NULL, level = object$level, ...) {
  check_dots(...)
  # Student's limits give the matrix its names.
  limits <- interval_matrix(replace(object, "df", 1), NULL, level)
  limits[] <- unlist(estimate_limits(object, level)[c("conf_low", "conf_high")])
  if (is.null(parm)) limits else limits[choose_terms(parm, "parm", object), , drop = FALSE]
}

#' @rdname cluster_estimate
#' @export
update.cluster_estimate <- function(object, formula. = NULL, ...) {
  figures <- function(x) c(x$coefficients, x$var_between)
  is_same <- function(again) figures_recur(figures(object), figures(again))
  repeat_call(object$call, eval(substitute(alist(...))), parent.frame(), object$formula, formula., is_same)
}
