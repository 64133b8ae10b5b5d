# What all plots share: their style, and a figure whose title, legend and notes always fit.

# Okabe and Ito's colours, which stay distinct with colour blindness.
plot_colours <- function(count) {
  rep_len(c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F"), count)
}

# What a plot applies itself; any other setting of par() holds while it is drawn.
direct_style <- c("xlab", "ylab", "sub", "xlim", "ylim", "col", "pch", "lty", "lwd", "cex")
par_style <- c(
  "adj", "ann", "bg", "bty", "family", "fg", "font", "lab", "las", "lend", "ljoin", "mai", "mar", "mgp", "tck", "tcl",
  "xaxs", "xaxt", "xpd", "yaxs", "yaxt", outer(c("cex", "col", "font"), c(".axis", ".lab", ".main", ".sub"), paste0)
)

# The graphical arguments in a plot method's `...`, checked.
plot_style <- function(...) {
  check_dots(..., allowed = c(direct_style, par_style))
  style <- Filter(Negate(is.null), list(...))
  for (name in intersect(names(style), c("xlim", "ylim"))) {
    if (length(unique(check_numbers(style[[name]], name))) != 2 || length(style[[name]]) != 2) {
      abort("`%s` must be two different numbers, not %s.", name, describe(style[[name]]))
    }
  }
  for (name in intersect(names(style), c("lwd", "cex"))) {
    check_numbers(style[[name]], name, above = 0)
  }
  with_context(grDevices::col2rgb(style[["col"]]), "`col` cannot be used")
  style
}

# The user's style, and the plot's own choices in `...` for what it leaves open.
with_defaults <- function(style, ...) {
  defaults <- list(...)
  defaults[names(style)] <- style
  defaults
}

# Sets the plot's own par() settings in `...` and then the user's. Returns the old ones, for on.exit().
set_par <- function(style, ...) {
  with_context(graphics::par(c(list(...), style[names(style) %in% par_style])), "A graphical argument cannot be used")
}

# Starts a figure, and draws its title and legend at the top and its `note` and subtitle at the bottom. `key` is NULL,
# or a list of arguments for legend(). Returns the figure's `size`, the height of a `line` of text, the `margins` that
# the user asked for, and what is taken up at the `top` and the `bottom`, all in inches. Call set_par() first, with
# `mai` at zero.
open_figure <- function(style, main, key = NULL, note = NULL) {
  graphics::plot.new()
  figure <- list(size = graphics::par("fin"), margins = graphics::par("mai"), top = 0.08, bottom = 0.04)
  figure$line <- graphics::par("cin")[2] * graphics::par("cex")
  figure$top <- figure$top + write_across(figure, main, "main", from_top = TRUE)
  figure$top <- figure$top + draw_key(figure, key)
  figure$bottom <- figure$bottom + write_across(figure, note, "sub", cex = 0.7)
  figure$bottom <- figure$bottom + write_across(figure, style$sub, "sub")
  figure
}

# Starts a panel of the open figure, with the margins `mai`.
open_panel <- function(mai, xlim, ylim, ...) {
  graphics::par(mai = mai)
  graphics::par(new = TRUE)
  graphics::plot.new()
  graphics::plot.window(xlim, ylim, ...)
}

# From inches within the figure to the coordinates of its panel.
figure_point <- function(figure, x, y) {
  list(x = graphics::grconvertX(x / figure$size[1], "nfc"), y = graphics::grconvertY(y / figure$size[2], "nfc"))
}

# Writes next to what the figure has at its top or bottom, as near the `centre` as the text allows, in par()'s style for
# this `kind` of text. Returns the height that it took.
write_across <- function(figure, text, kind, centre = figure$size[1] / 2, from_top = FALSE,
                         cex = graphics::par(paste0("cex.", kind)), max_width = figure$size[1] - 0.2) {
  if (length(text) == 0 || identical(text, "") || !graphics::par("ann")) {
    return(0)
  }
  font <- graphics::par(paste0("font.", kind))
  width <- function(text) graphics::strwidth(text, "inches", cex = cex, font = font)
  if (!is.language(text)) {
    text <- wrap_labels(paste(text, collapse = "\n"), max_width / 0.85, width)
  }
  cex <- cex * min(1, 0.97 * max_width / width(text))
  height <- graphics::strheight(text, "inches", cex = cex, font = font) + 0.5 * cex * figure$line
  half <- width(text) / 2 + 0.1
  at <- figure_point(
    figure, max(min(centre, figure$size[1] - half), half),
    if (from_top) figure$size[2] - figure$top - height / 2 else figure$bottom + height / 2
  )
  graphics::text(at, labels = text, cex = cex, font = font, col = graphics::par(paste0("col.", kind)), xpd = NA)
  height
}

# The vertical axis's title, made small enough for the figure.
write_ylab <- function(ylab, line) {
  if (length(ylab) > 0) {
    max_width <- graphics::par("pin")[2] + 2 * min(graphics::par("mai")[c(1, 3)]) - 0.1
    cex <- graphics::par("cex.lab")
    graphics::title(ylab = ylab, line = line, cex.lab = cex * min(1, max_width / text_width(cex)(ylab)))
  }
}

# A legend across the figure, in as many rows as it needs. Returns its height.
draw_key <- function(figure, key, cex = 0.8) {
  if (is.null(key)) {
    return(0)
  }
  symbol <- 3 * cex * graphics::par("cin")[1] * graphics::par("cex") + 0.1
  laid_out <- lay_out_key(key$legend, figure$size[1] - 0.2, symbol, text_width(cex))
  key$legend <- paste0(laid_out$labels, " ")
  at <- figure_point(figure, figure$size[1] / 2, figure$size[2] - figure$top + 0.4 * cex * figure$line)
  do.call(graphics::legend, c(
    at, key, list(ncol = laid_out$columns, cex = cex, seg.len = 1.2, x.intersp = 0.6, bty = "n", xjust = 0.5, xpd = NA)
  ))
  (ceiling(length(key$legend) / laid_out$columns) + 0.3) * cex * figure$line
}

# As many `columns` as fit in the `max_width`. The `labels` are shortened only to save a fourth row.
lay_out_key <- function(labels, max_width, symbol, width) {
  count <- length(labels)
  fitting <- max(1, floor(max_width / (max(width(labels)) + symbol)), ceiling(count / 3) - (count == 7))
  columns <- ceiling(count / ceiling(count / fitting))
  list(columns = columns, labels = shorten_labels(labels, max_width / columns - symbol, width))
}

# "20,000" rather than "2e+04".
format_ticks <- function(ticks) {
  format(ticks, big.mark = ",", scientific = 3, trim = TRUE, digits = 12)
}

# ggplot2::aes() from the names of columns, which R's code checks would take for unknown variables.
aes_columns <- function(...) {
  do.call(ggplot2::aes, lapply(list(...), as.name))
}

# A ggplot does not know its size, so it is laid out for this one, in inches.
ggplot_size <- c(5, 4)

# Colours and a legend that fits, for a ggplot whose series are named `kinds`.
ggplot_key <- function(kinds, shapes = NULL) {
  laid_out <- lay_out_key(kinds, ggplot_size[1] - 0.3, 0.35, guessed_width(8.5))
  guide <- ggplot2::guide_legend(ncol = laid_out$columns)
  list(
    ggplot2::scale_colour_manual(NULL, values = plot_colours(length(kinds)), labels = laid_out$labels, guide = guide),
    if (!is.null(shapes)) {
      ggplot2::scale_shape_manual(NULL, values = shapes, labels = laid_out$labels, guide = guide)
    },
    # A legend is placed over the panel, so it must spread to the left, where the axis leaves room.
    ggplot2::theme(
      legend.position = if (length(kinds) > 1) "top" else "none", legend.justification = "right",
      legend.text = ggplot2::element_text(size = 8.5), legend.key.height = ggplot2::unit(10, "pt"),
      legend.margin = ggplot2::margin(), legend.box.spacing = ggplot2::unit(4, "pt")
    )
  )
}
