#' The dose that gives a response
#'
#' Reads a fitted curve backwards: it finds the value of a predictor at which the outcome has a given mean, such as the
#' noise level at which a quarter of people are highly annoyed.
#'
#' The confidence interval is Fieller's. It holds every value of the predictor at which the curve's own interval, the
#' band in `plot(fit, predictor)`, contains `value`, and it need not be symmetric. If the curve could be flat, it runs
#' from `-Inf` to `Inf`. The standard error is an approximation that holds while the slope's own is at most 0.2 of the
#' slope. There is a warning where it is more, and where the level lies outside the values in the data.
#'
#' The predictor may enter the formula in any smooth form, such as `log(dose)`, `poly(dB, 2)` or an interaction. The
#' result is in the predictor's own units. A curve that passes `value` twice within the data is an error.
#'
#' Other predictors take the values in `newdata`. Those that it leaves out are averaged over the fit's rows, with their
#' weights, on the scale of the link. So a number is at its mean, and a factor's levels count by their shares.
#'
#' @param fit A fit from [kalton_glm()] or [kalton_lm()]. For a share, use `kalton_glm()`.
#' @param predictor String, or one-sided formula such as `~dB`: the name of a numeric column in the fit's formula.
#' @param value Numeric vector: the outcome's means, such as 0.25 for a share of 25%.
#' @param newdata Data frame with values of other predictors, and a row for each case to compare.
#' @param level Number between 0 and 1: the confidence level.
#' @return A data frame with a row for each `value` and each row of `newdata`: the columns of `newdata`, `value`,
#'   `estimate`, `se`, `conf_low`, `conf_high`, and the interval's degrees of freedom `df`. [tidy()] adds broom's names.
#' @references Fieller, E. C. (1954). Some problems in interval estimation. *Journal of the Royal Statistical Society,
#'   Series B*, 16(2), 175–185.
#' @seealso [coef_ratio()] for a ratio of slopes. [kalton_plan()] plans for a level, with
#'   `target = ~ level_at(dB, 0.25)`.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' fit <- kalton_glm(highly_annoyed ~ dB, traffic_noise, cluster = ~site)
#' level_at(fit, "dB", c(0.25, 0.3))
#'
#' # The socio-economic status at which half the boys, and half the girls, score over 15:
#' passing <- kalton_glm(MathAch > 15 ~ SES + Sex, nlme::MathAchieve, cluster = ~School)
#' level_at(passing, "SES", 0.5, newdata = data.frame(Sex = c("Male", "Female")))
#' @export
level_at <- function(fit, predictor, value, newdata = NULL, level = 0.95) {
  check_required()
  check_regression(fit)
  check_keeps_rows(fit, "level_at()")
  predictor <- choose_predictor(predictor, "predictor", fit)
  if (!is_quantity(fit, predictor)) {
    abort("The fit takes `%s` as categories, which have no levels between them. Fit it as a number.", predictor)
  }
  value <- unname(check_numbers(value, "value"))
  link <- link_of_means(value, fit_family(fit), "`value`")
  level <- check_level(level)
  held <- read_held_values(newdata, fit, predictor)
  if (is_linear(fit_family(fit)) && is_binary_fit(fit)) {
    warn("A straight line seldom fits a share, and then misplaces the level and its interval. Use kalton_glm().")
  }
  curves <- fit_curves(fit, predictor, held)
  cases <- expand.grid(value = seq_along(value), curve = seq_along(curves))
  crossings <- Map(find_crossing, curves[cases$curve], link[cases$value], value[cases$value], list(fit), predictor)
  contrasts <- without_offset(do.call(rbind, lapply(crossings, `[[`, "row")))
  slopes <- without_offset(do.call(rbind, lapply(crossings, `[[`, "slope")))
  unsupported <- unsupported_contrasts(fit, contrasts) | unsupported_contrasts(fit, slopes)
  df <- contrast_df(fit, contrasts)
  levels <- do.call(rbind, Map(level_interval, crossings, df, list(fit), level))
  levels[unsupported, -1] <- NA
  warn_about_levels(levels, unsupported, predictor, range(fit$variables[[predictor]]))
  table <- result_table(
    held[cases$curve, , drop = FALSE], value = value[cases$value], levels[names(levels) != "cv_denominator"],
    df = replace(df, unsupported, NA), check.names = FALSE
  )
  names(table) <- rev(make.unique(rev(names(table))))
  structure(table, class = c("level_at", class(table)))
}

#' @export
tidy.level_at <- function(x, ...) {
  data.frame(x, std.error = x$se, conf.low = x$conf_low, conf.high = x$conf_high, check.names = FALSE)
}

