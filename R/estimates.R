#' Means, proportions and totals from a two-stage sample
#'
#' For a sample that was drawn in two steps: first some clusters, such as villages or schools, and then a simple
#' random sample of the people or households in each. The clusters are called primary sampling units (PSUs), and
#' their members are called elements. You give counts from the population, and no weights.
#'
#' A sample from a draw or from [as_sample()], or a survey design, needs none of that. Without `method` and the counts,
#' the estimates follow its own design, with any strata and weights, and equal those of [sampling_errors()].
#'
#' @section Choosing a method:
#' | `method` | How the PSUs were drawn | A mean needs | A total needs |
#' |---|---|---|---|
#' | `"ratio"` | with equal chances | `psu_size` | `psu_size`, `n_elements` |
#' | `"unbiased"` | with equal chances | `psu_size`, `n_psu`, `n_elements` | `psu_size`, `n_psu` |
#' | `"pps"` | with probability proportional to size, with replacement | nothing | `n_elements` |
#'
#' The unbiased mean divides the estimated total by the true number of elements. The ratio mean divides it by the
#' number of elements that the sample suggests. It has a slight bias, but is usually more precise where PSUs differ
#' in size. Its variance uses the population's mean PSU size if you give both `n_psu` and `n_elements`, and the
#' sample's otherwise.
#'
#' If you leave out `n_psu`, the PSUs are treated as drawn with replacement. That overstates the variance where a
#' large share of all PSUs was drawn, and the variance cannot then be split by stage.
#'
#' A sample from [draw_sample()] gets a warning if its `.weight` shows that `method` does not fit how it was drawn.
#'
#' @section Part of the population:
#' To estimate for a part of the population (a domain), such as women, use `subset`. Do not remove the other rows
#' from `data`, since they show how the sample was drawn. With `na.rm = TRUE`, the rows that have every outcome
#' are a domain too. A domain that lies in one PSU gets a warning and no standard error.
#'
#' @section Confidence intervals:
#' Intervals use Student's t. The degrees of freedom are one fewer than the PSUs that have rows in the domain.
#'
#' For a rare or very common proportion, that interval may reach below 0 or above 1, or have no width. Korn and
#' Graubard's interval then takes its place, and the printout says so. It is the exact binomial interval for a
#' simple random sample that would be as precise as yours, though never for a larger sample than yours. An
#' estimated number of cases is treated in the same way.
#'
#' @param formula One-sided formula: the outcomes, as in `~ income + employed`. A logical or 0/1 outcome gives a
#'   proportion. A factor or text gives a proportion for each category.
#' @param data Data frame with a row for each sampled element, or a design from `survey::svydesign()`.
#' @param cluster One-sided formula: the column of PSU ids, as in `~village`. A PSU that was drawn twice needs two
#'   ids. A sample from a draw or from [as_sample()] needs none.
#' @param psu_size One-sided formula: the column that holds the number of elements in the row's PSU, sampled or not.
#' @param n_psu,n_elements Numbers: how many PSUs and how many elements the population has.
#' @param method String: the estimator, from the table below.
#' @param level Number between 0 and 1: the confidence level.
#' @param na.rm Logical: leave out the rows that lack an outcome? A total is then that of the elements who would
#'   have every outcome.
#' @param subset Logical expression in the columns of `data`, as in `age >= 65`: the rows of the domain. A row
#'   where it is `NA` is outside the domain.
#' @return A list of class `cluster_estimate`. See its [methods][cluster_estimate] to print, plot and tabulate it.
#' @references Cochran, W. G. (1977). *Sampling Techniques*, 3rd edition, chapters 10 and 11. Wiley.
#'
#'   Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small expected number of
#'   positive counts estimated from survey data. *Survey Methodology*, 24(2), 193-201.
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' # Up to five schools from each of 40 of California's 757 school districts.
#' data(api, package = "survey")
#' cluster_mean(~ api00 + stype, apiclus2, cluster = ~dnum, psu_size = ~fpc2, n_psu = 757)
#' cluster_mean(~api00, apiclus2, ~dnum, psu_size = ~fpc2, n_psu = 757, subset = stype == "H")
#' cluster_total(~enroll, apiclus2, ~dnum, psu_size = ~fpc2, n_psu = 757, na.rm = TRUE)
#'
#' # Samples from draw_sample():
#' set.seed(1)
#' equal <- draw_sample(apipop, ~dnum, m = 40, n = 5)
#' cluster_mean(~api00, equal, ~.psu, psu_size = ~.psu_size, n_psu = 757)
#' cluster_mean(~api00, equal)
#' @export
cluster_mean <- function(formula, data, cluster, psu_size = NULL, n_psu = NULL, n_elements = NULL,
                         method = c("ratio", "unbiased", "pps"), level = 0.95, na.rm = FALSE, subset = NULL) {
  check_required(optional = "cluster")
  counts <- list(psu_size = given_formula(psu_size, "psu_size"), n_psu = n_psu, n_elements = n_elements)
  domain <- list(expr = substitute(subset), env = parent.frame(), na.rm = na.rm)
  estimate_two_stage("mean", formula, data, cluster, counts, method, domain, level, match.call())
}

