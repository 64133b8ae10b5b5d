#' @rdname deff
#' @export
deffCR <- function(w, strvar = NULL, clvar = NULL, clnest = NULL, Wh = NULL, y, stages) {
  check_required()
  check_flag(clnest, "clnest", optional = TRUE)
  sums <- stratum_sums(w, y, strvar, clvar)
  h <- sums$strata
  stages <- per_stratum(stages, "stages", sums$ids)
  if (!all(stages %in% 1:2) || (is.null(clvar) && any(stages == 2))) {
    abort("`stages` must be 1 or 2 for each stratum, and 2 needs `clvar`.")
  }
  Wh <- if (is.null(Wh)) h$weight / sums$whole$weight else per_stratum(Wh, "Wh", sums$ids)
  if (abs(sum(Wh) - 1) > 0.001) {
    abort("`Wh` must sum to 1, but sums to %s. Give each stratum's share of the population.", format_number(sum(Wh)))
  }
  parts <- chen_rust_parts(sums, clustered = stages == 2, Wh)
  overall <- sum(parts$deff.s * parts$deff.w * parts$deff.c)

  if (is.null(strvar)) {
    parts <- data.frame(n = parts$nh, rho = parts$rhoh, cv2w = parts$cv2wh, parts[c("deff.w", "deff.c")])
    if (is.null(clvar)) {
      return(list("deff components" = parts[c("n", "cv2w", "deff.w")], "overall deff = deff.w" = overall))
    }
    return(list("deff components" = `row.names<-`(parts, "y"), "overall deff" = c(y = overall)))
  }
  parts <- data.frame(stratum = sums$ids[[1]]$values, parts)[order_ids(sums$ids), ]
  row.names(parts) <- NULL
  if (is.null(clvar)) {
    return(list("strata deffs" = parts[setdiff(names(parts), c("rhoh", "deff.c"))], "overall deff" = overall))
  }
  list("strata components" = parts, "overall deff" = overall)
}

# Rust's sums for the `strata` and the `whole`, and the strata's `ids` (none without `strvar`).
stratum_sums <- function(w, y, strvar, clvar) {
  outcome <- single_outcome(y, "y")
  strata <- if (!is.null(strvar)) list(id_column(strvar, "strata", "`strvar`"))
  psu <- id_column(if (is.null(clvar)) logical(NROW(y)) else clvar, "psu", "`clvar`")
  weights <- list("`w`" = as_complete(w, "`w`", "not negative"))
  trip <- run_on_clusters(rs_stratum_sums, cluster_input(c(strata, list(psu)), outcome, weights))
  sums <- trip$result
  # A stratum whose weights are all zero is not in the sample.
  kept <- sums$strata$count > 0
  list(
    strata = lapply(sums$strata, `[`, kept), whole = sums$whole,
    ids = take_ids(strata, trip$clusters$stratum_first[kept])
  )
}

per_stratum <- function(x, arg, ids) {
  if (length(ids) == 0) check_number(x, arg, above = 0) else per_unit_positive(x, arg, ids, "stratum")
}

chen_rust_parts <- function(sums, clustered, Wh) {
  h <- sums$strata
  refuse <- function(test, problem, cure) {
    if (any(test)) {
      where <- if (length(sums$ids) > 0) paste(" in", name_few(key_text(sums$ids, which(test)), "stratum")) else ""
      abort("%s%s. %s.", problem, where, cure)
    }
  }
  refuse(h$count < 2, "`y` has fewer than two rows", "Merge small strata")
  refuse(h$weight <= h$count, "`w` sums to no more than the sample size", "Scale the weights to the population")
  refuse(clustered & h$psus < 2, "`clvar` has only one PSU", "Merge strata, or set `stages` to 1 there")
  refuse(clustered & h$psus >= h$count, "`clvar` has only one-element PSUs", "Set `stages` to 1 there")
  refuse((clustered | sums$whole$squares == 0) & h$squares == 0, "`y` does not vary", "It has no design effect")

  # The formulas take a stratum's sum of weights for its population. Weights that were scaled to average about
  # one then pass for a near census, whose simple random sample has almost no variance.
  if (sum(h$weight) < 1.5 * sum(h$count) || any(clustered & h$weight < 1.1 * h$count)) {
    warn(c(
      "`w` sums to little more than the sample size (%s for %s), overall or in a stratum, and that sum",
      "is taken for the size of the population. Unless the sample is nearly a census, scale the weights up to it."
    ), format_number(sum(h$weight), 5), count_of(sum(h$count), "row"))
  }

  parts <- from_rust(rs_chen_rust(do.call(rbind, h), clustered, as.double(Wh), unlist(sums$whole)))
  data.frame(
    nh = as.integer(h$count), rhoh = parts$rho, cv2wh = parts$from_weights - 1, deff.w = parts$from_weights,
    deff.c = parts$from_clusters, deff.s = parts$from_strata
  )
}
