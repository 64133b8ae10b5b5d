#' Variance components from a sampling frame
#'
#' Finds how much each stage of sampling would add to the variance of an estimate. It needs a frame, a list of
#' the whole population, that has the outcomes or close stand-ins for them. Pass the result to [allocate_sample()].
#'
#' A two-stage sample draws `m` clusters, called primary sampling units (PSUs), and then `n` elements in each. The
#' coefficient of variation (CV) of an estimate is its standard error divided by the estimate, and its
#' *relvariance* is the square of that. The relvariance is `B / m + W / (m * n)`, where `B` comes from the
#' differences between PSUs and `W` from the differences within them.
#'
#' A three-stage sample draws `n` secondary sampling units (SSUs) in each PSU, and then `q` elements in each SSU.
#' Its relvariance is `B / m + W2 / (m * n) + W3 / (m * n * q)`.
#'
#' The later stages are simple random samples. With `strata`, the PSUs of the sample are taken to be shared among
#' the strata in proportion to the strata's sizes.
#'
#' @section Outcomes that only some rows have:
#' Only households with a child have a child's height. Give the other rows a missing value, and set `na.rm = TRUE`.
#' `B`, `W` and `delta` then describe the rows that have a value. A survey still has to draw and pay for the
#' others, so the result has more columns, which [allocate_sample()] uses:
#' * `valid_share` is the share of the rows that have a value;
#' * `B_extra` and `W_extra` (or `W2_extra` and `W3_extra`) hold the rest of the difference. It arises because the
#'   number of rows with a value varies from cluster to cluster;
#' * `B_gain` (and `W2_gain`) is a finite-population correction. A small subgroup has few members in a cluster, so
#'   clusters differ by chance alone, and that is already counted in `W`. It is not used if you give a `population`.
#'
#' A plan uses `B + B_extra - B_gain` in place of `B`, and `W / valid_share + W_extra` in place of `W`. With three
#' stages it uses `W2 + W2_extra - W2_gain` and `W3 / valid_share + W3_extra`. Its sizes count every row. Keep these
#' columns if you save the table with [write.csv()]. They are not printed; `as.data.frame()` shows them.
#'
#' @param formula One-sided formula: the outcomes, such as `~ y1 + log(y2) + I(age > 64)`. A logical outcome is
#'   a proportion, and a factor or text gives one proportion per level that occurs.
#' @param data Data frame with a row per element, or a [database table][svystage-databases] from dbplyr.
#' @param cluster One-sided formula: `~psu`, or `~psu/ssu` for three stages. Ids may restart within each
#'   stratum and PSU.
#' @param size `NULL` to draw PSUs with equal probabilities, `"count"` to draw them in proportion to their
#'   rows, or a one-sided formula with a size measure that is constant in each PSU.
#' @param strata One-sided formula: the strata of PSUs.
#' @param by One-sided formula: groups of whole PSUs, each treated as a population of its own.
#' @param estimator String: plan for a `"mean"` (or proportion) or for a `"total"`. Where PSUs differ in size
#'   and are drawn with equal probabilities, a total varies far more between them.
#' @param lonely String: the variance to assume within a PSU or SSU that has only one member. `"mean"` is the mean
#'   of the other units' variances, and `"zero"` is 0.
#' @param na.rm Logical: are missing values allowed? Each outcome is then estimated from the rows that have it.
#'
#' @return A data frame of class `stage_components` with a row per outcome and group, and
#'   [methods][stage_components] to print and plot it. Its columns are `variable`, the `by` columns, and:
#'   * `B`, `W`: the relvariances between and within PSUs;
#'   * `unit_relvar`: the outcome's variance among all elements, divided by its squared mean;
#'   * `k`: `(B + W) / unit_relvar`, which is near 1 unless the PSUs or the weights are very unequal;
#'   * `delta`: the measure of homogeneity, `B / (B + W)`, which others call the intracluster correlation or rho.
#'     It is near 0 where a PSU's elements are no more alike
#'     than any others, and 1 where they are all the same;
#'   * `mean`: the outcome's mean, for a plan's `se` or `moe`. It is not printed, and components for totals lack it.
#'
#'   For three stages these last two are `k1` and `delta1`. `W2` (among the SSUs of a PSU) and `W3` (within
#'   SSUs) give `k2` and `delta2` in the same way. `na.rm = TRUE` adds the columns that are described below.
#' @inherit BW2stageSRS references
#' @seealso [sample_components()] where there is a sample rather than a frame.
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' data(api, package = "survey")
#' frame_components(~ api00 + meals + I(ell > 50), apipop, cluster = ~dnum, size = "count")
#' frame_components(~api00, apipop, cluster = ~ cnum / dnum, size = "count")
#' @export
frame_components <- function(formula, data, cluster, size = NULL, strata = NULL, by = NULL,
                             estimator = c("mean", "total"), lonely = c("mean", "zero"), na.rm = FALSE) {
  check_required()
  method <- components_method(estimator, lonely, na.rm)
  outcomes <- outcome_terms(formula)
  ids <- c(id_terms(cluster, strata, by), psu_size_terms(size))
  input <- if (inherits(data, "tbl_lazy")) {
    database_input(outcomes, ids, data, na.rm)
  } else {
    data <- read_frame_data(data)
    outcomes <- read_outcomes(outcomes, data)
    cluster_input(read_ids(ids, data), outcomes, na.rm = na.rm)
  }
  settings <- c(method, for_plan = TRUE, if (identical(size, "count")) list(size = size))
  variances <- frame_variances(input, settings, prepare = function(clusters) {
    key <- with_role(clusters$ids, c("by", "strata"))
    if (length(with_role(key, "strata")) > 0 && any(clusters$psus_in_stratum == 1)) {
      lonely <- key_text(key, clusters$stratum_first[clusters$psus_in_stratum == 1])
      abort("`strata` has only one PSU in %s. Merge it with a similar stratum.", name_few(lonely, "stratum"))
    }
  })
  if (is.data.frame(data)) {
    warn_if_psus_restart(data, with_role(input$ids, c("strata", "psu")), checked = call("+", strata, by))
  }
  parts <- relvariances(variances$raw, variances$clusters$stages)
  columns <- plan_source(
    "frame", data, formula = formula, cluster = cluster, strata = strata, by = by, size = size,
    estimator = method$estimator
  )
  about <- list(columns = columns, call = match.call(), frame = frame_profile(variances, method$estimator))
  parts <- c(parts$textbook, if (na.rm) c(parts$extras, parts$gains), mean_column(variances$raw, method))
  stage_components(parts, variances$clusters, about)
}

components_method <- function(estimator, lonely, na.rm) {
  check_flag(na.rm, "na.rm")
  c(
    lonely_rules(choose_option(lonely, "lonely", c("mean", "zero"))),
    estimator = choose_option(estimator, "estimator", c("mean", "total"))
  )
}

psu_size_terms <- function(size) {
  if (is_given(size, "size") && !inherits(size, "formula") && !identical(size, "count")) {
    abort("`size` must be NULL, \"count\" or a one-sided formula, not %s.", describe(size))
  }
  if (inherits(size, "formula")) size_terms(size, "size", "psu_value")
}
