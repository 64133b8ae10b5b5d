#' Draw PSUs from a list of areas or schools
#'
#' Draws from a list with a row for each primary sampling unit (PSU), such as a village, a census area or a school.
#' Give it a `plan`, or the sizes `m` and `n` of a prescribed design. The field team then lists the elements, such as
#' households, in the chosen PSUs, and [draw_elements()] draws from that listing. The draw follows [set.seed()], and
#' does not depend on the order of the rows.
#'
#' In each stratum, a PSU's chance is in proportion to its size, unless the plan was made for equal chances. A PSU so
#' large that its chance would pass 1 is always taken, and is called *certain*. The others are sorted by `order`, and
#' their sizes are laid end to end. Their total size divided by the number to draw is the *interval*. The PSUs that
#' lie at a *random start*, and at steps of one interval from it, are chosen. Without `order`, the list is put in a
#' random order first.
#'
#' A certain PSU, such as a town, stands for more elements than the others, so it gives more: `n * size / interval`,
#' up to the plan's `max`. A warning says if the draw will give 15% more or fewer elements than were planned.
#'
#' @section A list as it is kept:
#' * Sizes may be text with thousands separators, such as `"1,250"`, and need not be whole.
#' * Empty rows are passed over. A row of totals or subtotals is left out with a warning if it is named so, even if it
#'   is out of date, or if it has no name and adds up. Any other row that looks like one gets a warning, and stays.
#' * A list from [merge_psus()] is taken as it is, with `cluster = ~.unit`.
#' * Where names repeat, give the columns that tell them apart: `cluster = ~ district + village`.
#' * A PSU whose size is 0 is never drawn, and a message counts such PSUs.
#' * Names of strata that differ from the plan's only in case or spaces are matched, with a warning that lists them.
#'
#' @inheritSection draw_sample A sorted list
#'
#' @section For an auditor:
#' With `whole_list = TRUE`, the result has every PSU that could be drawn, in the order of the draw. In each stratum,
#' the points of a systematic draw are `.start`, `.start + .interval`, `.start + 2 * .interval` and so on. Each point
#' chooses the first PSU whose `.cumulative` size is above it. Certain PSUs are chosen anyway, and are not counted in.
#'
#' @section Replacements:
#' Where a PSU may refuse, as a school may, `replacements` names in advance the units that can take its place. They
#' are its nearest neighbours in the sorted stratum that were not chosen: first the one after it, then the one before.
#' No unit stands in for two. Without `order`, the neighbours are those with the nearest ids.
#'
#' A replacement stands for as many elements of the population as the PSU that it replaces. Its `.psu_prob` is
#' therefore that PSU's, times the ratio of the two sizes. It is never certain itself. Replacing keeps the sample's
#' size, but it does not remove the bias that arises when the PSUs that refuse differ from the others.
#'
#' @section Reserves:
#' `reserve = 4` draws four PSUs more in each stratum, as SMART nutrition surveys do, and marks four in `.reserve`. They
#' are a random part of the draw, spread evenly along the list, and never certain. They stand last in the table. Use
#' none, all, or the first few of a stratum: their order is random. Which ones you use must not depend on what you
#' expect to find there.
#'
#' Reserves that were not used are not counted as lost. Those that were first make up for PSUs that were lost, and any
#' more lower the weights of their stratum. `.psu_prob` is the chance in a sample without reserves, which is a share of
#' `.size / .interval`.
#'
#' @section A town as several clusters:
#' With `large = "repeat"`, no PSU is taken out of the list before the draw. One that the draw hits three times gets
#' three rows, or *clusters*, each with its own number in `.psu` and the usual take. `.psu_prob` is then the number of
#' hits to expect, and the hits that could not have failed are `.certain`. A plan counts a town as one PSU with a larger
#' take, so it gets as many more clusters as give the plan's elements. The precision is then about the same.
#'
#' Give [draw_elements()] one listing or count for the whole town, which it shares among the clusters so that no element
#' is drawn twice. A cluster that is a reserve takes part if the stratum's other reserves were all used. Or give the
#' listing a column `.psu`, with rows for each cluster.
#'
#' @section Panels:
#' For a survey with several rounds, `panels = 5` deals each stratum's PSUs into five panels, along the list from a
#' random start. Each is a sample of the whole population. Draw the PSUs of all rounds at once, and take those of each
#' round with [keep_panels()].
#'
#' @param psus Data frame with a row for each PSU of the population, and the columns of the plan's strata.
#' @param plan A plan from [plan_survey()] or [allocate_sample()]. Or your own allocation: a data frame with a row per
#'   stratum, the strata's columns, `m`, `n` and perhaps `q`. Leave it out to give `m` and `n`.
#' @param cluster One-sided formula: the column that identifies a PSU, or `~psu/ssu` for three stages, where
#'   `ssu` will be a column of the listing. Ids may restart in each stratum. The default is what the plan remembers.
#' @param psu_size One-sided formula: each PSU's count of elements, which may be out of date. For a list that counts
#'   people, and a take of households, write `~ population / 5.2`. The default is what the plan remembers. If the plan
#'   was made with another measure of size, and `psus` has it, that one sets the chances. For a list without sizes,
#'   `~1` gives equal chances; so does leaving it out of a prescribed design or your own allocation.
#' @param order One-sided formula, such as `~ district + income`: variables by which to sort each stratum, which
#'   spreads the sample evenly over them. Ties are sorted by id, and missing values come last.
#' @param replacements Number: how many replacements to name for each chosen PSU.
#' @param strata One-sided formula: the strata, where `psus` names them differently from the plan, or where a
#'   plan from [allocate_sample()] or a prescribed design does not know them.
#' @param m,n,q Numeric, in place of a `plan`: the PSUs to draw in each stratum, the elements (or SSUs) to take in each
#'   PSU, and for three stages the elements in each SSU. Give one value, or one per stratum, named by stratum. A take
#'   of `Inf` is all that there are.
#' @param method String: how PSUs are drawn along the list. The default is `"sequential"` for a plan that counts on
#'   sorting, and otherwise `"systematic"`.
#' @param whole_list Logical: return the PSUs that were not chosen too?
#' @param panels Number: how many panels to deal the chosen PSUs into.
#' @param reserve Number: the reserve PSUs to draw in each stratum, beyond `m`.
#' @param large String: whether a PSU that is larger than the interval is taken once as `"certain"`, with a larger take,
#'   or may `"repeat"`.
#' @return The chosen rows of `psus`, each followed by its replacements, with these columns added:
#'   * `.stratum`, `.psu`: numbers for the strata and for these rows;
#'   * `.psu_prob`, `.certain`: the PSU's chance of being drawn, and whether it is certain;
#'   * `.take`: the elements, or for three stages the SSUs, to draw in it, if it turns out to have that many. A
#'     certain PSU gives more than the others, because it stands for more;
#'   * `.ssu_take`: for three stages, the elements to draw in each SSU;
#'   * `.replaces`: for a replacement, the `.psu` that it stands in for, and otherwise `NA`;
#'   * `.interval`, `.start`: the stratum's interval and random start, in the units of size. A sequential draw, and a
#'     stratum that is taken whole, have no start;
#'   * `.place`, `.size`, `.cumulative`: the PSU's place in its stratum's list as it was drawn from, its size, and the
#'     running total of the sizes, to which a certain PSU adds nothing;
#'   * `.panel`, with `panels`: the PSU's panel, or 0 for a certain PSU, which belongs to all;
#'   * `.reserve`, with `reserve`: whether it is one;
#'   * `.chosen`, with `whole_list`: whether the PSU was drawn;
#'   * others that later steps need, which [drawn_columns] describes.
#'
#'   The result can go through a CSV file, or with [plain_names()] through Stata or SPSS, on its way to
#'   [draw_segments()] and [draw_elements()]. `attr(chosen, "selection")` has a row per stratum, as in [draw_sample()].
#' @seealso `vignette("fieldwork")` follows a survey from plan to estimate.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' set.seed(1)
#' plan <- allocate_sample(data.frame(delta = 0.15, unit_relvar = 0.3), cost = c(500, 20), cv = 0.05)
#' schools <- nlme::MathAchSchool[c("School", "Size", "Sector", "MEANSES")]
#' chosen <- draw_psus(schools, plan, ~School,
#'   psu_size = ~Size, order = ~ Sector + MEANSES, replacements = 2
#' )
#' head(chosen)
#' attr(chosen, "selection")
#'
#' # A prescribed design needs no plan: 30 areas, and 7 households in each.
#' chosen <- draw_psus(census_areas, cluster = ~area, psu_size = ~households, m = 30, n = 7)
#' head(chosen[c("area", "households", ".psu_prob", ".take")])
#' @export
draw_psus <- function(psus, plan, cluster, psu_size = NULL, order = NULL, replacements = 0, strata = NULL, m = NULL,
                      n = NULL, q = NULL, method = c("systematic", "sequential"), whole_list = FALSE, panels = NULL,
                      reserve = 0, large = c("certain", "repeat")) {
  check_required(optional = c("plan", "cluster"))
  check_data(psus, "psus")
  options <- read_draw_options(replacements, whole_list, panels, reserve, large)
  given <- Filter(Negate(is.null), list(m = m, n = n, q = q))
  is_prescribed <- missing(plan) || !inherits(plan, "stage_plan")
  if (!is_prescribed && options$panels > 0 && anyNA(plan$problem[["fixed"]][, 1])) {
    warn(c(
      "The plan's PSUs are for one round, but are dealt into %1$d panels, so a round that keeps fewer is smaller than",
      "planned. For rounds of %2$d panels, draw update(plan, fixed = transform(plan$design,",
      "m = ceiling(m * %1$d / %2$d)))."
    ), options$panels, options$panels - 1)
  }
  plan <- plan_or_sizes(if (!missing(plan)) plan, given, psus, if (!missing(cluster)) cluster, psu_size, strata)
  sorting <- read_sorting(plan$source, psus, order, if (!missing(method)) method)
  chosen <- naming_data("psus", {
    psus <- read_psus(psus, plan, if (is_given(psu_size, "psu_size")) psu_size else plan$source[["psu_size"]])
    draw_from_list(psus, plan, sorting, options, is_prescribed)
  })
  ssus <- if (length(plan$ssu_terms) > 0) {
    # The term's own environment would drag the caller's data into saveRDS().
    term <- plan$ssu_terms[[1]]
    list(term = replace(term, "env", list(topenv(term$env))), size = plan$size[[2]])
  }
  structure(chosen, ssus = ssus)
}

