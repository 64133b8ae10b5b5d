# What a plan is made for: `keys` (a data frame that names each outcome and group), `parts` (the
# components, a row per stage and a column per outcome), the same at the `limits` of the deltas,
# the `unit_variance` on their scale, and the `measure` of precision. Components from data add the
# `gains` of a design's corrections and the `part_gains` of a frame's, the `cv_factor` of the intervals,
# and what is known of the `frame` or of the `earlier` sample's design.

plan_outcomes <- function(x) {
  if (is.numeric(x) && !is.null(names(x))) {
    # PracTools' results are named vectors.
    names(x) <- sub(" ", "_", names(x))
    if ("B2" %in% names(x)) {
      names(x) <- sub("^([BW])2$", "\\1", names(x))
    }
    x <- list2DF(as.list(x))
  }
  if (!is.data.frame(x) || nrow(x) == 0) {
    hint <- if (inherits(x, "survey_population")) " Give it to plan_survey()." else ""
    abort("`x` must be variance components, a kalton_lm or a data frame with rows, not %s.%s", describe(x), hint)
  }
  keys <- outcome_keys(x)
  labels <- ticked(row_labels(keys, names(keys)))
  x <- with_unit_relvar(x, labels)
  given <- intersect(names(x), textbook_columns)
  columns <- sapply(given, function(name) read_component(x[[name]], name, labels), simplify = FALSE)
  textbook <- stage_parts(columns)
  extras <- read_extras(x)
  # The components as `estimated` and as `planned`, and at the `limits`: matrices with a row per stage.
  sum_of <- function(...) Reduce(`+`, columns[intersect(c(...), names(columns))], 0 * extras$valid_share)
  parts <- from_rust(rs_planned_parts(list(
    three_stages = length(textbook) == 3, textbook = as_rows(textbook, 3),
    extra = as_rows(extras[paste0(names(textbook), "_extra")], 3), valid_share = extras$valid_share,
    cv_factor = extras$cv_factor, sums = rbind(sum_of("B", "W"), sum_of("W2", "W3")),
    limits = lapply(delta_limits(x, columns), as_rows, 2)
  )))
  parts <- rapply(parts, matrix, how = "replace", nrow = 3)
  for (stage in seq_along(textbook)) {
    negative <- parts$estimated[stage, ] < 0
    if (any(negative)) {
      name <- sprintf(if (all(textbook[[stage]][negative] < 0)) "%s" else "%1$s + %1$s_extra", names(textbook)[stage])
      inform("%s is negative for %s, and is taken as 0.", name, list_few(labels[negative]))
    }
  }
  about <- about_components(x)
  list(
    keys = keys, stages = length(textbook), parts = parts$planned, measure = "cv",
    unit_variance = unit_relvariance(columns, textbook) / extras$valid_share, gains = extras$fpc_gain,
    part_gains = rbind(extras$B_gain, extras$W2_gain, 0), limits = parts$limits, cv_factor = extras$cv_factor,
    level = about$level, frame = about$frame, most_psus = about$most_psus, earlier = about$earlier,
    source = about$columns
  )
}

with_unit_relvar <- function(x, labels) {
  if (all(c("mean", "sd") %in% names(x)) && !"unit_relvar" %in% names(x)) {
    x$unit_relvar <- (read_component(x[["sd"]], "sd", labels) / read_means(x, labels))^2
  }
  x
}

read_means <- function(x, labels) {
  means <- read_component(x[["mean"]], "mean", labels)
  if (any(means == 0)) {
    abort("A `mean` of 0 has no relvariance. Add any constant to the outcome, which changes no standard error.")
  }
  means
}

# A column that is left out changes nothing, nor does a missing value, as stacking tables leaves them.
read_extras <- function(x) {
  read <- function(name, neutral) {
    values <- rep(neutral, nrow(x))
    if (!all(is.na(x[[name]]))) {
      values <- unname(as_doubles(x[[name]], sprintf("Column `%s` of `x`", name)))
    }
    replace(values, is.na(values), neutral)
  }
  extras <- Map(read, names(neutral_extras), neutral_extras)
  for (name in setdiff(names(extras), "cv_factor")) {
    check_numbers(extras[[name]], name)
  }
  check_numbers(extras$valid_share, "valid_share", above = 0, at_most = 1)
  check_numbers(pmin(extras$cv_factor, 2), "cv_factor", at_least = 1)
  extras
}

