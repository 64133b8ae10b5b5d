# The simulation that Choi proposes, whose results are in vignette("regression").
library(svystage)
set.seed(1)
psus <- 30
psu <- rep(seq_len(psus), each = 20)
ssu <- rep(seq_len(4 * psus), each = 5)

# Slopes have mean 2 and standard deviation 0.5; errors have standard deviations from 1 to 2. x has a standard
# deviation of 1.
one_sample <- function(rho, x_mean = 1, method = "reml") {
  slopes <- rnorm(psus, 2, 0.5)
  noise <- sqrt(rho[1]) * rnorm(psus)[psu] + sqrt(rho[2] - rho[1]) * rnorm(4 * psus)[ssu] +
    sqrt(1 - rho[2]) * rnorm(length(psu))
  d <- data.frame(psu, ssu, x = rnorm(length(psu), x_mean))
  d$y <- slopes[psu] * d$x + runif(psus, 1, 2)[psu] * noise
  fit <- suppressWarnings(choi_lm(y ~ 0 + x, d, ~ psu / ssu, method = method))
  pooled <- sum(d$x * d$y) / sum(d$x^2)
  per_psu <- c(rowsum(d$x * d$y, psu) / rowsum(d$x^2, psu))
  quantile <- qt(0.975, fit$df)
  c(
    bias = coef(fit)[[1]] - 2, rho1 = fit$params$rho1, rho2 = fit$params$rho2, delta2 = fit$params$delta2,
    mse_mean = (c(choi = coef(fit)[[1]], pooled = pooled, per_psu = mean(per_psu)) - 2)^2,
    mse_slopes = colMeans((cbind(choi = fit$slopes$shrunk, pooled, per_psu) - slopes)^2),
    covers_mean = abs(coef(fit)[[1]] - 2) < quantile * sqrt(vcov(fit)[1]),
    covers_weighted = abs(fit$weighted$estimate - mean(slopes)) < quantile * fit$weighted$se,
    covers_slopes = mean(abs(fit$slopes$shrunk - slopes) < quantile * fit$slopes$se), converged = fit$converged,
    warned = fit$rho1_undetermined
  )
}

# The paper's first pair has rho2 = 1, which is singular.
pairs <- list(c(0.5, 0.99), c(0.25, 0.5), c(0.125, 0.25), c(0, 0))
results <- sapply(pairs, function(rho) rowMeans(replicate(2000, one_sample(rho))))
colnames(results) <- sapply(pairs, toString)
squared <- startsWith(rownames(results), "mse")
results[squared, ] <- sqrt(results[squared, ])
rownames(results) <- sub("^mse", "rmse", rownames(results))
print(round(results, 3))

# The coverage for each PSU's slope as x moves away from zero: by REML, by Choi's iteration, and how often REML warned.
x_means <- c(0, 3, 10, 100)
for (rho in c(pairs[1:3], list(c(0.7, 0.7)))) {
  percent <- function(x_mean, method) round(100 * rowMeans(replicate(400, one_sample(rho, x_mean, method))))
  reml <- sapply(x_means, percent, "reml")
  choi <- sapply(x_means, percent, "choi")
  cells <- sprintf("| %d (%d)", reml["covers_slopes", ], choi["covers_slopes", ])
  cat(toString(rho), cells, "| warned", reml["warned", ], "\n")
}
