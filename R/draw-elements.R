#' Draw elements from the field listing
#'
#' Carries out the last stage of a plan. [draw_psus()] has chosen the PSUs, and the field team has listed the
#' elements in them, such as every household of each area. This draws each PSU's take from that listing, and works
#' out the weights. The draw follows [set.seed()].
#'
#' A listing seldom finds the count that the list of PSUs had. The weight follows the count that was listed: it is
#' `listed / (taken * .psu_prob)`, divided by the segment's chance where only a segment was listed. A PSU with fewer
#' elements than its take is taken whole. A warning names any PSU in which the listing finds under a third, or over
#' three times, what the list and the other PSUs lead one to expect.
#'
#' @section PSUs without elements:
#' A PSU is *empty* if the team found no elements in it: give it a `count` of 0, or name it in `empty`. It adds
#' nothing to totals, and counts in the standard errors.
#'
#' Any other chosen PSU that has no rows in the listing was *not visited*. The first of its replacements that was
#' listed takes its place, with its `.psu` and its take. If there is none, a warning names the PSU, and
#' [final_weights()] later makes up for it. Rows in PSUs that are not needed are left out, and a message counts them.
#'
#' @param listing Data frame with a row for each listed element, or with `count` a row for each PSU (for three stages,
#'   each SSU). It needs the columns that identify a PSU, with the names that they have in `chosen`, and for three
#'   stages the SSU's column. A code such as `"007"` matches the number 7.
#' @param chosen Data frame: the result of [draw_psus()] or [draw_segments()], which may have been through a file.
#' @param order One-sided formula, such as `~ street + number`: variables by which to sort each PSU's listing before
#'   a systematic draw, which spreads the sample evenly over them. With `count`, `~.line` draws lines at equal steps.
#'   Without `order`, the draw is a simple random sample.
#' @param count One-sided formula: the number of elements that were listed, where the listing itself stays with the
#'   team. The result then has the lines to visit. A missing count means that the PSU was not visited.
#' @param segment One-sided formula, in `listing` or `chosen`: the chance of the segment that was listed, where the team
#'   chose it, such as 0.25 for one of four. It is 1 or missing for a PSU that was listed whole.
#' @param empty Vector of the ids of PSUs that have no elements, or a data frame with the columns that identify them.
#' @param n Number: the elements to take in every PSU, in place of `.take`. `Inf` takes all, as of a whole class. For
#'   three stages it counts SSUs.
#' @return The chosen rows of `listing`, with the strata's columns and those that [draw_sample()] adds; see
#'   [drawn_columns]. With `count` there is a row for each drawn element, whose number in the listing is `.line`. If
#'   `chosen` has replacements, `.replaces` is the same as `.psu` in the rows that come from one, and otherwise `NA`.
#'
#'   `attr(sample, "selection")` is a record for an auditor, with a row per PSU: the units `listed` and `taken`, the
#'   `interval`, and the random `start`, which is `NA` where the draw was not systematic.
#' @seealso [draw_members()] draws people in the elements, and [final_weights()] allows for nonresponse.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' set.seed(1)
#' plan <- allocate_sample(data.frame(delta = 0.15, unit_relvar = 0.3), cost = c(500, 20), cv = 0.05)
#' chosen <- draw_psus(nlme::MathAchSchool, plan, ~School, psu_size = ~Size)
#'
#' # The chosen schools send in their lists of pupils.
#' listing <- nlme::MathAchieve[nlme::MathAchieve$School %in% chosen$School, ]
#' pupils <- draw_elements(listing, chosen, order = ~Sex)
#' head(pupils)
#'
#' # Or they send only a count, and get back the lines of their register.
#' counts <- data.frame(School = chosen$School, pupils = chosen$Size)
#' head(draw_elements(counts, chosen, count = ~pupils)[c("School", ".line", ".weight")])
#' @export
draw_elements <- function(listing, chosen, order = NULL, count = NULL, segment = NULL, empty = NULL, n = NULL) {
  check_required()
  check_data(listing, "listing")
  chosen <- as_chosen(chosen)
  listing <- dotted_names(listing, "listing")
  psus <- read_chosen(chosen)
  ssus <- read_ssus(chosen, listing)
  if (!is.null(n)) {
    psus$.take[] <- as.integer(min(read_take(n, "n"), whole_take))
  }
  if (!is_given(segment, "segment") && ".segment_prob" %in% setdiff(names(listing), names(chosen))) {
    segment <- sum_of_columns(".segment_prob")
  }
  naming_data("listing", {
    listed <- read_listing(listing, chosen, psus, count, empty, ssus)
    psus$.segment_prob <- segment_chances(segment, listing, chosen, psus, listed)
    used <- lapply(psus, `[`, listed$used)
    stages <- listing_stages(listing, listed, ssus, order)
    sizes <- c(list(used$.take), if (!is.null(ssus)) list(used$.ssu_take))
    if (is.null(listed$line) && sum(listed$found) > 1) {
      check_rows_are_elements(stages[[length(stages)]]$parent, sizes, "listing")
    }
    check_listed_counts(listed, used)
    drawn <- draw_stages(stages, sizes)$stages
    sample <- listed_sample(listing, chosen, listed, sampled_columns(reached_columns(chosen, psus, listed), drawn))
  })
  structure(sample, selection = data.frame(
    .psu = used$role, listed = tabulate(stages[[1]]$parent), taken = tabulate(drawn[[1]]$parent),
    interval = drawn[[1]]$interval, start = drawn[[1]]$start
  ))
}

