# A fit's curve along one predictor, with the others held or averaged. A point of the curve is a *row*: a value for
# each coefficient that is not aliased, and then the offset.

# The predictor's name, checked.
choose_predictor <- function(predictor, arg, fit) {
  predictor <- with_context(predictor, sprintf("`%s` must be a name in quotes, such as \"dB\"", arg))
  if (inherits(predictor, "formula") && length(predictor) == 2 && is.name(predictor[[2]])) {
    predictor <- as.character(predictor[[2]])
  }
  if (!is.character(predictor) || length(predictor) != 1 || !predictor %in% names(fit$variables)) {
    abort(
      "`%s` must be the name of one of the fit's predictors (%s), not %s.",
      arg, if (length(fit$variables) > 0) list_few(quoted(names(fit$variables)), 12) else "it has none",
      describe(predictor)
    )
  }
  predictor
}

# For each column of the model frame but the response, the names of the variables that it is made of.
frame_variables <- function(fit) {
  lapply(as.list(attr(stats::delete.response(fit$terms), "variables"))[-1], all.vars)
}

# Does the model take a number as it is, and never as a category?
is_quantity <- function(fit, predictor) {
  uses <- vapply(frame_variables(fit), function(names) predictor %in% names, NA)
  values <- fit$variables[[predictor]]
  is.numeric(values) && is.null(dim(values)) && all(vapply(fit$model[-1][uses], is.numeric, NA))
}

# The values of other predictors, as a data frame with a row for each curve.
read_held_values <- function(newdata, fit, predictor) {
  if (!is.null(newdata)) {
    check_data(newdata, "newdata")
  }
  held <- intersect(names(newdata), setdiff(names(fit$variables), predictor))
  if (length(held) < length(newdata)) {
    warn(
      "`newdata` sets the predictors other than `%s`, so its %s cannot be used.",
      predictor, name_few(ticked(setdiff(names(newdata), held)), "column")
    )
  }
  if (length(held) == 0) {
    return(data.frame(row.names = 1L))
  }
  for (name in held) {
    label <- sprintf("`newdata$%s`", name)
    check_none_missing(label, which(is.na(as_column(newdata[[name]], label))))
  }
  model_data(newdata, sum_of_columns(held))[held]
}

model_rows <- function(fit, frame) {
  columns <- frame_matrix(fit, frame)
  unname(cbind(columns$x, columns$offset))
}

# A function from a data frame of the variables that are `set` to its rows, each averaged over the fit's own values of
# the other variables.
row_averager <- function(fit, set) {
  terms <- stats::delete.response(fit$terms)
  variables <- frame_variables(fit)
  is_set <- vapply(variables, function(names) any(names %in% set), NA)
  # The offsets count as one more term.
  has <- cbind(matrix(attr(terms, "factors") > 0, length(variables)), seq_along(variables) %in% attr(terms, "offset"))
  term_moves <- colSums(has[is_set, , drop = FALSE]) > 0
  moves <- c(FALSE, term_moves)[1 + c(fit$assign[!is.na(fit$coefficients)], ncol(has))]
  partners <- setdiff(unlist(variables[rowSums(has[, term_moves, drop = FALSE]) > 0]), set)
  partners <- fit$variables[intersect(partners, names(fit$variables))]

  shares <- row_shares(fit)
  fitted_rows <- model_rows(fit, fit$model)
  # A term such as I(x - mean(x)) means something else for other rows.
  some <- unique(round(seq(1, nrow(fitted_rows), length.out = 3)))
  frame <- with_context(new_model_frame(fit, fit$variables[some, , drop = FALSE]), "`formula` cannot be used")
  if (nrow(frame) != length(some) || !isTRUE(all.equal(model_rows(fit, frame), fitted_rows[some, , drop = FALSE]))) {
    abort("A term of the fit's formula depends on all rows at once, as x - mean(x) does. Make it a column of the data.")
  }
  means <- drop(shares %*% fitted_rows)
  # Only the variables that share a term with those set need their combinations kept apart.
  groups <- index_ids(unname(Map(id_column, partners, "psu", ticked(names(partners)))), length(shares))
  examples <- fit$variables[groups$first, , drop = FALSE]
  shares <- drop(rowsum(shares, groups$code))
  average <- function(values) {
    each <- rep(seq_len(nrow(values)), each = length(shares))
    data <- examples[rep(seq_along(shares), nrow(values)), , drop = FALSE]
    data[set] <- values[each, set, drop = FALSE]
    rows <- rowsum(model_rows(fit, new_model_frame(fit, data)) * shares, each)
    rows[, !moves] <- rep(means[!moves], each = nrow(rows))
    unname(rows)
  }
  function(values) {
    batch <- (seq_len(nrow(values)) - 1) %/% ceiling(1e5 / length(shares))
    do.call(rbind, lapply(unname(split(values, batch)), average))
  }
}

row_shares <- function(fit) {
  weights <- prior_weights(fit)
  if (is.null(weights)) rep(1 / fit$nobs, fit$nobs) else weights / sum(weights)
}

# For each row of `held`, a list with `rows`, a function of the predictor's values; and where the curve is straight on
# the link's scale, its `slope`, which is a row too.
fit_curves <- function(fit, predictor, held) {
  if (anyNA(fit$coefficients)) {
    warn("The fit has aliased coefficients, so its curve may mislead.")
  }
  average <- row_averager(fit, c(predictor, names(held)))
  lapply(seq_len(nrow(held)), function(case) {
    rows <- function(x) {
      values <- held[rep(case, length(x)), , drop = FALSE]
      values[[predictor]] <- x
      average(values)
    }
    if (is_quantity(fit, predictor)) straightened(rows, fit$variables[[predictor]]) else list(rows = rows)
  })
}

straightened <- function(rows, observed) {
  low <- as.double(min(observed))
  width <- max(observed) - low
  # Points that no pattern in the data is likely to hit, and the ends, beyond which a broken line may bend.
  steps <- c(0, 1, 1 / pi, 1 / sqrt(2))
  tried <- rows(low + width * steps)
  rise <- tried[2, ] - tried[1, ]
  departures <- abs(t(tried) - tried[1, ] - outer(rise, steps))
  if (width == 0 || !isTRUE(all(departures <= 1e-9 * abs(rise) + 1e-13 * abs(tried[1, ])))) {
    return(list(rows = rows))
  }
  list(rows = function(x) t(tried[1, ] + outer(rise, (x - low) / width)), slope = rise / width)
}

# The linear predictor in `rows`.
row_values <- function(fit, rows) {
  drop(rows %*% c(stats::na.omit(fit$coefficients), 1))
}

without_offset <- function(rows) {
  rows[, -ncol(rows), drop = FALSE]
}
