# A regression's formula and data, read as lm() reads them.

# The model `frame`, and the `rows` of `data` that it keeps (NULL for all).
read_model_frame <- function(formula, data, subset = NULL, na.action = NULL, read_response = as_response) {
  check_model_formula(formula, data)
  columns <- model_data(data, formula)
  frame <- with_context(stats::model.frame(formula, columns, na.action = NULL), "`formula` cannot be evaluated")
  check_same_rows(list("`data`" = data, "The response" = frame))
  frame[[1]] <- read_response(frame[[1]], ticked(names(frame)[1]))
  frame[] <- Map(as_model_variable, frame, ticked(names(frame)))

  rows <- if (!is.null(subset)) subset_rows(subset, data)
  if (!is.null(rows)) {
    frame <- frame[rows, , drop = FALSE]
  }
  if (anyNA(frame, recursive = TRUE)) {
    omit <- function(frame) match.fun(if (is.null(na.action)) getOption("na.action", "na.omit") else na.action)(frame)
    rows <- if (is.null(rows)) seq_len(nrow(frame)) else rows
    frame <- with_context(omit(frame), "`na.action` stopped")
    rows <- rows[!seq_along(rows) %in% attr(frame, "na.action")]
  }
  if (nrow(frame) == 0) {
    abort("`data` has no rows left after `subset` and missing values.")
  }
  warn_if_computing_with_codes(formula, used_columns(data, formula), rows)
  list(frame = drop_unused_levels(frame), rows = rows)
}

check_model_formula <- function(formula, data) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort("`formula` must be a two-sided formula, such as y ~ x, not %s.", describe(formula))
  }
  for (expr in c(formula[[2]], split_at(formula[[3]], "+"))) {
    check_names_exist(expr, environment(formula), c(names(data), "."), ticked(deparse1(expr)))
    if (is_call_to(expr, "(") && is_call_to(expr[[2]], c("|", "||"))) {
      abort("`formula` has a random-effects term. Leave it out, and name the clusters in `cluster`.")
    }
  }
}

model_data <- function(data, formula) {
  columns <- plain_columns(data, formula, for_arithmetic = TRUE)
  structure(columns, class = "data.frame", row.names = .row_names_info(data, 0L))
}

as_response <- function(x, label) {
  x <- as_numbers(x, label)
  warn_if_codes(x, label)
  x
}

as_model_variable <- function(x, label) {
  if (is.factor(x)) {
    # With stringsAsFactors = TRUE, one word in a column of numbers makes it a factor.
    bare <- bare_text(levels(x))
    words <- levels(x)[!grepl("[0-9]", bare) & bare != ""]
    numbers <- sum(grepl("^[-+]?[0-9.,]+$", bare))
    if (length(words) > 0 && numbers > 12 + length(words)) {
      warn(
        "%s is a factor of %s and %s, so each gets a coefficient. If it is a quantity, read such words as missing.",
        label, count_of(numbers, "number"), list_few(revealed(words))
      )
    }
    x <- without_blank_levels(valid_text(x))
  }
  if (is.character(x)) text_as_factor(x, label) else x
}

subset_rows <- function(subset, data) {
  if (is.logical(subset) && length(subset) == nrow(data)) {
    return(which(subset))
  }
  rows <- if (is.character(subset)) match(subset, row.names(data))
  if (is.numeric(subset)) {
    rows <- with_context(seq_len(nrow(data))[subset], "`subset` cannot be used")
  }
  if (is.null(rows) || anyNA(rows)) {
    abort("`subset` must be TRUE or FALSE for each of the %s, or rows of `data`.", count_of(nrow(data), "row"))
  }
  rows
}

drop_unused_levels <- function(frame) {
  for (name in names(Filter(is.factor, frame))) {
    if (any(tabulate(frame[[name]], nlevels(frame[[name]])) == 0)) {
      if (!is.null(attr(frame[[name]], "contrasts"))) {
        warn("The contrasts of `%s` are dropped, since some of its levels do not occur.", name)
      }
      frame[[name]] <- droplevels(frame[[name]])
    }
  }
  frame
}

# What Rust fits: blocks of `predictors`, with their column `names`, and the `response` less any offset. With a
# `family`, the `offset` stays apart.
model_columns <- function(frame, contrasts = NULL, family = NULL) {
  terms <- attr(frame, "terms")
  labels <- attr(terms, "term.labels")
  intercept <- attr(terms, "intercept") == 1
  check_model_fits(frame)
  variables <- as.list(frame)[match(labels, rownames(attr(terms, "factors")))]
  if (all(vapply(variables, function(x) is.numeric(x) && is.null(dim(x)), NA))) {
    # Plain numeric terms are their own columns, so no model matrix need be built.
    predictors <- c(if (intercept) list(rep(1, nrow(frame))), lapply(variables, as.double))
    model <- list(predictors = predictors, names = c(if (intercept) "(Intercept)", labels))
    model$assign <- c(if (intercept) 0L, seq_along(labels))
  } else {
    x <- with_context(stats::model.matrix(terms, frame, contrasts), "`formula` cannot be expanded")
    model <- list(predictors = list(x), names = colnames(x), contrasts = attr(x, "contrasts"))
    model$assign <- attr(x, "assign")
  }
  offset <- with_context(stats::model.offset(frame), "The offset cannot be used")
  model <- c(model, list(intercept = intercept, nobs = as.double(nrow(frame))))
  if (is.null(family)) {
    return(c(model, list(response = as.double(if (is.null(offset)) frame[[1]] else frame[[1]] - offset))))
  }
  c(model, glm_response(frame), list(
    offset = if (!is.null(offset)) as.double(offset), family = core_family(family$family, family$link),
    has_unit_dispersion = family$family %in% c("binomial", "poisson")
  ))
}

