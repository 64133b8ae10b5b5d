# Designs from the survey package, and srvyr's, which inherit from them.

# Anything that read_design() either reads or refuses in its own words.
is_design <- function(x) {
  inherits(x, c("survey.design", "svyrep.design", "svyimputationList"))
}

# A design as a sample: its `data`, `ids` (strata, psu, and ssu unless that is the element) and `weights`
# (a list of one column, named by its label). A subset of a calibrated or pps design keeps its other rows,
# with weight zero. With a value per row:
# * `psus_in_stratum`: the PSUs sampled in the row's stratum, including those that a subset has no rows in;
# * `fraction`: the first stage's sampling fraction, or NULL without population counts;
# * `certain`: was the row's PSU taken with certainty, as in a take-all stratum? NULL if none was.
# `calibration` (NULL for none) and `stages` serve design_residuals() and design_variance(). For a design from
# as_svydesign(), the first stage need not be that of `ids`, and without `pairs` its pairs of PSUs are undone.
read_design <- function(design, pairs = TRUE) {
  check_design(design)
  design <- unclass(design)
  check_data(design$variables)
  ids <- list(id_column(design$cluster[[1]], "psu", "The design's first stage"))
  if (design$has.strata) {
    ids <- c(list(id_column(design$strata[[1]], "strata", "The design's strata")), ids)
  }
  if (ncol(design$cluster) > 1) {
    with_ssu <- c(ids, list(id_column(design$cluster[[2]], "ssu", "The design's second stage")))
    if (any(index_ids(with_ssu)$rows > 1)) ids <- with_ssu
  }
  stages <- design_stages(design)
  certain <- stages[[1]]$fraction == 1
  label <- "The design's weight"
  sample <- list(
    data = design$variables, ids = ids,
    weights = stats::setNames(list(as_complete(unname(1 / design$prob), label, "not negative")), label),
    psus_in_stratum = stages[[1]]$sampled, fraction = stages[[1]]$fraction, certain = if (any(certain)) certain,
    calibration = design_calibration(design), stages = stages
  )
  if (is_drawn_design(design)) with_drawn_psus(sample, pairs) else sample
}

check_design <- function(design) {
  if (inherits(design, "svyimputationList")) {
    abort(c(
      "`data` is a multiple-imputation design, which holds a design for each imputed data set.",
      "Give one of them, such as `design$designs[[1]]`; it leaves out the variance that imputing adds."
    ))
  }
  if (inherits(design, "svyrep.design")) {
    abort("`data` has replicate weights, which do not tell the PSUs. Give a design from survey::svydesign().")
  }
  if (!inherits(design, c("survey.design2", "pps")) || !is.data.frame(design$variables)) {
    abort(
      "`data` must be a data frame or a design from survey::svydesign() that holds its data, not %s.",
      describe(design)
    )
  }
}

# For each stage that adds to the variance, each row's `stratum`, `unit`, count of `sampled` units and `fraction`.
design_stages <- function(design) {
  population <- design$fpc$popsize
  lapply(seq_len(max(NCOL(population), 1)), function(stage) {
    sampled <- as.double(design$fpc$sampsize[, stage])
    fraction <- if (!is.null(population)) {
      sampled / population[, stage]
    } else if (!is.null(design$dcheck)) {
      design$allprob[[stage]]
    }
    list(
      stratum = as_column(design$strata[[stage]], "The design's strata"),
      unit = as_column(design$cluster[[stage]], "The design's clusters"), sampled = sampled,
      fraction = if (!is.null(fraction)) unname(replace(fraction, fraction > 1 - 1e-7, 1))
    )
  })
}

is_usable_calibration <- function(step) {
  !inherits(step, "greg_calibration") || (step$stage == 0 && is.qr(step$qr))
}

design_calibration <- function(design) {
  steps <- Filter(is_usable_calibration, design$postStrata)
  if (length(steps) < length(design$postStrata)) {
    warn(c(
      "The design was calibrated within clusters or with sparse = TRUE. Its weights are used,",
      "but the variance leaves out what that calibration gains."
    ))
  }
  if (length(steps) > 0) lapply(steps, calibration_step)
}

# One of survey's steps, as Rust reads it.
calibration_step <- function(step) {
  classes <- function(index, earlier = NULL) {
    list(
      kind = "classes", class = match(c(index), unique(c(index))), weights = as.double(attr(index, "weights")),
      earlier = if (!is.null(earlier)) as.double(earlier)
    )
  }
  if (inherits(step, "greg_calibration")) {
    list(kind = "regression", qr = step$qr$qr, leading = step$qr$qraux[seq_len(step$qr$rank)], weights = c(step$w))
  } else if (inherits(step, "raking")) {
    list(kind = "raking", margins = lapply(unclass(step), classes))
  } else {
    classes(step, attr(step, "oldweights"))
  }
}
