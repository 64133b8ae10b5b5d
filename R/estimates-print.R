# Printing and plotting a two-stage estimate.

#' @rdname cluster_estimate
#' @export
print.cluster_estimate <- function(x, digits = 4, ...) {
  check_dots(...)
  digits <- check_digits(digits)
  print_wrapped(sprintf(
    "%s %s, %s estimator, with %s intervals: %s", if (x$method == "weighted") "Sample" else "Two-stage", x$statistic,
    sub("pps", "PPS", x$method),
    format_percent(x$level), describe_sample(x$nobs, c(psu = count_domain_psus(x)))
  ))
  table <- as.data.frame(x)
  figures <- format_by_row(table[c("estimate", "se", "conf_low", "conf_high")], table$se, digits)
  figures$deff <- format_number(table$deff, max(digits - 1, 1))
  if (!x$with_replacement) {
    between <- table$var_between / table$se^2
    figures$between <- ifelse(is.finite(between), format_percent(round(between, 2)), "")
  }
  exact <- estimate_limits(x, x$level)$korn_graubard
  print_columns(table["variable"], figures, notes = ifelse(exact, "*", ""))
  print_wrapped(
    if (any(exact)) "* Korn and Graubard's interval, as the usual one would hold impossible values or have no width.",
    if (x$with_replacement) {
      "PSUs count as drawn with replacement, so the variance is not split by stage."
    } else {
      "\"between\" is the first stage's term as a share of the variance."
    },
    describe_domain(x)
  )
  invisible(x)
}

describe_domain <- function(x) {
  left_out <- c(
    if (isTRUE(x$n_outside > 0)) paste(count_of(x$n_outside, "row"), "outside `subset`"),
    if (x$n_missing > 0) paste(count_of(x$n_missing, "row"), "with missing values")
  )
  empty <- count_sampled(x) - count_domain_psus(x)
  paste(collapse = " ", c(
    if (length(left_out) > 0) sprintf("The domain leaves out %s.", paste(left_out, collapse = " and ")),
    if (empty > 0) {
      sprintf("It has no rows in %s, so the degrees of freedom are %s.", count_of(empty, "PSU"), format_count(x$df))
    }
  ))[length(left_out) > 0]
}

#' @rdname cluster_estimate
#' @export
print.summary.cluster_estimate <- function(x, digits = 4, ...) {
  check_dots(...)
  print(x$object, digits = digits)
  shown <- utils::head(x$clusters, 50)
  cat("\nClusters:\n")
  print_by_outcome(shown, c("mean", "variance", "total"), digits)
  if (nrow(x$clusters) > 50) {
    cat(sprintf("... and %s in $clusters\n", count_of(nrow(x$clusters) - 50, "more row")))
  }
  if (!is.null(x$mean_squares)) {
    cat("\nMean squares:\n")
    print_by_outcome(x$mean_squares, c("between", "within"), digits)
  }
  invisible(x)
}

# Each outcome gets the decimals that suit its own scale.
print_by_outcome <- function(table, columns, digits) {
  for (name in intersect(columns, names(table))) {
    table[[name]] <- unsplit(lapply(split(table[[name]], table$variable), format_count, digits), table$variable)
  }
  print(with_labels_shown(table), row.names = FALSE)
}

#' @rdname cluster_estimate
#' @export
plot.cluster_estimate <- function(x, parm = NULL, main = NULL, ...) {
  style <- plot_style(...)
  picture <- plotted_estimates(x, parm)
  plot_scales(picture$labels, picture$series, picture$scale, picture$xlab, main, style)
  invisible(x)
}

#' @rdname cluster_estimate
#' @exportS3Method ggplot2::autoplot
autoplot.cluster_estimate <- function(object, parm = NULL, ...) {
  check_dots(...)
  do.call(ggplot_intervals, plotted_estimates(object, parm))
}

# The chosen outcomes, as ggplot_intervals() takes them.
plotted_estimates <- function(x, parm) {
  table <- as.data.frame(x)
  proportion <- x$proportions$is_proportion
  size <- pmax(abs(table$estimate), abs(table$conf_low), abs(table$conf_high), na.rm = TRUE)
  size[proportion] <- max(0, size[proportion])
  chosen <- if (is.null(parm)) seq_along(size) else match(unique(choose_terms(parm, "parm", x)), table$variable)
  list(
    labels = table$variable[chosen], series = list(table[chosen, c("estimate", "conf_low", "conf_high")]),
    xlab = sprintf("Estimated %s, with %s interval", x$statistic, format_percent(x$level)), reference = NULL,
    scale = scale_panels(size[chosen])
  )
}
