# Curves of a plan's cost or precision against its take.

# More curves than this cannot be told apart by colour.
most_named_curves <- 7

# `panels` is a list of the groups' curves for each stage, named by its heading. `groups` has the curves' labels, or is
# NULL for one curve.
plot_profiles <- function(panels, groups, problem, main, style) {
  count <- length(panels[[1]])
  named <- count <= most_named_curves
  style <- with_defaults(
    style, xlab = names(panels), ylab = profile_heading(problem), ylim = profile_limits(panels),
    col = if (named) plot_colours(count) else "#0072B280", lwd = if (named) 2 else 1, cex = if (named) 1.3 else 0.7
  )
  colours <- rep_len(style$col, count)
  previous <- set_par(style, mai = numeric(4), cex.axis = 0.85, mgp = c(2, 0.6, 0), tcl = -0.35)
  on.exit(graphics::par(rev(previous)))
  key <- if (count > 1 && named) list(legend = groups, col = colours, lwd = 2)
  figure <- open_figure(style, main, key, curves_note(count))

  ticks <- profile_ticks(pretty(style$ylim), problem)
  left <- max(text_width(graphics::par("cex.axis"))(ticks)) + 2.4 * figure$line
  outer <- pmax(c(figure$bottom + 2.7 * figure$line, left, figure$top + 0.9 * figure$line, 0.15), figure$margins)
  step <- (figure$size[1] - outer[2] - outer[4] + 0.2) / length(panels)
  for (panel in seq_along(panels)) {
    curves <- panels[[panel]]
    xlim <- if (is.null(style$xlim)) range(lapply(curves, `[[`, "take")) else style$xlim
    open_panel(outer + step * c(0, panel - 1, 0, length(panels) - panel), xlim, style$ylim, yaxs = "i")
    draw_profiles(curves, colours, style)
    xlab <- if (is.character(style$xlab)) rep_len(style$xlab, length(panels))[panel] else style$xlab
    write_across(figure, xlab, "lab", outer[2] + (panel - 0.5) * step - 0.1, max_width = step)
    if (panel == 1) {
      ticks <- graphics::axTicks(2)
      graphics::axis(2, ticks, profile_ticks(ticks, problem), las = 1)
      write_ylab(style$ylab, line = left / figure$line - 1.3)
    }
    if (count == 1) {
      label_point(curves[[1]]$take[curves[[1]]$is_best], curves[[1]]$value[curves[[1]]$is_best], curves[[1]]$label)
    }
  }
}

curves_note <- function(count) {
  if (count > most_named_curves) sprintf("A curve for each of %s groups. Points mark the plan.", format_count(count))
}

# From zero, so that the flatness is not exaggerated.
profile_limits <- function(panels) {
  curves <- unlist(panels, recursive = FALSE)
  best <- unlist(lapply(curves, function(curve) curve$value[curve$is_best]))
  top <- min(max(unlist(lapply(curves, `[[`, "value")), na.rm = TRUE), 2 * max(best))
  c(0, if (top > 0) 1.05 * top else 1)
}

# A curve has its `take`s, their `value`s, which `is_best`, and perhaps the range of takes that is `allowed`.
draw_profiles <- function(curves, colours, style) {
  style <- with_defaults(style, lty = 1, pch = 19)
  graphics::abline(h = graphics::axTicks(2), col = "grey92")
  limits <- take_limits(curves)
  if (length(limits) > 0) {
    graphics::abline(v = limits, col = "grey50", lty = 2)
    graphics::mtext(names(limits), at = limits, line = 0.1, cex = 0.8, col = "grey30")
  }
  for (group in seq_along(curves)) {
    curve <- curves[[group]]
    look <- lapply(style[c("lwd", "lty", "pch", "cex")], function(values) rep_len(values, group)[group])
    allowed <- is_allowed(curve)
    if (!all(allowed)) {
      graphics::lines(curve$take, curve$value, col = colours[group], lty = 3)
    }
    graphics::lines(curve$take[allowed], curve$value[allowed], col = colours[group], lwd = look$lwd, lty = look$lty)
    best <- curve$is_best
    graphics::points(curve$take[best], curve$value[best], col = colours[group], pch = look$pch, cex = look$cex)
  }
  takes <- graphics::axTicks(1)
  graphics::axis(1, takes[takes == round(takes)])
  graphics::box(col = "grey60")
}