# Some vectors as the first rows of a matrix, whose other rows are zero.
as_rows <- function(vectors, rows) {
  do.call(rbind, c(unname(vectors), as.list(numeric(rows - length(vectors)))))
}

unit_relvariance <- function(columns, parts) {
  k <- c(columns[["k"]], columns[["k1"]])
  if (!is.null(columns$unit_relvar)) {
    columns$unit_relvar
  } else if (length(k) == length(parts$B) && !is.null(columns[["W"]])) {
    (columns$B + columns[["W"]]) / k
  } else {
    Reduce(`+`, parts)
  }
}

outcome_keys <- function(x) {
  variable <- if ("variable" %in% names(x)) {
    id_text(as_column(x[["variable"]], "Column `variable` of `x`"))
  } else if (is.character(attr(x, "row.names"))) {
    row.names(x)
  } else {
    paste0("y", if (nrow(x) > 1) seq_len(nrow(x)))
  }
  moments <- if (!inherits(x, "stage_components")) intersect(c("mean", "sd"), names(Filter(is.numeric, x)))
  keys <- list2DF(c(list(variable = variable), as.list(x)[setdiff(by_columns(x), moments)]))
  ids <- key_ids(keys)
  check_ids(ids)
  if (any(index_ids(ids)$rows > 1)) {
    abort("`x` lists an outcome twice. Put the columns that define groups between `variable` and the components.")
  }
  keys
}

key_ids <- function(keys) {
  Map(id_column, keys, "by", sprintf("Column `%s` of `x`", names(keys)))
}

read_component <- function(values, name, labels) {
  values <- unname(as_doubles(values, sprintf("Column `%s` of `x`", name)))
  if (!all(is.finite(values))) {
    abort("`x` has no finite `%s` for %s. Leave out those rows.", name, list_few(labels[!is.finite(values)]))
  }
  if (!name %in% c("B", "W2", "mean") && !startsWith(name, "delta")) {
    check_numbers(values, name, at_least = 0)
  }
  values
}

stage_parts <- function(columns) {
  has <- function(...) all(c(...) %in% names(columns))
  k <- function(name) if (has(name)) columns[[name]] else 1
  delta <- function(name) check_numbers(columns[[name]], name, at_most = 1)
  check_columns_agree(columns)
  if (has("B", "W2", "W3")) {
    columns[c("B", "W2", "W3")]
  } else if (has("B", "W")) {
    columns[c("B", "W")]
  } else if (has("delta1", "delta2", "unit_relvar")) {
    three_stage_parts(columns$unit_relvar, k("k1"), k("k2"), delta("delta1"), delta("delta2"))
  } else if (has("delta", "unit_relvar")) {
    two_stage_parts(columns$unit_relvar, k("k"), delta("delta"))
  } else {
    abort(c(
      "`x` needs the columns `B` and `W`; or `B`, `W2` and `W3`; or `delta` and `unit_relvar`;",
      "or `delta`, `mean` and `sd`."
    ))
  }
}

# Someone who edits a delta or a k to try another value would otherwise see no effect.
check_columns_agree <- function(columns) {
  for (stage in list(c("delta", "k", "B", "W"), c("delta1", "k1", "B", "W"), c("delta2", "k2", "W2", "W3"))) {
    values <- columns[stage]
    both <- values[[3]] + values[[4]]
    if (any(abs(values[[1]] - values[[3]] / both) > 0.005, na.rm = TRUE)) {
      warn(
        "`%1$s` disagrees with `%2$s` and `%3$s`, which are used. To plan from `%1$s`, remove them.",
        stage[1], stage[3], stage[4]
      )
    }
    if (any(abs(values[[2]] * columns$unit_relvar / both - 1) > 0.01, na.rm = TRUE)) {
      warn(
        "`%1$s` times `unit_relvar` disagrees with `%2$s` + `%3$s`, which are used. To plan from `%1$s`, remove them.",
        stage[2], stage[3], stage[4]
      )
    }
  }
}

# The deltas' lower limits and their upper ones, as far as `x` has them.
delta_limits <- function(x, columns) {
  deltas <- if ("W3" %in% names(columns)) c("delta1", "delta2") else "delta"
  sides <- lapply(c("_low", "_high"), function(side) paste0(deltas, side))
  given <- Filter(function(side) all(c("B", "W", side) %in% names(x)) && !all(is.na(x[side])), sides)
  lapply(given, lapply, function(name) unname(as_doubles(x[[name]], ticked(name))))
}
