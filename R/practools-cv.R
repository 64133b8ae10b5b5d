#' The CV of a given design, as in PracTools
#'
#' The coefficient of variation of an estimated total from `m` PSUs, with `nbar` units in each and, for
#' three stages, `qbar` elements in each of those.
#'
#' Give either the measures of homogeneity with `V`, or the components. With the components, `k` follows
#' from them and `V`. Values that are given twice over must agree within 1 percent, or to three decimals.
#' Any argument may be a vector, and vectors must have one common length.
#'
#' @param V Numeric: the unit relvariance.
#' @param m,nbar,qbar Numeric: the sample sizes at each stage.
#' @param k,k1,k2 Numeric: the sum of the components over `V`.
#' @param delta,delta1,delta2 Numeric: the measures of homogeneity, or intracluster correlations.
#' @param Bsq,Wsq Numeric: the relvariances between and within PSUs.
#' @param W2sq,W3sq Numeric: the relvariances among the SSUs of a PSU, and within SSUs.
#' @return A numeric vector of CVs.
#' @inheritSection BW2stageSRS Terms
#' @inherit BW2stageSRS references
#' @examples
#' CVcalc2(V = 1.4, m = 20, nbar = c(5, 10), k = 1.1, delta = 0.05)
#' CVcalc3(m = 20, nbar = 5, qbar = 10, Bsq = 0.01, W2sq = 0.27, W3sq = 1.69)
#' @export
CVcalc2 <- function(V = NULL, m = NULL, nbar = NULL, k = 1, delta = NULL, Bsq = NULL, Wsq = NULL) {
  x <- read_cv_inputs(list(m = m, nbar = nbar), V = V, k = if (!missing(k)) k, delta = delta, Bsq = Bsq, Wsq = Wsq)
  design_cv(pair_of_parts(x, c("Bsq", "Wsq"), "k", "delta"), x[["m"]], x["nbar"])
}

#' @rdname CVcalc2
#' @export
CVcalc3 <- function(V = NULL, m = NULL, nbar = NULL, qbar = NULL, k1 = 1, k2 = 1, delta1 = NULL, delta2 = NULL,
                    Bsq = NULL, Wsq = NULL, W2sq = NULL, W3sq = NULL) {
  x <- read_cv_inputs(
    list(m = m, nbar = nbar, qbar = qbar),
    V = V, k1 = if (!missing(k1)) k1, k2 = if (!missing(k2)) k2, delta1 = delta1, delta2 = delta2,
    Bsq = Bsq, Wsq = Wsq, W2sq = W2sq, W3sq = W3sq
  )
  # Wsq does not enter a three-stage variance, so Bsq will do alone.
  alone <- !is.null(Bsq) && is.null(Wsq) && is.null(delta1)
  between <- if (alone) x["Bsq"] else pair_of_parts(x, c("Bsq", "Wsq"), "k1", "delta1")[1]
  design_cv(c(between, pair_of_parts(x, c("W2sq", "W3sq"), "k2", "delta2")), x[["m"]], x[c("nbar", "qbar")])
}

# The arguments that were given, checked. Estimates between units may be negative.
read_cv_inputs <- function(sizes, ...) {
  for (arg in names(Filter(is.null, sizes))) {
    abort("`%s` is missing. Give the sample size at each stage.", arg)
  }
  read <- function(value, arg) {
    switch(sub("[12]$", "", arg),
      delta = check_numbers(value, arg, at_most = 1),
      Bsq = , W2sq = check_numbers(value, arg),
      Wsq = , W3sq = check_numbers(value, arg, at_least = 0),
      check_numbers(value, arg, above = 0)
    )
  }
  given <- Filter(Negate(is.null), c(sizes, list(...)))
  given <- Map(read, given, names(given))
  do.call(check_common_length, given)
  given
}

# Two components, as given or from their `k` and `delta`. All but `x` are names of arguments.
pair_of_parts <- function(x, parts, k, delta) {
  if (all(parts %in% names(x))) {
    total <- x[[parts[1]]] + x[[parts[2]]]
    check_consistent(x[[delta]], x[[parts[1]]] / total, delta, parts)
    check_consistent(x[[k]], total / x[["V"]], k, c(parts, "V"))
    return(x[parts])
  }
  if (!all(c("V", delta) %in% names(x))) {
    abort("Give either `V` and `%s`, or both `%s` and `%s`.", delta, parts[1], parts[2])
  }
  derived <- stats::setNames(two_stage_parts(x[["V"]], if (is.null(x[[k]])) 1 else x[[k]], x[[delta]]), parts)
  for (part in parts) {
    check_consistent(x[[part]], derived[[part]], part, c("V", k, delta))
  }
  derived
}

check_consistent <- function(given, derived, arg, sources) {
  off <- which(abs(given - derived) > pmax(0.01 * abs(derived), 5e-4))
  if (length(off) > 0) {
    first <- function(x) format_number(x[min(off[1], length(x))], 4)
    abort("`%s` is %s, but %s make it %s. Leave it out.", arg, first(given), toString(ticked(sources)), first(derived))
  }
}

design_cv <- function(parts, m, takes) {
  relvar <- relvar_per_psu(parts, takes) / m
  if (!isTRUE(all(relvar >= 0))) {
    abort("The relvariance comes out negative at these sizes. Set the negative delta or component to 0.")
  }
  sqrt(relvar)
}