frame_offset <- function(frame) {
  offset <- stats::model.offset(frame)
  if (is.null(offset)) 0 else offset
}

# A factor with thousands of levels, often an id given by mistake, asks for more memory than there is.
check_model_fits <- function(frame) {
  has <- attr(attr(frame, "terms"), "factors") > 0
  if (length(has) == 0) {
    return(invisible())
  }
  widths <- vapply(frame[seq_len(nrow(has))], function(x) max(nlevels(x), NCOL(x)), 0)
  columns <- apply(has, 2, function(inside) prod(widths[inside]))
  # The model matrix, unless the columns serve as they are, and some thirty square matrices.
  bytes <- 8 * sum(columns) * (nrow(frame) * (any(columns > 1) || any(colSums(has) > 1)) + 30 * sum(columns))
  cure <- sprintf("Its largest term is `%s`: merge levels there, or leave it out", names(which.max(columns)))
  check_memory(bytes, sprintf("A model with about %s columns", format_count(sum(columns))), cure)
}

# The fields that R's methods for lm() read, and with the core's `glm` those for glm().
model_fields <- function(frame, model, residuals, glm = NULL) {
  by_row <- function(values) stats::setNames(values, attr(frame, "row.names"))
  residuals <- by_row(residuals)
  terms <- attr(frame, "terms")
  fields <- list(
    residuals = residuals, fitted.values = if (is.null(glm)) as.double(frame[[1]]) - residuals else by_row(glm$means),
    model = frame, terms = terms, xlevels = stats::.getXlevels(terms, frame), contrasts = model$contrasts,
    assign = model$assign, na.action = attr(frame, "na.action")
  )
  if (is.null(glm)) {
    return(fields)
  }
  c(fields, list(linear.predictors = by_row(glm$linear_predictors)), glm[c("working_weights", "deviance", "iter")])
}

# The variables that the predictors are made of, such as `x` for log(x), in the rows used.
raw_predictors <- function(used, data) {
  terms <- stats::delete.response(attr(used$frame, "terms"))
  read <- function(name) {
    if (name %in% names(used$frame)) {
      return(used$frame[[name]])
    }
    values <- c(plain_columns(data, as.name(name), TRUE), list(get0(name, environment(terms))))[[1]]
    if (is.atomic(values) && length(values) == nrow(data)) if (is.null(used$rows)) values else values[used$rows]
  }
  columns <- Filter(Negate(is.null), sapply(all.vars(terms), read, simplify = FALSE))
  structure(columns, class = "data.frame", row.names = .set_row_names(nrow(used$frame)))
}

# One trip to a regression's `binding`. `prepare` gets the clusters, and returns the method's settings.
run_regression <- function(binding, model, ids, used, prepare, explain = function(failure) NULL, units = FALSE) {
  run_on_clusters(
    function(input, settings) binding(input, model, settings), cluster_input(ids, rows = used$rows),
    prepare = prepare, units = units, explain = function(failure, clusters) {
      explain_fit_failure(failure, model, used)
      explain(failure)
    }
  )
}

has_only_elements <- function(clusters) {
  clusters$counts[["psus"]] == clusters$counts[["rows"]]
}

# A survey design may rightly have no clusters; in a column of ids that is a mistake.
check_model_clusters <- function(clusters, elements_allowed = FALSE) {
  check_two_psus(clusters)
  if (has_only_elements(clusters) && !elements_allowed) {
    abort("%s has only one-element PSUs. Check that these are cluster ids, not row ids.", psu_label(clusters))
  }
}

# A column of a model frame, which has some `rows` of the data, or with NULL all. `...` is for check_none_missing().
check_finite_variable <- function(x, label, rows = NULL, ...) {
  rows_where <- function(test) at_rows(rows, which(rowSums(as.matrix(test(x))) > 0))
  check_none_missing(label, rows_where(is.na), ...)
  if (length(rows_where(is.infinite)) > 0) {
    abort_infinite(label, name_few(rows_where(is.infinite), "row"))
  }
}

check_finite_variances <- function(covariance) {
  if (!all(is.finite(covariance))) {
    abort("The coefficients' variances overflow. Rescale the variables in `formula`.")
  }
}

# Words a failure that any regression can meet.
explain_fit_failure <- function(failure, model, used) {
  if (failure$kind == "no_predictors") {
    abort("`formula` has no coefficient to estimate. Add an intercept or a predictor that is not zero.")
  }
  if (failure$kind == "not_finite") {
    for (name in names(used$frame)) {
      check_finite_variable(used$frame[[name]], ticked(name), used$rows, "Use na.action = na.omit")
    }
    abort_not_finite(0, "A variable in `formula`")
  }
  if (!is.null(model$family)) explain_glm_failure(failure, model, used)
}
