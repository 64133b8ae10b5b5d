#' Hand a drawn sample to the survey package
#'
#' Makes the design object with which the survey package estimates means, totals and models, and gives them the
#' right standard errors. All that it needs is in the columns that the draw added, so the sample may have been
#' through files and merges, in any order of the rows. For means, totals and ratios alone, [sampling_errors()] gives
#' the same standard errors faster.
#'
#' Weights and PSU ids alone would overstate the standard errors, because they treat every PSU (primary sampling unit)
#' as if chance had picked it from an endless list. Here each certain PSU becomes a stratum, since only the draw within
#' it is left to chance. The other PSUs carry their probabilities, which survey uses in Brewer's approximation for a
#' draw without replacement. The later stages carry theirs too. An area of which one segment was listed counts as one
#' unit, with the product of the two chances.
#'
#' A variance needs two units. A stratum in which only one PSU was left to chance is therefore joined with the stratum
#' whose PSUs stand for the most similar number of elements, and a message says so. Where only one unit was drawn
#' within a cluster, as one adult in a household, that cluster counts as drawn with replacement. Both rules tend to make
#' standard errors larger.
#'
#' One segment or class cannot show how much of the variance lies within its PSU. Standard errors are therefore a
#' little too large where many of the PSUs are drawn: by about 5% with one school in six. A stratum's certain PSUs
#' that were cut into segments are compared with each other, which overstates a total's error if their sizes differ
#' much. The response factors of [final_weights()] count as fixed, which overstates the error of a total that nearly
#' every element adds to, such as the number of households; [add_replicates()] removes that excess.
#' `vignette("mathematics")` has figures. A result of [calibrate_weights()] gives a calibrated design.
#'
#' @section Comparing groups:
#' `survey::svyby(covmat = TRUE)` fails, in survey 4.1, on any design with unequal chances or calibration. Use `compare`
#' in [sampling_errors()] for differences of means and ratios. Or give `svyby()` a design with replicates, on which it
#' works: `as_svydesign(add_replicates(sample))`.
#'
#' @section Rows that are missing or added:
#' Make up for nonresponse and for lost PSUs with [final_weights()]. Any other PSU or element that has no row counts
#' as a zero, as an empty area does, or one without a child after a merge with the children's file. The PSUs of its
#' stratum then all carry their mean probability. Where you have changed `.weight` yourself, there is a warning, and the
#' elements that are left are taken to be the sample. An element may have several rows, such as a household's people.
#'
#' @section A sorted list:
#' A draw from a sorted list is more precise than the usual formula can see. With `pairs`, the PSUs of a stratum are
#' taken two at a time in the order of the draw, and each pair counts as a stratum; of an odd number, the last three go
#' together. That shows most of the gain, and halves the degrees of freedom. PSUs that were lost take some of the gain
#' with them. In a stratum that lost some, the pairs themselves are therefore the first stage, whose correction adds
#' that part back; of replicate weights, only `"mrbbootstrap"` then sees the gain.
#'
#' @section Replicate weights and survey's options:
#' `survey::as.svrepdesign()` takes these designs, before any calibration, with these values of `type`:
#' * `"mrbbootstrap"` follows every stage, with the mean sampling fraction of each stratum. Prefer it.
#' * `"JKn"` (the default), `"bootstrap"` and `"subbootstrap"` look at the first stage alone. They count PSUs as drawn
#'   with replacement, so their standard errors are too large where a large share of the PSUs is drawn.
#' * `"BRR"` and `"Fay"` do the same, and are for a design with `pairs` and an even number of PSUs in each stratum.
#'
#' `options(survey.ultimate.cluster = TRUE)` leaves out the variance within PSUs, and so makes the standard errors too
#' small. `survey.lonely.psu` changes nothing, unless `survey.adjust.domain.lonely` is set too. `as_svydesign()` warns
#' of both, if they are set when it is called.
#'
#' @param sample Data frame: the result of [draw_sample()], [draw_elements()], [draw_members()], [final_weights()] or
#'   [as_sample()], with the columns that they added.
#' @param pairs Logical: make strata of neighbouring PSUs? The default is to do so if the plan counted on sorting.
#' @return A design from [survey::svydesign()], which holds all the columns of `sample`. A sample with replicate weights
#'   gives one from [survey::svrepdesign()].
#' @seealso `vignette("fieldwork")` follows a survey from plan to report.
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' data(api, package = "survey")
#' set.seed(1)
#' schools <- draw_sample(apipop, ~dnum, m = 60, n = 5, size = "count")
#' survey::svymean(~api00, as_svydesign(schools))
#' @export
as_svydesign <- function(sample, pairs = NULL) {
  check_required()
  sample <- read_data(sample, "sample")
  if (!requireNamespace("survey", quietly = TRUE)) {
    abort("as_svydesign() needs the survey package. Install it with install.packages(\"survey\").")
  }
  check_flag(pairs, "pairs", optional = TRUE)
  read <- table_sample(sample, read_table(sample, "sample", pairs = pairs, pool = FALSE))
  report_findings(read$table, "sample")
  data <- as.data.frame(sample)
  # survey would count SPSS's codes for a missing answer as values.
  data[] <- lapply(data, function(x) if (inherits(x, "haven_labelled_spss")) without_user_missing(x) else x)
  if (!is.null(read$replicates)) {
    replicates <- replicates_in_rows(read$replicates, NULL)
    design <- from_survey(survey::svrepdesign(
      variables = data, repweights = do.call(cbind, unname(replicates$weights)), weights = read$weights[[1]],
      type = "other", scale = 1, rscales = replicates$multiplier, mse = replicates$mse
    ))
    return(replace(design, c("degf", "call"), list(min(design$degf, replicates$df), sys.call())))
  }
  check_has_variance(read)
  stages <- stages_by_row(read$design)
  design <- survey_design(stages, read$weights[[1]], data)
  for (step in with_own_calibration(read, "sample")$calibration) {
    design$postStrata <- c(design$postStrata, list(survey_calibration(step)))
  }
  warn_of_survey_options(stages, if (!is.null(read$design$lonely)) c(read$lonely_psu, "fail")[1])
  design$call <- sys.call()
  class(design) <- c("drawn_design", class(design))
  design
}

