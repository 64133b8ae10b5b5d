# Replicate weights for a design from as_svydesign(). On its own, survey resamples only the units that have rows,
# fails on unequal chances, and keeps the first stage's correction while it drops the later stages' variance.

#' @exportS3Method survey::as.svrepdesign
as.svrepdesign.drawn_design <- function(design, type = "auto", ...) {
  # srvyr passes on survey's whole list of types.
  type <- if (identical(type[1], "auto")) "auto" else type
  type <- choose_option(type, "type", c("auto", "JKn", "BRR", "bootstrap", "subbootstrap", "mrbbootstrap", "Fay"))
  if (!is.null(design$postStrata)) {
    abort("The design is calibrated. Make the replicate weights first, with add_replicates(), and calibrate those.")
  }
  stages <- renumber_stages(design_stages(unclass(design)))
  if (type == "mrbbootstrap") {
    # It reads one fraction per stratum, from whichever row comes first.
    stages <- lapply(stages, function(stage) {
      once <- !duplicated(stage$unit)
      means <- rowsum(stage$fraction[once], stage$stratum[once])[stage$stratum] / units_in_stratum(stage)
      if (any(has_unequal_chances(stage))) replace(stage, "fraction", list(means)) else stage
    })
  } else {
    stages <- list(ultimate_stage(stages, corrected = type %in% c("auto", "JKn", "bootstrap")))
  }
  # survey's resampling fails on a population without end, and its plain bootstrap writes the population out.
  stages[[1]]$fraction <- pmax(stages[[1]]$fraction, if (type == "bootstrap") 0.01 else stages[[1]]$sampled / 1e9)
  filled <- with_absent_units(stages)
  real <- seq_len(nrow(design$variables))
  weights <- replace(numeric(length(filled$rows)), real, 1 / design$prob)
  # Resampling divides by the weights, and these rows are dropped afterwards.
  data <- design$variables[filled$rows, , drop = FALSE]
  whole <- survey_design(filled$stages, replace(weights, weights == 0, 1), data)
  # The corrections that survey says it ignores are those that ultimate_stage() has set to nothing.
  replicates <- withCallingHandlers(survey::as.svrepdesign(whole, type = type, ...), warning = function(warning) {
    if (grepl("treated as zero|[Ff]inite population correction", conditionMessage(warning))) {
      invokeRestart("muffleWarning")
    }
  })
  if (any(weights == 0)) {
    replicates <- replicates[which(weights > 0), ]
  }
  replicates$call <- sys.call()
  replicates
}

# The first stage alone. A stratum keeps its correction only where that is exact: with equal chances, and nothing
# left to chance below.
ultimate_stage <- function(stages, corrected) {
  first <- stages[[1]]
  inexact <- has_unequal_chances(first)
  for (stage in stages[-1]) {
    inexact <- inexact | stage$fraction < 1
  }
  dropped <- first$stratum %in% first$stratum[inexact | (!corrected & first$fraction < 1)]
  share <- mean(first$fraction[dropped & !duplicated(first$unit)])
  if (isTRUE(share > 0.2)) {
    inform(c(
      "These replicates count PSUs as drawn with replacement. Their chances average %s, so the standard errors will",
      "be too large. type = \"mrbbootstrap\" allows for that."
    ), format_share(share))
  }
  first$fraction[dropped] <- 0
  first
}

# The stages with a row for each unit that has none, which is a copy of one of the `rows`.
with_absent_units <- function(stages) {
  rows <- seq_along(stages[[1]]$unit)
  for (level in seq_along(stages)) {
    stage <- stages[[level]]
    first <- which(!duplicated(stage$stratum))
    copied <- rep(first, (stage$sampled - units_in_stratum(stage))[first])
    added <- length(rows) + seq_along(copied)
    rows <- c(rows, rows[copied])
    stages <- lapply(stages, lapply, function(values) c(values, values[copied]))
    stages[[level]]$unit[added] <- max(stage$unit) + seq_along(added)
    for (below in setdiff(seq_along(stages), seq_len(level))) {
      fresh <- function(codes) replace(codes, added, max(codes) + seq_along(added))
      stages[[below]][c("stratum", "unit")] <- lapply(stages[[below]][c("stratum", "unit")], fresh)
      stages[[below]]$fraction[added] <- stages[[below]]$sampled[added] <- 1
    }
  }
  list(stages = stages, rows = rows)
}
