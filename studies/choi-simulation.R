# The simulation that Choi proposes, whose results are in vignette("regression").
library(svystage)
set.seed(1)
psus <- 30
psu <- rep(seq_len(psus), each = 20)
ssu <- rep(seq_len(4 * psus), each = 5)

# Slopes have mean 2 and standard deviation 0.5; errors have standard deviations from 1 to 2.
one_sample <- function(rho1, rho2) {
  slopes <- rnorm(psus, 2, 0.5)
  noise <- sqrt(rho1) * rnorm(psus)[psu] + sqrt(rho2 - rho1) * rnorm(4 * psus)[ssu] +
    sqrt(1 - rho2) * rnorm(length(psu))
  d <- data.frame(psu, ssu, x = rnorm(length(psu), 1))
  d$y <- slopes[psu] * d$x + runif(psus, 1, 2)[psu] * noise
  fit <- choi_lm(y ~ 0 + x, d, ~ psu / ssu)
  pooled <- sum(d$x * d$y) / sum(d$x^2)
  per_psu <- c(rowsum(d$x * d$y, psu) / rowsum(d$x^2, psu))
  quantile <- qt(0.975, fit$df)
  c(
    bias = coef(fit)[[1]] - 2, rho1 = fit$params$rho1, rho2 = fit$params$rho2, delta2 = fit$params$delta2,
    mse_mean = (c(choi = coef(fit)[[1]], pooled = pooled, per_psu = mean(per_psu)) - 2)^2,
    mse_slopes = colMeans((cbind(choi = fit$slopes$shrunk, pooled, per_psu) - slopes)^2),
    covers_mean = abs(coef(fit)[[1]] - 2) < quantile * sqrt(vcov(fit)[1]),
    covers_weighted = abs(fit$weighted$estimate - mean(slopes)) < quantile * fit$weighted$se,
    covers_slopes = mean(abs(fit$slopes$shrunk - slopes) < quantile * fit$slopes$se), converged = fit$converged
  )
}

# The paper's first pair has rho2 = 1, which is singular.
pairs <- list(c(0.5, 0.99), c(0.25, 0.5), c(0.125, 0.25), c(0, 0))
results <- sapply(pairs, function(rho) rowMeans(replicate(2000, one_sample(rho[1], rho[2]))))
colnames(results) <- sapply(pairs, toString)
squared <- startsWith(rownames(results), "mse")
results[squared, ] <- sqrt(results[squared, ])
rownames(results) <- sub("^mse", "rmse", rownames(results))
print(round(results, 3))
