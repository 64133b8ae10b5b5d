# The population counts behind cluster_mean() and cluster_total().

needed_counts <- list(
  mean = list(ratio = "psu_size", unbiased = c("psu_size", "n_psu", "n_elements"), pps = character()),
  total = list(unbiased = c("psu_size", "n_psu"), ratio = c("psu_size", "n_elements"), pps = "n_elements")
)

two_stage_design <- function(statistic, method, psu_size, n_psu, n_elements) {
  given <- c(psu_size = is_given(psu_size, "psu_size"), n_psu = !is.null(n_psu), n_elements = !is.null(n_elements))
  needs <- needed_counts[[statistic]]
  lacking <- setdiff(needs[[method]], names(which(given)))
  if (length(lacking) > 0) {
    meaning <- c(psu_size = "a PSU's elements", n_psu = "all PSUs", n_elements = "all elements")
    other <- names(Filter(function(need) !lacking[1] %in% need, needs))[1]
    further <- setdiff(needs[[other]], names(which(given)))
    abort(
      "The %s %s needs %s. method = %s does without `%s`; it is for PSUs drawn %s%s.", method, statistic,
      paste(sprintf("`%s`, the population count of %s", lacking, meaning[lacking]), collapse = ", and "),
      quoted(other), lacking[1], if (other == "pps") "in proportion to size" else "with equal probabilities",
      if (length(further) > 0) paste(", and needs", paste(ticked(further), collapse = " and ")) else ""
    )
  }
  list(
    statistic = statistic, method = method, psu_size = psu_size,
    n_psu = if (!is.null(n_psu)) check_number(n_psu, "n_psu", at_least = 2, at_most = 2^53, whole = TRUE),
    n_elements = if (!is.null(n_elements)) check_number(n_elements, "n_elements", at_least = 1, at_most = 2^53)
  )
}

# `raw` has each PSU's rows (`takes`) and `sizes`, the sum `all_sizes`, and whether it `has_faulty_take`.
check_two_stage_counts <- function(raw, psus, design) {
  sizes <- raw$sizes
  if (raw$has_faulty_take) {
    check_within_population(raw$takes, sizes, "`psu_size`", psus, "PSU")
  }
  if (design$method == "pps") {
    least_elements <- max(sizes, raw$takes)
  } else {
    least_elements <- raw$all_sizes
    if (isTRUE(design$n_psu < length(sizes))) {
      abort("`n_psu` is %s, but the sample alone has %s.", format_count(design$n_psu), count_of(length(sizes), "PSU"))
    }
    lonely <- if (raw$has_faulty_take) which(raw$takes == 1 & sizes > 1)
    if (length(lonely) > 0) {
      abort(
        "Only one of several elements was sampled in %s, so the variance within is unknown. %s.",
        name_units(psus, lonely, "PSU"), "Use method = \"ratio\" without `n_psu`, which does not need it"
      )
    }
  }
  if (isTRUE(design$n_elements < least_elements)) {
    abort(
      "`n_elements` is %s, but the sampled PSUs alone hold %s.",
      format_count(design$n_elements), format_count(least_elements)
    )
  }
}

# A sample from draw_sample() carries its weights, which show whether the method fits the draw. `raw` has
# its PSUs in this `order`, or with NULL in that of their first rows.
check_drawn_weights <- function(data, ids, raw, order, method) {
  if (!all(has_columns(data, c("psu", "weight", "psu_size")))) {
    return(invisible())
  }
  implied <- (if (method == "pps") 1 else raw$sizes) / raw$takes
  implied <- if (is.null(order)) implied else replace(implied, order, implied)
  ratio <- read_columns(data, "weight", "data")$weight / implied[index_ids(with_role(ids, "psu"))$code]
  # The slack is for weights that were rounded on their way through a file.
  if (isTRUE(max(ratio) > 1.01 * min(ratio))) {
    warn(c(
      "The sample's `.weight` is not in proportion to the weights of method = %s, so the estimate may be biased.",
      "\"pps\" is for size = \"count\" with no PSU taken with certainty, and the other methods for size = NULL.",
      "To follow strata, three stages, another size measure or a subset of the rows, leave out `method` and the counts."
    ), quoted(method))
  }
}

# How Rust is to estimate. Without `mean_size` it takes the sample's.
two_stage_settings <- function(design, psus) {
  counted <- design$method != "pps" && !is.null(design$n_psu)
  ratio_denominator <- if (design$statistic == "mean") "answering" else "size"
  list(
    uses_sizes = design$method != "pps", fraction = if (counted) psus / design$n_psu else 0,
    mean_size = if (counted && !is.null(design$n_elements)) design$n_elements / design$n_psu,
    denominator = if (design$method == "unbiased") "mean_size" else ratio_denominator
  )
}
