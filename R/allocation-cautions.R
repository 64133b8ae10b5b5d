# Where the textbook's assumptions fail for a plan's sizes. It assumes that PSUs are drawn with replacement, that
# every unit is far larger than its take, and that a mean behaves like a total. studies/textbook-cautions.R shows
# that plans within these limits come true.
caution_limits <- list(missing_elements = 0.02, certain_share = 0.02, cv_error = 0.035, weight_cv = 0.1)

# What a plan needs to know of a frame, by the labels of its groups and results: the classes of unit `sizes`,
# the chances of the `strata`, and for means the relvariance components of a sample's sum of `weights`.
frame_profile <- function(variances, estimator) {
  clusters <- variances$clusters
  groups <- labels_of_groups(clusters)
  results <- labels_of_results(clusters)
  weights <- matrix(variances$weights * (estimator == "mean"), 3, dimnames = list(NULL, results))
  sizes <- replace(variances$sizes, "group", list(groups[variances$sizes$group]))
  strata <- list(group = groups[clusters$group_of_stratum], chance = variances$stratum_chances)
  # Sorted, so that the order of the frame's rows leaves no trace.
  sorted <- function(...) order(..., method = "radix")
  list(
    sizes = lapply(sizes, `[`, sorted(sizes$group)), strata = lapply(strata, `[`, sorted(strata$group, strata$chance)),
    weights = weights[, sorted(results), drop = FALSE]
  )
}

labels_of_groups <- function(clusters) {
  group_labels(id_values(take_ids(with_role(clusters$ids, "by"), clusters$group_first)))
}

labels_of_results <- function(clusters) {
  groups <- labels_of_groups(clusters)
  result_labels(rep(clusters$variable, each = length(groups)), groups)
}

group_labels <- function(by) {
  if (length(by) == 0) "" else enc2utf8(row_labels(by, seq_along(by)))
}

result_labels <- function(variables, groups) {
  enc2utf8(paste(variables, groups, sep = "\n"))
}

# Sentences, each for the first group that it holds for. `sizes` has a column per group.
plan_cautions <- function(problem, sizes) {
  frame <- problem$frame
  if (is.null(frame) && is.null(problem$most_psus)) {
    return(character())
  }
  groups <- group_labels(problem$by)
  rows_of <- function(table) split(seq_along(table$group), factor(table$group, unique(groups)))
  classes <- rows_of(frame$sizes)
  strata <- rows_of(frame$strata)
  by_group <- lapply(seq_along(groups), function(group) {
    group_problem <- problem$groups[[group]]
    results <- result_labels(problem$keys[[1]][group_problem$rows], groups[group])
    profile <- list(
      classes = list2DF(lapply(frame$sizes, `[`, classes[[group]])), strata = frame$strata$chance[strata[[group]]],
      weights = frame$weights[, colnames(frame$weights) %in% results, drop = FALSE]
    )
    c(
      if (nrow(profile$classes) > 0) frame_cautions(profile, group_problem, sizes[, group], problem$stages),
      used_up = if (any(group_problem$gains != 0) && isTRUE(sizes[1, group] > problem$most_psus)) {
        "The plan has more PSUs than the earlier design's population allows in some stratum."
      }
    )
  })
  texts <- unlist(by_group)
  group_of_text <- rep(groups, lengths(by_group))
  place <- function(kind) {
    where <- group_of_text[names(texts) == kind]
    also <- if (length(where) > 1) sprintf(" Likewise in %s.", list_few(where[-1]))
    opening <- sprintf("In group %s, %s", where[1], tolower(substr(texts[[kind]], 1, 1)))
    if (length(problem$by) > 0) paste0(opening, substring(texts[[kind]], 2), also) else texts[[kind]]
  }
  vapply(unique(as.character(names(texts))), place, "")
}

frame_cautions <- function(profile, group, sizes, stages) {
  stage_classes <- split(profile$classes, profile$classes$stage)[seq_len(stages - 1)]
  psus <- stage_classes[[1]]
  if (sizes[1] > sum(psus$units)) {
    return(c(too_many = sprintf(
      "The plan takes %s, but the frame has %s.", count_of(sizes[1], "PSU"), format_count(sum(psus$units))
    )))
  }
  departures <- frame_departures(profile, stage_classes, group, sizes)
  ratio <- departures$cv_ratio
  c(
    small_units = if (departures$elements < 1 - caution_limits$missing_elements) {
      sprintf(
        "Some %s are smaller than the take, so a sample will have only about %.0f%% of the planned elements.",
        if (stages == 2) "PSUs" else "PSUs or SSUs", 100 * departures$elements
      )
    },
    certain = if (departures$certain_share > caution_limits$certain_share) {
      "Some PSUs are so large that they would be in every sample, which the plan does not allow for."
    },
    smaller = if (ratio < 1 - caution_limits$cv_error) {
      sprintf(
        "The sample takes a large share of the frame or of its clusters. Drawn without replacement, %s %.2f times %s.",
        "a CV may be about", ratio, "the one shown"
      )
    },
    larger = if (ratio > 1 + caution_limits$cv_error) {
      sprintf("Clusters or strata are too small for these sizes, so a CV may be about %.2f times the one shown.", ratio)
    },
    strata = if (sizes[1] < 2 * length(profile$strata) && length(profile$strata) > 1) {
      sprintf("%s PSUs are too few to put two in each of %d strata.", format_count(sizes[1]), length(profile$strata))
    },
    weights = if (departures$weight_cv > caution_limits$weight_cv) {
      sprintf(
        "The sum of the weights behind a mean will vary widely between samples (a CV of %.0f%%), %s.",
        100 * departures$weight_cv, "so the CVs shown are rough"
      )
    }
  )
}

frame_departures <- function(profile, stage_classes, group, sizes) {
  psus_drawn <- sizes[1] * profile$strata
  if (length(profile$strata) > 1 && sizes[1] >= length(profile$strata)) {
    psus_drawn <- share_psus(sizes[1], profile$strata, available = ceiling(2 * psus_drawn) + 2)
  }
  fields <- c("units", "members", "chance", "largest_chance", "influence")
  as_records <- function(classes) do.call(rbind, classes[fields])
  from_rust(rs_frame_departures(group, sizes, list(
    classes = lapply(stage_classes, as_records), strata = profile$strata, stratum_psus = as.double(psus_drawn),
    parts = if (is.null(group$uncorrected)) group$parts else group$uncorrected, weights = profile$weights
  )))
}

# What the plan takes over from the earlier sample's design, and plan_survey() would not.
describe_inheritance <- function(problem) {
  earlier <- problem$earlier
  results <- result_labels(problem$keys[[1]], group_labels(problem$keys[-1]))
  effects <- earlier$allocation_effect[names(earlier$allocation_effect) %in% results]
  effects <- if (any(is.finite(effects))) unique(sprintf("%.2f", range(effects, finite = TRUE)))
  sentences <- c(
    if (isTRUE(earlier$stratified)) {
      paste0(
        "The plan shares the sample among the strata as the earlier survey did.",
        if (any(effects != "1.00")) {
          sprintf(
            " Their unequal weights multiply the variance, and with it the PSUs needed, by about %s.",
            paste(effects, collapse = " to ")
          )
        }
      )
    },
    if (isTRUE(earlier$certain > 0)) {
      sprintf(
        "PSUs that were certain in the earlier sample hold %s of the population, and are taken to be certain again.",
        format_share(earlier$certain)
      )
    }
  )
  if (length(sentences) > 0) {
    paste(c(sentences, "plan_survey() chooses the design anew; see ?from_sample."), collapse = " ")
  }
}
