#' Variance components from a frame, as in PracTools
#'
#' Splits the relvariance of an estimated total into the parts that each stage of sampling adds,
#' given the outcome for every element of the population.
#'
#' * `BW2stageSRS()`: PSUs and elements are both drawn by simple random sampling.
#' * `BW2stagePPS()`: PSUs are drawn with replacement and with probabilities `pp`.
#' * `BW3stagePPS()`: likewise, and then SSUs and elements by simple random sampling.
#'
#' With `m` PSUs and `n` elements in each, the relvariance is `B2 / m + W2 / (m * n)`. With `n` SSUs
#' per PSU and `q` elements per SSU it is `B / m + W2 / (m * n) + W3 / (m * n * q)`.
#'
#' @section Terms:
#' A sample first draws clusters, its *primary sampling units* (PSUs), and then *elements* in each. With three stages,
#' *secondary sampling units* (SSUs) come in between. A *frame* is a list of the whole population.
#'
#' An estimate's *coefficient of variation* (CV) is its standard error divided by the estimate, and its *relvariance*
#' is the square of that. The *components* are the parts of the relvariance that come from each stage. The *unit
#' relvariance* is the outcome's variance among all elements, divided by its squared mean. A *measure of homogeneity*
#' says how alike the members of a cluster are, from 0 (no more than any others) to 1 (all the same).
#'
#' @param X Numeric or logical vector: the outcome, one value per element.
#' @param psuID,ssuID Vectors of any id type, as long as `X`: each element's primary and secondary
#'   sampling unit. Rows may be in any order, and SSU ids may restart in each PSU.
#' @param pp Numeric vector or table: each PSU's chance at a single draw. They must sum to 1 within 0.001.
#'   It is matched by name if it is named by PSU id, and otherwise to the sorted ids.
#'   `BW2stagePPS()` first leaves out, with a warning, PSUs with `pp >= 1`.
#' @param lonely.SSU,lonely.TSU String: the variance given to a PSU (`lonely.SSU`) or an SSU
#'   (`lonely.TSU`) with one member. `"mean"` is the mean of the other units' variances; `"zero"` is 0.
#' @param na.rm Logical: leave out missing values of `X`? A PSU with none left is taken off the
#'   frame, with a warning, and the other probabilities are scaled up.
#'
#' @return A named numeric vector. For two stages:
#'   * `B2`, `W2`: the relvariances between and within PSUs, and `B2+W2`, their sum;
#'   * `unit relvar`: the variance of `X` over its squared mean;
#'   * `k`: `B2+W2` over `unit relvar`;
#'   * `delta`: the measure of homogeneity, or intracluster correlation, `B2 / (B2 + W2)`.
#'
#'   For three stages, `B` and `W` are those two components, and give `k1` and `delta1`. `W2` (among
#'   the SSUs of a PSU) and `W3` (within SSUs) give `k2` and `delta2` in the same way.
#'
#' @references Valliant, R., Dever, J. A. and Kreuter, F. (2018). *Practical Tools for Designing and
#'   Weighting Survey Samples*, 2nd edition, chapter 9. Springer.
#' @seealso [clusOpt2()] and [allocate_sample()] turn the result into sample sizes. [frame_components()] takes
#'   many outcomes, strata and groups. See [svystage-practools] if you come from PracTools.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' pupils <- nlme::MathAchieve
#' BW2stageSRS(pupils$MathAch, pupils$School)
#' BW2stagePPS(pupils$MathAch, pp = proportions(table(pupils$School)), pupils$School)
#'
#' oxide <- nlme::Oxide
#' BW3stagePPS(oxide$Thickness, pp = rep(1 / 8, 8), psuID = oxide$Lot, ssuID = oxide$Wafer)
#' @export
BW2stageSRS <- function(X, psuID, lonely.SSU = "mean", na.rm = FALSE) {
  check_required()
  method <- c(lonely_rules(lonely.SSU), estimator = "total")
  two_stage_vector(variances_of_vector(X, na.rm, method, psu = psuID))
}

#' @rdname BW2stageSRS
#' @export
BW2stagePPS <- function(X, pp, psuID, lonely.SSU = "mean", na.rm = FALSE) {
  check_required()
  method <- c(lonely_rules(lonely.SSU), estimator = "total")
  probabilities <- function(ids) one_draw_probabilities(pp, ids, drop_certain = TRUE)
  two_stage_vector(variances_of_vector(X, na.rm, method, probabilities, psu = psuID))
}

#' @rdname BW2stageSRS
#' @export
BW3stagePPS <- function(X, pp, psuID, ssuID, lonely.SSU = "mean", lonely.TSU = "mean", na.rm = FALSE) {
  check_required()
  method <- c(lonely_rules(lonely.SSU, lonely.TSU), estimator = "total")
  probabilities <- function(ids) one_draw_probabilities(pp, ids, drop_certain = FALSE)
  raw <- variances_of_vector(X, na.rm, method, probabilities, psu = psuID, ssu = ssuID)
  parts <- unlist(relvariances(raw, stages = 3)$textbook)
  stats::setNames(parts, sub("_", " ", names(parts)))
}

# `...` has the ids, named by role. `probabilities` gives those of the PSUs, from their ids.
variances_of_vector <- function(X, na.rm, method, probabilities = NULL, ...) {
  check_flag(na.rm, "na.rm")
  columns <- list(...)
  ids <- Map(id_column, columns, names(columns), ticked(paste0(names(columns), "ID")))
  input <- cluster_input(ids, single_outcome(X, "X"), na.rm = na.rm)
  prepare <- function(clusters) if (!is.null(probabilities)) list(probability = probabilities(psu_ids(clusters)))
  raw <- frame_variances(input, method, prepare = prepare, units = !is.null(probabilities))$raw
  if (raw$empty_psus > 0) {
    warn("PSUs with no value of `X` (%s) are left off the frame.", format_count(raw$empty_psus))
  }
  raw
}

two_stage_vector <- function(raw) {
  parts <- relvariances(raw, stages = 2)$textbook
  c(
    B2 = parts$B, W2 = parts$W, "unit relvar" = parts$unit_relvar, "B2+W2" = parts$B + parts$W,
    k = parts$k, delta = parts$delta
  )
}

one_draw_probabilities <- function(pp, ids, drop_certain) {
  pp <- per_unit_positive(pp, "pp", ids, "PSU")
  certain <- which(pp >= 1)
  if (drop_certain && length(certain) > 0 && length(certain) < length(pp)) {
    warn("Left out as certain, since `pp` is 1 or more: %s.", name_few(key_text(ids, certain), "PSU"))
    pp[certain] <- 0
  }
  if (abs(sum(pp) - 1) > 0.001) {
    abort(
      "`pp` must sum to 1 over the PSUs that have rows, but sums to %s. Give one-draw probabilities, such as %s.",
      format_number(sum(pp)), "size / sum(size)"
    )
  }
  pp
}
