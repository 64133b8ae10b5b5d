#' @rdname choi_lm-methods
#' @export
plot.choi_lm <- function(x, parm = NULL, main = NULL, ...) {
  style <- plot_style(...)
  slopes <- chosen_slopes(x, parm)
  terms <- levels(slopes$term)
  if (length(terms) > 9) {
    abort("There is room for 9 coefficients, not %d. Choose them with `parm`.", length(terms))
  }
  grid <- rev(grDevices::n2mfrow(length(terms)))
  cex <- c(0.9, 0.8, 0.65)[grid[2]]
  previous <- set_par(style, mai = numeric(4), las = 1, cex.axis = cex, mgp = c(2, 0.4, 0), tcl = -0.25)
  on.exit(graphics::par(rev(previous)))
  figure <- open_figure(style, main, list(legend = "Common mean", col = plot_colours(2)[2], lwd = 2, lty = 2))
  figure$bottom <- figure$bottom + write_across(figure, style$xlab, "lab")
  outer <- pmax(c(figure$bottom, if (is.null(style$ylab)) 0 else 1.3 * figure$line, figure$top, 0), figure$margins)
  cell <- (figure$size - outer[2:1] - outer[4:3]) / grid[2:1]
  headings <- shorten_labels(terms, cell[1] - 0.2, text_width(cex))
  for (i in seq_along(terms)) {
    term_slopes <- slopes[slopes$term == terms[i], ]
    ylim <- range(term_slopes$direct, term_slopes$shrunk, na.rm = TRUE)
    look <- with_defaults(style, xlim = c(-0.25, 1.25), ylim = ylim)
    left <- max(text_width(cex)(format(pretty(look$ylim)))) + 0.7 * figure$line
    before <- c((i - 1) %/% grid[2], (i - 1) %% grid[2])
    after <- grid - 1 - before
    around <- c(after[1] * cell[2], before[2] * cell[1], before[1] * cell[2], after[2] * cell[1])
    open_panel(outer + around + c(1.5 * figure$line, left, 1.2 * cex * figure$line, 0.08), look$xlim, look$ylim)
    draw_shrinkage(term_slopes, look)
    graphics::mtext(headings[i], line = 0.15, adj = 1, cex = cex * graphics::par("cex"))
    write_ylab(if (before[2] == 0) style$ylab, line = left / figure$line + 0.1)
  }
  invisible(x)
}

#' @rdname choi_lm-methods
#' @exportS3Method ggplot2::autoplot
autoplot.choi_lm <- function(object, parm = NULL, ...) {
  check_dots(...)
  slopes <- chosen_slopes(object, parm)
  points <- data.frame(
    slopes[c("term", "mean")], line = seq_len(nrow(slopes)), row.names = NULL,
    kind = rep(c("Direct", "Shrunk"), each = nrow(slopes)), estimate = c(slopes$direct, slopes$shrunk)
  )
  colours <- plot_colours(2)
  opacity <- psu_opacity(object$units[["psu"]])
  terms <- levels(slopes$term)
  panel_width <- ggplot_size[1] / grDevices::n2mfrow(length(terms))[1] - 0.55
  headings <- stats::setNames(shorten_labels(terms, panel_width, guessed_width(8)), terms)
  ggplot2::ggplot(points, aes_columns(x = "kind", y = "estimate", group = "line")) +
    ggplot2::geom_line(colour = colours[1], alpha = opacity, na.rm = TRUE) +
    ggplot2::geom_point(colour = colours[1], alpha = opacity, na.rm = TRUE) +
    ggplot2::geom_hline(aes_columns(yintercept = "mean"), unique(points[1:2]), colour = colours[2], linetype = 2) +
    ggplot2::facet_wrap("term", scales = "free_y", labeller = ggplot2::as_labeller(headings)) +
    ggplot2::theme(strip.text = ggplot2::element_text(size = 8)) +
    ggplot2::labs(x = NULL, y = "Each PSU's coefficient", caption = "The dashed line is the common mean.")
}

# A row for each PSU and chosen coefficient, with its common `mean`.
chosen_slopes <- function(fit, parm) {
  terms <- unique(if (is.null(parm)) slope_terms(fit) else choose_terms(parm, "parm", fit))
  check_not_aliased(fit, terms)
  slopes <- fit$slopes[c("direct", "shrunk")]
  slopes$term <- factor(names(fit$coefficients), terms)
  slopes$mean <- unname(fit$coefficients)
  slopes[!is.na(slopes$term), ]
}

psu_opacity <- function(psus) {
  min(0.9, max(0.1, 4 / sqrt(psus)))
}

draw_shrinkage <- function(slopes, style) {
  colours <- plot_colours(2)
  style <- with_defaults(
    style, pch = 16, cex = 0.8, col = grDevices::adjustcolor(colours[1], psu_opacity(nrow(slopes))), lty = 1, lwd = 1
  )
  graphics::segments(0, slopes$direct, 1, slopes$shrunk, col = style$col, lty = style$lty, lwd = style$lwd)
  graphics::points(numeric(nrow(slopes)), slopes$direct, col = style$col, pch = style$pch, cex = style$cex)
  graphics::points(rep(1, nrow(slopes)), slopes$shrunk, col = style$col, pch = style$pch, cex = style$cex)
  graphics::abline(h = slopes$mean[1], col = colours[2], lwd = 2, lty = 2)
  graphics::axis(1, 0:1, c("Direct", "Shrunk"), gap.axis = -1)
  graphics::axis(2)
  graphics::box(col = "grey60")
}
