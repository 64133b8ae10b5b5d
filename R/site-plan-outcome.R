# What kalton_plan() assumes of the outcome: its family, its variances and its coefficients.

# The variances between PSUs, between SSUs and within SSUs, as multiples of the family's own variance.
read_site_variances <- function(sigma2, rho, family, stages) {
  if (is_binomial(family) && (is.null(rho) || !is.null(sigma2))) {
    abort(c(
      "A 0/1 outcome's variance follows from its mean, so give `rho` and no `sigma2`.",
      "`rho` is the correlation between the answers of two people at one site."
    ))
  }
  if (is.null(rho) == (length(sigma2) < 2)) {
    abort("Give `sigma2`, with a variance for each stage; or give `rho`, and the variances' sum as `sigma2`.")
  }
  if (is.null(rho)) {
    variances <- read_variances(sigma2, stages, "one for each value of `cost`")
  } else {
    rho <- check_numbers(rho, "rho", at_least = 0, below = 1)
    if (length(rho) != stages - 1) {
      abort(
        "With %d values of `cost`, `rho` must be %s.", as.integer(stages),
        c("one number", "two numbers: the shares of the variance between sites and between their SSUs")[stages - 1]
      )
    }
    check_number(sum(rho), "sum(rho)", below = 1)
    if (setequal(names(rho), c("psu", "ssu"))) {
      rho <- rho[c("psu", "ssu")]
    }
    variances <- unname(c(rho, 1 - sum(rho))) * if (is.null(sigma2)) 1 else check_number(sigma2, "sigma2", above = 0)
  }
  if (variances[stages] <= 1e-9 * sum(variances)) {
    abort("The last value of `sigma2`, the variance between people, must be above 0.")
  }
  check_number(sum(variances), "sum(sigma2)", at_least = 1e-100, at_most = 1e100)
  if (stages == 2) c(variances[1], 0, variances[2]) else variances
}

# The expected `coefficients`, with 0 for those that do not matter; whether they are `given` for every target; and the
# `working_weights` in the model's rows.
read_coefficients <- function(coefficients, model, family, targets) {
  values <- rep(NA_real_, length(model$names))
  if (!is.null(coefficients)) {
    coefficients <- check_numbers(coefficients, "coefficients")
    values[coefficient_order(coefficients, model, is_linear(family))] <- coefficients
  }
  slopes <- seq_along(values)
  used <- function(kept) {
    rowSums((targets$numerators != 0 | targets$denominators != 0)[slopes, kept, drop = FALSE]) > 0
  }
  needed <- !is_linear(family) | used(targets$is_ratio)
  if (anyNA(values[needed])) {
    abort(
      "%s needs the expected `coefficients`: %s.",
      if (is_linear(family)) "A ratio or a level" else sprintf("The %s family", family$family),
      list_few(ticked(model$names[needed]), 12)
    )
  }
  given <- !anyNA(values[used(TRUE)])
  values[is.na(values)] <- 0
  eta <- drop(model$predictors[[1]] %*% values) + model$offset
  list(coefficients = values, given = given, working_weights = working_weights(eta, family))
}

# Where the `values` stand among the model's coefficients. Without names, the intercept `may_lack` a value.
coefficient_order <- function(values, model, may_lack) {
  count <- length(model$names)
  named <- names(values)
  position <- if (any(nzchar(named))) {
    # c(-10.5, dB = 0.145) leaves only the intercept without a name.
    match_coefficients(sub("^([Ii]ntercept)?$", "(Intercept)", named), model$names)
  } else if (length(values) %in% (count - c(0, may_lack & model$intercept))) {
    utils::tail(seq_len(count), length(values))
  }
  if (length(position) == 0 || anyNA(position) || anyDuplicated(position)) {
    abort("`coefficients` must be in this order, or have these names: %s.", list_few(ticked(model$names), 12))
  }
  position
}

# R puts a column's name in backticks where it has spaces.
match_coefficients <- function(wanted, names) {
  bare <- function(text) gsub("`", "", valid_text(text), fixed = TRUE)
  match(bare(wanted), bare(names))
}

# Where a share comes this close to 0 or 1, the coefficients are almost surely in other units than the predictors.
least_share <- 1e-6

working_weights <- function(eta, family) {
  suppressWarnings(with_context(context = "`family` cannot be used with these `coefficients`", {
    mean <- family$linkinv(eta)
    weights <- as.double(family$mu.eta(eta)^2 / family$variance(mean))
    is_valid <- family$valideta(eta) && family$validmu(mean)
  }))
  is_certain <- is_binomial(family) && isTRUE(all(pmin(mean, 1 - mean) < least_share))
  if (!isTRUE(is_valid) || !all(is.finite(weights) & weights > 0) || is_certain) {
    abort(c(
      "`coefficients` give means from %s to %s, which do not suit the %s family.",
      "They come intercept first, on the %s scale."
    ), format_number(min(mean), 3), format_number(max(mean), 3), family$family, family$link)
  }
  weights
}
