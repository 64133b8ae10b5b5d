#' Hand a drawn sample to the survey package
#'
#' Makes the design object with which the survey package estimates means, totals and models, and gives them the
#' right standard errors. All that it needs is in the columns that the draw added, so the sample may have been
#' through a CSV file and a merge with the answers.
#'
#' Weights and PSU ids alone would overstate the standard errors, because they treat every PSU as if chance had
#' picked it from an endless list. Here each certain PSU becomes a stratum, since only the draw within it is left
#' to chance. The other PSUs carry their probabilities, which survey uses in Brewer's approximation for a draw
#' without replacement. The later stages carry theirs too. No formula can see the gain from a sorted list, so
#' with `order` the standard errors tend to be too large.
#'
#' You may change `.weight`, to adjust for nonresponse. You may also remove the rows of elements that did not respond,
#' and merge in several rows for each element, such as the people of a household. To estimate for a subgroup, make
#' the design from the whole sample first, and then call [subset()] on it.
#'
#' A variance needs two units. A stratum in which only one PSU was left to chance is therefore joined with the stratum
#' whose PSUs stand for the most similar number of elements, and a message says so. Where only one unit was drawn
#' within a cluster, that cluster counts as drawn with replacement. Both rules tend to make standard errors larger.
#'
#' @param sample Data frame: the result of [draw_sample()] or [draw_elements()], with the columns that they added.
#' @return A design from [survey::svydesign()], which holds all the columns of `sample`.
#' @seealso `vignette("fieldwork")` follows a survey from plan to estimate.
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' data(api, package = "survey")
#' set.seed(1)
#' schools <- draw_sample(apipop, ~dnum, m = 60, n = 5, size = "count")
#' survey::svymean(~api00, as_svydesign(schools))
#' @export
as_svydesign <- function(sample) {
  check_required()
  check_data(sample, "sample")
  if (!requireNamespace("survey", quietly = TRUE)) {
    abort("as_svydesign() needs the survey package. Install it with install.packages(\"survey\").")
  }
  needed <- c(".stratum", ".psu", ".psu_prob", ".certain", ".weight", ".psu_size", ".element")
  if (".ssu" %in% names(sample)) {
    needed <- c(needed, ".ssu", ".ssu_prob", ".ssu_size")
  }
  check_drawn_columns(sample, needed, "sample", "draw_sample() or draw_elements()")
  weights <- drawn_numbers(".weight", sample, "sample", sign = "not negative")
  stages <- lift_certain_psus(drawn_stages(sample))
  stages <- join_lone_psus(absorb_lone_units(stages), weights, sample[[".stratum"]])
  design <- survey_design(without_idle_stages(stages), weights, as.data.frame(sample))
  design$call <- sys.call()
  design
}

check_drawn_columns <- function(data, needed, arg, maker) {
  lacking <- setdiff(needed, names(data))
  if (length(lacking) > 0) {
    merged <- any(paste0(lacking, ".x") %in% names(data))
    abort(
      "`%s` lacks the %s that %s adds.%s", arg, name_few(ticked(lacking), "column"), maker,
      if (merged) " A merge seems to have renamed columns that both tables had: keep them in only one." else ""
    )
  }
}

drawn_numbers <- function(name, data, arg, sign = "positive") {
  label <- sprintf("`%s$%s`", arg, name)
  unname(as_doubles(as_complete(data[[name]], label, sign), label))
}

# Other programs write TRUE as 1 or as "true".
drawn_flags <- function(name, data, arg) {
  values <- as_column(data[[name]], sprintf("`%s$%s`", arg, name))
  flags <- if (is.numeric(values)) c(FALSE, TRUE)[match(values, 0:1)] else as.logical(as.character(values))
  if (anyNA(flags)) {
    abort("`%s$%s` must be TRUE or FALSE, and is not in %s.", arg, name, name_few(which(is.na(flags)), "row"))
  }
  flags
}

# Numbers the combinations of some vectors, in order of first appearance.
number_rows <- function(...) {
  index_ids(lapply(list(...), id_column, "psu", "An id"))$code
}

# How many different units each row's group has.
units_in <- function(group, unit) {
  tabulate(group[!duplicated(unit)])[group]
}

# A sample's stages, outermost first. Each has for every row a `stratum` and a `unit`, numbered over the whole
# sample, and the unit's `probability` within its stratum, which is 0 for a draw with replacement.
drawn_stages <- function(sample) {
  read <- function(name) drawn_numbers(name, sample, "sample")
  check_same <- function(unit, values, name) {
    rows <- which(abs(values / values[match(unit, unit)] - 1) > 1e-6)
    if (length(rows) > 0) {
      abort("`sample$%s` varies within a cluster (%s). Is this more than one sample?", name, name_few(rows, "row"))
    }
    values[match(unit, unit)]
  }
  chance <- function(name, unit) check_same(unit, check_numbers(read(name), paste0("sample$", name), at_most = 1), name)

  psu <- number_rows(read(".stratum"), read(".psu"))
  certain <- drawn_flags(".certain", sample, "sample")[match(psu, psu)]
  probability <- if (".with_replacement" %in% names(sample)) 0 else chance(".psu_prob", psu)
  stages <- list(list(
    stratum = number_rows(read(".stratum"), psu * certain), unit = psu, probability = ifelse(certain, 1, probability)
  ))
  cluster <- psu
  size <- ".psu_size"
  if (".ssu" %in% names(sample)) {
    cluster <- number_rows(psu, read(".ssu"))
    size <- ".ssu_size"
    probability <- chance(".ssu_prob", cluster)
    stratum <- number_rows(psu, cluster * (probability == 1))
    stages[[2]] <- list(stratum = stratum, unit = cluster, probability = probability)
  }
  # Counting the elements that are here treats the respondents as the sample.
  element <- number_rows(cluster, read(".element"))
  probability <- units_in(cluster, element) / check_same(cluster, read(size), size)
  if (any(probability > 1)) {
    rows <- name_few(which(probability > 1), "row")
    abort("`sample` has more elements in a cluster than its `%s` (%s). Is this more than one sample?", size, rows)
  }
  c(stages, list(list(stratum = cluster, unit = element, probability = probability)))
}

