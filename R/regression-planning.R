#' Plan a clustered sample for a regression
#'
#' These are Kalton's formulas for planning from assumptions, before there are data. [kalton_plan()] makes a whole
#' plan of them. With an earlier sample, fit it by [kalton_lm()] and give the fit to [allocate_sample()] instead.
#'
#' * `kalton_var()` gives the covariance matrix that the coefficients will have, for chosen values of the predictors.
#' * `kalton_opt()` gives the *take*, the number of elements to draw in each cluster, that estimates a slope best
#'   for the money.
#' * `misspec_effect()` gives the number by which `lm()`'s variance of a slope must be multiplied to be right:
#'   `1 + rho * (n * eta2 - 1)`.
#'
#' A PSU is a cluster drawn at the first stage, and an SSU is one drawn inside it. Write `C1`, `C2` and `C3` for the
#' values of `cost`. For two stages the best take is `sqrt((C1 / C2) * (1 - rho) / (rho * eta2))`. For three, with
#' the variances `psu`, `ssu` and `error` of `sigma2`, it is best to draw `n = sqrt((C1 / C2) * ssu / (eta2 * psu))`
#' SSUs in each PSU, and `q = sqrt((C2 / C3) * error / ssu)` elements in each SSU. That supposes that the predictor
#' is constant within SSUs.
#'
#' @param x Numeric vector or matrix, or a data frame: the planned predictor values, with a row per
#'   innermost cluster. An intercept is added.
#' @param n Numeric: elements per cluster. For `kalton_var()`, one value or one per row of `x`.
#' @param sigma2 Numeric vector: the variances between PSUs and within them, or for three stages between PSUs,
#'   between SSUs and within SSUs. `kalton_opt()` needs it for three stages, and takes it in place of `rho` for two.
#' @param psu Vector of ids: each row's PSU, for three stages.
#' @param cost Numeric vector: the cost of one unit at each stage, outermost first.
#' @param rho Numeric, between 0 and 1: of the variance that the predictors leave unexplained, the share that
#'   lies between PSUs.
#' @param eta2 Numeric, between 0 and 1: the share of the predictor's variance that lies between PSUs. It is 1 for
#'   a property of whole PSUs. Vectors of `rho`, `n` and `eta2` must have one common length; see
#'   [expand.grid()] for all pairs.
#' @return `kalton_var()` returns a covariance matrix, intercept first. `kalton_opt()` returns a data frame
#'   with a row per value of `rho` and `eta2`, the unrounded `n` (and `q`), and `meff`, the misspecification effect
#'   there. `misspec_effect()` returns a numeric vector.
#' @inherit kalton_lm references
#' @seealso [kalton_plan()] and [allocate_sample()] for designs in whole numbers.
#' @examples
#' # Ten sites at each of four noise levels, with 20 interviews at each site.
#' kalton_var(cbind(noise = rep(c(60, 65, 70, 75), 10)), n = 20, sigma2 = c(0.38, 3.17))
#'
#' kalton_opt(cost = c(20, 1), rho = 0.1069, eta2 = c(1, 0.5))
#' kalton_opt(cost = c(200, 20, 5), sigma2 = c(1, 2, 8))
#' misspec_effect(rho = 0.1069, n = 54)
#' @export
kalton_var <- function(x, n, sigma2, psu = NULL) {
  check_required()
  if (is.data.frame(x)) {
    check_data(x, "x")
    x <- model_data(x, ~.)
    x[] <- Map(as_model_variable, x, sprintf("Column `%s` of `x`", names(x)))
    x <- with_context(stats::model.matrix(~., stats::model.frame(~., x, na.action = NULL)), "`x` cannot be used")
    x <- x[, -1, drop = FALSE]
  }
  x <- cbind("(Intercept)" = 1, as_predictors(x, "x"))
  n <- check_numbers(n, "n", above = 0)
  sigma2 <- read_variances(sigma2, 2 + !is.null(psu), "two without `psu`, and three with it")
  units <- list(seq_len(nrow(x)))
  check_same_rows(c(list("`x`" = x), if (length(n) > 1) list("`n`" = n), if (!is.null(psu)) list("`psu`" = psu)))
  if (!is.null(psu)) {
    psu <- id_column(psu, "psu", "`psu`")
    check_ids(list(psu))
    units <- c(list(index_ids(list(psu))$code), units)
  }
  plan <- list(predictors = list(x), sizes = rep_len(n, nrow(x)), sigma2 = sigma2, units = units)
  covariance <- from_rust(rs_planned_covariance(plan, run_settings()), function(failure) {
    switch(failure$kind,
      not_finite = abort_not_finite(0, "`x`"),
      aliased = abort(
        "Column `%s` of `x` is constant or a combination of the others, so its coefficient cannot be estimated.",
        colnames(x)[failure$position]
      )
    )
  })
  structure(covariance, dimnames = list(colnames(x), colnames(x)))
}

read_variances <- function(sigma2, stages, rule) {
  sigma2 <- check_numbers(sigma2, "sigma2", at_least = 0)
  if (length(sigma2) != stages) {
    abort("`sigma2` must have %d variances, not %d: %s.", as.integer(stages), length(sigma2), rule)
  }
  levels <- c("psu", if (stages == 3) "ssu", "error")
  unname(if (setequal(names(sigma2), levels)) sigma2[levels] else sigma2)
}

#' @rdname kalton_var
#' @export
kalton_opt <- function(cost, rho = NULL, sigma2 = NULL, eta2 = 1) {
  check_required()
  cost <- check_numbers(cost, "cost", above = 0)
  eta2 <- check_numbers(eta2, "eta2", at_least = 0, at_most = 1)
  if (!length(cost) %in% 2:3) {
    abort("`cost` must have a value for each of two or three stages, not %d.", length(cost))
  }
  if (is.null(rho) == is.null(sigma2) || (length(cost) == 3 && is.null(sigma2))) {
    abort("Give either `rho` or `sigma2`. Three stages need `sigma2`.")
  }
  if (is.null(rho)) {
    sigma2 <- read_variances(sigma2, length(cost), "one for each value of `cost`")
    shares <- as.list(sigma2 / sum(sigma2))
  } else {
    rho <- check_numbers(rho, "rho", at_least = 0, at_most = 1)
    shares <- list(rho, 1 - rho)
  }
  check_common_length(rho = rho, eta2 = eta2)
  parts <- c(list(shares[[1]] * eta2), shares[-1])
  if (!isTRUE(all(unlist(parts) > 0))) {
    abort(c(
      "There is no finite optimum when `eta2` or a stage's variance is zero, as the best take then has no limit.",
      "Assume a small positive value, such as 0.01. Or give kalton_plan() a budget: it finds the largest take that",
      "leaves enough clusters, and its `within` describes a predictor that varies inside them."
    ))
  }
  takes <- stats::setNames(optimal_takes(parts, as.list(unname(cost))), c("n", "q")[seq_along(cost[-1])])
  warn_small_optimum(takes)
  result_table(rho = shares[[1]], eta2 = eta2, takes, meff = relvar_per_psu(parts, takes) * Reduce(`*`, takes))
}

#' @rdname kalton_var
#' @export
misspec_effect <- function(rho, n, eta2 = 1) {
  check_required()
  rho <- check_numbers(rho, "rho", at_least = 0, at_most = 1)
  n <- check_numbers(n, "n", above = 0)
  eta2 <- check_numbers(eta2, "eta2", at_least = 0, at_most = 1)
  check_common_length(rho = rho, n = n, eta2 = eta2)
  1 + rho * (n * eta2 - 1)
}
