#' Methods for a regression with slopes that vary by PSU
#'
#' `plot()` joins each PSU's direct estimate to its shrunk one, in a panel for each coefficient. `coef()` gives the
#' common mean.
#'
#' @param x,object A `choi_lm` from [choi_lm()].
#' @inheritParams kalton_lm-methods
#' @return `as.data.frame()` has a row per coefficient of the common mean: `term`, `estimate`, `se`, `df`,
#'   `statistic`, `p_value`, `conf_low` and `conf_high`. `tidy()` has the same with broom's names. `summary()`
#'   returns the fit, whose printout is its summary.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' fit <- choi_lm(MathAch ~ SES, nlme::MathAchieve, cluster = ~School)
#' confint(fit)
#' plot(fit, parm = c("(Intercept)", "SES"))
#' @name choi_lm-methods
#' @export
print.choi_lm <- function(x, digits = 4, ...) {
  check_dots(...)
  digits <- check_digits(digits)
  print_call(x$call)
  print(digits = digits, cbind(
    "Common mean" = x$coefficients, "Std. Error" = standard_errors(x),
    "SD between PSUs" = sqrt(diag(as.matrix(x$params$delta2))),
    Weighted = x$weighted$estimate, "Std. Error" = x$weighted$se
  ))
  cat("\n")
  show <- function(values) format_number(values, digits)
  print_wrapped(
    describe_sample(x$nobs, x$units),
    sprintf("Error variances from %s to %s", show(min(x$params$sigma2)), show(max(x$params$sigma2))),
    if ("ssu" %in% names(x$units)) {
      sprintf(
        "Error correlations: %s between SSUs (rho1), %s within them (rho2)",
        show(x$params$rho1), show(x$params$rho2)
      )
    } else {
      sprintf("Error correlation within PSUs: %s", show(x$params$rho2))
    },
    if (length(x$fixed) > 0) paste("Held fixed:", toString(x$fixed)),
    if (!is.null(x$na.action)) sprintf("(%s)", stats::naprint(x$na.action)),
    choi_cautions(x)
  )
  invisible(x)
}

#' @rdname choi_lm-methods
#' @export
summary.choi_lm <- function(object, ...) {
  check_dots(...)
  object
}

#' @rdname choi_lm-methods
#' @export
as.data.frame.choi_lm <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  coefficient_table(x)
}

#' @rdname choi_lm-methods
#' @export
tidy.choi_lm <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  check_dots(...)
  tidy_coefficients(x, conf.int, conf.level)
}

#' @rdname choi_lm-methods
#' @export
vcov.choi_lm <- function(object, complete = TRUE, ...) {
  check_dots(...)
  covariance_matrix(object, complete)
}

#' @rdname choi_lm-methods
#' @export
confint.choi_lm <- function(object, parm = NULL, level = 0.95, ...) {
  check_dots(...)
  interval_matrix(object, parm, level)
}

#' @rdname choi_lm-methods
#' @export
nobs.choi_lm <- function(object, ...) {
  check_dots(..., allowed = "use.fallback")
  as.integer(object$nobs)
}

#' @rdname choi_lm-methods
#' @export
plot.choi_lm <- function(x, parm = NULL, main = NULL, ...) {
  check_dots(...)
  terms <- if (is.null(parm)) slope_terms(x) else choose_terms(parm, "parm", x)
  check_not_aliased(x, terms)
  if (length(terms) > 9) {
    abort("There is room for 9 coefficients, not %d. Choose them with `parm`.", length(terms))
  }
  previous <- graphics::par(c(
    list(mar = c(2.5, 4.2, if (is.null(main)) 1 else 3, 1)),
    if (length(terms) > 1) list(mfrow = rev(grDevices::n2mfrow(length(terms))))
  ))
  on.exit(graphics::par(previous))
  for (term in terms) {
    slopes <- if (is.null(x$slopes$term)) x$slopes else x$slopes[x$slopes$term == term, ]
    draw_shrinkage(slopes, x$coefficients[[term]], term)
  }
  graphics::title(main = main, outer = TRUE, line = -1.8)
  invisible(x)
}

draw_shrinkage <- function(slopes, mean, term) {
  colours <- plot_colours(2)
  faint <- grDevices::adjustcolor(colours[1], alpha.f = min(0.9, max(0.1, 4 / sqrt(nrow(slopes)))))
  graphics::plot.new()
  graphics::plot.window(c(-0.15, 1.15), range(slopes$direct, slopes$shrunk, na.rm = TRUE))
  graphics::segments(0, slopes$direct, 1, slopes$shrunk, col = faint)
  graphics::points(rep(0:1, each = nrow(slopes)), c(slopes$direct, slopes$shrunk), col = faint, pch = 16, cex = 0.8)
  graphics::abline(h = mean, col = colours[2], lwd = 2, lty = 2)
  graphics::mtext("- - Common mean", adj = 1, col = colours[2], cex = 0.8 * graphics::par("cex"))
  graphics::axis(1, 0:1, c("Direct", "Shrunk"), gap.axis = -1)
  graphics::axis(2, las = 1)
  graphics::box(col = "grey60")
  graphics::title(ylab = fit_labels(term, graphics::par("pin")[2]))
}
