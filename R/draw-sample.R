#' Draw a multistage sample from a frame
#'
#' Carries out a plan from [allocate_sample()], for real or to try it by simulation. It follows [set.seed()].
#'
#' PSUs with equal probabilities are a simple random sample. With a `size` and without replacement they are a
#' systematic sample from a randomly ordered list, and a PSU too large for its probability is taken with
#' certainty. Later stages are simple random samples without replacement, and a unit smaller than the take is
#' taken whole.
#'
#' @inheritParams frame_components
#' @param data Data frame with a row per element.
#' @param m Numeric: the PSUs to draw in each stratum. Give one value, or one per stratum, named by stratum or in
#'   sorted order.
#' @param n Number: the elements, or for three stages the SSUs, to take in each PSU.
#' @param q Number: the elements to take in each SSU, for three stages.
#' @param replace Logical: draw PSUs with replacement? Each draw then gets its own subsample.
#' @return The chosen rows of `data`, with these columns added:
#'   * `.psu`: a new id for each draw;
#'   * `.weight`: the sampling weight;
#'   * `.psu_size`: the PSU's count of elements, or for three stages of SSUs;
#'   * `.ssu`, `.ssu_size`: for three stages, the SSU's number within its draw, and its count of elements.
#' @seealso [cluster_mean()] and [sample_components()] take the result.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' set.seed(1)
#' pupils <- draw_sample(nlme::MathAchieve, ~School, m = 30, n = 10)
#' head(pupils)
#' cluster_mean(~MathAch, pupils, cluster = ~.psu, psu_size = ~.psu_size, n_psu = 160)
#' @export
draw_sample <- function(data, cluster, m, n, q = NULL, size = NULL, strata = NULL, replace = FALSE) {
  check_required()
  check_data(data)
  check_flag(replace, "replace")
  n <- check_number(n, "n", at_least = 1, whole = TRUE)
  clusters <- index_clusters(read_ids(c(id_terms(cluster, strata), psu_size_terms(size)), data))
  three_stages <- clusters$stages == 3
  if (three_stages == is.null(q)) {
    abort("Three stages need both `q` and cluster = ~psu/ssu; two stages need neither.")
  }
  for (name in intersect(names(data), c(".psu", ".weight", ".psu_size", if (three_stages) c(".ssu", ".ssu_size")))) {
    abort("`data` already has a column `%s`, which the sample would overwrite. Rename it.", name)
  }

  psus <- draw_psus(clusters, m, size_measure(size, clusters), replace)
  second <- draw_members(if (three_stages) clusters$psu_of_cell else clusters$cell_of_row, psus$unit, n)
  drawn <- list(.psu = second$draw, .weight = psus$weight[second$draw] * second$weight, .psu_size = second$size)
  rows <- second$unit
  if (three_stages) {
    third <- draw_members(clusters$cell_of_row, second$unit, check_number(q, "q", at_least = 1, whole = TRUE))
    drawn <- lapply(c(drawn, list(.ssu = sequence(tabulate(second$draw)))), `[`, third$draw)
    drawn$.weight <- drawn$.weight * third$weight
    drawn$.ssu_size <- third$size
    rows <- third$unit
  }
  chosen <- data[rows, , drop = FALSE]
  for (name in names(drawn)) {
    chosen[[name]] <- drawn[[name]]
  }
  `row.names<-`(chosen, NULL)
}

# The PSU (`unit`) and `weight` of each draw.
draw_psus <- function(clusters, m, sizes, replace) {
  strata <- take_ids(with_role(clusters$ids, "strata"), clusters$stratum_first)
  members <- split(seq_along(clusters$psu_first), clusters$stratum_of_psu)
  if (length(strata) == 0 || (length(m) == 1 && is.null(names(m)))) {
    m <- rep(check_number(m, "m", at_least = 1), length(members))
  } else {
    m <- per_unit_positive(m, "m", strata, "stratum")
  }
  check_numbers(m, "m", at_most = .Machine$integer.max, whole = TRUE)
  over <- which(m > lengths(members) & !replace)
  if (length(over) > 0) {
    where <- if (length(strata) > 0) sprintf("stratum %s", key_text(strata, over[1])) else "`data`"
    abort(
      "`m` is %s, but %s has only %s. Draw fewer, or use replace = TRUE.",
      format_count(m[over[1]]), where, count_of(lengths(members)[over[1]], "PSU")
    )
  }
  draws <- Map(function(psus, m) {
    drawn <- draw_units(length(psus), m, sizes[psus], replace)
    list(unit = psus[drawn$unit], weight = drawn$weight)
  }, members, m)
  lapply(do.call(Map, c(c, unname(draws))), unname)
}

draw_units <- function(count, m, sizes, replace) {
  if (is.null(sizes)) {
    return(list(unit = sort(sample.int(count, m, replace)), weight = rep(count / m, m)))
  }
  if (replace) {
    unit <- sort(sample.int(count, m, replace = TRUE, prob = sizes))
    return(list(unit = unit, weight = sum(sizes) / (m * sizes[unit])))
  }
  probability <- inclusion_probabilities(sizes, m)
  certain <- which(probability == 1)
  others <- setdiff(sample.int(count), certain)
  points <- stats::runif(1) + seq_len(m - length(certain)) - 1
  starts <- cumsum(probability[others]) - probability[others]
  unit <- sort(c(certain, others[findInterval(points, starts)]))
  list(unit = unit, weight = 1 / probability[unit])
}

inclusion_probabilities <- function(sizes, m) {
  certain <- logical(length(sizes))
  repeat {
    probability <- ifelse(certain, 1, (m - sum(certain)) * sizes / sum(sizes[!certain]))
    too_large <- !certain & probability > 1 - 1e-12
    if (!any(too_large)) {
      return(probability)
    }
    certain <- certain | too_large
  }
}

# A simple random sample of the members of each of some `parents`. For each member taken: its `unit`,
# its parent's `draw` and `size`, and its `weight` within that parent.
draw_members <- function(parent_of, parents, take) {
  all_sizes <- tabulate(parent_of)
  sizes <- all_sizes[parents]
  takes <- pmin(take, sizes)
  draw <- rep(seq_along(parents), takes)
  within <- unlist(Map(sample.int, sizes, takes))
  before <- (cumsum(all_sizes) - all_sizes)[parents]
  unit <- order(parent_of, method = "radix")[before[draw] + within[order(draw, within)]]
  list(unit = unit, draw = draw, size = sizes[draw], weight = (sizes / takes)[draw])
}
