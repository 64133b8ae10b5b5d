#' A clustered covariance matrix for an existing `lm`
#'
#' Gives the coefficients of an [lm()] the covariance matrix that [kalton_lm()] would, for use with functions such
#' as `lmtest::coeftest()`.
#'
#' Such functions take their degrees of freedom from the `lm`, which counts rows rather than PSUs. With fewer than
#' about 50 PSUs their p-values are then too small, and far too small where several coefficients are tested at once.
#' [kalton_lm()] and its [anova()][anova.kalton_lm] have the right degrees of freedom.
#'
#' @param x An `lm` from [lm()].
#' @param cluster One-sided formula, `~psu` or `~psu/ssu`, in the columns of the fit's data. Or a vector of PSU
#'   ids, or a data frame of PSU and SSU ids, for all rows of that data or for the rows used. SSUs lie within PSUs:
#'   crossed clusters, such as firms and years, are not supported.
#' @param method String: `"henderson"`, `"kalton"` or `"reml"`, as in [kalton_lm()].
#' @param ... Must be empty.
#' @param type String: which variance, as `vcov` in [kalton_lm()]. A fit with weights needs one other than the
#'   default, `"model"`.
#' @return A numeric matrix with a row and column for each coefficient that is not `NA`.
#' @examplesIf requireNamespace("nlme", quietly = TRUE) && requireNamespace("lmtest", quietly = TRUE)
#' fit <- lm(MathAch ~ SES + MEANSES, nlme::MathAchieve)
#' lmtest::coeftest(fit, vcov = vcovKalton, cluster = ~School)
#' @export
vcovKalton <- function(x, cluster, method = c("henderson", "kalton", "reml"), ..., type = "model") {
  check_required()
  check_dots(...)
  if (!class(x)[1] %in% c("lm", "aov")) {
    cure <- if (inherits(x, "glm")) " For a generalised linear model, use kalton_glm()." else ""
    abort("`x` must be a fit of one response by lm(), not %s.%s", describe(x), cure)
  }
  method <- choose_method(method)
  frame <- with_context(stats::model.frame(x), "The rows of `x` cannot be found")
  sample <- c(read_lm_ids(x, frame, cluster), door = "frame")
  sample$weights <- if (!is.null(x$weights)) list("The weight in `x`" = x$weights)
  type <- choose_variance(type, "type", sample)
  if (!inherits(cluster, "formula")) {
    warn_if_crossed(sample$ids, type)
  }
  model <- with_weights(model_columns(frame, x$contrasts), sample$weights, rows = NULL)
  options <- list(method = if (type == "model") method else "none", vcov = type, gls = FALSE, lonely_psu = "fail")
  fit <- fit_kalton(model, sample, list(frame = frame, rows = sample$rows), options)
  if (!identical(is.na(fit$coefficients), is.na(stats::coef(x, complete = TRUE)))) {
    abort("`x` leaves out other columns as aliased than lm()'s default tolerance does. Remove them from its formula.")
  }
  covariance_matrix(fit, complete = FALSE)
}

# The `ids`, and the `rows` of them that the fit uses, or NULL for all.
read_lm_ids <- function(fit, frame, cluster) {
  if (!inherits(cluster, "formula")) {
    columns <- if (is.list(cluster)) cluster else list(cluster)
    if (!length(columns) %in% 1:2) {
      abort("`cluster` must have one column, the PSU, or two, the PSU and the SSU.")
    }
    stages <- seq_along(columns)
    ids <- Map(id_column, columns, c("psu", "ssu")[stages], c("`cluster`", "The SSU in `cluster`")[stages])
    check_same_rows(id_values(ids))
    if (length(ids[[1]]$values) == nrow(frame)) {
      return(list(ids = unname(ids)))
    }
  }
  source <- find_lm_data(fit, frame)
  if (inherits(cluster, "formula")) {
    ids <- read_ids(id_terms(cluster), source$data)
  } else if (length(ids[[1]]$values) != nrow(source$data)) {
    abort(
      "`cluster` has %s, but the data has %s, of which the fit uses %s. Give one for each: nothing is recycled.",
      count_of(length(ids[[1]]$values), "value"), count_of(nrow(source$data), "row"), format_count(nrow(frame))
    )
  }
  list(ids = unname(ids), rows = source$rows)
}

# Other packages read two columns of ids as two-way clustering. SSUs that are numbered from 1 in each PSU look the
# same, and are likely to be meant only where the model uses them.
warn_if_crossed <- function(ids, type) {
  is_crossed <- length(ids) == 2 && length(index_ids(ids)$first) > length(index_ids(ids[2])$first)
  if (is_crossed && (type != "model" || !any(code_text(unique(ids[[2]]$values)) %in% c("0", "1")))) {
    warn(c(
      "The two columns of `cluster` look crossed, but two-way clustering is not supported: the second is taken as",
      "SSUs within the first. If that is meant, say so with a formula, ~psu/ssu."
    ))
  }
}

# The `data` that a fit was made from, and its `rows` that the fit uses.
find_lm_data <- function(fit, frame) {
  env <- environment(fit$terms)
  cure <- "Give `cluster` as a vector for the rows used"
  data <- with_context(eval(fit$call$data, env), sprintf("The data of `x` cannot be found. %s", cure))
  response <- with_context(eval(fit$terms[[2]], data, env), sprintf("The response of `x` is gone. %s", cure))
  if (!is.data.frame(data)) {
    columns <- Filter(function(column) NROW(column) == NROW(response), as.list(data))
    names <- if (is.null(names(response))) seq_len(NROW(response)) else names(response)
    data <- structure(columns, class = "data.frame", row.names = names)
  }
  rows <- match(attr(frame, "row.names"), attr(data, "row.names"))
  if (!identical(as.double(take(response, rows)), as.double(frame[[1]]))) {
    abort("The data of `x` has changed since the fit, so its clusters cannot be matched to the rows. %s.", cure)
  }
  list(data = data, rows = rows)
}
