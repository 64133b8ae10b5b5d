# choi_lm()'s fixed parameters and PSU weights.

read_choi_params <- function(params, psus, terms, stages) {
  params <- Filter(Negate(is.null), as.list(params))
  allowed <- c("sigma2", "delta2", "rho1", "rho2")
  if (length(intersect(names(params), allowed)) != length(params)) {
    abort(
      "`params` must be a list with names among %s, not %s.",
      toString(allowed), list_few(c(names(params), "unnamed")[seq_along(params)])
    )
  }
  for (rho in intersect(names(params), c("rho1", "rho2"))) {
    params[[rho]] <- check_number(params[[rho]], rho, at_least = 0, below = 1)
  }
  if (isTRUE(params$rho1 > params$rho2)) {
    abort("`rho1` must not exceed `rho2`: elements of one SSU are also in one PSU.")
  }
  if (stages == 2 && isTRUE(params$rho1 != params$rho2)) {
    abort("With cluster = ~psu there is one correlation. Give `rho1` or `rho2`, or name the SSUs in `cluster`.")
  }
  if (!is.null(params$sigma2)) {
    sigma2 <- as_doubles(params$sigma2, "`sigma2`")
    sigma2 <- if (length(sigma2) == 1) rep(unname(sigma2), length(psus[[1]]$values)) else sigma2
    params$sigma2 <- per_unit_positive(sigma2, "sigma2", psus, "PSU")
  }
  if (!is.null(params$delta2)) {
    params$delta2 <- read_delta2(params$delta2, terms)
  }
  params
}

read_delta2 <- function(delta2, terms) {
  if (is.matrix(delta2) && setequal(rownames(delta2), terms) && setequal(colnames(delta2), terms)) {
    delta2 <- delta2[terms, terms]
  }
  values <- check_numbers(if (is.matrix(delta2)) c(delta2) else delta2, "delta2")
  square <- if (length(values) == length(terms)^2) matrix(values, length(terms))
  lowest <- function() min(eigen(square, symmetric = TRUE, only.values = TRUE)$values)
  if (is.null(square) || !isSymmetric(square, tol = 1e-8) || lowest() < -1e-10 * max(abs(square))) {
    abort(
      "`delta2` must be a variance, or a positive semi-definite matrix with a row for each of %s.",
      list_few(ticked(terms))
    )
  }
  square
}

read_psu_weights <- function(psu_weights, psus) {
  count <- length(psus[[1]]$values)
  if (is.null(psu_weights)) {
    return(list(weights = rep(1 / count, count), outside_weights = numeric()))
  }
  weights <- check_numbers(psu_weights, "psu_weights", at_least = 0)
  check_number(sum(weights), "sum(psu_weights)", above = 0)
  weights <- weights / sum(weights)
  position <- if (is.null(names(weights))) seq_along(weights) else match_ids(psus[[1]]$values, names(weights))
  if (anyNA(position)) {
    abort(
      "`psu_weights` does not name %s. Name every PSU in the sample, with 0 for those that should not count.",
      name_few(key_text(psus, which(is.na(position))), "PSU")
    )
  }
  list(weights = per_unit(weights, "psu_weights", psus, "PSU"), outside_weights = unname(weights[-position]))
}
