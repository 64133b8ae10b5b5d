#' @rdname choi_lm-methods
#' @export
plot.choi_lm <- function(x, parm = NULL, main = NULL, ...) {
  style <- plot_style(...)
  slopes <- chosen_slopes(x, parm)
  terms <- levels(slopes$term)
  if (length(terms) > 9) {
    abort("There is room for 9 coefficients, not %d. Choose them with `parm`.", length(terms))
  }
  margins <- c(2.5 + 1.5 * sum(!is.null(style$xlab), !is.null(style$sub)), 4.2, if (is.null(main)) 1.5 else 3, 1)
  previous <- if (length(terms) > 1) graphics::par(mfrow = rev(grDevices::n2mfrow(length(terms))))
  on.exit(graphics::par(rev(previous)))
  previous <- c(previous, set_par(style, mar = margins, las = 1))
  for (term in terms) {
    draw_shrinkage(slopes[slopes$term == term, ], term, style)
  }
  graphics::title(main = main, outer = length(terms) > 1, line = if (length(terms) > 1) -1.8 else 1.5)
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
  ggplot2::ggplot(points, aes_columns(x = "kind", y = "estimate", group = "line")) +
    ggplot2::geom_line(colour = colours[1], alpha = opacity, na.rm = TRUE) +
    ggplot2::geom_point(colour = colours[1], alpha = opacity, na.rm = TRUE) +
    ggplot2::geom_hline(aes_columns(yintercept = "mean"), unique(points[1:2]), colour = colours[2], linetype = 2) +
    ggplot2::facet_wrap("term", scales = "free_y") +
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

draw_shrinkage <- function(slopes, term, style) {
  colours <- plot_colours(2)
  style <- with_defaults(
    style, xlim = c(-0.15, 1.15), ylim = range(slopes$direct, slopes$shrunk, na.rm = TRUE), pch = 16, cex = 0.8,
    col = grDevices::adjustcolor(colours[1], psu_opacity(nrow(slopes))), lty = 1, lwd = 1
  )
  graphics::plot.new()
  graphics::plot.window(style$xlim, style$ylim)
  graphics::segments(0, slopes$direct, 1, slopes$shrunk, col = style$col, lty = style$lty, lwd = style$lwd)
  graphics::points(numeric(nrow(slopes)), slopes$direct, col = style$col, pch = style$pch, cex = style$cex)
  graphics::points(rep(1, nrow(slopes)), slopes$shrunk, col = style$col, pch = style$pch, cex = style$cex)
  graphics::abline(h = slopes$mean[1], col = colours[2], lwd = 2, lty = 2)
  graphics::mtext("- - Common mean", adj = 1, col = colours[2], cex = 0.8 * graphics::par("cex"))
  graphics::axis(1, 0:1, c("Direct", "Shrunk"), gap.axis = -1)
  graphics::axis(2)
  graphics::box(col = "grey60")
  graphics::title(ylab = if (is.null(style$ylab)) fit_labels(term, graphics::par("pin")[2]) else style$ylab)
  graphics::title(xlab = style$xlab, line = 2.5)
  graphics::title(sub = style$sub, line = graphics::par("mar")[1] - 1.5)
}