# The stages of a sample's `design`, with a value per row.
stages_by_row <- function(design) {
  unit <- design$unit_of_row
  stages <- list()
  for (stage in rev(design$stages)) {
    stratum <- stage$stratum[unit]
    by_row <- list(stratum = stratum, unit = unit, fraction = stage$fraction[unit], sampled = stage$sampled[stratum])
    stages <- c(list(by_row), stages)
    unit <- stage$parent[unit]
  }
  stages
}

# survey takes its rule for a stratum with one PSU from an option, which must be the sample's `lonely_rule`.
warn_of_survey_options <- function(stages, lonely_rule) {
  if (!is.null(lonely_rule) && !identical(getOption("survey.lonely.psu"), lonely_rule)) {
    warn(
      "The sample has strata of one unit. For survey to follow its rule, set options(survey.lonely.psu = %s).",
      quoted(lonely_rule)
    )
  }
  if (isTRUE(as.logical(getOption("survey.ultimate.cluster"))) && length(stages) > 1) {
    warn(c(
      "options(survey.ultimate.cluster) is set, so survey will leave out the variance within PSUs, and its standard",
      "errors will be too small. Set it to FALSE."
    ))
  }
  rule <- getOption("survey.lonely.psu")
  if (isTRUE(getOption("survey.adjust.domain.lonely")) && isTRUE(rule %in% c("adjust", "average"))) {
    warn(c(
      "options(survey.adjust.domain.lonely) is set and survey.lonely.psu is %s, so survey will change the variance",
      "wherever a stratum or a cluster has cases in only one unit. This design needs neither: set the first to FALSE."
    ), quoted(rule))
  }
}

survey_design <- function(stages, weights, data) {
  # survey pairs chances with the wrong clusters unless they are numbered in order of first appearance.
  stages <- renumber_stages(stages)
  design <- public_design(stages, weights, data)
  # No argument of svydesign() tells it of units that have no rows. Its own subset() keeps their count here.
  design$fpc$sampsize[] <- unlist(lapply(stages, function(stage) as.integer(stage$sampled)))
  # These change no result. Plain numbers make each estimate several times faster than svydesign()'s crossed factors.
  design$cluster[] <- lapply(stages, `[[`, "unit")
  design$strata[] <- lapply(stages, `[[`, "stratum")
  design
}

renumber_stages <- function(stages) {
  lapply(stages, function(stage) replace(stage, c("stratum", "unit"), lapply(stage[c("stratum", "unit")], number_rows)))
}

# How many different units each row's stratum has.
units_in_stratum <- function(stage) {
  tabulate(stage$stratum[!duplicated(stage$unit)])[stage$stratum]
}

has_unequal_chances <- function(stage) {
  stage$fraction != stage$fraction[match(stage$stratum, stage$stratum)]
}

# The design as far as svydesign()'s arguments reach.
public_design <- function(stages, weights, data) {
  # svydesign() crosses the ids of the stages, which is slow unless they restart in each parent.
  restart <- function(code, parent) {
    parents <- parent[!duplicated(code)]
    within <- integer(length(parents))
    within[order(parents)] <- sequence(tabulate(parents))
    within[code]
  }
  parents <- c(list(rep(1L, nrow(data))), lapply(stages[-length(stages)], `[[`, "unit"))
  table <- function(columns, prefix) list2DF(stats::setNames(columns, paste0(prefix, seq_along(columns))))
  ids <- function(name) table(Map(restart, lapply(stages, `[[`, name), parents), name)
  unequal <- any(vapply(stages, function(stage) any(has_unequal_chances(stage)), NA))
  # survey wants probabilities where they are unequal, and cannot read them where all are 1.
  fpc <- lapply(stages, function(stage) {
    population <- stage$sampled / stage$fraction
    if (unequal) units_in_stratum(stage) / population else population
  })
  from_survey(survey::svydesign(
    ids = ids("unit"), strata = ids("stratum"), fpc = table(fpc, "fpc"), weights = weights, data = data,
    pps = if (unequal) "brewer" else FALSE, check.strata = FALSE
  ))
}

# Raises survey's errors and warnings as our own.
from_survey <- function(expr) {
  withCallingHandlers(with_context(expr, "survey::svydesign() cannot make the design"), warning = function(warning) {
    warn("survey::svydesign() warns: %s", conditionMessage(warning))
    invokeRestart("muffleWarning")
  })
}
