#' Draw a multistage sample from a frame
#'
#' Draws clusters, and then elements within them, from a *frame*: a table with a row for every element of the
#' population, such as every pupil. Give it a `plan`, or the sizes `m` and `n`. If you have only a list of areas
#' or schools, use [draw_psus()]. The draw follows [set.seed()].
#'
#' @section How units are drawn:
#' The clusters that are drawn first are the primary sampling units (PSUs). They are drawn in each stratum,
#' either with equal chances or with chances in proportion to a `size`. A PSU so large that its chance would pass
#' 1 is always taken, and is called *certain*. The others are drawn systematically: their sizes are laid end to
#' end, and those that lie at equal steps (the *interval*) from a *random start* are chosen. The list is put in a
#' random order first, unless you give `order`.
#'
#' The *take* is the number of units drawn in each PSU. These are a simple random sample, and a PSU that is smaller
#' than the take is taken whole. With three stages the units are secondary sampling units (SSUs), such as classes
#' in a school, and elements are drawn in each of those.
#'
#' @section Carrying out a plan:
#' A plan remembers the columns that it was made from, so `cluster`, `strata` and `size` are needed only where it
#' does not know them, or where `data` names them differently. A plan that was not made from a frame draws PSUs in
#' proportion to their rows. Names of strata that differ from the plan's only in case or spaces are matched, with
#' a warning that lists them.
#'
#' Under a plan, a certain PSU gives more than the usual take, because it stands for more elements than the other
#' PSUs do: it gives `n * size / interval`, rounded, up to the plan's `max`. With `m` and `n`, every PSU gives `n`.
#'
#' A plan from [allocate_sample()] has one `m` for all strata. It is shared among them in proportion to their sizes,
#' with at least two PSUs for each if `m` allows. Each `by` group gets its own sizes.
#'
#' A warning says if the draw will give 15% more or fewer elements than the plan paid for, or half as many again or
#' a third fewer in a stratum. That happens when the plan was made without the list.
#'
#' @section A sorted list:
#' A plan that counts on sorting, by `order` in [from_frame()] or [from_sample()], is sorted by that order and drawn
#' *sequentially*. The draw goes down the list with one candidate in hand, and at each PSU chance decides which of the
#' two stays the candidate (ordered pivotal sampling). Like a systematic draw it takes about one PSU from each interval,
#' but its precision can be known in advance. Any other `order` or `method` gets a warning, since the promise of the
#' plan is then void. A plan from a table with `explained` must be given the `order`.
#'
#' @param data Data frame with a row per element.
#' @param cluster One-sided formula: `~psu`, or `~psu/ssu` for three stages. Ids may restart within each
#'   stratum and PSU. Several columns may name a PSU together, as in `~ district + village`.
#' @param m Numeric: the PSUs to draw in each stratum. Give one value, or one per stratum, named by stratum or in
#'   sorted order.
#' @param n Number: the elements, or for three stages the SSUs, to take in each PSU.
#' @param q Number: the elements to take in each SSU, for three stages.
#' @param size `NULL` to draw PSUs with equal chances, `"count"` to draw them in proportion to their rows, or a
#'   one-sided formula with a size that is constant in each PSU. Under a plan with three stages, a list of two of
#'   these also says how SSUs are drawn.
#' @param strata One-sided formula: the strata of PSUs.
#' @param replace Logical: draw PSUs with replacement? Each draw then gets its own subsample.
#' @param plan A plan from [plan_survey()] or [allocate_sample()], in place of `m`, `n` and `q`. Or your own
#'   allocation: a data frame with a row per stratum, the strata's columns, `m`, `n` and perhaps `q`.
#' @param order One-sided formula, such as `~ district + income`: variables by which to sort the list before a
#'   systematic draw, which spreads the sample evenly over them. A variable that is constant in each PSU sorts the
#'   PSUs, and ties are sorted by id. A variable that is not sorts the units within each PSU. Missing values come last.
#' @param method String: how PSUs are drawn along the list. The default is `"sequential"` for a plan that counts on
#'   sorting, and otherwise `"systematic"`.
#' @param element One-sided formula: the column that identifies an element within its cluster, where `data` has several
#'   rows for one, such as a household's people. Elements are then counted and drawn, each with all its rows. The
#'   default is what the plan remembers.
#' @return The chosen rows of `data`, with these columns added, which [as_svydesign()] reads:
#'   * `.weight`: the sampling weight, which is one over the element's chance of being drawn;
#'   * `.stratum`, `.psu`, `.element`: numbers for the strata, the drawn PSUs and the drawn elements;
#'   * `.psu_prob`, `.certain`: the PSU's chance of being drawn, and whether that is 1;
#'   * `.psu_size`: the PSU's count of elements, or for three stages of SSUs;
#'   * `.ssu`, `.ssu_prob`, `.ssu_size`, for three stages: the SSU's number and its chance within its PSU, and its
#'     count of elements;
#'   * `.with_replacement`, with `replace = TRUE`. `.psu_prob` is then the number of times that the PSU is expected
#'     to be drawn;
#'   * others that later steps need, which [drawn_columns] describes.
#'
#'   `attr(sample, "selection")` is a record for an auditor. It has a row per stratum, with the PSUs on the list
#'   (`psus`), those drawn (`m`), those of them that are `certain`, the `interval` and the random `start`. The start
#'   is `NA` where the draw was not systematic.
#' @seealso [simulate()][simulate.stage_plan] repeats the draw many times, to see whether a plan comes true.
#'   `vignette("fieldwork")` follows a survey from plan to estimate.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' set.seed(1)
#' parts <- frame_components(~MathAch, nlme::MathAchieve, ~School, size = "count")
#' plan <- allocate_sample(parts, cost = c(500, 20), cv = 0.05)
#' pupils <- draw_sample(nlme::MathAchieve, plan = plan, order = ~MEANSES)
#' head(pupils)
#' attr(pupils, "selection")
#'
#' # Without a plan: 30 schools with equal chances, and 10 pupils in each.
#' pupils <- draw_sample(nlme::MathAchieve, ~School, m = 30, n = 10)
#' cluster_mean(~MathAch, pupils, cluster = ~.psu, psu_size = ~.psu_size, n_psu = 160)
#' @export
draw_sample <- function(data, cluster, m, n, q = NULL, size = NULL, strata = NULL, replace = FALSE, plan = NULL,
                        order = NULL, method = c("systematic", "sequential"), element = NULL) {
  check_required(optional = c("cluster", "m", "n"))
  data <- read_data(data)
  check_flag(replace, "replace")
  named <- if (!missing(cluster) && is_given(cluster, "cluster")) cluster
  if (inherits(named, c("stage_plan", "data.frame"))) {
    abort("Give the plan by name, as in draw_sample(data, plan = plan).")
  }
  method <- if (!missing(method)) method
  if (is.null(plan)) {
    check_required()
    sorting <- read_sorting(NULL, data, order, method)
    return(draw_given_sizes(data, cluster, m, list(n = n, q = q), size, strata, replace, sorting, element))
  }
  for (name in c("m", "n", "q", "replace")[c(!missing(m), !missing(n), !is.null(q), replace)]) {
    abort("Give `plan` or `%s`, but not both: a plan has its own sizes, and is drawn without replacement.", name)
  }
  plan <- read_plan(plan, data, named, if (!missing(size)) list(given_formula(size, "size")), strata)
  sorting <- read_sorting(plan$source, data, order, method)
  frame <- plan_frame(plan, data, sorting, plan_element(plan, element), "data")
  design <- lay_out_draw(frame$stages, frame$strata$sizes, frame$strata$most, sorting$sequential)
  frame_sample(data, plan, frame, design, stats::runif(2), pairs = sorting$promised && frame$stages[[1]]$sorted)
}

