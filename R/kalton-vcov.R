#' Kalton's covariance for an existing `lm`
#'
#' The covariance matrix of [kalton_lm()], for use with `lmtest::coeftest()` and
#' `car::linearHypothesis()`.
#'
#' Those functions take their degrees of freedom from the `lm`, which has too many. With few clusters,
#' pass fewer yourself, or use [kalton_lm()], which has the right ones.
#'
#' @param x An `lm` from [lm()].
#' @param cluster One-sided formula, `~psu` or `~psu/ssu`, in the columns of the fit's data; or a vector
#'   of PSU ids, or a data frame of PSU and SSU ids, for all rows of that data or for the rows used.
#' @inheritParams kalton_lm
#' @param ... Must be empty.
#' @param type String: which variance, as `vcov` in [kalton_lm()]. The default is `"model"`; a fit with
#'   weights needs `"jackknife"` or `"CR1"`.
#' @return A numeric matrix with a row and column for each coefficient that is not aliased.
#' @examplesIf requireNamespace("nlme", quietly = TRUE) && requireNamespace("lmtest", quietly = TRUE)
#' fit <- lm(MathAch ~ SES + MEANSES, nlme::MathAchieve)
#' lmtest::coeftest(fit, vcov = vcovKalton, cluster = ~School)
#' @export
vcovKalton <- function(x, cluster, method = c("henderson", "kalton"), ..., type = "model") {
  check_required()
  check_dots(...)
  if (!class(x)[1] %in% c("lm", "aov")) {
    abort("`x` must be a fit of one response by lm(), not %s.", describe(x))
  }
  method <- choose_option(method, "method", c("henderson", "kalton"))
  type <- choose_variance(type, "type", weighted = !is.null(x$weights))
  frame <- with_context(stats::model.frame(x), "The rows of `x` cannot be found")
  model <- model_columns(frame, x$contrasts)
  if (!is.null(x$weights)) {
    model <- with_weights(model, x$weights, "The weight in `x`", rows = NULL)
  }
  fit <- fit_kalton(model, index_lm_rows(x, frame, cluster), method, type, list(frame = frame))
  if (!identical(is.na(fit$coefficients), is.na(stats::coef(x, complete = TRUE)))) {
    abort("`x` leaves out other columns as aliased than lm()'s default tolerance does. Remove them from its formula.")
  }
  covariance_matrix(fit, complete = FALSE)
}

index_lm_rows <- function(fit, frame, cluster) {
  if (!inherits(cluster, "formula")) {
    columns <- if (is.list(cluster)) cluster else list(cluster)
    if (!length(columns) %in% 1:2) {
      abort("`cluster` must have one column, the PSU, or two, the PSU and the SSU.")
    }
    stages <- seq_along(columns)
    ids <- Map(id_column, columns, c("psu", "ssu")[stages], c("`cluster`", "The SSU in `cluster`")[stages])
    check_same_rows(id_values(ids))
    if (length(ids[[1]]$values) == nrow(frame)) {
      return(index_model_rows(ids, rows = NULL))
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
  index_model_rows(ids, source$rows)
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
