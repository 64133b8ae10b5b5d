# Whether a sample's variance takes credit for the share of the list that was drawn.

# The sample as `finite` wants it. NULL follows the plan that it was drawn from.
with_finite_rule <- function(sample, finite, pairs = NULL) {
  check_flag(finite, "finite", optional = TRUE)
  # A plan for a difference or an impact takes no credit.
  finite <- c(finite, all(is.na(sample$table$records$fields$causal)))[1]
  if (finite || (is.null(sample$replicates) && !isTRUE(sample$has_fractions))) {
    return(sample)
  }
  if (!is.null(sample$replicates) && !tells_psus(sample)) {
    warn("`finite = FALSE` cannot change replicate weights. They keep any credit that their maker took for the list.")
    return(sample)
  }
  if (!is.null(sample$joint_design)) {
    abort("`finite = FALSE` does not fit a design with joint probabilities. Make the design without `pps`.")
  }
  if (!is.null(sample$replicates)) {
    inform(
      "Replicate weights take credit for the share of the list that was drawn, so `finite = FALSE` leaves them out."
    )
  }
  design <- from_rust(rs_without_finite_credit(sample_design(sample, pairs)))
  replace(sample, c("design", "replicates", "takes_no_credit"), list(design, NULL, TRUE))
}

# A file with replicate weights mostly hides its PSUs.
tells_psus <- function(sample) {
  if (is.null(sample$table)) {
    return(!is.null(sample$ids) && !isTRUE(sample$has_no_clusters))
  }
  sample$table$columns$is_drawn || length(sample$table$design$psus$stratum) < nrow(sample$data)
}
