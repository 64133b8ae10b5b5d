#' Variance components from a sample, as in PracTools
#'
#' Estimates the components of [BW2stagePPS()] and [BW3stagePPS()] from a sample whose PSUs were drawn
#' with unequal probabilities, and whose later stages were simple random samples. Estimates between units
#' can be negative, and are reported as they are.
#'
#' Vectors with a value per PSU or SSU are matched by name if they are named by id, and otherwise to the
#' sorted ids. Where SSU ids restart in each PSU, `Qij` follows the SSUs sorted within the sorted PSUs, or
#' is a table of PSU by SSU.
#'
#' @param Ni Numeric vector: the population count of elements (two stages) or SSUs (three) in each sample PSU.
#' @param ni Numeric vector: the elements sampled in each PSU. It must agree with `psuID`.
#' @param X Numeric or logical vector: the outcome, one value per sample element.
#' @param psuID Vector of any id type, as long as `X`. Each draw of a PSU needs its own id.
#' @param w Numeric vector, as long as `X`: the final weights.
#' @param m Number: the PSUs in the sample.
#' @param pp Numeric vector: each sample PSU's chance at a single draw.
#' @param dat Data frame with the columns `psuID`, `ssuID`, `w1i` (the PSU's weight), `w2ij` (the PSU's
#'   times the SSU's) and `w` (the final weight). `w2ij` follows from the others, and is only checked.
#' @param v String or number: the outcome's column in `dat`.
#' @param Qi,Qij Numeric vectors: the population count of elements in each sample PSU, and in each sample SSU.
#' @inheritParams BW2stageSRS
#' @return A named numeric vector. `Vpsu`, `Vssu` and `Vtsu` are the variances that the first, second and
#'   third stage add to the estimated total. The rest are as in [BW2stageSRS()].
#' @inheritSection BW2stageSRS Terms
#' @inherit BW2stageSRS references
#' @seealso [sample_components()] needs only final weights, and gives intervals.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' set.seed(1)
#' pupils <- draw_sample(nlme::MathAchieve, ~School, m = 30, n = 10, size = "count", replace = TRUE)
#' sizes <- tapply(pupils$.psu_size, pupils$.psu, unique)
#' BW2stagePPSe(
#'   Ni = sizes, ni = table(pupils$.psu), X = pupils$MathAch, psuID = pupils$.psu,
#'   w = pupils$.weight, m = 30, pp = sizes / 7185
#' )
#' @export
BW2stagePPSe <- function(Ni, ni, X, psuID, w, m, pp, lonely.SSU = "mean") {
  check_required()
  outcome <- single_outcome(X, "X")
  ids <- list(id_column(psuID, "psu", "`psuID`"))
  weights <- list("`w`" = as_complete(w, "`w`", "positive"))
  per_psu <- function(clusters) {
    m <- check_psu_count(m, clusters)
    psus <- psu_ids(clusters)
    Ni <- per_unit_positive(Ni, "Ni", psus, "PSU")
    ni <- per_unit_positive(ni, "ni", psus, "PSU")
    pp <- check_numbers(per_unit_positive(pp, "pp", psus, "PSU"), "pp", at_most = 1)
    if (any(ni != clusters$rows)) {
      abort(
        "`ni` differs from the rows of %s. Use table(psuID).",
        name_few(key_text(psus, which(ni != clusters$rows)), "PSU")
      )
    }
    warn_unlike_weights(weights, Ni / (m * pp), "`Ni` / (`m` * `pp`)")
    list(psu_sizes = Ni, design_weights = Ni / (m * pp * ni))
  }
  raw <- variances_of_total(cluster_input(ids, outcome, weights), lonely_rules(lonely.SSU), per_psu)
  parts <- relvariances(raw, stages = 2)$textbook
  c(Vpsu = raw$stage_variances[1], Vssu = raw$stage_variances[3], unlist(parts[c("B", "W", "k", "delta")]))
}

