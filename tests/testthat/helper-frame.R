# The frame components, written straight from their definitions. `p` follows the sorted PSU ids.
plain_frame <- function(y, psu, ssu, p, lonely = "mean", centre = 0) {
  fill <- function(v) replace(v, is.na(v), if (lonely == "mean") mean(v, na.rm = TRUE) else 0)
  cell <- interaction(ssu, psu, drop = TRUE)
  owner <- tapply(psu, cell, `[`, 1)
  totals <- tapply(y - centre, psu, sum)
  ssus <- as.vector(table(owner))
  among <- fill(tapply(tapply(y - centre, cell, sum), owner, var))
  within <- tapply(as.vector(table(cell))^2 * fill(tapply(y, cell, var)), owner, sum)
  c(
    B = sum(p * (totals / p - sum(totals))^2), W = sum(as.vector(table(psu))^2 * fill(tapply(y, psu, var)) / p),
    W2 = sum(ssus^2 * among / p), W3 = sum(ssus * within / p)
  ) / sum(y)^2
}
