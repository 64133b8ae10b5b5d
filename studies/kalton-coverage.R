# Coverage of kalton_lm()'s 95% intervals with 10 clusters, whose results are in vignette("regression").
library(svystage)
set.seed(1)

# The predictors are drawn anew for each sample. True variances are 1 between clusters and 4 within.
simulate <- function(sizes) {
  psu <- rep(1:10, sizes)
  rowMeans(replicate(10000, {
    d <- data.frame(psu, cluster = rnorm(10)[psu], element = rnorm(length(psu)))
    d$mixed <- rnorm(10)[psu] + rnorm(length(psu))
    d$y <- rnorm(10)[psu] + rnorm(length(psu), sd = 2)
    fit <- kalton_lm(y ~ cluster + element + mixed, d, ~psu, vcov = "model")
    c(fit$sigma2_raw, 100 * (confint(fit)[, 1] < 0 & confint(fit)[, 2] > 0))
  }))
}
sizes <- list("6 to 15" = 6:15, "5 to 50" = 1:10 * 5, "4 to 60" = c(4, 6, 8, 10, 14, 18, 22, 30, 40, 60))
print(round(t(sapply(sizes, simulate)), 2))
