# The door for designs from the survey package, and srvyr's, which inherit from them.

# Anything that this door either reads or refuses in its own words.
is_design <- function(x) {
  inherits(x, c("survey.design", "svyrep.design", "svyimputationList"))
}

# A subset of a calibrated or pps design keeps its other rows, with weight zero. The sample has the design's `stages`
# row by row, and `joint_design`, survey's own object, where its variance needs the PSUs' joint probabilities.
read_survey_door <- function(design, given) {
  is_replicated <- inherits(design, "svyrep.design")
  supplied <- names(Filter(Negate(is.null), given[if (is_replicated) c("weights", "replicates") else names(given)]))
  if (length(supplied) > 0) {
    abort(
      "`data` is a survey design, which supplies how it was drawn. Leave out %s, or pass its data frame.",
      list_few(ticked(supplied))
    )
  }
  if (is_replicated) {
    return(read_replicate_design(design, given))
  }
  if (inherits(design, "svyimputationList")) {
    abort(c(
      "`data` is a multiple-imputation design, which holds a design for each imputed data set.",
      "Give one of them, such as `design$designs[[1]]`; it leaves out the variance that imputing adds."
    ))
  }
  if (!inherits(design, c("survey.design2", "pps")) || !is.data.frame(design$variables)) {
    abort(
      "`data` must be a data frame or a design from survey::svydesign() that holds its data, not %s.",
      describe(design)
    )
  }
  joint_design <- if (inherits(design, "pps")) design
  design <- unclass(design)
  data <- design$variables
  check_data(data)
  label <- "The design's weight"
  # Linear calibration can make weights negative.
  sign <- if (length(design$postStrata) > 0) "any" else "not negative"
  usable <- vapply(design$postStrata, is_usable_calibration, NA)
  sample <- list(
    data = data, door = "survey", stages = design_stages(design), joint_design = joint_design,
    weights = stats::setNames(list(as_complete(unname(1 / design$prob), label, sign)), label),
    has_fractions = !is.null(design$fpc$popsize) || !is.null(design$dcheck),
    calibration = if (any(usable)) lapply(design$postStrata[usable], calibration_step), is_unfollowed = !all(usable)
  )
  c(sample, if (is_drawn_design(design)) drawn_design_units(data, sample$weights) else design_units(design))
}

design_units <- function(design) {
  ids <- list(id_column(design$cluster[[1]], "psu", "The design's first stage"))
  if (design$has.strata) {
    ids <- c(list(id_column(design$strata[[1]], "strata", "The design's strata")), ids)
  }
  if (ncol(design$cluster) > 1) {
    with_ssu <- c(ids, list(id_column(design$cluster[[2]], "ssu", "The design's second stage")))
    if (any(index_ids(with_ssu)$rows > 1)) ids <- with_ssu
  }
  columns <- function(names) intersect(names, names(design$variables))
  psu <- columns(names(design$cluster)[1])
  list(ids = ids, psu_columns = psu, link_columns = c(if (design$has.strata) columns(names(design$strata)[1]), psu))
}

# One from as_svydesign() is known by the names of its ids, which outlast subset(), calibration and srvyr.
is_drawn_design <- function(design) {
  identical(c(names(design$cluster)[1], names(design$strata)[1]), c("unit1", "stratum1")) &&
    is_sample(dotted_names(design$variables, "data"), named = TRUE)
}

# Its first stage holds the units within certain PSUs, so only its columns tell the PSUs themselves.
drawn_design_units <- function(data, weights) {
  sample <- table_sample(data, read_table(data, "data", weights, pool = FALSE))
  drawn <- list(psus = sample$design$psus, psu = drawn_psus(sample))
  normalised <- any(!is.na(sample$table$records$fields$scale)) && !is_calibrated(sample$table$dotted)
  c(sample[c("table", "lonely_psu", "psu_columns", "link_columns")], list(drawn = drawn, normalised = normalised))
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
    } else {
      0 * sampled
    }
    list(
      stratum = as_column(design$strata[[stage]], "The design's strata"),
      unit = as_column(design$cluster[[stage]], "The design's clusters"), sampled = sampled,
      fraction = as.double(replace(fraction, fraction > 1 - 1e-7, 1))
    )
  })
}

is_usable_calibration <- function(step) {
  !inherits(step, "greg_calibration") || (step$stage == 0 && is.qr(step$qr))
}

warn_if_unfollowed <- function(sample) {
  if (isTRUE(sample$is_unfollowed)) {
    warn(c(
      "The design was calibrated within clusters or with sparse = TRUE. Its weights are used,",
      "but the variance leaves out what that calibration gains."
    ))
  }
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
