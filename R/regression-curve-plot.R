# plot(fit, "predictor"): the curve, its band, and the PSUs' means.

# The `curves` have a row for each `x` and `case`, and the `points` one for each PSU. Where the predictor is no number,
# there are `labels` and `series` for plot_intervals() in their place.
curve_picture <- function(fit, predictor, level, newdata) {
  check_keeps_rows(fit, "a curve")
  predictor <- choose_predictor(predictor, "parm", fit)
  level <- check_level(level)
  held <- read_held_values(newdata, fit, predictor)
  observed <- fit$variables[[predictor]]
  if (is_quantity(fit, predictor)) {
    x <- seq(min(observed), max(observed), length.out = 61)
  } else {
    x <- sort(unique(as_column(observed, ticked(predictor))))
    x <- if (is.numeric(x)) x[unique(round(seq(1, length(x), length.out = 200)))] else x
  }
  rows <- do.call(rbind, lapply(fit_curves(fit, predictor, held), function(curve) curve$rows(x)))
  describe_held <- function(name, values) paste(name, trimws(format(values)))
  cases <- if (length(held) > 0) do.call(paste, c(unname(Map(describe_held, names(held), held)), sep = ", "))
  cases <- make.unique(c(cases, "Curve")[seq_len(nrow(held))])
  curves <- data.frame(x, case = factor(rep(cases, each = length(x)), cases), curve_band(fit, rows, level))
  is_share <- is_binomial(fit_family(fit)) || is_binary_fit(fit)
  outcome <- paste(if (is_share) "Share" else "Mean", names(fit$model)[1], sep = ": ")
  if (!is.numeric(x)) {
    series <- lapply(split(curves[-(1:2)], curves$case), function(case) unname(as.list(case)))
    xlab <- sprintf("%s, with %s interval", outcome, format_percent(level))
    return(list(labels = paste(predictor, x), series = if (length(series) > 1) series else unname(series), xlab = xlab))
  }
  points <- psu_means(fit, predictor, mean(rows[, ncol(rows)]))
  has_others <- length(setdiff(names(fit$variables), c(predictor, names(held)))) > 0
  note <- c(
    sprintf("Band: %s interval.", format_percent(level)), if (nrow(points) > 0) "Points: the PSUs' own means.",
    if (has_others) "The curve averages the other predictors."
  )
  list(curves = curves, points = points, xlab = predictor, ylab = outcome, note = paste(note, collapse = " "))
}

# Each point has its own degrees of freedom, so the band meets a mean where level_at()'s interval ends.
curve_band <- function(fit, rows, level) {
  contrasts <- without_offset(rows)
  link <- row_values(fit, rows)
  se <- replace(contrast_errors(fit, contrasts), unsupported_contrasts(fit, contrasts), NA)
  if (anyNA(se)) {
    warn("Some of the curve rests on one PSU, and has no band.")
  }
  limits <- t_interval(link, se, contrast_df(fit, contrasts), level)
  lapply(c(list(mean = link), limits), fit_family(fit)$linkinv)
}

# Each PSU's weighted mean `x` and `y`, and its `size` on the page. Outcomes are moved to the curve's `offset`.
psu_means <- function(fit, predictor, offset) {
  key <- with_role(fit$sample$ids, c("strata", "psu"))
  if (length(key) == 0) {
    return(data.frame(x = numeric(), y = numeric(), size = numeric()))
  }
  psu <- index_ids(if (is.null(fit$sample$rows)) key else take_ids(key, fit$sample$rows))$code
  shares <- row_shares(fit)
  y <- if (is_glm(fit)) fit$y else as.double(fit$model[[1]])
  shift <- frame_offset(fit$model) - offset
  link <- fit_family(fit)$link
  exposure <- if (link == "log") exp(shift) else 1
  answers <- (shares > 0) * if (is.null(fit[["trials"]])) 1 else fit$trials
  columns <- cbind(1, fit$variables[[predictor]], exposure, if (link == "identity") y - shift else y)
  sums <- rowsum(cbind(columns * shares, answers), psu)
  sums <- unname(sums[sums[, 1] > 0, , drop = FALSE])
  data.frame(x = sums[, 2] / sums[, 1], y = sums[, 4] / sums[, 3], size = pmax(sqrt(sums[, 5] / max(sums[, 5])), 0.3))
}

plot_curve <- function(picture, main, style) {
  curves <- split(picture$curves, picture$curves$case)
  style <- with_defaults(
    style, xlab = picture$xlab, ylab = picture$ylab, xlim = range(picture$curves$x),
    ylim = range(picture$curves[-(1:2)], picture$points$y, finite = TRUE), col = plot_colours(length(curves)),
    pch = 16, cex = 1.3, lty = 1, lwd = 2
  )
  lines <- lapply(style[c("col", "lty", "lwd")], rep_len, length(curves))
  previous <- set_par(style, mai = numeric(4), las = 1, cex.axis = 0.9, mgp = c(2, 0.5, 0), tcl = -0.25)
  on.exit(graphics::par(rev(previous)))
  figure <- open_figure(style, main, if (length(curves) > 1) c(list(legend = names(curves)), lines), picture$note)
  left <- max(text_width(0.9)(format_ticks(pretty(style$ylim)))) + 0.8 * figure$line
  margins <- pmax(c(figure$bottom + 2.7 * figure$line, left + 1.3 * figure$line, figure$top, 0.2), figure$margins)
  open_panel(margins, style$xlim, style$ylim)
  for (i in seq_along(curves)) {
    band <- stats::na.omit(curves[[i]])
    fill <- grDevices::adjustcolor(lines$col[i], 0.2)
    graphics::polygon(c(band$x, rev(band$x)), c(band$conf_low, rev(band$conf_high)), col = fill, border = NA)
  }
  grey <- grDevices::adjustcolor("grey25", psu_opacity(nrow(picture$points)))
  graphics::points(picture$points[c("x", "y")], pch = style$pch, cex = style$cex * picture$points$size, col = grey)
  for (i in seq_along(curves)) {
    graphics::lines(curves[[i]]$x, curves[[i]]$mean, col = lines$col[i], lty = lines$lty[i], lwd = lines$lwd[i])
  }
  for (side in 1:2) {
    graphics::axis(side, graphics::axTicks(side), format_ticks(graphics::axTicks(side)))
  }
  graphics::box(col = "grey60")
  graphics::title(xlab = style$xlab, line = 1.6)
  write_ylab(style$ylab, line = left / figure$line + 0.1)
}

ggplot_curve <- function(picture) {
  cases <- levels(picture$curves$case)
  band <- aes_columns(ymin = "conf_low", ymax = "conf_high", fill = "case")
  ggplot2::ggplot(picture$curves, aes_columns(x = "x")) +
    ggplot2::geom_ribbon(band, alpha = 0.2, show.legend = FALSE, na.rm = TRUE) +
    ggplot2::geom_point(
      aes_columns(y = "y"), picture$points,
      size = 2.5 * picture$points$size, colour = "grey25", alpha = psu_opacity(nrow(picture$points))
    ) +
    ggplot2::geom_line(aes_columns(y = "mean", colour = "case")) +
    ggplot2::scale_fill_manual(values = plot_colours(length(cases))) +
    ggplot_key(cases) +
    ggplot2::labs(x = picture$xlab, y = picture$ylab, caption = paste(strwrap(picture$note, 70), collapse = "\n"))
}
