# What is known of a population, as from_frame(), from_sample() and from_table() return it.
#
# `strata` has a row per stratum, sorted, and `estimates` one per outcome and domain group; an estimate is
# its `scale` times a mean. `model` is what
# Rust prices. From a frame it has the classes of `psus` (and `ssus`) and their `terms`; otherwise it has
# `parts`, the components of each estimate in each stratum, and `psus` only if there is a list of them.

# Columns of a plan's `design`, which a stratum variable therefore cannot be named.
design_columns <- c("m", "certain", "n", "q", "elements", "cost")

survey_population <- function(source, strata, estimates, model, ...) {
  for (name in intersect(names(strata), design_columns)) {
    abort("`strata` cannot use a column named `%s`, since a plan's design has one. Rename it.", name)
  }
  stages <- 2 + !is.null(model$ssus)
  population <- list(source = source, stages = stages, strata = strata, estimates = estimates, model = model, ...)
  structure(population, class = "survey_population")
}

# "4,000 households with 2,300 members in 200 PSUs", or without `element` "4,000 rows in 200 PSUs".
describe_elements <- function(elements, units, measured) {
  members <- sum(vapply(measured$tables, function(table) length(table[["element"]]), 0))
  noun <- c(measured$unit, if (members > 0 || !is.null(measured$rows)) "element" else "row")[1]
  counts <- paste(c(count_of(elements, noun), if (members > 0) count_of(members, "member")), collapse = " with ")
  describe_sample(elements, units, counts)
}

#' What is known of a population
#'
#' [from_frame()], [from_sample()] and [from_table()] each return a `survey_population`, which [plan_survey()]
#' plans from. It is plain R data without the rows, so it is small and can be kept with [saveRDS()].
#'
#' `plot()` and `ggplot2::autoplot()` show each estimate's homogeneity, or intracluster correlation, which says what
#' larger takes would lose.
#'
#' @param x,object A `survey_population`.
#' @param main String: the plot's title.
#' @param rows Number: the most estimates to print.
#' @inheritParams kalton_lm-methods
#' @return `as.data.frame()` and `tidy()` return a data frame with a row per estimate, that is, per outcome and
#'   group of a domain:
#'   * `variable`, `domain`, `group`: the outcome, the variable that makes the groups, and the group. The whole
#'     population is the domain `"all"`.
#'   * `estimate`: the mean or the total.
#'   * `share`: the share of all elements that are in the group and have a value. For an outcome of
#'     [members][svystage-members], or with `eligible`, it is the number of such people per element, and may pass 1.
#'   * `sd`: the standard deviation among those.
#'   * `delta`: their intracluster correlation, also called ICC, rho or homogeneity. It is 0 if two of them in one PSU
#'     are no more alike than any two in the stratum, and 1 if they are always the same.
#'   * `persistence` and `persistence_elements`, from two rounds: see [from_sample()].
#'   * `borrowed`, from a sample: did the sample say so little that the mean leans on the whole population's?
#' @examples
#' known <- from_table(data.frame(variable = "poor", mean = 0.3, delta = 0.1))
#' known
#' as.data.frame(known)
#' plot(from_sample(~ poor + stunted, last_round, ~area, ~weight, strata = ~region, domains = ~region))
#' @name survey_population
#' @export
print.survey_population <- function(x, digits = 3, rows = 20, ...) {
  check_dots(...)
  digits <- check_digits(digits)
  rows <- check_number(rows, "rows", at_least = 1)
  print_wrapped(x$heading, repeated_ids_note(x$units), "")
  estimates <- x$estimates
  shown <- utils::head(order(estimates$domain != "all"), rows)
  columns <- population_columns(x, digits)
  notes <- replace(character(nrow(estimates)), which(as.logical(estimates$borrowed)), "borrowed")
  print_columns(list(Outcome = estimates$variable, Group = domain_labels(estimates)), columns$figures, notes, shown)
  print_wrapped(
    if (nrow(estimates) > rows) sprintf("... and %s more in as.data.frame().", format_count(nrow(estimates) - rows)),
    "", sprintf("%s: %s.", names(columns$meanings), columns$meanings),
    if (!is.null(x$source[["order"]])) sprintf("Plans count on a list sorted by %s.", deparse1(x$source$order[[2]]))
  )
  invisible(x)
}