plan_element <- function(plan, element) {
  if (is_given(element, "element")) element else plan$source[["element"]]
}

draw_given_sizes <- function(data, cluster, m, takes, size, strata, replace, sorting, element) {
  terms <- c(cluster_terms(cluster), list(shared_terms = grouping_terms(strata, "strata")))
  psu_size_terms(size)
  ids <- c(read_ids(terms$shared_terms, data), frame_ids(terms, list(size, NULL), data))
  if ((length(terms$ssu_terms) > 0) == is.null(takes$q)) {
    abort("Three stages need both `q` and cluster = ~psu/ssu; two stages need neither.")
  }
  takes <- takes[seq_len(1 + length(terms$ssu_terms))]
  takes <- Map(read_take, takes, names(takes))
  follows_list <- !is.null(sorting$order) || sorting$sequential
  if (replace && follows_list) {
    abort("`order` and `method` are for a draw along the list, which is without replacement. Leave out `replace`.")
  }
  frame <- element_stages(ids, list(size, NULL), read_order(sorting$order, data), element, data)
  check_rows_are_elements(frame$stages[[length(frame$stages)]]$parent, takes, "data")
  strata <- number_strata(frame$strata, length(frame$stages[[1]]$size))
  available <- tabulate(strata$code)
  m <- given_per_stratum(m, "m", frame$strata, strata)
  for (over in which(m > available & !replace)) {
    abort(
      "`m` is %s, but %s has only %s. Draw fewer, or use replace = TRUE.", format_count(m[over]),
      if (length(frame$strata) > 0) paste("stratum", strata$label[over]) else "`data`", count_of(available[over], "PSU")
    )
  }
  strata$sizes <- c(list(m = m), lapply(takes, rep, length(m)))
  frame$stages[[1]]$parent <- strata$code
  frame$strata <- strata
  if (replace) {
    rows <- sum(m) * prod(pmin(unlist(takes), vapply(frame$stages[-1], function(stage) max(tabulate(stage$parent)), 0)))
    check_memory(16 * rows * (ncol(data) + 25), paste("A sample of up to", count_of(rows, "row")), "Draw fewer PSUs")
  }
  design <- lay_out_draw(frame$stages, strata$sizes, most = strata$sizes[-1], sorting$sequential)
  # Any other draw has always used R's random numbers one by one, and old seeds need that.
  seed <- if (follows_list) stats::runif(2)
  frame_sample(data, terms, frame, c(design, list(by_size = !is.null(size), replace = replace)), seed)
}
