# Plain versions of what the core computes for allocate_sample().

# The variance of each column's total that comes from sampling the members of each `unit`. A unit with one member
# shows none, so it gets the share of its sum of squares that the others have.
plain_variance_within <- function(values, unit) {
  size <- tabulate(unit)
  deviations <- values - (rowsum(values, unit) / size)[unit, , drop = FALSE]
  within <- colSums((size / pmax(size - 1, 1))[unit] * deviations^2)
  squares <- colSums(values[size[unit] > 1, , drop = FALSE]^2)
  ifelse(squares > 0, within / squares, 1) * colSums(values^2)
}

# The components of a three-stage fit that used every row of `d`, with a column per coefficient.
plain_coefficient_parts <- function(fit, d) {
  cell <- as.integer(interaction(d$psu, d$ssu, drop = TRUE))
  psu_of_ssu <- as.integer(factor(d$psu))[match(seq_len(max(cell)), cell)]
  x <- model.matrix(fit)
  weights <- if (fit$weighted) fit$weights else 1
  terms <- weights * x %*% solve(crossprod(x, weights * x)) * if (fit$vcov_type == "model") 1 else fit$residuals
  sums <- rowsum(terms, cell)
  ssus <- plain_variance_within(sums, psu_of_ssu)
  elements <- plain_variance_within(terms, cell)
  if (fit$vcov_type == "model") {
    errors <- fit$sigma2[["error"]] * colSums(terms^2)
    ssus <- errors + fit$sigma2[["ssu"]] * colSums(sums^2) + fit$sigma2[["psu"]] * ssus
    elements <- errors + sum(fit$sigma2[1:2]) * elements
  }
  nested <- apply(rbind(diag(fit$vcov), ssus, elements), 2, cummin)
  unname(nested - rbind(nested[-1, ], 0)) * c(max(psu_of_ssu), max(cell), nrow(d))
}
