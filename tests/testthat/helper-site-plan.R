noise_bands <- data.frame(dB = seq(50, 75, 5))

# Kalton's variances, and costs in the ratio of 30 to 1.
noise_plan <- function(formula = ~dB, sites = noise_bands, cost = c(1500, 50), sigma2 = c(0.37944, 3.17122), ...) {
  kalton_plan(formula, sites, cost, sigma2, ...)
}

annoyed_plan <- function(..., rho = 0.06, family = binomial, coefficients = c(-10.5, 0.145)) {
  noise_plan(sigma2 = NULL, rho = rho, family = family, coefficients = coefficients, ...)
}

# Every design with up to `most` sites of each kind and 12 people at each, which leaves two degrees of freedom: its
# `cost`, and the `se` of each slope.
all_site_designs <- function(x, prices, sigma2, most) {
  spreads <- as.matrix(expand.grid(rep(list(0:most), nrow(x))))
  spreads <- spreads[rowSums(spreads) >= ncol(x) + 2 & apply(spreads, 1, function(m) qr(m * x)$rank) == ncol(x), ]
  unscaled <- t(apply(spreads, 1, function(m) diag(solve(crossprod(x, m * x)))))[, -1, drop = FALSE]
  grid <- expand.grid(spread = seq_len(nrow(spreads)), n = 1:12)
  list(
    cost = drop(spreads %*% prices$site)[grid$spread] + rowSums(spreads)[grid$spread] * grid$n * prices$person,
    se = sqrt(unscaled[grid$spread, , drop = FALSE] * (sigma2[1] + sigma2[2] / grid$n)),
    is_equal = apply(spreads, 1, var)[grid$spread] == 0
  )
}
