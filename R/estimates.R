#' Means, proportions and totals from a two-stage sample
#'
#' For a sample that was drawn in two steps: first some clusters, such as villages or schools, and then a simple
#' random sample of the people or households in each. The clusters are called primary sampling units (PSUs), and
#' their members are called elements. You give counts from the population, and no weights. For a sample with strata
#' or with other weights, use the survey package.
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
#' @param data Data frame with a row for each sampled element.
#' @param cluster One-sided formula: the column of PSU ids, as in `~village`. A PSU that was drawn twice needs two
#'   ids.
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
#' by_size <- draw_sample(apipop, ~dnum, m = 40, n = 5, size = "count", replace = TRUE)
#' cluster_mean(~api00, by_size, ~.psu, method = "pps")
#' @export
cluster_mean <- function(formula, data, cluster, psu_size = NULL, n_psu = NULL, n_elements = NULL,
                         method = c("ratio", "unbiased", "pps"), level = 0.95, na.rm = FALSE, subset = NULL) {
  check_required()
  method <- choose_option(method, "method", c("ratio", "unbiased", "pps"))
  design <- two_stage_design("mean", method, psu_size, n_psu, n_elements)
  domain <- list(expr = substitute(subset), env = parent.frame(), na.rm = na.rm)
  estimate_two_stage(formula, data, cluster, design, domain, level, match.call())
}

#' @rdname cluster_mean
#' @export
cluster_total <- function(formula, data, cluster, psu_size = NULL, n_psu = NULL, n_elements = NULL,
                          method = c("unbiased", "ratio", "pps"), level = 0.95, na.rm = FALSE, subset = NULL) {
  check_required()
  method <- choose_option(method, "method", c("unbiased", "ratio", "pps"))
  design <- two_stage_design("total", method, psu_size, n_psu, n_elements)
  domain <- list(expr = substitute(subset), env = parent.frame(), na.rm = na.rm)
  estimate_two_stage(formula, data, cluster, design, domain, level, match.call())
}

estimate_two_stage <- function(formula, data, cluster, design, domain, level, call) {
  check_data(data)
  level <- check_level(level)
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

  named <- function(x) stats::setNames(x, outcomes$variable)
  simple_size <- raw$rows / max(1 - raw$rows / (raw$answering * scales$elements), 0)
  simple <- raw$unit_variances / simple_size * if (design$statistic == "total") raw$answering^2 else 1
  variance <- raw$between + raw$within
  structure(class = "cluster_estimate", list(
    coefficients = named(scales$factor * raw$estimates),
    vcov = structure(scales$factor^2 * variance, dimnames = list(outcomes$variable, outcomes$variable)),
    var_between = named(scales$factor^2 * diag(raw$between)), var_within = named(scales$factor^2 * diag(raw$within)),
    deff = named(diag(variance) / simple), df = raw$df, level = level,
    statistic = design$statistic, method = design$method, with_replacement = scales$fraction == 0,
    nobs = raw$rows, n_missing = nrow(data) - domain$outside - raw$rows, n_outside = domain$outside,
    clusters = raw$clusters, formula = formula, call = call,
    proportions = list(
      is_proportion = is_proportion(outcomes), simple_size = simple_size,
      whole = if (design$statistic == "total") scales$factor * raw$share else 1
    )
  ))
}

# Rust's estimates per element, with their `scales`, their `df` and the table of `clusters`.
run_two_stage <- function(ids, outcomes, in_domain, data, design) {
  prepare <- function(clusters) {
    check_two_stages(clusters)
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
  c(raw, list(
    scales = two_stage_scales(design, raw$all_sizes, length(raw$takes)), df = raw$domain_psus - 1,
    clusters = cluster_table(raw$psus, psus, raw$sizes, outcomes$variable)
  ))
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

is_proportion <- function(outcomes) {
  vapply(outcomes$values, function(x) is.factor(x) || is.logical(x) || from_rust(rs_holds_only(x, 0, 1)) > 0, NA)
}