#' @rdname BW2stagePPSe
#' @export
BW3stagePPSe <- function(dat, v, Ni, Qi, Qij, m, lonely.SSU = "mean", lonely.TSU = "mean") {
  check_required()
  input <- three_stage_input(dat, v)
  per_unit <- function(clusters) {
    check_psu_count(m, clusters)
    psus <- psu_ids(clusters)
    Qi <- per_unit_positive(Qi, "Qi", psus, "PSU")
    check_within_population(c(rowsum(as.double(clusters$rows), clusters$psu_of_cell)), Qi, "`Qi`", psus, "PSU")
    ssus <- with_role(clusters$ids, "ssu")
    if (length(index_ids(ssus)$first) < length(clusters$rows) || length(dim(Qij)) == 2 && ncol(Qij) > 1) {
      ssus <- with_role(clusters$ids, c("psu", "ssu"))
    }
    w1i <- take_ids(with_role(clusters$ids, "psu_value"), clusters$psu_first)[[1]]
    psu_weights <- Qi * as_doubles(w1i$values, w1i$label)
    warn_unlike_weights(input$weights, psu_weights, "`Qi` * `w1i`")
    list(
      psu_weights = psu_weights, psu_sizes = per_unit_positive(Ni, "Ni", psus, "PSU"),
      ssu_sizes = per_unit_positive(Qij, "Qij", ssus, "SSU")
    )
  }
  raw <- variances_of_total(input, lonely_rules(lonely.SSU, lonely.TSU), per_unit)
  c(
    stats::setNames(raw$stage_variances, c("Vpsu", "Vssu", "Vtsu")),
    unlist(relvariances(raw, stages = 3)$textbook[c("B", "W", "k1", "W2", "W3", "k2", "delta1", "delta2")])
  )
}

# `prepare` matches the user's vectors to the PSUs and SSUs.
variances_of_total <- function(input, lonely, prepare) {
  variances <- sample_variances(input, c(lonely, estimator = "total"), prepare, c("`Ni`", "`Qij`"), units = TRUE)
  check_estimable(variances$raw, variances$clusters)
  variances$raw
}

three_stage_input <- function(dat, v) {
  dat <- read_data(dat, "dat")
  absent <- setdiff(c("psuID", "ssuID", "w1i", "w2ij", "w"), names(dat))
  if (length(absent) > 0) {
    abort("`dat` lacks %s. Add or rename them.", name_few(ticked(absent), "the column"))
  }
  position <- find_positions(v, names(dat))
  if (length(position) != 1 || is.na(position)) {
    abort("`v` must name or number one column of `dat`, not be %s.", describe(v))
  }
  weight <- function(name) as_complete(dat[[name]], ticked(name), "positive")
  ids <- list(
    id_column(dat[["psuID"]], "psu", "`psuID`"), id_column(dat[["ssuID"]], "ssu", "`ssuID`"),
    id_column(weight("w1i"), "psu_value", "`w1i`"), id_column(weight("w2ij"), "ssu_value", "`w2ij`")
  )
  cluster_input(ids, single_outcome(dat[[position]], names(dat)[position]), list("`w`" = weight("w")))
}

check_psu_count <- function(m, clusters) {
  m <- check_number(m, "m", above = 0)
  if (m != length(clusters$psu_first)) {
    abort(
      "`m` is %s, but `psuID` has %s. A PSU that was drawn twice needs two ids.",
      format_number(m), count_of(length(clusters$psu_first), "PSU")
    )
  }
  m
}

# Both estimate the size of the population; where they disagree, W is off by the square of their ratio.
warn_unlike_weights <- function(weights, psu_weights, source) {
  total <- sum(as_doubles(weights[[1]], names(weights)))
  if (abs(log(sum(psu_weights) / total)) > log(2)) {
    warn(
      "The final weights sum to %s, but %s sums to %s, so the components are on different scales. Check both.",
      format_number(total, 4), source, format_number(sum(psu_weights), 4)
    )
  }
}
