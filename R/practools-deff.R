#' Design effects, as in PracTools
#'
#' A *design effect* is an estimate's variance divided by that of a simple random sample of the same size. A design
#' effect of 2 means that the sample is as precise as a simple one of half its size.
#'
#' * `deffK()`: Kish's, for unequal weights alone. It is 1 plus the weights' *relvariance*, which is their variance
#'   divided by their squared mean.
#' * `deffH()`: Henry's, for weights that are calibrated, that is, adjusted to give known totals of `x`.
#' * `deffS()`: Spencer's, for selection with probabilities `p` that may be related to `y`.
#' * `deffCR()`: Chen and Rust's, split by stratum into the effects of weights, clusters and strata.
#' * `deff()`: whichever of these `type` names. Given one of survey's estimates, it calls `survey::deff()`, so
#'   the two packages can be attached together.
#'
#' Weights of zero or less, which calibration can produce, get a warning from the first three. `deffCR()`
#' leaves out rows of weight zero, and needs weights that sum to the population's size.
#'
#' @param w Numeric vector: the weights.
#' @param y Numeric or logical vector: the outcome.
#' @param x Numeric vector or matrix, or a data frame: the calibration variables. An intercept is added.
#' @param p Numeric vector: each element's chance at a single draw.
#' @param strvar,clvar Vectors of any id type: each element's stratum and cluster.
#' @param clnest,nest Logical, and without effect: cluster ids may always restart in each stratum.
#' @param Wh Numeric vector: each stratum's share of the population. The default is its share of the weights.
#' @param stages Numeric vector: 1 or 2 for each stratum, its number of stages. `Wh` and `stages` are matched
#'   by name if they are named by stratum, and otherwise to the sorted strata.
#' @param type String: `"kish"`, `"henry"`, `"spencer"` or `"cr"`.
#' @param ... Arguments for `survey::deff()`; otherwise empty.
#' @return A number. `deffCR()` returns a list of a data frame of components, with a row per stratum, and the
#'   overall design effect. The components are `deff.w` (weights), `deff.c` (clusters) and `deff.s` (strata),
#'   with the relvariance of the weights and the correlation within clusters, which is 0 where there is one stage.
#' @inherit BW2stageSRS references
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' data(api, package = "survey")
#' deffK(apistrat$pw)
#' deffH(apistrat$pw, y = apistrat$api00, x = apistrat[c("meals", "ell")])
#' deffS(p = 1 / (200 * apistrat$pw), w = apistrat$pw, y = apistrat$api00)
#' deffCR(apiclus2$pw, clvar = apiclus2$dnum, y = apiclus2$api00, stages = 2)
#' @export
deff <- function(w, x = NULL, y = NULL, p = NULL, strvar = NULL, clvar = NULL, Wh = NULL, nest = FALSE,
                 stages = NULL, type, ...) {
  if (if (missing(w)) "object" %in% ...names() else is_survey_estimate(w)) {
    return(do.call(survey::deff, c(if (!missing(w)) list(w), x, list(...))))
  }
  check_dots(...)
  check_required()
  type <- choose_option(type, "type", c("kish", "henry", "spencer", "cr"))
  needed <- list(
    kish = list(), henry = list(y = y, x = x), spencer = list(y = y, p = p), cr = list(y = y, stages = stages)
  )
  for (arg in names(Filter(is.null, needed[[type]]))) {
    abort("type = %s needs `%s`.", quoted(type), arg)
  }
  switch(type,
    kish = deffK(w),
    henry = deffH(w, y, x),
    spencer = deffS(p, w, y),
    cr = deffCR(w, strvar, clvar, nest, Wh, y, stages)
  )
}

is_survey_estimate <- function(x) {
  any(grepl("^(svy|svrep)", class(x))) && requireNamespace("survey", quietly = TRUE)
}

#' @rdname deff
#' @export
deffK <- function(w) {
  check_required()
  weighted_statistic("kish", read_weighted(w))
}

#' @rdname deff
#' @export
deffH <- function(w, y, x) {
  check_required()
  x <- as_predictors(x, "x")
  weighted_statistic("henry", c(read_weighted(w, y = y, matrices = list("`x`" = x)), list(x = x)))
}

#' @rdname deff
#' @export
deffS <- function(p, w, y) {
  check_required()
  weighted_statistic("spencer", read_weighted(w, y = y, p = as_complete(p, "`p`", "not negative")))
}
