# A row per label, with a point and its interval for each series. `series` is a list with, for each, a list of the
# estimates, the lower limits and the upper limits; with several, its names make the legend. A dashed line marks
# `reference`, unless it is NULL. Many rows continue in a second column. Of more than can be read, those with the
# highest and lowest estimates are shown.

# The rows that can be read in two columns at 5 by 4 inches.
most_plot_rows <- 52

series_shapes <- c(19, 17, 15, 18, 1, 2, 0)

plot_intervals <- function(labels, series, xlab, main, style = list(), reference = 0) {
  series <- lapply(series, lapply, rep_len, length(labels))
  style <- with_defaults(
    style, xlab = xlab, xlim = interval_range(series, reference), col = plot_colours(length(series)),
    pch = series_shapes, lty = 1, lwd = 2, cex = 1
  )
  previous <- set_par(style, mai = numeric(4), yaxs = "i", cex.axis = 0.85, mgp = c(2, 0.4, 0), tcl = -0.3)
  on.exit(graphics::par(rev(previous)))
  looks <- lapply(style[c("col", "pch", "lwd", "lty", "cex")], rep_len, length(series))
  key <- if (length(series) > 1) c(list(legend = names(series)), looks[names(looks) != "cex"])
  figure <- open_figure(style, main, key)
  grid <- lay_out_rows(figure, length(labels), style)
  shown <- extreme_rows(series, grid$rows * grid$columns)
  figure$bottom <- figure$bottom + write_across(figure, rows_note(length(shown), length(labels)), "sub", cex = 0.7)

  width <- text_width(grid$cex)
  lines <- min(3, floor(grid$pitch / (grid$cex * figure$line)))
  step <- (figure$size[1] - grid$indent) / grid$columns
  text <- fit_labels(labels[shown], (if (grid$columns > 1) 0.52 else 0.45) * step, width, lines)
  tick <- max(text_width(graphics::par("cex.axis"))(format_ticks(pretty(style$xlim))))
  sides <- pmax(c(max(width(text)) + 0.15, max(0.1, tick / 2 + 0.05)), figure$margins[c(2, 4)] / grid$columns)
  centre <- if (grid$columns == 1) (figure$size[1] + grid$indent + sides[1] - sides[2]) / 2 else figure$size[1] / 2
  figure$bottom <- figure$bottom + write_across(figure, style$xlab, "lab", centre, cex = 0.9 * graphics::par("cex.lab"))
  ends <- pmax(c(figure$bottom + 1.4 * figure$line, figure$top), figure$margins[c(1, 3)])
  for (column in seq_len(grid$columns)) {
    in_column <- which((seq_along(shown) - 1) %/% grid$rows + 1 == column)
    at <- grid$rows + 1 - seq_along(in_column)
    ylim <- if (is.null(style$ylim)) c(0.5, grid$rows + 0.5) else style$ylim
    mai <- c(ends[1], grid$indent + (column - 1) * step + sides[1], ends[2], (grid$columns - column) * step + sides[2])
    open_panel(mai, style$xlim, ylim)
    graphics::abline(h = at, col = "grey92")
    graphics::abline(v = reference, col = "grey50", lty = 2)
    # With one series, a vector of colours runs over the rows.
    colours <- if (length(series) == 1) list(rep_len(style$col, length(labels))[shown[in_column]]) else looks$col
    draw_series(lapply(series, lapply, `[`, shown[in_column]), at, replace(looks, "col", list(colours)), grid$pitch)
    ticks <- graphics::axTicks(1)
    graphics::axis(1, ticks, format_ticks(ticks), gap.axis = 0.6)
    visible <- ifelse(at >= min(ylim) & at <= max(ylim), text[in_column], "")
    graphics::text(
      graphics::grconvertX(0, "npc") - graphics::xinch(0.06), at, visible, adj = c(1, 0.5), cex = grid$cex, xpd = NA
    )
    graphics::box(col = "grey60")
    write_ylab(if (column == 1) style$ylab, line = sides[1] / figure$line + 0.1)
  }
}

interval_range <- function(series, reference) {
  values <- c(reference, unlist(series, use.names = FALSE))
  if (any(is.finite(values))) range(values, finite = TRUE) else 0:1
}

# The `columns` and the `rows` in each, the rows' `pitch` in inches, the labels' `cex`, and the `indent` for `ylab`.
lay_out_rows <- function(figure, count, style) {
  points <- graphics::par("ps") * graphics::par("cex")
  height <- figure$size[2] - figure$top - figure$bottom - figure$line * (1.4 + 1.1 * !is.null(style$xlab))
  # Labels of under 6 points cannot be read, and under 8 they are worth another column. `ylim` counts in one.
  most <- max(floor(height * 72 / 6.6), 2)
  widest <- if (is.null(style$ylim)) max(floor(figure$size[1] / 2.2), 1) else 1
  columns <- max(min(ceiling(count / max(height * 72 / 8.5, 2)), widest), 1)
  rows <- ceiling(count / columns)
  if (rows > most && is.null(style$ylim)) {
    rows <- max(floor(height * 72 / 8) - 1, 2)
  }
  pitch <- max(height, 0.1) / if (is.null(style$ylim)) rows else abs(diff(style$ylim))
  list(
    columns = columns, rows = rows, pitch = pitch, cex = min(if (columns > 1) 7.5 else 10, 0.92 * 72 * pitch, points) /
      points, indent = if (is.null(style$ylab)) 0 else 1.3 * figure$line
  )
}