# The `figures` that a population prints, and the `meanings` of all but the first.
population_columns <- function(x, digits) {
  estimates <- x$estimates
  unit <- c(x[["unit"]], "element")[1]
  counts_people <- !is.null(x$source[["element"]]) || !is.null(x[["eligible"]]) ||
    (x$source$kind == "table" && any(x$model$parts$share != 1))
  share <- if (counts_people) {
    list(paste("Per", unit), format_number(estimates$share, digits), paste(
      "the people in the group who have a value, per", unit, "of the whole population"
    ))
  } else {
    percent <- format_percent(signif(estimates$share, digits))
    list("Share", percent, "the elements that are in the group and have a value")
  }
  clustering <- clustering_of(estimates)
  correlation <- function(name, values, meaning) if (!is.null(values)) list(name, sprintf("%.3f", values), meaning)
  estimator <- if (identical(x$source$estimator, "total")) "Total" else "Mean"
  columns <- Filter(length, list(
    list(estimator, format_number(estimates$estimate, digits), ""),
    share, correlation(clustering$name, clustering$value, clustering$meaning),
    correlation("Persistence", estimates[["persistence"]], "how alike a PSU's level is in two rounds, from 0 to 1"),
    correlation("Within", estimates[["persistence_elements"]], paste("the persistence of each", unit, "within its PSU"))
  ))
  part <- function(at) stats::setNames(lapply(columns, `[[`, at), vapply(columns, `[[`, "", 1))
  list(figures = part(2), meanings = unlist(part(3))[-1])
}

#' @rdname survey_population
#' @export
as.data.frame.survey_population <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  x$estimates[names(x$estimates) != "scale"]
}

#' @rdname survey_population
#' @export
tidy.survey_population <- tidy.svystage_table

# A table may give a design effect in place of the homogeneity.
clustering_of <- function(estimates) {
  if (is.null(estimates[["deff"]])) {
    meaning <- "how alike those in one PSU are, from 0 (not at all) to 1. It is the intracluster correlation (ICC, rho)"
    list(name = "Homogeneity", value = estimates$delta, meaning = meaning)
  } else {
    list(name = "Design effect", value = estimates$deff, meaning = "how many times clustering raises the sample needed")
  }
}

# A row per group and a series per outcome; with many outcomes, a row per estimate.
population_picture <- function(x) {
  estimates <- x$estimates
  clustering <- clustering_of(estimates)
  by_outcome <- length(unique(estimates$variable)) <= 4
  row <- if (by_outcome) domain_labels(estimates) else paste0(estimates$variable, ", ", domain_labels(estimates))
  outcome <- if (by_outcome) factor(estimates$variable, unique(estimates$variable)) else 1
  points <- function(rows) rep(list(clustering$value[rows][match(unique(row), row[rows])]), 3)
  if (all(is.na(clustering$value))) {
    abort("There is nothing to plot: no estimate has a known homogeneity.")
  }
  list(
    labels = unique(row), series = lapply(split(seq_along(row), outcome), points), xlab = clustering$name,
    xlim = range(0, clustering$value, na.rm = TRUE)
  )
}

#' @rdname survey_population
#' @export
plot.survey_population <- function(x, main = NULL, ...) {
  picture <- population_picture(x)
  style <- with_defaults(plot_style(...), xlim = picture$xlim)
  plot_intervals(picture$labels, picture$series, picture$xlab, main, style)
  invisible(x)
}

#' @rdname survey_population
#' @exportS3Method ggplot2::autoplot
autoplot.survey_population <- function(object, ...) {
  check_dots(...)
  picture <- population_picture(object)
  ggplot_intervals(picture$labels, picture$series, picture$xlab) + ggplot2::expand_limits(x = 0)
}
