indicators <- function(...) {
  id <- interaction(..., drop = TRUE)
  outer(id, levels(id), "==") + 0
}

# Henderson's method III and Kalton's variance with n-by-n matrices. `z` lists the indicator matrices.
dense_henderson <- function(x, y, z) {
  residual_maker <- function(columns) qr.resid(qr(columns), diag(length(y)))
  makers <- c(list(residual_maker(x)), lapply(z, function(z) residual_maker(cbind(z, x))))
  patterns <- c(lapply(z, tcrossprod), list(diag(length(y))))
  expectations <- sapply(patterns, function(pattern) sapply(makers, function(maker) sum(maker * pattern)))
  sigma2 <- solve(expectations, sapply(makers, function(maker) drop(y %*% maker %*% y)))
  covariance <- Reduce(`+`, Map(`*`, pmax(sigma2, 0), patterns))
  projection <- solve(crossprod(x), t(x))
  list(sigma2 = sigma2, vcov = projection %*% covariance %*% t(projection), makers = makers, covariance = covariance)
}

# toy_frame() with a predictor at each level, and a factor.
toy_regression <- function(seed = 1, ...) {
  d <- toy_frame(seed, ...)
  withr::local_seed(seed + 1000)
  d$area <- rnorm(max(d$psu))[d$psu]
  d$block <- ave(rnorm(nrow(d)), d$psu, d$ssu)
  d$kind <- factor(sample(c("a", "b", "c"), nrow(d), replace = TRUE))
  d$y <- d$y + d$x + 3 * d$area
  d
}
