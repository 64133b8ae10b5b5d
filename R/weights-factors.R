# The two factors of a final weight, and what they cannot make up for.

largest_usual_factor <- 2

# Each row's `base_weight` and PSU `factor`. A second adjustment, as of members, finds the factor in `.weight` already.
psu_factors <- function(sample, units, strata) {
  read <- function(name, default = 1, ...) drawn_numbers(name, sample, "sample", default = default, ...)
  if (has_drawn_column(".psu_factor", sample, "sample")) {
    return(list(base_weight = units$weight / read(".psu_factor"), factor = read(".psu_factor")))
  }
  has <- vapply(c(".stratum_size", ".stratum_reached"), has_drawn_column, NA, sample, "sample")
  if (any(has)) {
    check_drawn_columns(sample, names(has), "sample", "draw_elements()")
  }
  size <- read(".stratum_size")
  factor <- size / read(".stratum_reached")
  first <- strata$first
  warn_of_large_factors(factor[first], strata, "PSU", "So many PSUs were lost that the estimates there are doubtful")
  lost <- setdiff(drawn_text(".lost_strata", sample, "sample"), "")
  if (length(lost) > 0) {
    warn(
      "No PSU was visited in %s. The estimates leave out about %s of the population, which no weight can make up for.",
      name_few(quoted(strsplit(lost[1], "; ", fixed = TRUE)[[1]]), "stratum"),
      format_share(1 - sum(size[first]) / read(".total_size")[1])
    )
  }
  if (is.null(units$member)) {
    warn_of_dropped_rows(sample, units, strata, lost)
  }
  list(base_weight = units$weight, factor = factor)
}

# A merge drops the elements that have no record of a visit, and nothing would then stand in for them.
warn_of_dropped_rows <- function(sample, units, strata, lost_strata) {
  read <- function(name, default = 0) drawn_numbers(name, sample, "sample", "not negative", default = default)
  psu <- number_rows(strata$code, units$psu)
  cluster <- if (is.null(units$ssu)) psu else number_rows(psu, units$ssu)
  element <- number_rows(cluster, units$element)
  if (max(element) < length(element)) {
    return(invisible())
  }
  absent <- function(drawn, group, unit) sum(pmax(drawn - units_in(group, unit), 0)[!duplicated(group)])
  counts <- c(
    stratum = if (length(lost_strata) == 0) max(read(".total_strata")[1] - length(strata$label), 0) else 0,
    PSU = absent(read(".stratum_psus") - read(".stratum_empty") - read(".stratum_lost"), strata$code, psu),
    SSU = absent(read(".ssus_taken"), psu, cluster), element = absent(read(".taken"), cluster, element)
  )
  if (any(counts > 0)) {
    warn(c(
      "`sample` lacks the rows of %s that the draw had. They count as not eligible, so nobody stands in for them.",
      "If they did not respond, keep their rows: merge(sample, visits, all.x = TRUE)."
    ), paste(mapply(count_of, counts[counts > 0], names(counts)[counts > 0]), collapse = " and "))
  }
}

# Each row's response factor.
response_factors <- function(classes, visits, weights) {
  found <- from_rust(rs_response_classes(classes$code, visits$responded, visits$eligible, weights))
  if (!any(found$responded > 0)) {
    abort("`sample$.weight` is zero for every respondent.")
  }
  silent <- found$responded == 0 & found$eligible > 0
  if (any(silent)) {
    warn(c(
      "There is no respondent in %s. The estimates leave out about %s of the population.",
      "With wider classes in `by`, others stand in for it."
    ), name_classes(classes, silent), format_share(sum(found$eligible[silent]) / sum(found$eligible)))
  }
  factor <- replace(found$factor, found$responded == 0, 1)
  warn_of_large_factors(factor, classes, "response", "Wider classes in `by` would make the weights less unequal")
  factor[classes$code]
}

# Where the classes are not the strata, other strata's respondents stand in for such a stratum.
warn_of_silent_strata <- function(strata, visits, weights) {
  found <- from_rust(rs_response_classes(strata$code, visits$responded, visits$eligible, weights))
  silent <- found$responded == 0 & found$eligible > 0
  if (any(silent)) {
    warn(
      "There is no respondent in %s, with about %s of the population. Only its classes' other strata can stand for it.",
      name_classes(strata, silent), format_share(sum(found$eligible[silent]) / sum(found$eligible))
    )
  }
}

warn_of_large_factors <- function(factor, classes, kind, advice) {
  large <- factor > largest_usual_factor + 1e-9
  if (any(large)) {
    warn(
      "The %s factor is above %d in %s (up to %s). %s.", kind, largest_usual_factor, name_classes(classes, large),
      format_number(max(factor), 3), advice
    )
  }
}

name_classes <- function(classes, chosen) {
  noun <- if (classes$noun == "class" && sum(chosen) > 1) "classes" else inflect(classes$noun, sum(chosen))
  paste(noun, list_few(quoted(classes$label[chosen])))
}