# plot_profiles() as a ggplot.
ggplot_profiles <- function(panels, groups, problem) {
  kinds <- if (is.null(groups)) "" else groups
  tabulate_curve <- function(curve, group, panel) {
    data.frame(
      curve[c("take", "value", "is_best")], allowed = is_allowed(curve), group = factor(group, kinds),
      panel = factor(panel, names(panels))
    )
  }
  stack <- function(each) do.call(rbind, Map(each, panels, names(panels)))
  points <- stack(function(curves, panel) do.call(rbind, Map(tabulate_curve, curves, kinds, panel)))
  limits <- stack(function(curves, panel) {
    take <- unname(take_limits(curves))
    data.frame(take, panel = factor(rep(panel, length(take)), names(panels)))
  })
  limit_lines <- ggplot2::geom_vline(aes_columns(xintercept = "take"), limits, colour = "grey50", linetype = 2)
  # A fixed take is a point, through which no line runs.
  open <- points[points$allowed & stats::ave(points$allowed, points$panel, points$group, FUN = sum) > 1, ]
  named <- length(kinds) <= most_named_curves
  faint <- rep("#0072B280", length(kinds))
  ggplot2::ggplot(points, aes_columns(x = "take", y = "value", colour = "group")) +
    (if (nrow(limits) > 0) limit_lines) +
    ggplot2::geom_line(linetype = 3, na.rm = TRUE) +
    ggplot2::geom_line(data = open, na.rm = TRUE) +
    ggplot2::geom_point(data = points[points$is_best, ], size = if (named) 2.5 else 1.2) +
    (if (length(panels) > 1) ggplot2::facet_wrap("panel", scales = "free_x")) +
    (if (named) ggplot_key(kinds) else ggplot2::scale_colour_manual(values = faint, guide = "none")) +
    ggplot2::scale_y_continuous(labels = function(ticks) profile_ticks(replace(ticks, is.na(ticks), 0), problem)) +
    ggplot2::scale_x_continuous(breaks = function(range) unique(round(pretty(range)))) +
    ggplot2::coord_cartesian(ylim = profile_limits(panels)) +
    ggplot2::labs(x = if (length(panels) == 1) names(panels), y = profile_heading(problem)) +
    ggplot2::labs(caption = curves_note(length(kinds)))
}

is_allowed <- function(curve) {
  curve$take >= c(curve$allowed, 0)[1] & curve$take <= c(curve$allowed[2], Inf)[1]
}

# The takes at which a limit cuts a curve short, named by the argument that sets it.
take_limits <- function(curves) {
  cut_short <- Filter(function(curve) !all(is_allowed(curve)), curves)
  limits <- vapply(cut_short, function(curve) curve$allowed[2], 0)
  names(limits) <- vapply(cut_short, function(curve) if (diff(curve$allowed) == 0) "fixed" else "max", "")
  limits[!duplicated(limits)]
}

profile_heading <- function(problem) {
  if (is.null(problem$target)) {
    sprintf("Largest %s for the budget", measure_words[[problem$measure]])
  } else {
    "Cost to meet the targets"
  }
}

profile_ticks <- function(ticks, problem) {
  if (!is.null(problem$target)) {
    # "250k", "1.5M"
    power <- max(0, min(3, floor(log10(max(ticks, 1)) / 3)))
    return(ifelse(ticks == 0, "0", paste0(format_number(ticks / 1000^power), c("", "k", "M", "bn")[power + 1])))
  }
  if (problem$measure == "cv") format_percent(ticks) else format(ticks)
}

# Below the point, and shifted to stay inside the panel.
label_point <- function(x, y, label) {
  edges <- graphics::par("usr")
  cex <- 0.9 * min(1, diff(edges[1:2]) / graphics::strwidth(label))
  half <- 0.55 * graphics::strwidth(label, cex = cex)
  graphics::text(min(max(x, edges[1] + half), edges[2] - half), y, label, pos = 1, offset = 0.9, cex = cex)
}
