#' @rdname stage_plan
#' @export
plot.stage_plan <- function(x, main = NULL, ...) {
  style <- plot_style(...)
  plot_profiles(take_profiles(x), plan_groups(x), x$problem, main, style)
  invisible(x)
}

#' @rdname stage_plan
#' @exportS3Method ggplot2::autoplot
autoplot.stage_plan <- function(object, ...) {
  check_dots(...)
  ggplot_profiles(take_profiles(object), plan_groups(object), object$problem)
}

plan_groups <- function(plan) {
  if (length(plan$problem$by) > 0) row_labels(plan$problem$by, names(plan$problem$by))
}

# For each stage after the first, named by its heading, a curve for each group.
take_profiles <- function(plan) {
  stages <- stats::setNames(seq_len(plan$problem$stages), size_headings(plan$problem$stages))
  lapply(stages[-1], function(stage) lapply(seq_along(plan$problem$groups), take_profile, plan = plan, stage = stage))
}

# `panels` are as take_profiles() gives them, and `groups` their curves' labels, or NULL for one curve.
plot_profiles <- function(panels, groups, problem, main, style) {
  count <- length(panels[[1]])
  style <- with_defaults(
    style, xlab = names(panels), ylim = profile_limits(panels),
    col = if (count > 7) "#0072B280" else plot_colours(count)
  )
  colours <- rep_len(style$col, count)
  margins <- c(4.2 + !is.null(style$sub), 5.5, if (is.null(main)) 1.5 else 3, 1)
  previous <- c(if (length(panels) > 1) graphics::par(mfrow = c(1, 2)), set_par(style, mar = margins))
  on.exit(graphics::par(rev(previous)))
  for (panel in seq_along(panels)) {
    draw_profiles(panels[[panel]], style$ylim, colours, problem, style)
    xlab <- if (is.character(style$xlab)) rep_len(style$xlab, 2)[panel] else style$xlab
    graphics::title(xlab = xlab, line = 2.6)
    graphics::title(sub = style$sub, line = 3.8)
    if (count == 1) {
      curve <- panels[[panel]][[1]]
      label_point(curve$take[curve$is_best], curve$value[curve$is_best], curve$label)
    } else if (panel == 1 && count <= 7) {
      labels <- fit_labels(groups, 0.25 * graphics::par("pin")[1], 0.85)
      graphics::legend("bottom", labels, col = colours, lwd = 2, bty = "n", cex = 0.85, ncol = min(3, count))
    }
  }
  graphics::title(main = main, outer = length(panels) > 1, line = if (length(panels) > 1) -1.8 else 1.4)
}

# From zero, so that the flatness is not exaggerated.
profile_limits <- function(panels) {
  curves <- unlist(panels, recursive = FALSE)
  best <- unlist(lapply(curves, function(curve) curve$value[curve$is_best]))
  top <- min(max(unlist(lapply(curves, `[[`, "value")), na.rm = TRUE), 2 * max(best))
  c(0, if (top > 0) 1.05 * top else 1)
}

# For takes around a group's best, the least cost or the largest CV with the other sizes chosen anew.
take_profile <- function(plan, group, stage) {
  problem <- plan$problem
  limits <- problem$groups[[group]]
  best <- plan$design[[size_names[stage]]][group]
  widest <- min(max(3 * max(plan$design[[size_names[stage]]]), 6), floor(limits$population[stage]))
  allowed <- c(limits$smallest[stage], limits$largest[stage])
  takes <- sort(unique(c(best, allowed[allowed <= widest], round(seq(1, widest, length.out = 60)))))
  if (is.null(problem$target)) {
    problem$budget <- if (length(problem$groups) == 1) problem$budget else plan$design$cost[group] * (1 + 1e-12)
  }
  problem$fixed_cost <- problem$fixed_cost / length(problem$groups)
  value_at <- function(take) {
    limits$smallest[stage] <- limits$largest[stage] <- take
    problem$groups <- list(limits)
    # A take that cannot meet the goal leaves a gap in the curve.
    tryCatch(svystage_error = function(error) NA, {
      evaluated <- evaluate_sizes(problem, 1, search_sizes(problem))
      cost <- evaluated$cost + problem$fixed_cost
      if (!is.null(problem$target)) cost else if (cost <= problem$budget) max(evaluated$precision[, 1]) else NA
    })
  }
  sizes <- unlist(plan$design[group, size_names[seq_len(problem$stages)]])
  list(
    take = takes, value = vapply(takes, value_at, 0), is_best = takes == best, allowed = allowed,
    label = paste(names(sizes), "=", format_count(sizes), collapse = ", ")
  )
}

# A curve has its `take`s, their `value`s, which `is_best`, and perhaps the range of takes that is `allowed`.
draw_profiles <- function(curves, ylim, colours, problem, style = list()) {
  style <- with_defaults(
    style, xlim = range(lapply(curves, `[[`, "take")), ylab = profile_heading(problem),
    lwd = 2, lty = 1, pch = 19, cex = 1.3
  )
  graphics::plot.new()
  graphics::plot.window(style$xlim, ylim, yaxs = "i")
  ticks <- graphics::axTicks(2)
  graphics::abline(h = ticks, col = "grey92")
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
  graphics::axis(2, ticks, profile_ticks(ticks, problem), las = 1)
  graphics::box(col = "grey60")
  graphics::title(ylab = style$ylab, line = 4.2)
}

# draw_profiles() as a ggplot. `panels` is a list of the groups' curves for each stage, named by its heading.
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
  ggplot2::ggplot(points, aes_columns(x = "take", y = "value", colour = "group")) +
    (if (nrow(limits) > 0) limit_lines) +
    ggplot2::geom_line(linetype = 3, na.rm = TRUE) +
    ggplot2::geom_line(data = open, na.rm = TRUE) +
    ggplot2::geom_point(data = points[points$is_best, ], size = 2.5) +
    (if (length(panels) > 1) ggplot2::facet_wrap("panel", scales = "free_x")) +
    ggplot2::scale_colour_manual(values = plot_colours(length(kinds))) +
    ggplot2::scale_y_continuous(labels = function(ticks) profile_ticks(replace(ticks, is.na(ticks), 0), problem)) +
    ggplot2::scale_x_continuous(breaks = function(range) unique(round(pretty(range)))) +
    ggplot2::coord_cartesian(ylim = profile_limits(panels)) +
    ggplot2::labs(x = if (length(panels) == 1) names(panels), y = profile_heading(problem), colour = NULL) +
    ggplot2::theme(legend.position = if (length(kinds) %in% 2:7) "top" else "none")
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
    return(format_short(ticks))
  }
  if (problem$measure == "cv") format_percent(ticks) else format(ticks)
}

# Below the point, and shifted to stay inside the panel.
label_point <- function(x, y, label) {
  half <- 0.55 * graphics::strwidth(label, cex = 0.9)
  edges <- graphics::par("usr")
  graphics::text(min(max(x, edges[1] + half), edges[2] - half), y, label, pos = 1, offset = 0.9, cex = 0.9)
}

# "250k", "1.5M"
format_short <- function(x) {
  power <- max(0, min(3, floor(log10(max(x, 1)) / 3)))
  ifelse(x == 0, "0", paste0(format_number(x / 1000^power), c("", "k", "M", "bn")[power + 1]))
}