#' @rdname cluster_mean
#' @export
cluster_total <- function(formula, data, cluster, psu_size = NULL, n_psu = NULL, n_elements = NULL,
                          method = c("unbiased", "ratio", "pps"), level = 0.95, na.rm = FALSE, subset = NULL) {
  check_required(optional = "cluster")
  counts <- list(psu_size = given_formula(psu_size, "psu_size"), n_psu = n_psu, n_elements = n_elements)
  domain <- list(expr = substitute(subset), env = parent.frame(), na.rm = na.rm)
  estimate_two_stage("total", formula, data, cluster, counts, method, domain, level, match.call())
}

estimate_two_stage <- function(statistic, formula, data, cluster, counts, method, domain, level, call) {
  level <- check_level(level)
  methods <- names(needed_counts[[statistic]])
  is_table <- is.data.frame(data) || is_design(data)
  if (identical(method, methods) && all(lengths(counts) == 0) && is_table && has_own_design(data, !missing(cluster))) {
    return(estimate_from_sample(statistic, formula, read_sample(data, cluster, NULL, NULL), domain, level, call))
  }
  data <- read_data(data)
  if (missing(cluster)) {
    abort("`cluster` is missing, and has no default.")
  }
  method <- choose_option(method, "method", methods)
  design <- two_stage_design(statistic, method, counts$psu_size, counts$n_psu, counts$n_elements)
  estimate_from_counts(formula, data, cluster, design, domain, level, call)
}

has_own_design <- function(data, names_psus) {
  is_design(data) || is_sample(dotted_names(data, "data"), named = names_psus)
}

estimate_from_counts <- function(formula, data, cluster, design, domain, level, call) {
  statistic <- design$statistic
  ids <- read_ids(c(id_terms(cluster), size_terms(design$psu_size, "psu_size", "psu_value")), data)
  outcomes <- read_outcomes(outcome_terms(formula), data, all_levels = TRUE)
  domain <- read_domain(domain, outcomes, data)
  if (!is.null(domain$rows) && design$method == "unbiased" && design$statistic == "mean") {
    abort("The unbiased mean needs the number of elements in the domain, which is unknown. Use method = \"ratio\".")
  }
  raw <- run_two_stage(ids, outcomes, domain$rows, data, design)
  warn_if_psus_restart(data, with_role(ids, "psu"))
  scales <- raw$scales
  if (raw$domain_psus == 1) {
    raw <- within_one_psu(raw, scales)
  }

  simple_size <- raw$rows / max(1 - raw$rows / (raw$answering * scales$elements), 0)
  raw$simple <- raw$unit_variances / simple_size * if (statistic == "total") raw$answering^2 else 1
  cluster_estimate(raw, scales$factor, outcomes, domain, list(
    level = level, statistic = statistic, method = design$method, with_replacement = scales$fraction == 0,
    formula = formula, call = call
  ), simple_size, nrow(data))
}

# A sample's own design takes the place of the textbook's counts.
estimate_from_sample <- function(statistic, formula, sample, domain, level, call) {
  lonely_psu <- choose_lonely_rule(lonely_psu_rules, sample)
  design <- errors_design(sample, NULL, lonely_psu)
  outcomes <- read_outcomes(outcome_terms(formula), sample$data, all_levels = TRUE)
  domain <- read_domain(domain, outcomes, sample$data)
  weights <- as.double(sample_weights(sample, outcomes, FALSE)[[1]])
  if (statistic == "total") {
    warn_if_normalised(sample, weights)
  }
  method <- list(
    outcomes = outcomes, weights = if (is.null(domain$rows)) weights else weights * domain$rows,
    totals = statistic == "total", lonely_psu = lonely_psu
  )
  # The table of clusters needs no design.
  psus <- list(id_column(index_ids(with_role(sample_ids(sample), c("strata", "psu")))$code, "psu", "`.psu`"))
  raw <- run_two_stage(psus, outcomes, domain$rows, NULL, list(statistic = "mean", method = "pps"))
  estimates <- from_rust(rs_sample_means(design, method, run_settings()))
  raw[names(estimates)] <- estimates
  if (raw$shows_no_variance) {
    raw <- within_one_psu(raw, list(fraction = 0))
  }
  cluster_estimate(raw, 1, outcomes, domain, list(
    level = level, statistic = statistic, method = "weighted", with_replacement = !isTRUE(sample$has_fractions),
    formula = formula, call = call
  ), if (raw$is_census) Inf else raw$rows, nrow(sample$data))
}