# In a certain PSU the second stage is the first that is left to chance, so each stage moves up by one. That gives
# the right degrees of freedom, and serves tools that look at the first stage alone.
lift_certain_psus <- function(stages) {
  certain <- stages[[1]]$probability == 1
  last <- stages[[length(stages)]]
  below <- c(stages[-1], list(list(stratum = last$unit, unit = last$unit, probability = 1)))
  Map(function(own, below) {
    renumber <- function(name) number_rows(certain, ifelse(certain, below[[name]], own[[name]]))
    probability <- ifelse(certain, below$probability, own$probability)
    list(stratum = renumber("stratum"), unit = renumber("unit"), probability = probability)
  }, stages, below)
}

is_lone <- function(stage) {
  stage$probability < 1 & units_in(stage$stratum, stage$unit) == 1
}

# One unit shows no variance within its parent. If the parent counts as drawn with replacement, the variance
# between parents takes that part in.
absorb_lone_units <- function(stages) {
  for (level in rev(seq_along(stages)[-1])) {
    lone <- is_lone(stages[[level]])
    stages[[level]]$probability[lone] <- 1
    parent <- stages[[level - 1]]$unit
    stages[[level - 1]]$probability[parent %in% parent[lone]] <- 0
  }
  stages
}

join_lone_psus <- function(stages, weights, labels) {
  first <- stages[[1]]
  lone <- is_lone(first)
  if (!any(lone)) {
    return(stages)
  }
  open <- unique(first$stratum[first$probability < 1])
  if (length(open) == 1) {
    abort("`sample` has only one unit that was left to chance, and a standard error needs at least two.")
  }
  weight_per_unit <- rowsum(weights, first$stratum)[, 1] / tabulate(first$stratum[!duplicated(first$unit)])
  joined <- seq_along(weight_per_unit)
  for (stratum in unique(first$stratum[lone])) {
    if (sum(joined == joined[stratum]) == 1) {
      others <- setdiff(open, stratum)
      joined[stratum] <- joined[others[which.min(abs(weight_per_unit[others] - weight_per_unit[stratum]))]]
    }
  }
  inform(
    "One unit alone was left to chance in `.stratum` %s. For the standard errors, each is joined with another stratum.",
    list_few(sort(unique(labels[lone])))
  )
  stages[[1]]$stratum <- number_rows(joined[first$stratum])
  stages
}

# A last stage adds no variance where it takes every unit, or where its parents count as drawn with replacement.
without_idle_stages <- function(stages) {
  last <- length(stages)
  is_idle <- last > 1 && all(stages[[last]]$probability == 1 | stages[[last - 1]]$probability == 0)
  if (is_idle) without_idle_stages(stages[-last]) else stages
}

survey_design <- function(stages, weights, data) {
  # svydesign() crosses the ids of the stages, which is slow unless they restart in each parent.
  restart <- function(code, parent) {
    parents <- parent[!duplicated(code)]
    within <- integer(length(parents))
    within[order(parents)] <- sequence(tabulate(parents))
    within[code]
  }
  parents <- c(list(rep(1L, nrow(data))), lapply(stages[-length(stages)], `[[`, "unit"))
  table <- function(columns, prefix) list2DF(stats::setNames(columns, paste0(prefix, seq_along(columns))))
  ids <- function(name) table(Map(restart, lapply(stages, `[[`, name), parents), name)
  varies <- function(stage) any(stage$probability != stage$probability[match(stage$stratum, stage$stratum)])
  unequal <- any(vapply(stages, varies, NA))
  # survey wants probabilities where they are unequal, and cannot read them where all are 1.
  fpc <- lapply(stages, function(stage) {
    if (unequal) stage$probability else units_in(stage$stratum, stage$unit) / stage$probability
  })
  design <- from_survey(survey::svydesign(
    ids = ids("unit"), strata = ids("stratum"), fpc = table(fpc, "fpc"), weights = weights, data = data,
    pps = if (unequal) "brewer" else FALSE, check.strata = FALSE
  ))
  # Plain numbers make every estimate several times faster than the crossed factors do. They must be in order of
  # first appearance, or survey pairs probabilities with the wrong clusters.
  design$cluster[] <- lapply(stages, `[[`, "unit")
  design$strata[] <- lapply(stages, `[[`, "stratum")
  design
}

# Raises survey's errors and warnings as our own.
from_survey <- function(expr) {
  withCallingHandlers(with_context(expr, "survey::svydesign() cannot make the design"), warning = function(warning) {
    warn("survey::svydesign() warns: %s", conditionMessage(warning))
    invokeRestart("muffleWarning")
  })
}
