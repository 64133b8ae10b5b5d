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
#' * Empty rows are passed over. A row of totals is left out with a warning if it is named so, or has no name. Any
#'   other row that is as large as the rest together gets a warning, and stays.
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
                      n = NULL, q = NULL, method = c("systematic", "sequential"), whole_list = FALSE) {
  check_required(optional = c("plan", "cluster"))
  check_data(psus, "psus")
  replacements <- check_number(replacements, "replacements", at_least = 0, whole = TRUE)
  check_flag(whole_list, "whole_list")
  given <- Filter(Negate(is.null), list(m = m, n = n, q = q))
  is_prescribed <- missing(plan) || !inherits(plan, "stage_plan")
  plan <- plan_or_sizes(if (!missing(plan)) plan, given, psus, if (!missing(cluster)) cluster, psu_size, strata)
  sorting <- read_sorting(plan$source, psus, order, if (!missing(method)) method)
  naming_data("psus", {
    psus <- read_psus(psus, plan, if (is_given(psu_size, "psu_size")) psu_size else plan$source[["psu_size"]])
    listing <- list_psus(psus, plan, sorting$order)
    strata <- plan_strata(plan, listing$strata, listing$stage$size)
    stage <- c(listing$stage, list(parent = strata$code))
    drawn <- draw_stages(list(stage), strata$sizes[1:2], strata$most[1], sorting$sequential)
    columns <- list_columns(drawn, stage, strata, listing$elements)
    check_list_gives(columns, strata)
    inform_larger_takes(columns, strata, is_prescribed)
    picked <- drawn$stages[[1]]$unit
    naming <- naming_columns(psus$data, plan, listing$repeats, sorting$promised && stage$sorted)
    fields <- c(naming$fields, ssu_fields(plan), method = if (sorting$sequential) "sequential" else "systematic")
    columns$design <- list_records(columns, picked, lapply(naming$keys, take, listing$rows[picked]), drawn$seed, fields)
    rows <- choose_rows(columns, picked, stage, replacements, whole_list)
    taken <- listing$rows[rows$unit]
    chosen <- with_columns(psus$data, taken, c(rows$columns, list(id_text = fragile_ids(naming$ids, taken))))
  })
  ssus <- if (length(plan$ssu_terms) > 0) {
    # The term's own environment would drag the caller's data into saveRDS().
    term <- plan$ssu_terms[[1]]
    list(term = replace(term, "env", list(topenv(term$env))), size = plan$size[[2]])
  }
  structure(chosen, selection = selection_record(strata, drawn$stages[[1]]), ssus = ssus)
}