# Where the `curve` has the linear predictor `link`: that `x`, and the curve's `row` and `slope` there. A curve that
# bends also has the `grid` on which it was searched.
find_crossing <- function(curve, link, value, fit, predictor) {
  observed <- as.double(range(fit$variables[[predictor]]))
  crossing <- list(rows = function(x) suppressWarnings(curve$rows(x)), link = link, slope = curve$slope)
  distance <- function(x) row_values(fit, crossing$rows(x)) - link
  if (is.null(curve$slope)) {
    # Even steps within the data, and growing ones beyond. A logarithm needs some that close in on zero.
    beyond <- diff(observed) * 2^(-6:10)
    toward_zero <- if (observed[1] > 0) observed[1] * 2^-(1:40)
    inside <- seq(observed[1], observed[2], length.out = 201)
    crossing$grid <- sort(unique(c(observed[1] - beyond, toward_zero, inside, observed[2] + beyond)))
    distances <- distance(crossing$grid)
    crossing$grid <- crossing$grid[is.finite(distances)]
    bracket <- nearest_bracket(crossing$grid, distances[is.finite(distances)], observed, value, predictor)
    crossing$x <- find_root(distance, bracket)
    step <- 1e-4 * diff(bracket)
    crossing$slope <- drop(diff(crossing$rows(crossing$x + c(-step, step)))) / (2 * step)
  } else {
    crossing$x <- observed[1] - distance(observed[1]) / row_values(fit, curve$slope)
  }
  if (!is.finite(crossing$x)) {
    abort_never_reached(value, predictor)
  }
  c(crossing, list(row = drop(crossing$rows(crossing$x))))
}

# The two neighbours in `grid` between which the `distances` change sign, within the data or else nearest to them.
nearest_bracket <- function(grid, distances, observed, value, predictor) {
  before <- which(diff(distances > 0) != 0)
  if (length(before) == 0) {
    abort_never_reached(value, predictor)
  }
  middles <- (grid[before] + grid[before + 1]) / 2
  outside <- pmax(observed[1] - middles, middles - observed[2], 0)
  if (sum(outside == 0) > 1) {
    abort(
      "The curve passes %s more than once, where `%s` is about %s. Fit a simpler curve, or one stretch with `subset`.",
      format_number(value), predictor, list_few(format_number(middles[outside == 0], 3))
    )
  }
  grid[before[which.min(outside)] + 0:1]
}

abort_never_reached <- function(value, predictor) {
  abort("The fitted mean is not %s at any value of `%s`, even well beyond the data.", format_number(value), predictor)
}

find_root <- function(f, bracket) {
  stats::uniroot(f, sort(bracket), tol = 1e-10 * abs(diff(bracket)))$root
}

# On the tangent at the crossing, the level's distance from there is a ratio of two combinations of the coefficients.
level_interval <- function(crossing, df, fit, level) {
  rows <- rbind(-crossing$row, crossing$slope)
  covariance <- covariance_matrix(fit, complete = FALSE)
  contrasts <- without_offset(rows)
  quantile <- stats::qt((1 + level) / 2, df)
  combinations <- row_values(fit, rows) + c(crossing$link, 0)
  result <- estimate_ratio(combinations, contrasts %*% covariance %*% t(contrasts), quantile)
  shifted <- c("estimate", "conf_low", "conf_high")
  result[shifted] <- result[shifted] + crossing$x
  if (!is.null(crossing$grid)) {
    result[c("conf_low", "conf_high")] <- band_crossings(crossing, fit, quantile)
  }
  result
}

# The nearest values on either side at which the band of a curve that bends no longer holds the crossing's mean.
band_crossings <- function(crossing, fit, quantile) {
  beyond_band <- function(x) {
    rows <- crossing$rows(x)
    abs(row_values(fit, rows) - crossing$link) - quantile * contrast_errors(fit, without_offset(rows))
  }
  limit <- function(side) {
    path <- crossing$x + side * sort(Filter(function(distance) distance >= 0, side * (crossing$grid - crossing$x)))
    path <- c(crossing$x, path)
    first <- which(beyond_band(path) > 0)[1]
    if (is.na(first)) side * Inf else if (first == 1) crossing$x else find_root(beyond_band, path[first - 0:1])
  }
  lapply(c(-1, 1), limit)
}

warn_about_levels <- function(levels, unsupported, predictor, observed) {
  outside <- levels$estimate < observed[1] | levels$estimate > observed[2]
  warn_together(c(
    if (any(unsupported)) "A level rests on one PSU, so its standard error and interval are NA.",
    if (any(is.infinite(c(levels$conf_low, levels$conf_high)))) {
      "The data do not rule out a flat curve, so an interval has no limit."
    } else if (any(levels$cv_denominator > 0.2, na.rm = TRUE)) {
      sprintf(
        "The slope's standard error is %s of its value, above 0.2, so rely on the interval and not on `se`.",
        format_number(max(levels$cv_denominator, na.rm = TRUE), 2)
      )
    },
    if (any(outside)) {
      sprintf(
        "The data have `%s` from %s to %s, so the %s on extending the curve beyond them.", predictor,
        format_number(observed[1], 3), format_number(observed[2], 3),
        paste(name_few(format_number(levels$estimate[outside], 3), "level"), if (sum(outside) == 1) "rests" else "rest")
      )
    }
  ))
}
