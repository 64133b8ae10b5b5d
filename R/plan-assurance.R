# How sure a plan from an earlier sample can be. The log of the true variance over the planned one is taken to follow
# Student's t, with a spread that follows from the doubt about each figure behind it.

read_assurance <- function(assurance, x) {
  if (is.null(assurance)) {
    return(NULL)
  }
  assurance <- check_number(assurance, "assurance", at_least = 0.05, at_most = 0.999)
  if (is.null(x$doubt)) {
    abort("`assurance` needs an `x` from from_sample(). A frame's figures, and assumed ones, are taken as exact.")
  }
  assurance
}

# For each estimate at these sizes: the `centre` of that log, and its spread for the variance (`se`) and for the
# squared CV (`cv`), which also depends on the mean. `with_delta` is that log's covariance with each cell's homogeneity.
survey_doubt <- function(problem, sizes) {
  doubt <- problem$population$doubt
  cells <- doubt$cells
  groups <- doubt$groups
  add_up <- function(x) sum_by(x, cells$estimate, nrow(groups))
  factors <- component_factors(problem, sizes)[, cells$stratum, drop = FALSE]
  within <- cells$within * factors[2, ]
  variance <- cells$between * factors[1, ] + within
  total <- pmax(add_up(variance), .Machine$double.xmin)
  share <- variance / total[cells$estimate]
  slope <- cells$between_slope * factors[1, ] + cells$within_slope * factors[2, ]
  by_delta <- slope / total[cells$estimate]
  by_mean <- add_up(share * cells$slope)
  beyond <- share - ifelse(cells$old_share > 0, cells$old_share, cells$part)
  # The pilot's own variance errs together with its homogeneity, so `level` already holds that error at the old sizes.
  of_delta <- function(slope) add_up(slope)^2 * groups$delta + add_up(slope^2 * cells$delta)
  level <- pmax(groups$level - of_delta(cells$old_slope), groups$level / 4)
  rest <- level + of_delta(by_delta) + add_up(beyond^2 * (cells$slope^2 * cells$mean + cells$dispersion)) +
    (add_up(within) / total)^2 * groups$share_within + groups$share_between
  # A mean that is hardly known would otherwise give limits without meaning.
  spread <- function(slope) sqrt(pmin(rest + slope^2 * groups$mean, 9))
  list(
    centre = groups$shortfall, se = spread(by_mean), cv = spread(by_mean - 2 / groups$value), df = doubt$df,
    with_delta = (add_up(by_delta) * groups$delta)[cells$estimate] + by_delta * cells$delta
  )
}

# What the components between and within PSUs are multiplied by: a column for each stratum.
component_factors <- function(problem, sizes) {
  parts <- list(
    stratum = rep(seq_len(nrow(sizes)), each = 2), estimate = rep(1:2, nrow(sizes)),
    between = rep(c(1, 0), nrow(sizes)), within = rep(c(0, 1), nrow(sizes)), unclustered = numeric(2 * nrow(sizes))
  )
  matrix(price_design(replace_model(problem, parts = parts), sizes)$variance, 2)
}

# The factor by which the true standard error or CV (`measure`) exceeds the planned one, at a `quantile`.
true_over_planned <- function(doubt, measure, quantile) {
  exp((doubt$centre + stats::qt(quantile, doubt$df) * doubt[[measure]]) / 2)
}

survey_chances <- function(problem, sizes, precision) {
  doubt <- survey_doubt(problem, sizes)
  chance <- function(measure) {
    stats::pt((2 * log(problem$targets[[measure]] / precision[[measure]]) - doubt$centre) / doubt[[measure]], doubt$df)
  }
  chances <- if (!is.null(problem$targets)) pmin(chance("cv"), chance("se"), na.rm = TRUE) else NA
  data.frame(
    cv_low = precision$cv * true_over_planned(doubt, "cv", (1 - problem$level) / 2),
    cv_high = precision$cv * true_over_planned(doubt, "cv", (1 + problem$level) / 2),
    chance = ifelse(is.na(precision$target_se), NA_real_, chances)
  )
}

# What to search with, near these sizes: the standard errors `needed` for the assured chance; the `parts` at the
# homogeneities that a miss would most likely be due to, which steer the search off takes that are risky; and the
# `limits` that match those parts.
assured_goal <- function(problem, sizes) {
  x <- problem$population
  doubt <- survey_doubt(problem, sizes)
  tighten <- function(measure) problem$aims[[measure]] / true_over_planned(doubt, measure, problem$assurance)
  needed <- target_errors(list(cv = tighten("cv"), se = tighten("se")), x$estimates)
  cells <- x$doubt$cells
  spread <- ifelse(needed < tighten("se"), doubt$cv, doubt$se)
  shift <- ratio_or(stats::qt(problem$assurance, doubt$df) * doubt$with_delta, spread[cells$estimate], 0)
  parts <- x$model$parts
  for (stage in c("between", "within")) {
    change <- sum_by(shift * cells[[paste0(stage, "_slope")]], cells$pair, nrow(parts))
    parts[[stage]] <- pmax(parts[[stage]] + change, parts[[stage]] / 2)
  }
  planned <- design_errors(problem, sizes)
  shifted <- design_errors(replace_model(problem, parts = parts), sizes)
  list(parts = parts, limits = needed * ratio_or(shifted, planned, 1), met = planned <= needed * (1 + 1e-12))
}

# The doubt depends on the design, so the search is repeated. A limit that is still missed then tightens by a growing
# margin, so that it ends.
assure <- function(problem) {
  search <- function(goal, quick) {
    found <- search_survey(replace_model(problem, parts = goal$parts), goal$limits, quick)
    c(found, goal["parts"])
  }
  goal <- list(
    parts = problem$population$model$parts, limits = target_errors(problem$aims, problem$population$estimates)
  )
  for (round in 1:2) {
    goal <- assured_goal(problem, search(goal, quick = TRUE)$sizes)
  }
  margin <- 0.001
  repeat {
    found <- search(goal, quick = margin > 0.001)
    now <- assured_goal(problem, found$sizes)
    if (!is.null(problem$budget) || all(now$met)) {
      return(found)
    }
    if (margin > 0.002) {
      now$limits <- ifelse(now$met, now$limits, now$limits * (1 - margin))
    }
    goal <- if (margin > 0.01) replace(goal, "limits", list(goal$limits * ifelse(now$met, 1, 1 - margin))) else now
    margin <- min(2 * margin, 0.1)
  }
}
