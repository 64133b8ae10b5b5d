#' @rdname stage_plan
#' @export
plot.stage_plan <- function(x, main = NULL, ...) {
  check_dots(...)
  problem <- x$problem
  stages <- seq_len(problem$stages)[-1]
  groups <- seq_along(problem$groups)
  colours <- if (length(groups) > 7) rep("#0072B280", length(groups)) else plot_colours(length(groups))
  curves <- lapply(stages, function(stage) lapply(groups, take_profile, plan = x, stage = stage))
  values <- unlist(lapply(unlist(curves, recursive = FALSE), `[[`, "value"))
  best <- vapply(curves[[1]], function(curve) curve$value[curve$is_best], 0)
  # From zero, so that the flatness is not exaggerated.
  ylim <- c(0, 1.05 * min(max(values, na.rm = TRUE), 2 * max(best)))

  previous <- graphics::par(c(
    list(mar = c(4.2, 5.5, if (is.null(main)) 1.5 else 3, 1)), if (length(stages) > 1) list(mfrow = c(1, 2))
  ))
  on.exit(graphics::par(previous))
  for (panel in seq_along(stages)) {
    draw_profiles(curves[[panel]], ylim, colours, problem)
    graphics::title(xlab = size_headings(problem$stages)[stages[panel]], line = 2.6)
    if (length(groups) == 1) {
      sizes <- unlist(x$design[size_names[seq_len(problem$stages)]])
      label <- paste(names(sizes), "=", format_count(sizes), collapse = ", ")
      label_point(sizes[stages[panel]], best, label)
    } else if (panel == 1 && length(groups) <= 7) {
      labels <- fit_labels(row_labels(problem$by, names(problem$by)), 0.25 * graphics::par("pin")[1], 0.85)
      graphics::legend("bottom", labels, col = colours, lwd = 2, bty = "n", cex = 0.85, ncol = min(3, length(groups)))
    }
  }
  graphics::title(main = main, outer = TRUE, line = -1.8)
  invisible(x)
}

# For takes around a group's best, the least cost or the largest CV with the other sizes chosen anew.
take_profile <- function(plan, group, stage) {
  problem <- plan$problem
  limits <- problem$groups[[group]]
  best <- plan$design[[size_names[stage]]][group]
  widest <- min(max(3 * max(plan$design[[size_names[stage]]]), 6), floor(limits$population[stage]))
  takes <- sort(unique(c(best, round(seq(1, widest, length.out = 60)))))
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
  list(take = takes, value = vapply(takes, value_at, 0), is_best = takes == best)
}

draw_profiles <- function(curves, ylim, colours, problem) {
  graphics::plot.new()
  graphics::plot.window(range(lapply(curves, `[[`, "take")), ylim, yaxs = "i")
  ticks <- graphics::axTicks(2)
  graphics::abline(h = ticks, col = "grey92")
  for (group in seq_along(curves)) {
    curve <- curves[[group]]
    graphics::lines(curve$take, curve$value, col = colours[group], lwd = 2)
    graphics::points(curve$take[curve$is_best], curve$value[curve$is_best], col = colours[group], pch = 19, cex = 1.3)
  }
  by_cost <- !is.null(problem$target)
  labels <- if (by_cost) format_short(ticks) else if (problem$measure == "cv") format_percent(ticks) else format(ticks)
  takes <- graphics::axTicks(1)
  graphics::axis(1, takes[takes == round(takes)])
  graphics::axis(2, ticks, labels, las = 1)
  graphics::box(col = "grey60")
  measure <- measure_words[[problem$measure]]
  ylab <- if (by_cost) "Cost to meet the targets" else sprintf("Largest %s for the budget", measure)
  graphics::title(ylab = ylab, line = 4.2)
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
