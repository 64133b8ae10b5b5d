# The variances that R must ask for apart: from replicate weights, and from a design with joint probabilities.

# The full sample's `fit`, and the `vcov`, `df`, `unseen`, `unconverged` and `count` that its replicates give.
refit_replicates <- function(model, replicates, used) {
  weights <- replicates_in_rows(replicates, used$rows)
  explain <- function(failure) explain_fit_failure(failure, model, used)
  refit <- from_rust(rs_replicates(model, weights, run_settings()), explain)
  if (refit$replicated$df < 1) {
    abort("No degrees of freedom are left: in the rows used, the replicates do not differ from each other.")
  }
  refit$replicated$count <- length(replicates$multiplier)
  refit
}

# Only the survey package can read such a design. It gets each row's part in the coefficients' errors, without weights.
joint_variance <- function(design, fit, model, rows) {
  count <- nrow(design$variables)
  check_memory(32 * count * length(fit$kept), "The design's variance", "Use fewer predictors")
  x <- do.call(cbind, model$predictors)[, fit$kept, drop = FALSE]
  scores <- matrix(0, count, ncol(x))
  residuals <- fit$residuals * unweighted_information(fit$glm$working_weights, model$weights)
  scores[if (is.null(rows)) seq_len(count) else rows, ] <- (x %*% fit$unscaled) * residuals
  unname(stats::vcov(survey::svytotal(scores, design)))
}

# A generalised linear model's `working` weights without the `sampling` weights in them; 1 for a linear model.
unweighted_information <- function(working, sampling) {
  if (is.null(working)) 1 else if (is.null(sampling)) working else replace(working / sampling, sampling == 0, 0)
}
