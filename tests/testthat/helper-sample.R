# The sample components, written straight from their definitions, without population counts unless
# `f2` and `f3` (sampling fractions) say otherwise. No unit may have one member.
plain_sample <- function(d, estimator, stages, f2 = 0, f3 = 0) {
  d$u <- d$w * (d$y - if (estimator == "mean") weighted.mean(d$y, d$w) else 0)
  psus <- split(d, d$psu)
  z <- sapply(psus, function(i) sum(i$u))
  v1 <- sum(tapply(z, sapply(psus, function(i) i$stratum[1]), function(z) length(z) * var(z)))
  per_psu <- function(i) {
    if (stages == 2) {
      return(c(B = -(1 - f2) * nrow(i) * var(i$u), W = nrow(i)^2 * var(i$u)))
    }
    q <- as.vector(table(i$ssu))
    s2 <- tapply(i$u, i$ssu, var)
    a <- length(q) * var(tapply(i$u, i$ssu, sum))
    b <- sum((1 - f3) * q * s2)
    within <- cov.wt(cbind(i$y), i$w, method = "ML")$cov * nrow(i) / (nrow(i) - 1)
    c(B = -((1 - f2) * a + f2 * b), W = sum(i$w)^2 * within, W2 = length(q) * (a - b), W3 = length(q) * sum(q^2 * s2))
  }
  sums <- rowSums(sapply(psus, per_psu))
  sums[1] <- sums[1] + v1
  length(psus) * sums / sum(d$w * d$y)^2
}

components_of <- function(parts, row = 1) {
  unlist(parts[row, intersect(c("B", "W", "W2", "W3"), names(parts))])
}

once <- function(x, ...) x[!duplicated(data.frame(...))]

# Each mean of a simulation's columns lies within 3.5 standard errors of its target.
expect_averages <- function(draws, targets) {
  allowed <- 3.5 * apply(draws, 1, sd) / sqrt(ncol(draws))
  testthat::expect_lte(max(abs(rowMeans(draws) - targets) - allowed), 0)
}
