#' The tables of a sample-design appendix
#'
#' Makes the tables that document a sample in a survey's report, with headings in words, rounded figures and a row of
#' totals. Give what you have so far: each argument adds tables.
#'
#' RStudio lists the template "Sample design appendix" under File > New File > R Markdown > From Template. It knits
#' these tables, with text that explains them, to HTML or Word. Elsewhere, call
#' `rmarkdown::draft("appendix.Rmd", "sample-design", "svystage")`.
#'
#' @param plan A plan from [plan_survey()] or [allocate_sample()]; or your own allocation, a data frame with the
#'   strata's columns, `m` and `n`; or `NULL` for a prescribed design.
#' @param chosen Data frame: the result of [draw_psus()] or [draw_segments()]. That of [draw_sample()] will do too.
#' @param final Data frame: the result of [final_weights()] or [calibrate_weights()]. A sample before those steps gives
#'   only its weights.
#' @return A named list of plain data frames, for `knitr::kable()` or `writexl::write_xlsx()`. The first five have a
#'   row per stratum. A PSU is a primary sampling unit, such as an area, and an element is what is drawn in it, such
#'   as a household. The headings use the plan's own word for an element, if it has one.
#'   * `list`: the PSUs and elements on the list that was drawn from.
#'   * `allocation`: the PSUs to draw, those that are certain, the take in each, and the elements in all.
#'   * `selection`: the method, interval and random start, the range of the PSUs' chances, and how many were cut into
#'     segments.
#'   * `response`: the PSUs that were empty or not visited, and the elements that were drawn, eligible and interviewed.
#'     The response rate is unweighted, and counts those of unknown eligibility in the known proportion.
#'   * `weights`: the means of the factors, the final weights' range and sum, and the *weighting effect*. That is
#'     Kish's factor on a variance for unequal weights, 1 plus their squared coefficient of variation.
#'   * `calibration`: each known total, with what the weights gave before and after [calibrate_weights()].
#'   * `steps`: for a calibrated sample, the spread of each step's factors, and the weighting effect after that step.
#'   * `replicates`: their method, the steps that they follow, and the scale and degrees of freedom that a reader of a
#'     public file needs; see [add_replicates()].
#'   * `precision`: what the plan promised for each outcome and group.
#'   * `comparisons`: for a plan with an effect to detect, each comparison's assumptions and power.
#' @seealso [sampling_errors()] makes the table of achieved precision.
#' @examples
#' set.seed(1)
#' known <- from_sample(~poor, last_round, ~area, ~weight, ~region, ~region, census_areas, ~households)
#' plan <- plan_survey(known, cost = c(500, 20), cv = 0.1)
#' design_tables(plan, draw_psus(census_areas, plan))
#' @export
design_tables <- function(plan = NULL, chosen = NULL, final = NULL) {
  check_report_plan(plan)
  drawn <- read_report_tables(plan, chosen, final)
  psus <- drawn$psus
  final <- drawn$final
  unit <- if (inherits(plan, "survey_plan")) plan$problem$population$unit
  words <- capitalised(inflect(c(unit, "element")[1], 2))
  tables <- list(
    list = list_table(psus, plan, words),
    allocation = if (is.null(plan)) drawn_allocation_table(psus, words) else allocation_table(plan, words),
    selection = if (!is.null(psus)) selection_table(psus),
    response = if (!is.null(final$columns$stratum_drawn)) response_table(final, psus, words),
    weights = if (!is.null(final)) weights_table(final)
  )
  tables <- c(tables, publication_tables(final, words))
  tables$precision <- if (inherits(plan, "stage_plan")) precision_table(plan)
  comparisons <- if (inherits(plan, "survey_plan")) plan[["comparisons"]]
  tables$comparisons <- if (!is.null(comparisons)) comparisons_table(comparisons)
  if (!is.null(plan) && length(drawn) > 0) {
    warn_if_other_plan(plan, drawn[[1]])
  }
  lapply(Filter(Negate(is.null), tables), without_powers_of_ten)
}

