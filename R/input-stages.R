# Costs, response rates and sizes, which have a value for each stage and may differ by stratum. Both planners read them
# here. `x` has the number of `stages`, the table of `strata`, and perhaps their further `traits`.

size_names <- c("m", "n", "q")

# An `x` for the textbook's plans.
without_strata <- function(stages) {
  list(stages = stages, strata = data.frame(row.names = 1L))
}

# The columns by which a table or `take_by` may pick out strata.
stratum_traits <- function(x) {
  if (length(x$traits) > 0) list2DF(x$traits[!duplicated(names(x$traits))]) else x$strata
}

# A matrix with a row per stratum and a column per stage, from a vector or a data frame, with NA for what is not
# given. A vector without names fills `unnamed`.
by_stratum <- function(value, arg, x, unnamed = NULL, ignored = character()) {
  stages <- size_names[seq_len(x$stages)]
  result <- matrix(NA_real_, nrow(x$strata), x$stages, dimnames = list(NULL, stages))
  if (is.data.frame(value)) {
    traits <- stratum_traits(x)
    # A plan's own design also says what follows from its sizes.
    if (all(c("certain", "elements") %in% names(value))) {
      ignored <- c(ignored, "certain", "elements", if (arg != "cost") "cost")
    }
    sheet <- read_sheet(
      value, arg, size_names, keys = names(traits), shares = if (arg == "response") stages,
      ignored = setdiff(ignored, size_names)
    )
    beyond <- as.list(sheet)[setdiff(intersect(size_names, names(sheet)), stages)]
    if (!any(stages %in% names(sheet)) || !all(is.na(unlist(beyond)))) {
      abort(
        "`%s` must have a column among %s, and no others than %s, but has %s.", arg, toString(ticked(stages)),
        if (length(traits) > 0) list_few(ticked(names(traits))) else "those", list_few(ticked(names(value)), 8)
      )
    }
    row <- match_stratum_rows(sheet, arg, traits[names(traits) %in% names(sheet)], x$strata)
    given <- lapply(as.list(sheet)[names(sheet) %in% stages], `[`, row)
  } else {
    given <- if (!is.null(value)) as.list(stage_vector(value, arg, stages, unnamed))
  }
  for (stage in names(given)) {
    result[, stage] <- given[[stage]]
  }
  result
}

# The row of `table` for each stratum.
match_stratum_rows <- function(table, arg, keys, strata) {
  given <- list2DF(as.list(table)[names(keys)], nrow(table))
  check_once <- function(repeats) {
    if (repeats) {
      abort(
        "`%s` has several rows for one stratum. Give the strata's columns, and one row for each of their values.", arg
      )
    }
  }
  check_once(anyDuplicated(match_rows(given, given, ticked(arg))) > 0)
  row <- match_rows(keys, given, ticked(arg), typed = TRUE)
  if (anyNA(row)) {
    abort(
      "`%s` has no row for %s. It has %s.", arg, name_strata(strata, is.na(row)),
      list_few(quoted(stratum_labels(given)))
    )
  }
  if (length(unique(row)) < nrow(table)) {
    # One stratum may stand there under two spellings.
    check_once(!all(is.na(suppressWarnings(match_rows(given[-row, , drop = FALSE], keys, "")))))
    warn("`%s` has rows for %s, which are not used: no stratum has those values.", arg,
         list_few(quoted(stratum_labels(given)[-row])))
  }
  row
}

# A vector named by stage.
stage_vector <- function(value, arg, stages, unnamed) {
  value <- as_doubles(if (is.list(value)) unlist(value) else value, ticked(arg))
  named <- if (!is.null(names(value))) stages_named(names(value), stages)
  if (length(value) == length(unnamed) && !any(name_stem(as.character(names(value))) %in% size_names)) {
    named <- fill_in_stages(value, arg, named, unnamed)
  }
  if (length(intersect(named, stages)) < max(length(value), 1)) {
    abort(
      "`%s` must %sbe named by %s, as in c(n = 20), or be a data frame with those columns.", arg,
      if (is.null(unnamed)) "" else sprintf("have %s, ", count_of(length(unnamed), "value")),
      paste(stages, collapse = " or ")
    )
  }
  stats::setNames(value, named)
}

# The stage that each name stands for, or NA: `m`, `n` and `q`, the textbook's C1 to C3, or a word for the unit.
stages_named <- function(names, stages) {
  words <- list(
    c("m", "c1", "psu", "cluster", "area", "ea", "village", "community", "school", "clinic"),
    c("n", "c2"), c("q", "c3"), c("ssu", "segment"),
    c("element", "household", "hh", "person", "people", "pupil", "student", "child", "interview")
  )
  stage <- rep(c(size_names, if (length(stages) == 3) "n" else NA, stages[length(stages)]), lengths(words))
  stem <- name_stem(names)
  stage[ifelse(stem %in% unlist(words), match(stem, unlist(words)), match(sub("(ren|s)$", "", stem), unlist(words)))]
}

# Values whose names are not `named` as stages take those of `unnamed` that are left, in order.
fill_in_stages <- function(value, arg, named, unnamed) {
  if (is.null(named) || anyDuplicated(named, incomparables = NA)) {
    named <- rep(NA_character_, length(value))
  }
  guessed <- is.na(named)
  named[guessed] <- setdiff(unnamed, named)[seq_len(sum(guessed))]
  # Costs that fall from stage to stage are surely in order.
  if (all(guessed) && any(nzchar(names(value))) && (arg != "cost" || is.unsorted(rev(value), na.rm = TRUE))) {
    warn(
      "`%s` is named %s, and is taken as %s. Name it by stage to be sure: `m` is for PSUs.", arg,
      toString(quoted(names(value))), sprintf("c(%s)", toString(paste(named, "=", format_number(value))))
    )
  }
  named
}

# The cost of one unit at each stage.
read_costs <- function(cost, x) {
  cost <- by_stratum(cost, "cost", x, unnamed = size_names[seq_len(x$stages)])
  if (anyNA(cost)) {
    abort(
      "`cost` must give the cost of one unit at each of the %d stages%s.", as.integer(x$stages),
      if (length(x$strata) > 0) ", in every stratum" else ""
    )
  }
  check_numbers(unique(c(cost)), "cost", at_least = 0, at_most = 1e100)
  cost
}

# The shares that respond: the columns `psu` and `element`.
read_stratum_response <- function(response, x) {
  last <- size_names[x$stages]
  rates <- by_stratum(response, "response", x, unnamed = if (length(response) == 1) last else c("m", last))
  given <- colSums(!is.na(rates)) > 0
  check_numbers(if (any(given)) unique(c(rates[, given])) else NA, "response", at_least = 0.001, at_most = 1)
  if (x$stages == 3 && any(rates[, "n"] < 1, na.rm = TRUE)) {
    abort("With three stages, `response` is for PSUs (`m`) and elements (`q`). SSUs (`n`) are taken to respond.")
  }
  rates[is.na(rates)] <- 1
  cbind(psu = unname(rates[, "m"]), element = unname(rates[, last]))
}

# `fixed`, `min` or `max`, with NA for no limit.
read_limit <- function(value, arg, x) {
  sizes <- by_stratum(value, arg, x)
  given <- sizes[!is.na(sizes) & !(arg == "max" & sizes == Inf)]
  if (length(given) > 0) {
    check_numbers(unique(given), arg, at_least = 1, below = 2^31, whole = TRUE)
  }
  sizes
}