# Rust's `raw` estimates are multiplied by `factor`. `about` has the fields that describe the call.
cluster_estimate <- function(raw, factor, outcomes, domain, about, simple_size, rows) {
  named <- function(x) stats::setNames(x, outcomes$variable)
  variance <- raw$between + raw$within
  is_proportion <- function(x) is.factor(x) || is.logical(x) || from_rust(rs_holds_only(x, 0, 1)) > 0
  structure(class = "cluster_estimate", c(about, list(
    coefficients = named(factor * raw$estimates),
    vcov = structure(factor^2 * variance, dimnames = list(outcomes$variable, outcomes$variable)),
    var_between = named(factor^2 * diag(raw$between)), var_within = named(factor^2 * diag(raw$within)),
    deff = named(diag(variance) / raw$simple), df = raw$df, nobs = raw$rows,
    n_missing = rows - domain$outside - raw$rows, n_outside = domain$outside, clusters = raw$clusters,
    proportions = list(
      is_proportion = vapply(outcomes$values, is_proportion, NA), simple_size = simple_size,
      whole = if (about$statistic == "total") factor * raw$share else 1
    )
  )))
}

# Rust's estimates per element, with their `scales`, their `df` and the table of `clusters`.
run_two_stage <- function(ids, outcomes, in_domain, data, design) {
  prepare <- function(clusters) {
    if (clusters$stages == 3) {
      abort("`cluster` must name the PSU alone, as in ~psu: the rows are the second stage.")
    }
    check_two_psus(clusters)
    psus <- clusters$counts[["psus"]]
    width <- length(outcomes$values)
    check_memory(8 * width * (16 * psus + 12 * width), "The estimate", "Take fewer outcomes at a time")
    two_stage_settings(design, psus)
  }
  sorted <- new.env()
  sort_psus <- function(first) {
    psus <- take_ids(with_role(ids, "psu"), first)
    own <- psus[[1]]$values
    sorted$order <- if (!is.numeric(own) || is.object(own) || is.unsorted(own)) order_ids(psus)
    sorted$psus <- if (is.null(sorted$order)) psus else take_ids(psus, sorted$order)
    sorted$order
  }
  method <- list(outcomes = outcomes, in_domain = in_domain, sort_psus = sort_psus)
  raw <- run_on_clusters(rs_two_stage, cluster_input(ids), method, prepare)$result
  psus <- sorted$psus
  check_two_stage_counts(raw, psus, design)
  check_drawn_weights(data, ids, raw, sorted$order, design$method)
  for (i in which(!is.finite(diag(raw$between) + diag(raw$within)))) {
    abort_not_finite(outcomes$values[[i]], outcomes$label[i])
  }
  # Rust estimates per element; a total is `factor` times that. `elements` is Inf where it is unknown.
  fraction <- two_stage_settings(design, length(raw$takes))$fraction
  elements <- c(design$n_elements, if (fraction > 0) design$n_psu * (raw$all_sizes / length(raw$takes)), Inf)[1]
  scales <- list(fraction = fraction, elements = elements, factor = if (design$statistic == "total") elements else 1)
  clusters <- cluster_table(raw$psus, psus, raw$sizes, outcomes$variable)
  c(raw, list(scales = scales, df = raw$domain_psus - 1, clusters = clusters))
}

# `figures` has Rust's columns, with a row for each outcome and PSU.
cluster_table <- function(figures, psus, sizes, variables) {
  count <- length(psus[[1]]$values)
  units <- Filter(length, list(psu = valid_text(psus[[1]]$values), size = sizes))
  if (length(variables) > 1) {
    units <- lapply(units, take, rep.int(seq_len(count), length(variables)))
  }
  list2DF(c(list(variable = rep.int(variables, rep(count, length(variables)))), units, Filter(length, figures)))
}