# Those of the chosen `psus` and the `final` sample that were given.
read_report_tables <- function(plan, chosen, final) {
  if (is.data.frame(plan) && is_sample(dotted_names(plan, "plan"), named = FALSE)) {
    abort("`plan` is a drawn table. Without a plan, name the others: design_tables(chosen = ..., final = ...).")
  }
  given <- function(data, arg) !is.null(with_context(data, sprintf("`%s` cannot be found", arg)))
  drawn <- Filter(Negate(is.null), list(
    psus = if (given(chosen, "chosen")) report_chosen(with_plan_spellings(chosen, plan)),
    final = if (given(final, "final")) report_final(with_plan_spellings(final, plan))
  ))
  if (is.null(plan) && length(drawn) == 0) {
    abort("Give at least one of `plan`, `chosen` and `final`.")
  }
  if (length(drawn) == 2) {
    match_strata(drawn$psus, drawn$final)
  }
  drawn
}

# R would print 0.47 beside 166,000 as 4.70e-01. Such a column stays numeric, but gets a class that prints it in full.
without_powers_of_ten <- function(table) {
  has_powers <- vapply(table, function(x) is.double(x) && format.info(x)[3] > 0, NA)
  table[has_powers] <- lapply(table[has_powers], `class<-`, c("svystage_figures", "numeric"))
  table
}

#' @export
format.svystage_figures <- function(x, ...) {
  options <- utils::modifyList(list(...), list(scientific = FALSE))
  vapply(unclass(x), function(figure) do.call(format, c(figure, options)), "")
}

#' @export
print.svystage_figures <- function(x, ...) {
  print(noquote(format(x)), ...)
  invisible(x)
}

#' @export
`[.svystage_figures` <- function(x, ...) {
  `class<-`(NextMethod(), class(x))
}

# A list may have codes where the plan has labels, and one report should name its strata in one way.
with_plan_spellings <- function(data, plan) {
  strata <- if (inherits(plan, "survey_plan") && is.data.frame(data)) plan$problem$population$strata
  for (name in intersect(names(strata), names(data))) {
    known <- take(strata[[name]], which(!duplicated(id_text(strata[[name]]))))
    at <- suppressWarnings(match_keys(list(id_column(data[[name]], "strata", ticked(name))), list(known), "the plan"))
    if (!anyNA(at)) {
      data[[name]] <- take(known, at)
    }
  }
  data
}

capitalised <- function(word) {
  paste0(toupper(substr(word, 1, 1)), substring(word, 2))
}

# A table of `figures`, a named list with a value per stratum and then one for all, beside the strata's `keys`.
stratum_table <- function(keys, figures) {
  figures <- Filter(function(column) !all(is.na(column)), figures)
  strata <- length(figures[[1]]) - 1
  keys <- lapply(keys, function(key) if (is.logical(key)) c("No", "Yes")[key + 1] else id_text(key))
  if (length(keys) == 0) {
    keys <- list(Stratum = if (strata == 1) "All" else as.character(seq_len(strata)))
  }
  keys <- Map(c, keys, c("Total", character(length(keys) - 1)))
  table <- list2DF(lapply(c(keys, figures), unname))
  names(table) <- make.unique(c(valid_text(names(keys)), names(figures)), sep = " ")
  if (strata == 1) table[1, ] else table
}

with_total <- function(values) {
  if (!is.null(values)) c(values, sum(values))
}

list_table <- function(psus, plan, words) {
  if (!is.null(psus) && !anyNA(psus$recorded("listed"))) {
    counts <- list(keys = psus$strata$keys, listed = psus$recorded("listed"), elements = psus$recorded("elements"))
  } else if (inherits(plan, "survey_plan") && all(is.finite(available_psus(plan$problem$population)))) {
    population <- plan$problem$population
    listed <- population$model$psus
    elements <- if (population$stages == 2) as.vector(rowsum(listed$count * listed$members, listed$parent))
    counts <- list(keys = population$strata, listed = available_psus(population), elements = elements)
  } else {
    return(NULL)
  }
  listed <- with_total(counts$listed)
  elements <- if (length(counts$elements) > 0 && all(is.finite(counts$elements))) with_total(counts$elements) else NA
  figures <- list(
    listed, round(elements), round(100 * elements / elements[length(elements)], 1), round(elements / listed, 1)
  )
  stratum_table(counts$keys, stats::setNames(figures, c("PSUs", words, "Share (%)", paste(words, "per PSU"))))
}

