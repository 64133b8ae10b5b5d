# What final weights cannot make up for, and what is amiss with the rows that they are made for.

largest_usual_factor <- 2

# `weights` is the core's result. Without `classes`, those are the `strata`.
caution_about_weights <- function(table, weights, strata, classes) {
  if (!any(weights$classes$responded > 0)) {
    abort("`sample$.weight` is zero for every respondent.")
  }
  warn_of_handling(weights$findings, "sample")
  warn_of_absent_rows(weights$findings, "sample")
  # The core numbers the strata as `code` does.
  strata$label <- strata$label[order(strata$code[strata$first])]
  if (is.null(table$columns$psu_factor)) {
    factors <- weights$rows$psu_factor[match(seq_along(strata$label), strata$code)]
    warn_of_large_factors(factors, strata, "PSU", "So many PSUs were lost that the estimates there are unreliable")
    warn_of_lost_strata(table$records, weights$findings)
  }
  if (!is.null(classes)) {
    warn_of_no_respondents(weights$strata, strata, "Only its classes' other strata can stand for it")
  }
  classes <- if (is.null(classes)) strata else classes
  consequence <- "The estimates leave it out; with wider classes in `by`, others stand in"
  warn_of_no_respondents(weights$classes, classes, consequence)
  factors <- replace(weights$classes$factor, weights$classes$responded == 0, 1)
  warn_of_large_factors(factors, classes, "response", "Wider classes in `by` would make the weights less unequal")
}

# `replicates` is the core's result for them. The weights are made for those `weighted`.
caution_about_other_steps <- function(table, replicates, weighted) {
  if (isTRUE(replicates$lacking > 0)) {
    inform(
      "Of %s, %s had no respondent in some class, and leave that class out. Wider classes in `by` would avoid it.",
      count_of(length(replicates$weights), "replicate"), format_count(replicates$lacking)
    )
  }
  if (is_calibrated(table$dotted)) {
    (if (weighted == "members") inform else warn)(c(
      "`sample` was calibrated. That stays in the base weights, but its totals need no longer hold, and only",
      "replicates still show it in the standard errors. Call calibrate_weights() after final_weights()."
    ))
  }
}

# Whether the weights are made for "elements" or "members". Some rows may have `repeated` an earlier one's unit.
check_weighted_units <- function(table, repeated, has_member) {
  earlier <- stats::na.omit(table$records$fields$weighted)
  are_members <- has_member || has_columns(table$dotted, "member")
  weighted <- if (are_members || (length(earlier) > 0 && length(repeated) > 0)) "members" else "elements"
  if (length(repeated) > 0 && (are_members || length(earlier) == 0)) {
    warn(c(
      "`sample` has the same %s more than once (%s), and each row counts. If a form was sent twice, or a call-back",
      "followed a refusal, keep one row. If the rows are different people or rounds, name their column in `member`."
    ), if (are_members) "member" else "element", name_few(repeated, "row"))
  }
  if (any(earlier %in% c(weighted, "members"))) {
    warn(c(
      "These %s have final weights already, so any nonresponse counts twice. Start from the sample as it was drawn.",
      "If the rows are people in the elements, name their column in `member`."
    ), weighted)
  }
  weighted
}

# A stratum that one batch lacks is lost only if all the batches of its round do.
warn_of_lost_strata <- function(records, findings) {
  round <- findings$round_of_visits[findings$visits_of_record]
  for (of_round in split(seq_along(round), round)) {
    items <- split_items(unique(records$fields$lost_strata[of_round]))
    named <- unlist(items)[order(-nchar(unlist(items)))]
    numbers <- Reduce(intersect, lapply(items, sub, pattern = ":.*", replacement = ""))
    labels <- decode_items(sub("^[0-9]*:", "", named[match(numbers, sub(":.*", "", named))]))
    size <- record_numbers(records, "size")[of_round[!duplicated(records$fields$stratum[of_round])]]
    if (length(numbers) > 0) {
      warn(
        c(
          "No PSU was visited in %s. The estimates leave out about %s of the population, which no weight can make up",
          "for."
        ),
        name_few(ifelse(labels == "", numbers, quoted(labels)), "stratum"),
        format_share(1 - sum(size) / record_numbers(records, "total")[of_round[1]])
      )
    }
  }
}

# `sums` has each class's weight of those who `responded` and who are `eligible`.
warn_of_no_respondents <- function(sums, classes, consequence) {
  silent <- sums$responded == 0 & sums$eligible > 0
  if (any(silent)) {
    warn(
      "There is no respondent in %s, with about %s of the population. %s.", name_classes(classes, silent),
      format_share(sum(sums$eligible[silent]) / sum(sums$eligible)), consequence
    )
  }
}

warn_of_large_factors <- function(factor, classes, kind, advice) {
  large <- factor > largest_usual_factor + 1e-9
  if (any(large)) {
    warn(
      "The %s factor is above %d in %s (up to %s). %s.", kind, largest_usual_factor, name_classes(classes, large),
      format_number(max(factor), 3), advice
    )
  }
}

name_classes <- function(classes, chosen) {
  name_few(quoted(classes$label[chosen]), classes$noun)
}
