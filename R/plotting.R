# Pieces that several plot methods share.

# Okabe and Ito's colours, which stay distinct with colour blindness.
plot_colours <- function(count) {
  rep_len(c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F"), count)
}

# Cuts the middle out of labels wider than `inches`, since names tend to differ at their ends.
fit_labels <- function(labels, inches, cex = 1) {
  vapply(labels, USE.NAMES = FALSE, FUN.VALUE = "", function(label) {
    shown <- label
    keep <- nchar(label) %/% 2
    while (keep > 2 && graphics::strwidth(shown, "inches", cex = cex) > inches) {
      keep <- keep - 1
      shown <- paste0(substr(label, 1, keep), "...", substring(label, nchar(label) - keep + 1))
    }
    shown
  })
}

# A row per label, with a point and its interval for each series: a list of estimate, low and high.
plot_intervals <- function(labels, series, xlab, main) {
  line <- graphics::par("csi")
  cex <- max(0.5, min(1, (graphics::par("fin")[2] / line - 7) / length(labels)))
  labels <- fit_labels(labels, 0.45 * graphics::par("fin")[1], cex)
  top <- 1 + (length(series) > 1) + 2 * !is.null(main)
  margins <- c(4.2 * line, max(graphics::strwidth(labels, "inches", cex = cex)) + 1.2 * line, top * line, line)
  previous <- graphics::par(mai = margins)
  on.exit(graphics::par(previous))

  rows <- rev(seq_along(labels))
  graphics::plot.new()
  graphics::plot.window(range(0, unlist(series), finite = TRUE), c(0.5, length(labels) + 0.5), yaxs = "i")
  graphics::abline(h = rows, col = "grey92")
  graphics::abline(v = 0, col = "grey50", lty = 2)
  colours <- plot_colours(length(series))
  shapes <- c(19, 17)[seq_along(series)]
  for (i in seq_along(series)) {
    at <- rows - 0.25 * (i - (length(series) + 1) / 2)
    graphics::segments(series[[i]][[2]], at, series[[i]][[3]], at, col = colours[i], lwd = 2)
    graphics::points(series[[i]][[1]], at, col = colours[i], pch = shapes[i], cex = cex)
  }
  graphics::axis(1)
  graphics::mtext(labels, side = 2, line = 0.5, at = rows, las = 1, cex = cex * graphics::par("cex"))
  graphics::box(col = "grey60")
  graphics::title(xlab = xlab, line = 2.6)
  graphics::title(main = main, line = top - 1.5)
  if (length(series) > 1) {
    graphics::legend(
      mean(graphics::par("usr")[1:2]), graphics::par("usr")[4], paste0(names(series), "   "),
      col = colours, pch = shapes, lwd = 2, horiz = TRUE, bty = "n", xjust = 0.5, yjust = 0, xpd = NA
    )
  }
}