allocation_table <- function(plan, words) {
  design <- if (is.data.frame(plan)) office_design(plan) else as.list(plan$design)
  keys <- design[seq_len(match("m", names(design)) - 1)]
  elements <- if (is.data.frame(plan)) design[["elements"]] else planned_elements(plan)
  if (is.null(elements)) {
    elements <- Reduce(`*`, design[intersect(c("m", "n", "q"), names(design))])
  }
  allocation_rows(keys, design, elements, words)
}

# An office's table, with the strata's columns first.
office_design <- function(table) {
  check_data(table, "plan")
  header <- header_names(names(table))
  sheet <- read_allocation(table, header[nzchar(header) & is.na(match_header(header, size_names, "plan"))])
  takes <- intersect(c("n", "q"), names(sheet))
  replace(as.list(sheet), takes, lapply(sheet[takes], with_infinite_take))
}

allocation_rows <- function(keys, sizes, elements, words) {
  has_ssus <- !is.null(sizes[["q"]])
  # The row of totals has the mean take.
  shown <- function(take) {
    take <- c(take, round(stats::weighted.mean(take, sizes[["m"]]), 1))
    if (any(take == Inf, na.rm = TRUE)) sub("Inf", "all", take) else take
  }
  figures <- list(
    with_total(sizes[["m"]]), with_total(sizes[["certain"]]), if (has_ssus) shown(sizes[["n"]]),
    shown(sizes[[if (has_ssus) "q" else "n"]]), if (all(is.finite(elements))) round(with_total(elements))
  )
  per_unit <- paste(words, if (has_ssus) "per SSU" else "per PSU")
  stratum_table(keys, stats::setNames(figures, c("PSUs", "Certain PSUs", "SSUs per PSU", per_unit, words)))
}

precision_table <- function(plan) {
  promised <- promised_estimates(plan)
  precision <- as.data.frame(plan$precision)
  figure <- function(name, round, digits, scale = 1) {
    if (!is.null(precision[[name]])) round(scale * precision[[name]], digits)
  }
  whole <- promised$domain == "all"
  columns <- list(
    Outcome = valid_text(promised$variable), Domain = valid_text(replace(promised$domain, whole, "All")),
    Group = valid_text(replace(promised$group, whole, "All")), "Expected value" = figure("estimate", signif, 3),
    "Standard error" = figure("se", signif, 3), "CV (%)" = figure("cv", round, 1, 100),
    "Margin of error" = figure("moe", signif, 3), "Design effect" = figure("deff", round, 2),
    Cases = figure("cases", round, 0), "Target standard error" = figure("target_se", signif, 3),
    "Target CV (%)" = round(100 * precision[["target_se"]] * precision[["cv"]] / precision[["se"]], 1)
  )
  list2DF(Filter(function(column) !all(is.na(column)), columns))
}

comparisons_table <- function(planned) {
  columns <- list(
    Outcome = valid_text(planned$variable), Effect = capitalised(planned$measure),
    Group = valid_text(capitalised(domain_labels(planned))), Versus = valid_text(planned$versus),
    Size = planned$effect, From = signif(planned$from, 3), To = signif(planned$to, 3),
    "PSUs revisited (%)" = 100 * planned$overlap, Persistence = round(planned$persistence, 2),
    "Elements revisited (%)" = 100 * planned$overlap_elements,
    "Their persistence" = round(planned$persistence_elements, 2), "Correlation of rounds" = planned$correlation,
    "Standard error" = signif(planned$se, 3), "Power (%)" = round(100 * planned$power),
    "Detectable effect" = signif(planned$detectable, 3)
  )
  list2DF(Filter(function(column) !all(is.na(column)), columns))
}
