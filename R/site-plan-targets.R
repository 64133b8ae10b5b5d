# kalton_plan()'s targets. Each is a ratio of two linear functions of the coefficients, which have a factor for each
# coefficient and then a constant.

# The `terms` that name the targets, a column of `numerators` and of `denominators` for each, and which `is_ratio`.
read_site_targets <- function(target, model, family) {
  if (is.null(target)) {
    target <- if (length(model$names) > 1) setdiff(model$names, "(Intercept)") else model$names
  }
  if (length(model$names) == 0) {
    abort("`formula` has no coefficient to estimate. Add an intercept or a predictor.")
  }
  read <- function(term) {
    if (is_call_to(term$expr, "ratio")) {
      list(ratio_target(term, model))
    } else if (is_call_to(term$expr, "level_at")) {
      list(level_target(term, model, family))
    } else {
      one <- unit_function(length(model$names) + 1, model)
      lapply(coefficient_positions(term$name, model), function(at) {
        list(term = model$names[at], numerator = unit_function(at, model), denominator = one, is_ratio = FALSE)
      })
    }
  }
  terms <- if (is.character(target) && length(target) > 0) {
    lapply(target, function(name) list(name = name))
  } else {
    formula_terms(target, "target", "~dB or ~ ratio(logN, dB)")
  }
  targets <- unlist(lapply(terms, read), recursive = FALSE)
  targets <- targets[!duplicated(lapply(targets, `[[`, "term"))]
  stack <- function(field) vapply(targets, `[[`, numeric(length(model$names) + 1), field)
  list(
    terms = vapply(targets, `[[`, "", "term"), numerators = stack("numerator"), denominators = stack("denominator"),
    is_ratio = vapply(targets, `[[`, NA, "is_ratio")
  )
}

# The function that is one coefficient, or beyond the last the constant 1.
unit_function <- function(position, model) {
  as.double(seq_len(length(model$names) + 1) == position)
}

coefficient_positions <- function(name, model) {
  position <- match_coefficients(name, model$names)
  position <- if (is.na(position)) which(!is.na(match_coefficients(model$labels, name))) else position
  if (length(position) == 0) {
    abort(c(
      "The target %s is not among the coefficients, which are %s.",
      "`target` may also be a ratio, as in ~ ratio(a, b), or a level, as in ~ level_at(a, 0.25)."
    ), ticked(name), list_few(ticked(model$names), 12))
  }
  position
}

name_in_call <- function(expr) {
  if (is.character(expr)) expr else deparse1(expr)
}

ratio_target <- function(term, model) {
  positions <- lapply(as.list(term$expr)[-1], function(expr) coefficient_positions(name_in_call(expr), model))
  if (length(positions) != 2 || any(lengths(positions) != 1) || positions[[1]] == positions[[2]]) {
    abort("%s must name two different coefficients, as in ratio(logN, dB).", term$label)
  }
  if (identical(names(positions)[1], "denominator") || identical(names(positions)[2], "numerator")) {
    positions <- rev(positions)
  }
  list(
    term = term$name, numerator = unit_function(positions[[1]], model),
    denominator = unit_function(positions[[2]], model), is_ratio = TRUE
  )
}

# Where the linear predictor is a + b x, the level is (link(value) - a) / b.
level_target <- function(term, model, family) {
  arguments <- read_level_arguments(term, model)
  predictor <- arguments$predictor
  kinds <- seq_len(nrow(model$columns))
  linear_predictor <- function(x) {
    changed <- lapply(c(arguments$others, stats::setNames(list(x), predictor)), rep, length(kinds))
    rows <- model$at(kinds, changed, sprintf("%s cannot be computed", term$label))
    unname(c(colMeans(rows$x), mean(rows$offset)))
  }
  values <- as.double(model$columns[[predictor]])
  low <- min(values)
  width <- if (max(values) > low) max(values) - low else max(abs(low), 1)
  start <- linear_predictor(low)
  slope <- (linear_predictor(low + width) - start) / width
  # Two points that no pattern in the sites' values is likely to hit.
  for (step in width * c(1 / pi, 1 / sqrt(2))) {
    if (any(abs(linear_predictor(low + step) - start - step * slope) > 1e-8 * (abs(start) + width * abs(slope)))) {
      abort(c(
        "%s needs a straight line in `%s`, on the scale of the link.",
        "For a logarithm or the like, make that a column of `sites`, and ask for its level."
      ), term$label, predictor)
    }
  }
  link <- link_of_means(arguments$value, family, term$label)
  numerator <- link * unit_function(length(model$names) + 1, model) - (start - low * slope)
  list(term = term$name, numerator = numerator, denominator = slope, is_ratio = TRUE)
}

# The `predictor`, the `value` of the mean, and the values of `others`.
read_level_arguments <- function(term, model) {
  context <- sprintf("%s cannot be read", term$label)
  arguments <- as.list(with_context(match.call(function(predictor, value, ...) NULL, term$expr), context))[-1]
  predictor <- name_in_call(arguments[["predictor"]])
  quantities <- names(Filter(is.numeric, model$columns))
  if (!predictor %in% quantities || is.null(arguments[["value"]])) {
    abort("%s must name a numeric predictor and then the outcome's mean, as in level_at(dB, 0.25).", term$label)
  }
  values <- with_context(lapply(arguments[names(arguments) != "predictor"], eval, term$env), context)
  others <- values[names(values) != "value"]
  if (!all(names(others) %in% setdiff(names(model$columns), predictor)) || any(lengths(others) != 1)) {
    abort("%s must set other predictors by name, to one value each, as in level_at(dB, 0.25, logN = 2).", term$label)
  }
  for (name in intersect(names(others), quantities)) {
    others[[name]] <- check_number(others[[name]], name)
  }
  list(predictor = predictor, value = check_number(values[["value"]], term$name), others = others)
}
