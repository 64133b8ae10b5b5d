# Designs from as_svydesign(). Their first stage holds the units within certain PSUs, and not those PSUs themselves.

# By the names of its ids, which outlast subset(), calibration and srvyr, and which stored designs have too.
is_drawn_design <- function(design) {
  design <- unclass(design)
  identical(c(names(design$cluster)[1], names(design$strata)[1]), c("unit1", "stratum1")) &&
    all(c(".stratum", ".psu", ".certain") %in% names(dotted_names(design$variables, "data")))
}

# What read_design() gives, for the PSUs that were drawn. A stratum's certain PSUs are a take-all stratum of their own.
with_drawn_psus <- function(sample, pairs) {
  data <- dotted_names(sample$data, "data")
  read <- function(name, ...) drawn_numbers(name, data, "data", ...)
  certain <- drawn_flags(".certain", data, "data") & read(".segment_prob", default = 1) == 1
  psu <- number_rows(read(".stratum"), read(".psu"))
  first <- stage_of_psus(sample$stages, psu)
  if (!pairs && has_pairs(first, read(".stratum"), certain)) {
    sample$stages <- suppressMessages(variance_stages(data, FALSE, "data"))
    first <- sample$stages[[1]]
  }
  design_stratum <- number_rows(first$stratum)
  stratum <- number_rows(certain, ifelse(certain, read(".stratum"), design_stratum))
  # A lone unit of a certain PSU may have been joined with a stratum of PSUs.
  lifted <- sum_of_units(design_stratum, number_rows(design_stratum, first$unit), as.double(certain))
  ssu <- if (".ssu" %in% names(data)) read(".ssu") else if (".element" %in% names(data)) read(".element")
  has_ssus <- !is.null(ssu) && max(number_rows(psu, ssu)) < nrow(data)
  sample$ids <- c(
    if (max(stratum) > 1) list(id_column(stratum, "strata", "The design's strata")),
    list(id_column(psu, "psu", "The design's PSUs")),
    if (has_ssus) list(id_column(ssu, "ssu", "The design's second stage"))
  )
  sample$psus_in_stratum <- ifelse(certain, units_in(stratum, psu), first$sampled - lifted)
  sample$fraction <- ifelse(certain, 1, first$fraction)
  replace(sample, "certain", list(if (any(certain)) certain))
}

# The first stage, or the second in strata whose first holds pairs of PSUs.
stage_of_psus <- function(stages, psu) {
  first <- stages[[1]]
  unit <- number_rows(first$stratum, first$unit)
  of_pairs <- first$stratum %in% first$stratum[psu != psu[match(unit, unit)]]
  if (!any(of_pairs)) {
    return(first)
  }
  stage <- Map(function(first, second) ifelse(of_pairs, second, first), first, stages[[2]])
  replace(stage, "stratum", list(number_rows(of_pairs, stage$stratum)))
}

# Do the PSUs that were left to chance in one of the drawn strata lie in several of the design's?
has_pairs <- function(first, stratum, certain) {
  varies_within(number_rows(first$stratum)[!certain], stratum[!certain])
}
