# The one reader of a sample. It has three doors: a table with dot columns, a survey design, and any other data frame.
# What comes through is a list with
# * `data`, and the `door` that it came by: "table", "survey" or "frame";
# * `weights`, a list of one column named by its label, or from a frame the `weight_term`, if there is one;
# * `design`, the core's description of its stages, which sample_design() makes where it is still lacking;
# * `ids`, the columns of its strata, PSUs and SSUs, which sample_ids() makes likewise;
# * where they apply, `calibration`, `replicates`, its own `lonely_psu`, and whether it is `normalised`.

# `pairs` replaces what a table says. With `pool`, elements need not be units of their own. A frame keeps its
# `empty_rows` for a method that leaves out incomplete rows itself, and has the `frame_strata` if none are given.
read_sample <- function(data, cluster, weights, strata, replicates = NULL, pairs = NULL,
                        pool = TRUE, frame_strata = strata, empty_rows = FALSE) {
  given <- list(
    cluster = given_formula(cluster, "cluster"), weights = given_formula(weights, "weights"),
    strata = given_formula(strata, "strata")
  )
  check_flag(pairs, "pairs", optional = TRUE)
  if (is_design(data)) {
    return(read_survey_door(data, c(given, list(replicates = replicates))))
  }
  check_data(data)
  table <- dotted_names(data, "data")
  sample <- if (is_sample(table, named = !is.null(given$cluster))) {
    with_own_calibration(read_table_door(without_empty_rows(data), given, pairs, pool, frame_strata))
  } else {
    given["strata"] <- list(given_formula(frame_strata, "strata"))
    data <- if (empty_rows) data else without_empty_rows(data)
    # What is left of a sample, as version 0.1.0 drew it, still has its weights.
    if (is.null(given$weights) && all(has_columns(table, c("psu", "weight")))) {
      given$weights <- sum_of_columns(names(data)[names(table) == ".weight"])
      given$own_weights <- TRUE
    }
    read_frame_door(data, given, optional_ids = !is.null(replicates))
  }
  if (!is.null(replicates)) {
    sample$replicates <- read_replicate_columns(replicates, sample$data, sample_weights(sample))
  }
  sample
}

# An argument that may be missing, or a formula written without its tilde.
given_formula <- function(formula, arg) {
  if (!missing(formula) && is_given(formula, arg)) formula
}

# A table that has lost some columns is an ordinary data frame, if its PSUs are `named`.
is_sample <- function(table, named) {
  if (named) {
    return(all(has_columns(table, c("stratum", "psu", "certain", "element"))))
  }
  marks <- c("psu_prob", "fieldwork")
  any(has_columns(table, marks) | was_renamed(table, marks))
}

is_constant_formula <- function(formula) {
  inherits(formula, "formula") && identical(deparse1(formula), "~1")
}

read_frame_door <- function(data, given, optional_ids = FALSE) {
  sample <- list(data = data, door = "frame", has_own_weights = isTRUE(given$own_weights))
  if (!optional_ids) {
    check_no_unused_replicates(data, given$cluster)
  }
  if (is.null(given$cluster) && !optional_ids) {
    abort(c(
      "`cluster` is missing. Name the PSUs, as in cluster = ~psu, or write ~1 for a sample without clusters.",
      "Only a survey design, or a sample from a draw or from as_sample(), needs no `cluster`."
    ))
  }
  sample$weight_term <- if (!is.null(given$weights)) value_term(given$weights, "weights")
  if (!is.null(given$cluster) || !is.null(given$strata)) {
    sample[c("ids", "terms")] <- read_cluster_ids(data, given$cluster, given$strata)
    sample$has_no_clusters <- is_constant_formula(given$cluster)
  }
  sample
}

# The `ids` and their `terms`. In a sample without clusters, each row is a PSU.
read_cluster_ids <- function(data, cluster, strata) {
  strata <- if (!is_constant_formula(strata)) strata
  if (!is_constant_formula(cluster)) {
    terms <- id_terms(cluster, strata)
    return(list(ids = read_ids(terms, data), terms = terms))
  }
  terms <- grouping_terms(strata, "strata")
  list(ids = c(read_ids(terms, data), list(id_column(seq_len(nrow(data)), "psu", "`cluster` (1)"))), terms = NULL)
}

check_has_weights <- function(sample) {
  if (is.null(sample$weights) && is.null(sample$weight_term)) {
    abort(c(
      "`weights` is missing. Name them, as in weights = ~weight, or write ~1 for equal weights.",
      "Only a survey design, or a sample from a draw or from as_sample(), needs no `weights`."
    ))
  }
}