# The positions of at most `most` rows.
extreme_rows <- function(series, most) {
  estimates <- unname(lapply(series, `[[`, 1))
  highest <- order(-do.call(pmax, c(estimates, na.rm = TRUE)))
  lowest <- order(do.call(pmin, c(estimates, na.rm = TRUE)))
  sort(utils::head(unique(c(rbind(highest, lowest))), most))
}

rows_note <- function(shown, count) {
  if (shown < count) sprintf("The %d highest and lowest of %s rows.", shown, format_count(count))
}

draw_series <- function(series, at, looks, pitch) {
  apart <- min(0.25, 0.75 / length(series))
  size <- min(1, max(0.4, pitch * if (length(series) > 1) 12 * apart else 6))
  for (i in seq_along(series)) {
    y <- at - apart * (i - (length(series) + 1) / 2)
    colour <- looks$col[[i]]
    graphics::segments(series[[i]][[2]], y, series[[i]][[3]], y, colour, lwd = size * looks$lwd[i], lty = looks$lty[i])
    graphics::points(series[[i]][[1]], y, col = colour, pch = looks$pch[i], cex = size * looks$cex[i])
  }
}

# plot_intervals() as a ggplot, for autoplot() methods. Rows with different values of `scale` get axes of their own.
ggplot_intervals <- function(labels, series, xlab, reference = 0, scale = 1) {
  series <- lapply(series, lapply, rep_len, length(labels))
  shown <- extreme_rows(series, most_plot_rows)
  note <- rows_note(length(shown), length(labels))
  scale <- rep_len(scale, length(labels))[shown]
  labels <- make.unique(paste(labels))[shown]
  grid <- lay_out_facets(scale, height = ggplot_size[2] - 0.7 - 0.4 * (length(series) > 1) - 0.2 * !is.null(note))
  column <- function(i) unlist(lapply(series, function(one) one[[i]][shown]), use.names = FALSE)
  kinds <- if (is.null(names(series))) seq_along(series) else names(series)
  points <- data.frame(
    label = factor(labels, rev(labels)), series = factor(rep(kinds, each = length(labels)), kinds),
    estimate = column(1), low = column(2), high = column(3), panel = grid$panel
  )
  points$order <- -as.integer(points$series)
  text <- fit_labels(labels, grid$max_width, guessed_width(grid$points), min(3, floor(60 * grid$pitch / grid$points)))
  apart <- ggplot2::position_dodge(width = min(0.25 * max(length(series), 2), 0.75))
  size <- min(2, max(0.8, 20 * grid$pitch / length(series)))
  mapping <- aes_columns(x = "estimate", y = "label", colour = "series", shape = "series", group = "order")
  ggplot2::ggplot(points, mapping) +
    (if (!is.null(reference)) ggplot2::geom_vline(xintercept = reference, colour = "grey50", linetype = 2)) +
    ggplot2::geom_linerange(aes_columns(xmin = "low", xmax = "high"), position = apart, na.rm = TRUE) +
    ggplot2::geom_point(position = apart, size = size, na.rm = TRUE) +
    (if (max(grid$panel) > 1) interval_facets(points, rep(scale, length(series)), grid$columns)) +
    ggplot_key(kinds, rep_len(series_shapes, length(kinds))) +
    ggplot2::scale_x_continuous(
      labels = format_ticks, n.breaks = if (grid$columns > 1) 4, guide = ggplot2::guide_axis(check.overlap = TRUE)
    ) +
    ggplot2::scale_y_discrete(labels = stats::setNames(text, labels)) +
    ggplot2::labs(x = if (is.character(xlab)) wrap_labels(xlab, 4.9, guessed_width(9.5)) else xlab, y = NULL) +
    ggplot2::labs(caption = note) +
    ggplot2::theme(
      axis.text.y = ggplot2::element_text(size = grid$points), plot.margin = ggplot2::margin(5, 14, 5, 5),
      axis.title.x = ggplot2::element_text(size = 9.5, hjust = 1)
    )
}

# Each row's `panel`, the `columns` of panels, the rows' `pitch` and the labels' `max_width` in inches, and
# their `points`.
lay_out_facets <- function(scale, height) {
  scale <- match(scale, unique(scale))
  rows <- tabulate(scale)
  parts <- ceiling(rows / (most_plot_rows / 2))
  part <- ceiling(stats::ave(scale, scale, FUN = seq_along) / ceiling(rows / parts)[scale])
  panel <- (cumsum(parts) - parts)[scale] + part
  pitch_with <- function(columns) {
    stacked <- ceiling(max(panel) / columns)
    (height - 0.3 * (stacked - 1)) / stacked / max(tabulate(panel))
  }
  columns <- min(which(vapply(1:2, pitch_with, 0) >= 0.1), 3, max(panel))
  pitch <- pitch_with(columns)
  list(
    panel = panel, columns = columns, pitch = pitch, max_width = 0.5 * ggplot_size[1] / columns,
    points = max(min(c(9, 7, 6.5)[columns], 0.92 * 72 * pitch), 5)
  )
}

# Panels of one scale span the same range.
interval_facets <- function(points, scale, columns) {
  spans <- lapply(split(points, scale), function(of_scale) {
    expand.grid(panel = unique(of_scale$panel), estimate = interval_range(of_scale[c("estimate", "low", "high")], NULL))
  })
  list(
    ggplot2::geom_blank(aes_columns(x = "estimate"), do.call(rbind, spans), inherit.aes = FALSE),
    ggplot2::facet_wrap("panel", ncol = columns, scales = "free"),
    ggplot2::theme(strip.text = ggplot2::element_blank())
  )
}
