# A sample from Choi's model, with an intercept if `beta` has two values.
choi_sample <- function(psus = 8, ssus = 2:4, elements = 3:6, rho = c(0.2, 0.5), beta = 2, delta = 0.7) {
  d <- toy_frame(sample.int(1e6, 1), psus, ssus, elements)[c("psu", "ssu")]
  cell <- cumsum(!duplicated(d))
  d$x <- rnorm(nrow(d), 1)
  noise <- sqrt(rho[1]) * rnorm(psus)[d$psu] + sqrt(diff(rho)) * rnorm(max(cell))[cell] +
    sqrt(1 - rho[2]) * rnorm(nrow(d))
  d$y <- rnorm(psus, beta[length(beta)], delta)[d$psu] * d$x + runif(psus, 1, 2)[d$psu] * noise
  if (length(beta) == 2) d$y <- d$y + rnorm(psus, beta[1], delta)[d$psu]
  d
}

# The paper's (2.2) with dense matrices. `weights` has a value for each PSU, sampled or not.
dense_choi <- function(formula, d, params, weights) {
  x <- model.matrix(formula, d)
  p <- ncol(x)
  total <- length(weights)
  same <- function(id) outer(id, id, "==")
  errors <- params$rho1 * same(d$psu) + (params$rho2 - params$rho1) * same(paste(d$psu, d$ssu))
  diag(errors) <- 1
  by_psu <- do.call(cbind, lapply(seq_len(total), function(i) x * (d$psu == i)))
  design <- rbind(cbind(by_psu, 0 * x), cbind(-diag(total * p), rep(1, total) %x% diag(p)))
  precision <- matrix(0, nrow(design), nrow(design))
  rows <- seq_len(nrow(d))
  precision[rows, rows] <- solve(errors * params$sigma2[d$psu])
  precision[-rows, -rows] <- diag(total) %x% solve(params$delta2)
  covariance <- solve(t(design) %*% precision %*% design)
  solution <- drop(covariance %*% t(design) %*% precision %*% c(d$y, rep(0, total * p)))
  contrast <- t(c(weights, 0)) %x% diag(p)
  sampled <- seq_len(max(d$psu) * p)
  lapply(FUN = unname, list(
    mean = tail(solution, p), vcov = c(covariance[total * p + 1:p, total * p + 1:p]),
    shrunk = solution[sampled], se = sqrt(diag(covariance))[sampled],
    weighted = drop(contrast %*% solution), weighted_se = sqrt(diag(contrast %*% covariance %*% t(contrast)))
  ))
}

choi_values <- function(fit) {
  lapply(FUN = unname, list(
    mean = coef(fit), vcov = c(vcov(fit)), shrunk = fit$slopes$shrunk, se = fit$slopes$se,
    weighted = fit$weighted$estimate, weighted_se = fit$weighted$se
  ))
}
