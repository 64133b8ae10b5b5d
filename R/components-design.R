# What a survey design adds to a sample's components: its calibration and its finite-population corrections.

# `raw` with the variances that calibration leaves, and the `gain` of the corrections, per element.
follow_design <- function(raw, input, method, sample) {
  raw$gain <- numeric(length(raw$mean))
  if (is.null(sample$calibration) && is.null(sample$fraction)) {
    return(raw)
  }
  groups <- index_ids(with_role(input$ids, "by"), nrow(sample$data))
  check_memory(60 * nrow(sample$data) * length(groups$first), "The design's variance", "Use fewer `by` groups")
  means <- matrix(if (method$estimator == "mean") raw$mean else 0, length(groups$first), length(input$outcomes$values))
  found <- lapply(seq_len(ncol(means)), function(i) {
    score_outcome(outcome_numbers(input$outcomes, i), means[, i], groups$code, sample, method$lonely_psu)
  })
  variance <- unlist(lapply(found, `[[`, "variance"))
  if (!is.null(sample$calibration)) {
    input$outcomes$values <- lapply(found, `[[`, "residuals")
    input$outcomes$level[] <- NA_integer_
    left <- variances_of_sample(input, replace(method, "estimator", "total"), sample)$raw
    fields <- c("between", "within", "among_ssus", "within_ssus", "uncertainty")
    raw[fields] <- left[fields]
    # Calibration carries a little of a domain's variance to the rows outside it.
    scale <- variance / unlist(lapply(found, `[[`, "inside"))
    scale[!is.finite(scale)] <- 1
    raw$planned <- left$planned * rep(scale, each = 3)
    raw$variance <- left$variance * scale
  }
  if (!is.null(sample$fraction)) {
    gain <- raw$variance - variance / raw$weight^2
    raw$gain <- replace(gain, abs(gain) < 1e-11 * raw$variance, 0)
  }
  raw
}

outcome_numbers <- function(outcomes, i) {
  values <- outcomes$values[[i]]
  level <- outcomes$level[i]
  if (is.na(level)) as_doubles(values, outcomes$label[i]) else as.double(unclass(values) == level)
}

# In each group, the design's `variance` of the total of `y` minus its `means`, and the part that arises `inside` the
# rows that have a value. The `residuals` are what calibration leaves of those rows' values.
score_outcome <- function(y, means, group, sample, lonely_psu) {
  weights <- sample$weights[[1]]
  rows <- which(!is.na(y) & weights > 0)
  own <- cbind(rows, group[rows])
  scores <- matrix(0, length(y), length(means))
  scores[own] <- weights[rows] * (y[rows] - means[group[rows]])
  variance_of <- function(scores) design_variance(sample, scores, lonely_psu, covariances = FALSE)
  if (is.null(sample$calibration)) {
    return(list(variance = variance_of(scores)))
  }
  left <- design_residuals(sample, scores)
  scores[own] <- left[own]
  list(
    variance = variance_of(left), inside = variance_of(scores),
    residuals = replace(rep(NA_real_, length(y)), rows, left[own] / weights[rows])
  )
}

# The PSUs at which a sample like this one would use up a stratum; NULL without population counts.
most_psus <- function(sample, raw) {
  drawn <- sample$fraction[sample$fraction < 1]
  if (any(drawn > 0)) max(raw$psus + raw$empty_psus) / max(drawn)
}