read_draw_options <- function(replacements, whole_list, panels, reserve, large) {
  check_flag(whole_list, "whole_list")
  options <- list(
    replacements = check_number(replacements, "replacements", at_least = 0, whole = TRUE), whole_list = whole_list,
    panels = if (is.null(panels)) 0 else check_number(panels, "panels", at_least = 2, at_most = 1000, whole = TRUE),
    reserve = check_number(reserve, "reserve", at_least = 0, at_most = 1e4, whole = TRUE),
    repeats = choose_option(large, "large", c("certain", "repeat")) == "repeat"
  )
  if (options$panels > 0 && options$reserve > 0) {
    abort("Give `panels` or `reserve`, but not both. A further panel can serve as a reserve.")
  }
  if (options$repeats && options$replacements > 0) {
    abort("With large = \"repeat\", a PSU's neighbour on the list may be itself. Use `reserve` for `replacements`.")
  }
  options
}

# `psus` is a result of read_psus().
draw_from_list <- function(psus, plan, sorting, options, is_prescribed) {
  if (options$repeats && length(plan$ssu_terms) > 0) {
    abort("large = \"repeat\" is for two stages. With three, a certain PSU gives more SSUs.")
  }
  listing <- list_psus(psus, plan, sorting$order)
  strata <- plan_strata(plan, listing$strata, listing$stage$size, options$repeats)
  stage <- c(listing$stage, list(parent = strata$code))
  options <- c(options, list(elements = listing$elements, ssu_takes = strata$sizes[["q"]]))
  seed <- stats::runif(2)
  design <- lay_out_draw(list(stage), strata$sizes[1:2], strata$most[1], sorting$sequential)
  drawn <- from_rust(rs_draw_list(design, options, seed))
  columns <- drawn$columns
  check_elements_paid(strata, drawn$expected, exact = !is.null(listing$elements) && is.null(options$ssu_takes))
  inform_of_takes(columns, strata, is_prescribed)
  report_spare_psus(drawn, strata, options)
  rows <- listing$rows[drawn$unit]
  naming <- naming_columns(psus$data, plan, listing$repeats, sorting$promised && stage$sorted)
  fields <- c(naming$fields, ssu_fields(plan), method = if (sorting$sequential) "sequential" else "systematic")
  main <- !is.na(columns$psu) & is.na(columns$replaces)
  columns$design <- design_records(drawn, fields, naming$keys, rows[main], columns$stratum[main], seed)[columns$stratum]
  chosen <- with_columns(psus$data, rows, c(columns, list(id_text = fragile_ids(naming$ids, rows))))
  chosen <- if (is.null(psus$leader)) chosen else with_merged_areas(chosen, psus, rows)
  structure(chosen, selection = selection_record(strata, drawn))
}

report_spare_psus <- function(drawn, strata, options) {
  if (drawn$short_of_replacements > 0) {
    short <- count_of(drawn$short_of_replacements, "chosen PSU")
    inform("Too few PSUs are left on the list to give all the replacements for %s.", short)
  }
  short <- which(drawn$reserves < options$reserve)
  if (length(short) > 0) {
    warn(
      "The list has too few PSUs for %s%s, which gets %s. More would leave none of the sample to chance.",
      count_of(options$reserve, "reserve"), in_strata(strata$label, short), list_few(drawn$reserves[short])
    )
  }
  if (any(drawn$has_bare_panels)) {
    warn(c(
      "Fewer PSUs are left to chance%s than there are panels, so some panels have none there, and cannot be a round",
      "by themselves. Draw more PSUs, merge strata, or take fewer panels."
    ), in_strata(strata$label, which(drawn$has_bare_panels)))
  }
}