# The stages below the PSUs, for the elements of the listing that are used.
listing_stages <- function(listing, listed, ssus, order) {
  size <- list(NULL, ssus$size)
  own <- if (!is.null(ssus)) frame_ids(list(ssu_terms = list(ssus$term)), size, listing)
  ids <- c(list(id_column(listed$psu, "psu", "`.psu`")), take_ids(own, listed$rows))
  sorting <- if (is.null(listed$line)) {
    take_ids(read_order(order, listing), listed$rows)
  } else {
    named <- columns_of(grouping_terms(order, "order"), plain_vectors(listing))
    read_order(order, list2DF(c(list(.line = listed$line), lapply(plain_vectors(listing)[named], take, listed$rows))))
  }
  stages <- frame_stages(ids, size, sorting, outermost = 2)$stages
  stages[[2]]$parent <- listed$psu[stages[[1]]$first][stages[[2]]$parent]
  stages[-1]
}

# The sample's columns for each PSU that is used.
reached_columns <- function(chosen, psus, listed) {
  rows <- c(listed$used, listed$empty)
  reached <- lapply(psus, `[`, rows)
  reached$.psu <- reached$role
  state <- rep(c("listed", "empty"), c(length(listed$used), length(listed$empty)))
  kept <- c(
    ".stratum", ".psu", ".psu_prob", ".certain", if (!all(is.na(psus$.replaces))) ".replaces", ".segment_prob",
    ".place", ".stratum_psus", ".stratum_certain", ".stratum_size", ".total_strata", ".total_size"
  )
  columns <- c(reached[intersect(kept, names(reached))], field_outcome_columns(reached, state))
  for (name in intersect(c(".id", ".id_text", ".strata"), names(chosen))) {
    columns[[name]] <- drawn_text(name, chosen, "chosen")[rows]
  }
  if (any(drawn_flags(".pairs", chosen, "chosen", default = FALSE))) {
    columns$.pairs <- rep(TRUE, length(rows))
  }
  lost <- lost_strata(chosen, psus, reached$.stratum)
  if (length(lost) > 0) {
    columns$.lost_strata <- rep(paste(lost, collapse = "; "), length(rows))
  }
  lapply(columns, `[`, seq_along(listed$used))
}

# The names of the strata, other than those `reached`.
lost_strata <- function(chosen, psus, reached) {
  lost <- setdiff(union(seq_len(min(psus$.total_strata[1], 1e5)), psus$.stratum), reached)
  columns <- plain_vectors(chosen)[intersect(drawn_names(".strata", chosen, "chosen"), names(chosen))]
  labels <- if (length(columns) > 0) key_labels(columns)[match(lost, psus$.stratum)] else rep(NA, length(lost))
  ifelse(is.na(labels), paste("stratum", lost), labels)
}

# The `sampled` rows of the listing, with the strata's columns where it lacks them.
listed_sample <- function(listing, chosen, listed, sampled) {
  # A listing that was made by merging with `chosen` has its columns.
  own <- !names(listing) %in% c(intersect(names(chosen), chosen_column_names), ".segment_prob", ".segment_id")
  strata <- intersect(drawn_names(".strata", chosen, "chosen"), names(chosen))
  strata <- strata[!as_named_in(strata, listing) %in% names(listing)]
  with_columns(if (all(own)) listing else listing[, which(own), drop = FALSE], listed$rows[sampled$rows], c(
    lapply(as.list(chosen)[strata], take, listed$used[listed$psu[sampled$rows]]),
    if (!is.null(listed$line)) list(.line = listed$line[sampled$rows]), sampled$columns
  ))
}
