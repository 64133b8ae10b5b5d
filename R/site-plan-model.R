# kalton_plan()'s predictors in each kind of site.

# One-sided, with any dot written out.
read_site_formula <- function(formula, table) {
  if (!inherits(formula, "formula")) {
    abort("`formula` must be a formula, such as ~ dB + logN, not %s.", describe(formula))
  }
  if (length(formula) == 3) {
    formula <- formula[-2]
  }
  reserved <- names(table)[name_stem(header_names(names(table))) %in% site_columns]
  naming_data("sites", check_model_formula(stats::as.formula(call("~", 0, formula[[2]]), environment(formula)), table))
  if ("." %in% all.vars(formula)) {
    predictors <- table[!names(table) %in% reserved]
    formula <- with_context(stats::formula(stats::terms(formula, data = predictors)), "`formula` cannot be expanded")
  }
  for (name in intersect(all.vars(formula), reserved)) {
    abort("`formula` cannot use the column `%s`, which has another meaning in `sites`. Rename it.", name)
  }
  columns <- setdiff(names(table), all.vars(formula))
  # Of the `columns` that are no predictors, one that is named almost as a limit is probably meant as one.
  stems <- name_stem(header_names(columns))
  for (at in which(!stems %in% site_columns)) {
    meant <- c(site_columns[startsWith(stems[at], site_columns)], nearest_name(stems[at], site_columns))[1]
    if (!is.na(meant) && !meant %in% stems) {
      warn("The column `%s` of `sites` is only a label. Did you mean `%s`?", columns[at], meant)
    }
  }
  portable_formula(formula, names(table))
}

# The `predictors` and `offset` at each kind's few values, as Rust's `Assumptions` describes them. The coefficients have
# `names`, and belong to the `labels` of terms. `at()` gives the same for other values of the `variables`.
site_model <- function(formula, table, within, within_ssu, stages) {
  columns <- model_data(table, formula)
  frame <- with_context(stats::model.frame(formula, columns, na.action = NULL), "`formula` cannot be evaluated")
  check_same_rows(list("`sites`" = table, "The predictors" = frame))
  frame[] <- Map(as_model_variable, frame, ticked(names(frame)))
  frame <- drop_unused_levels(frame)
  check_site_predictors(frame)
  terms <- attr(frame, "terms")
  expand <- function(frame) {
    x <- with_context(stats::model.matrix(terms, frame), "`formula` cannot be expanded")
    offset <- with_context(stats::model.offset(frame), "The offset cannot be used")
    list(x = x, offset = if (is.null(offset)) numeric(nrow(x)) else as.double(offset))
  }
  # Only the terms of the `changed` variables are computed again, so that factors keep their levels and contrasts.
  at <- function(rows, changed, context) {
    values <- replace(lapply(columns, take, rows), names(changed), changed)
    moved <- frame[rows, , drop = FALSE]
    expressions <- as.list(attr(terms, "predvars"))[-1]
    for (i in which(vapply(expressions, function(expr) any(all.vars(expr) %in% names(changed)), NA))) {
      value <- with_context(suppressWarnings(eval(expressions[[i]], values, environment(formula))), context)
      moved[[i]] <- if (is.factor(frame[[i]])) factor(value, levels(frame[[i]])) else value
      if (anyNA(moved[[i]]) || any(is.infinite(moved[[i]]))) {
        abort("%s: %s has no value there.", context, ticked(names(frame)[i]))
      }
    }
    expand(moved)
  }
  spreads <- list(read_within(within, "within", columns), read_within(within_ssu, "within_ssu", columns))
  if (stages == 2 && !is.null(within_ssu)) {
    abort("`within_ssu` needs three stages, and so three values of `cost`. With two, use `within`.")
  }
  points <- within_points(spreads, columns)
  model <- at(points$rows, points$values, "`formula` cannot be computed at the values that `within` gives")
  check_memory(16 * length(model$x), "This model", "Use fewer predictors")
  c(points[c("ssu_chances", "element_chances")], list(
    predictors = list(unname(model$x)), offset = model$offset, intercept = attr(terms, "intercept") == 1,
    names = colnames(model$x), labels = c("(Intercept)", attr(terms, "term.labels"))[attr(model$x, "assign") + 1],
    variables = intersect(names(columns), names(table)), columns = columns, at = at
  ))
}

check_site_predictors <- function(frame) {
  for (name in names(frame)) {
    label <- sprintf("`%s` in `sites`", name)
    if (!typeof(frame[[name]]) %in% c("double", "integer", "logical")) {
      abort("%s must be numbers or categories.", label)
    }
    check_finite_variable(frame[[name]], label)
    if (nlevels(frame[[name]]) == 1) {
      abort("%s has only one level, so its effect cannot be estimated. Add other kinds of site.", label)
    }
  }
}

read_within <- function(within, arg, columns) {
  if (is.null(within)) {
    return(numeric())
  }
  within <- check_numbers(within, arg, at_least = 0, at_most = 1e100)
  quantities <- names(Filter(is.numeric, columns))
  if (length(intersect(names(within), quantities)) < length(within)) {
    abort(
      "`%s` must be named by numeric columns of `sites` that `formula` uses, as in c(dB = 2). Those are: %s.", arg,
      if (length(quantities) > 0) list_few(ticked(quantities)) else "none"
    )
  }
  within[within > 0]
}

# Gauss-Hermite rules. The first has the moments of a standard normal distribution up to the ninth, and the second,
# which keeps the grid small where many predictors vary, up to the fifth.
normal_points <- list(
  list(
    at = c(-1, -1, 0, 1, 1) * sqrt(5 + c(1, -1, 0, -1, 1) * sqrt(10)),
    chances = c(7 - 2 * sqrt(10), 7 + 2 * sqrt(10), 32, 7 + 2 * sqrt(10), 7 - 2 * sqrt(10)) / 60
  ),
  list(at = c(-1, 0, 1) * sqrt(3), chances = c(1, 4, 1) / 6)
)
most_within <- 8

# `spreads` has the standard deviations between SSUs and within them. Returns the kind in each of the `rows` of the
# grid, the predictors' `values` there, and the chances of an SSU's and of an element's points.
within_points <- function(spreads, columns) {
  deviations <- c(spreads[[2]], spreads[[1]])
  if (length(deviations) > most_within) {
    abort("At most %d predictors can vary `within` sites. Leave out those that matter least.", as.integer(most_within))
  }
  rule <- normal_points[[1 + (length(deviations) > 4)]]
  grid <- expand.grid(c(rep(list(seq_along(rule$at)), length(deviations)), list(seq_len(nrow(columns)))))
  rows <- grid[[length(grid)]]
  values <- lapply(as.list(columns)[unique(names(deviations))], function(column) as.double(column)[rows])
  for (i in seq_along(deviations)) {
    values[[names(deviations)[i]]] <- values[[names(deviations)[i]]] + deviations[[i]] * rule$at[grid[[i]]]
  }
  chances <- function(spread) c(Reduce(outer, rep(list(rule$chances), length(spread)), 1))
  list(rows = rows, values = values, ssu_chances = chances(spreads[[1]]), element_chances = chances(spreads[[2]]))
}
