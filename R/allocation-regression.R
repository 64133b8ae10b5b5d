# What allocate_sample() needs of a fit, in the form that plan_outcomes() gives for components.
#
# A coefficient's error is a sum over the sampled rows, as an estimated total's is. So its variance splits into
# stages in the same way, and at the fit's own sizes the stages add up to the fit's own variance.

plan_coefficients <- function(fit, terms) {
  terms <- unique(terms)
  check_plannable(fit, terms)
  planned <- if (is.null(fit[["model"]])) first_release_parts(fit, terms) else coefficient_parts(fit, terms)
  parts <- unname(planned$parts)
  if (all(parts[1, ] <= 1e-9 * colSums(parts))) {
    inform(c(
      "In this fit the variance of %s has no part between PSUs, so the plan takes as few PSUs as it may.",
      "That holds only if the slope is the same in every PSU. To be safe, limit the take with `max`%s."
    ), list_few(ticked(terms)), if (fit$vcov_type == "model") ", or plan from a fit with vcov = \"CR2\"" else "")
  }
  list(
    keys = data.frame(term = terms), stages = nrow(parts), parts = rbind(parts, if (nrow(parts) == 2) 0),
    unit_variance = unname(planned$unit_variance), measure = "se", limits = list()
  )
}

check_plannable <- function(fit, terms) {
  check_not_aliased(fit, terms)
  check_supported(fit, terms)
  if (anyNA(fit$sigma2)) {
    abort("`x` has no variance components to plan from: it has no clusters, or no degrees of freedom left for them.")
  }
  if (isTRUE(fit$gls)) {
    abort("`x` has `gls = TRUE`, whose weights change with the sizes. Plan from update(x, gls = FALSE), which is safe.")
  }
}

# Such a fit kept no rows. Each stage's variance is scaled by the share of the predictor that lies between its units.
first_release_parts <- function(fit, terms) {
  shares <- rbind(fit$eta2[terms], if (length(fit$sigma2) == 3) fit$eta2_ssu[terms], 1)
  list(
    parts = sweep(shares * fit$sigma2, 2, fit$predictor_variance[terms], "/"),
    unit_variance = sum(fit$sigma2) / fit$predictor_variance[terms]
  )
}

coefficient_parts <- function(fit, terms) {
  units <- sampled_units(fit$sample)
  kept <- !is.na(fit$coefficients)
  weights <- if (fit$weighted) fit$weights else rep(1, fit$nobs)
  x <- stats::model.matrix(fit)[, kept, drop = FALSE]
  # A coefficient is the sum of these times the outcome.
  loadings <- weights * x %*% fit$for_tests$unscaled[, match(terms, names(which(kept))), drop = FALSE]
  if (fit$vcov_type == "model") {
    later <- expected_later_stages(on_sampled_rows(loadings, units), units, fit$sigma2)
    unit_variance <- sum(fit$sigma2) * colSums(loadings^2)
  } else {
    scores <- loadings * fit$residuals
    later <- observed_later_stages(on_sampled_rows(scores, units), units)
    unit_variance <- sum(weights) / fit$nobs * colSums(scores^2 / replace(weights, weights == 0, Inf))
  }
  # Each row is the variance that a stage adds together with all later ones, which cannot exceed the row above.
  nested <- apply(rbind(diag(fit$vcov)[terms], later), 2, cummin)
  own <- nested - rbind(nested[-1, , drop = FALSE], 0)
  list(parts = own * units$counts, unit_variance = unit_variance * units$rows)
}

# A plan counts every sampled row, also those outside the fit's domain. `position` places the fit's rows among them.
sampled_units <- function(sample) {
  known <- rows_with_ids(sample$ids)
  if (!is.null(sample$weights)) {
    known <- known[!as_doubles(sample$weights[[1]], names(sample$weights))[known] %in% 0]
  }
  ids <- take_ids(sample$ids, known)
  cells <- index_ids(ids)
  psus <- index_ids(with_role(ids, c("strata", "psu")))
  psu_count <- if (is.null(sample$psus_in_stratum)) {
    length(psus$first)
  } else {
    sum(sample$psus_in_stratum[known][index_ids(with_role(ids, "strata"), length(known))$first])
  }
  three_stages <- length(with_role(ids, "ssu")) > 0
  list(
    rows = length(known), counts = c(psu_count, if (three_stages) length(cells$first), length(known)),
    position = match(if (is.null(sample$rows)) seq_len(sample$size) else sample$rows, known),
    cell = cells$code, psu_of_ssu = if (three_stages) psus$code[cells$first]
  )
}

on_sampled_rows <- function(values, units) {
  counted <- !is.na(units$position)
  all <- matrix(0, units$rows, ncol(values))
  all[sort(unique(units$position)), ] <- rowsum(values[counted, , drop = FALSE], units$position[counted])
  all
}

# The variance of each column's total that comes from sampling the members of each `unit`. A unit with one member
# shows none, so it gets the share of its sum of squares that the others have.
variance_within <- function(values, unit) {
  size <- tabulate(unit)
  deviations <- values - (rowsum(values, unit) / size)[unit, , drop = FALSE]
  shown <- colSums((size / pmax(size - 1, 1))[unit] * deviations^2)
  squares <- colSums(values[size[unit] > 1, , drop = FALSE]^2)
  ifelse(squares > 0, shown / squares, 1) * colSums(values^2)
}

observed_later_stages <- function(scores, units) {
  rbind(
    if (!is.null(units$psu_of_ssu)) variance_within(rowsum(scores, units$cell), units$psu_of_ssu),
    variance_within(scores, units$cell)
  )
}

# The mean of observed_later_stages() under the model. A cluster's effect counts as variance within the cluster as
# far as the predictor varies there, since another take would bring other values of the predictor.
expected_later_stages <- function(loadings, units, sigma2) {
  errors <- sigma2[["error"]] * colSums(loadings^2)
  elements <- errors + sum(sigma2[names(sigma2) != "error"]) * variance_within(loadings, units$cell)
  if (is.null(units$psu_of_ssu)) {
    return(rbind(elements))
  }
  sums <- rowsum(loadings, units$cell)
  ssus <- errors + sigma2[["ssu"]] * colSums(sums^2) + sigma2[["psu"]] * variance_within(sums, units$psu_of_ssu)
  rbind(ssus, elements)
}
