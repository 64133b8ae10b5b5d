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

# The sum of `x` in each of `count` groups, which `group` numbers.
sum_by <- function(x, group, count) {
  from_rust(rs_sum_by(as.double(x), as.integer(group), as.double(count)))
}

#' What is known of a population
#'
#' [from_frame()], [from_sample()] and [from_table()] each return a `survey_population`, which [plan_survey()]
#' plans from. It is plain R data without the rows, so it is small and can be kept with [saveRDS()].
#'
#' @param x A `survey_population`.
#' @param rows Number: the most estimates to print.
#' @inheritParams kalton_lm-methods
#' @return `as.data.frame()` and `tidy()` return a data frame with a row per estimate, that is, per outcome and
#'   group of a domain:
#'   * `variable`, `domain`, `group`: the outcome, the variable that makes the groups, and the group. The whole
#'     population is the domain `"all"`.
#'   * `estimate`: the mean or the total.
#'   * `share`: the share of all elements that are in the group and have a value.
#'   * `sd`: the standard deviation among those.
#'   * `delta`: their homogeneity. It is 0 if two of them in one PSU are no more alike than any two in the
#'     stratum, and 1 if they are always the same.
#'   * `borrowed`, from a sample: did the sample say so little that the mean leans on the whole population's?
#' @examples
#' known <- from_table(data.frame(variable = "poor", mean = 0.3, delta = 0.1))
#' known
#' as.data.frame(known)
#' @name survey_population
#' @export
print.survey_population <- function(x, digits = 3, rows = 20, ...) {
  check_dots(...)
  digits <- check_digits(digits)
  rows <- check_number(rows, "rows", at_least = 1)
  print_wrapped(x$heading, repeated_ids_note(x$units))
  cat("\n")
  estimates <- x$estimates
  shown <- utils::head(order(estimates$domain != "all"), rows)
  figures <- list(
    format_number(estimates$estimate, digits), format_percent(signif(estimates$share, digits)),
    sprintf("%.3f", estimates$delta)
  )
  names(figures) <- c(if (identical(x$source$estimator, "total")) "Total" else "Mean", "Share", "Homogeneity")
  notes <- replace(character(nrow(estimates)), which(as.logical(estimates$borrowed)), "borrowed")
  print_columns(list(Outcome = estimates$variable, Group = domain_labels(estimates)), figures, notes, shown)
  print_wrapped(
    if (nrow(estimates) > rows) sprintf("... and %s more in as.data.frame().", format_count(nrow(estimates) - rows)),
    "", "Share: the elements that are in the group and have a value.",
    "Homogeneity: how alike those in one PSU are, from 0 (not at all) to 1."
  )
  invisible(x)
}

#' @rdname survey_population
#' @export
as.data.frame.survey_population <- function(x, row.names = NULL, optional = FALSE, ...) {
  check_dots(..., allowed = "stringsAsFactors")
  x$estimates[names(x$estimates) != "scale"]
}

#' @rdname survey_population
#' @export
tidy.survey_population <- function(x, ...) {
  as.data.frame(x)
}
