# Intervals in a panel for each scale: on one axis, a proportion would vanish beside an income.

# Each row's panel. Sizes within tenfold of a panel's largest share it.
scale_panels <- function(size) {
  largest <- size
  for (top in sort(unique(size), decreasing = TRUE)) {
    if (any(largest == top)) largest[size <= top & size >= top / 10] <- top
  }
  match(largest, unique(largest))
}

# plot_intervals() for each `panel`, one above the other, where the figure has the height for that.
plot_scales <- function(labels, series, panel, xlab, main, style, reference = NULL) {
  panels <- max(panel)
  # A panel's axis takes this many lines of text, and so do the titles above the first and below the last.
  frame <- 2.2 + 1.8 * (seq_len(panels) == 1 & !is.null(main)) + 1.3 * (seq_len(panels) == panels)
  spare_lines <- graphics::par("din")[2] / graphics::par("csi") - sum(frame + 0.8)
  if (any(panels == 1, !is.null(style$xlim), graphics::par("mfrow") > 1, spare_lines < 0)) {
    return(plot_intervals(labels, series, xlab, main, style, reference))
  }
  previous <- graphics::par(c("mfrow", "cex", "mai"))
  on.exit(graphics::par(previous))
  graphics::layout(matrix(seq_len(panels)), heights = frame + 0.8 + spare_lines * tabulate(panel) / length(panel))
  graphics::par(cex = previous$cex)
  for (at in seq_len(panels)) {
    rows <- panel == at
    look <- if (length(style$col) > 1) replace(style, "col", list(rep_len(style$col, length(rows))[rows])) else style
    last <- at == panels
    plot_intervals(
      labels[rows], lapply(series, lapply, `[`, rows), if (last) xlab, if (at == 1) main,
      look[last | !names(look) %in% c("xlab", "sub")], reference
    )
  }
}
