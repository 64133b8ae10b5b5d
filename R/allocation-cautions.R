# Where the textbook's assumptions fail for a plan's sizes. It assumes that PSUs are drawn with replacement, that
# every unit is far larger than its take, and that a mean behaves like a total. studies/textbook-cautions.R shows
# that plans within these limits come true.
caution_limits <- list(missing_elements = 0.02, certain_share = 0.02, cv_error = 0.035, weight_cv = 0.1)

# What a plan needs to know of a frame, by the labels of its groups and results: the classes of unit `sizes`,
# the chances of the `strata`, and for means the relvariance components of a sample's sum of `weights`.
frame_profile <- function(found, estimator) {
  clusters <- found$clusters
  by <- id_values(take_ids(with_role(clusters$ids, "by"), clusters$group_first))
  groups <- group_labels(by)
  results <- result_labels(rep(clusters$variable, each = length(groups)), groups)
  weights <- matrix(found$weights * (estimator == "mean"), 3, dimnames = list(NULL, results))
  sizes <- replace(found$sizes, "group", list(groups[found$sizes$group]))
  strata <- list(group = groups[clusters$group_of_stratum], chance = found$stratum_chances)
  # Sorted, so that the order of the frame's rows leaves no trace.
  sorted <- function(...) order(..., method = "radix")
  list(
    sizes = lapply(sizes, `[`, sorted(sizes$group)), strata = lapply(strata, `[`, sorted(strata$group, strata$chance)),
    weights = weights[, sorted(results), drop = FALSE]
  )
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
  found <- lapply(seq_along(groups), function(group) {
    laid_out <- problem$groups[[group]]
    results <- result_labels(problem$keys[[1]][laid_out$rows], groups[group])
    known <- list(
      classes = list2DF(lapply(frame$sizes, `[`, classes[[group]])), strata = frame$strata$chance[strata[[group]]],
      weights = frame$weights[, colnames(frame$weights) %in% results, drop = FALSE]
    )
    c(
      if (nrow(known$classes) > 0) frame_cautions(known, laid_out, sizes[, group], problem$stages),
      used_up = if (any(laid_out$gains != 0) && isTRUE(sizes[1, group] > problem$most_psus)) {
        "The plan has more PSUs than the earlier design's population allows in some stratum."
      }
    )
  })
  texts <- unlist(found)
  group_of_text <- rep(groups, lengths(found))
  place <- function(kind) {
    where <- group_of_text[names(texts) == kind]
    also <- if (length(where) > 1) sprintf(" Likewise in %s.", list_few(where[-1]))
    opening <- sprintf("In group %s, %s", where[1], tolower(substr(texts[[kind]], 1, 1)))
    if (length(problem$by) > 0) paste0(opening, substring(texts[[kind]], 2), also) else texts[[kind]]
  }
  vapply(unique(as.character(names(texts))), place, "")
}

frame_cautions <- function(known, group, sizes, stages) {
  stage_classes <- split(known$classes, known$classes$stage)[seq_len(stages - 1)]
  psus <- stage_classes[[1]]
  if (sizes[1] > sum(psus$units)) {
    return(c(too_many = sprintf(
      "The plan takes %s, but the frame has %s.", count_of(sizes[1], "PSU"), format_count(sum(psus$units))
    )))
  }
  filled <- function(classes, take) sum(classes$chance * pmin(classes$members / take, 1))
  elements <- prod(unlist(Map(filled, stage_classes, sizes[2:stages])))
  promised <- from_rust(rs_evaluate_designs(group, sizes))$variance
  ratios <- sqrt(drawn_variances(known, stage_classes, group, sizes) / pmax(promised, 0))
  ratio <- c(ratios[which.max(abs(ratios - 1))], 1)[1]
  weight_cv <- sqrt(max(0, colSums(known$weights / cumprod(sizes * group$response))))
  c(
    small_units = if (elements < 1 - caution_limits$missing_elements) {
      sprintf(
        "Some %s are smaller than the take, so a sample will have only about %.0f%% of the planned elements.",
        if (stages == 2) "PSUs" else "PSUs or SSUs", 100 * elements
      )
    },
    certain = if (sum(psus$chance[sizes[1] * psus$largest_chance > 1]) > caution_limits$certain_share) {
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
    strata = if (sizes[1] < 2 * length(known$strata) && length(known$strata) > 1) {
      sprintf("%s PSUs are too few to put two in each of %d strata.", format_count(sizes[1]), length(known$strata))
    },
    weights = if (weight_cv > caution_limits$weight_cv) {
      sprintf(
        "The sum of the weights behind a mean will vary widely between samples (a CV of %.0f%%), %s.",
        100 * weight_cv, "so the CVs shown are rough"
      )
    }
  )
}

# Roughly each outcome's relvariance in a sample that is drawn without replacement, takes a small unit whole, and
# has whole numbers of PSUs in its strata. Each unit is taken to have the same variance within it.
drawn_variances <- function(known, stage_classes, group, sizes) {
  typical <- function(classes, values) stats::weighted.mean(values, classes$influence)
  per_take <- function(stage) {
    classes <- stage_classes[[stage - 1]]
    typical(classes, 1 / (group$response[stage] * pmin(sizes[stage], classes$members)))
  }
  per_member <- function(stage) typical(stage_classes[[stage - 1]], 1 / stage_classes[[stage - 1]]$members)
  psus <- stage_classes[[1]]
  factors <- c(
    1 - typical(psus, pmin(1, sizes[1] * psus$chance / psus$units)), per_take(2) - per_member(2),
    if (length(stage_classes) == 2) per_take(2) * (per_take(3) - per_member(3)) else 0
  )
  chances <- known$strata
  psus_drawn <- sizes[1] * chances
  if (length(chances) > 1 && sizes[1] >= length(chances)) {
    psus_drawn <- share_psus(sizes[1], chances, available = ceiling(2 * psus_drawn) + 2)
  }
  parts <- if (is.null(group$uncorrected)) group$parts else group$uncorrected
  colSums(matrix(parts, 3) * factors) * sum(chances^2 / psus_drawn)
}

describe_cautions <- function(cautions) {
  if (length(cautions) > 0) {
    c(paste("Caution:", cautions), "plan_survey() plans for the sample as it will really be drawn; see ?from_frame.")
  }
}