# As a list of one column, or NULL. With the `outcomes`, a frame's are checked as read_weights() does.
sample_weights <- function(sample, outcomes = NULL, ...) {
  term <- sample$weight_term
  if (is.null(term)) {
    sample$weights
  } else if (is.null(outcomes)) {
    stats::setNames(list(evaluate_term(term, sample$data, for_arithmetic = TRUE)), term$label)
  } else {
    read_weights(term, sample$data, outcomes, ...)
  }
}

lonely_psu_rules <- c("fail", "average", "certainty", "adjust")

# A function's default lists the rules, and gives way to the sample's own.
choose_lonely_rule <- function(lonely_psu, sample = NULL) {
  if (is.character(lonely_psu) && length(lonely_psu) > 2 && all(lonely_psu %in% lonely_psu_rules)) {
    return(c(sample$lonely_psu, lonely_psu)[1])
  }
  choose_option(lonely_psu, "lonely_psu", lonely_psu_rules)
}

# The core's description of the stages, with any calibration.
sample_design <- function(sample, pairs = NULL) {
  design <- if (!is.null(sample$design)) {
    sample$design
  } else if (sample$door == "survey") {
    from_rust(rs_read_stages(sample$stages, sample$drawn, run_settings()))
  } else if (isTRUE(pairs)) {
    read_table(set_columns(sample$data[0], file_columns(sample$ids, 1)), "data", pairs = TRUE)$design
  } else {
    # PSUs that count as drawn with replacement.
    clusters <- index_clusters(sample$ids)
    check_two_psus(clusters)
    stratum <- clusters$stratum_of_psu
    psus <- list(
      stratum = stratum, unit = seq_along(stratum), sampled = as.double(tabulate(stratum)[stratum]),
      fraction = numeric(length(stratum))
    )
    design <- from_rust(rs_read_stages(list(psus), NULL, run_settings()))
    psu_of_row <- if (clusters$stages == 3) clusters$psu_of_cell[clusters$cell_of_row] else clusters$cell_of_row
    replace(design, c("unit_of_row", "lonely"), list(psu_of_row, if (!is.null(design$lonely)) {
      list(stage = 1, rows = clusters$first[clusters$psu_first[design$lonely$rows]])
    }))
  }
  c(design, list(calibration = sample$calibration))
}

# "1,200 rows in 60 PSUs in 4 strata"
describe_design <- function(sample, design) {
  psus <- design$psus
  counts <- c(strata = max(psus$stratum), psu = length(psus$stratum))
  rows <- nrow(sample$data)
  paste0(
    if (counts[["psu"]] == rows) count_of(rows, "row") else describe_sample(rows, counts),
    if (counts[["psu"]] == rows && counts[["strata"]] > 1) paste(" in", count_of(counts[["strata"]], "stratum")),
    if (!is.null(design$calibration)) ", calibrated"
  )
}

# `lonely` has the `stage`, and a row of each stratum that has one unit there.
abort_lonely <- function(sample, lonely) {
  strata <- with_role(sample_ids(sample), "strata")
  if (lonely$stage > 1) {
    abort(c(
      "At stage %d, `data` has clusters in which only one unit was drawn (%s), so their variance is unknown.",
      "Leave that stage's `fpc` out of the design, or set lonely_psu = \"certainty\" to count it as 0."
    ), lonely$stage, name_few(lonely$rows, "row"))
  }
  if (length(strata) == 0) {
    abort("`data` has only one PSU, and a standard error needs at least two.")
  }
  abort(
    "`strata` has only one PSU in %s. Merge it with a similar stratum, or set `lonely_psu`.",
    name_few(unique(key_text(strata, lonely$rows)), "stratum")
  )
}

warn_if_normalised <- function(sample, weights) {
  # Published weights are often scaled to a mean of 1. A census has such weights too, but says so by its fractions.
  seems_scaled <- sample$door != "table" || isTRUE(sample$is_file)
  seems_scaled <- seems_scaled && !isTRUE(sample$has_fractions) && mean(weights) < 1.5 && any(weights != 1)
  if (isTRUE(sample$normalised) || seems_scaled) {
    warn(c(
      "The weights sum to about the sample's size, as normalised ones do, so their totals are not the population's.",
      "For totals, use weights that sum to the population, such as those of final_weights(normalise = FALSE)."
    ))
  }
}

# A frame with a row for each element of the population, which a sample is easily mistaken for.
read_frame_data <- function(data) {
  data <- read_data(data)
  if (is_sample(dotted_names(data, "data"), named = TRUE)) {
    warn(c(
      "`data` is a sample, but is taken for a whole population here. from_sample() and sample_components() use its",
      "weights."
    ))
  }
  data
}
