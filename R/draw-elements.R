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
#' Reserves count where they have rows, and are not missed where they have none; see [draw_psus()].
#'
#' @section Listings that come in batches:
#' Give each batch the whole of `chosen`, and join the results with `rbind()` before [final_weights()]. They then get
#' the weights of one run. Each batch warns of the PSUs that it lacks.
#'
#' @param listing Data frame with a row for each listed element, or with `count` a row for each PSU (for three stages,
#'   each SSU). It needs the columns that identify a PSU, with the names that they have in `chosen`, and for three
#'   stages the SSU's column. The PSUs' numbers, `.psu`, will do in their place. A code such as `"007"` matches the
#'   number 7.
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
#' @param keep One-sided formula, such as `~ team + district`: columns of `chosen` to carry along into the sample.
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
draw_elements <- function(listing, chosen, order = NULL, count = NULL, segment = NULL, empty = NULL, n = NULL,
                          keep = NULL) {
  check_required()
  listing <- dotted_names(read_data(listing, "listing"), "listing")
  psus <- read_chosen(chosen)
  ssus <- read_ssus(psus, listing)
  kept <- kept_columns(keep, psus, listing)
  if (!is.null(n)) {
    psus$take[] <- as.integer(min(read_take(n, "n"), whole_take))
  }
  if (!is_given(segment, "segment") && has_columns(listing, "segment_prob") && is.null(psus$segment_prob)) {
    segment <- ~.segment_prob
  }
  naming_data("listing", {
    listed <- read_listing(listing, psus, count, empty, ssus)
    psus$segment_prob <- segment_chances(segment, listing, psus, listed)
    stages <- listing_stages(listing, listed, ssus, order)
    sizes <- lapply(psus[c("take", if (!is.null(ssus)) "ssu_take")], `[`, listed$used)
    if (is.null(listed$line) && sum(listed$counts) > 1) {
      check_rows_are_elements(stages[[length(stages)]]$parent, sizes, "listing")
      warn_if_pasted_twice(listing, listed)
    }
    check_listed_counts(listed, psus)
    seed <- stats::runif(2)
    drawn <- draw_stages(stages, sizes, seed)
    rows <- drawn[[length(drawn)]]$unit
    # A town's cluster has a share of its listing, and stands for the whole.
    drawn[[1]]$probability <- drawn[[1]]$probability / listed$clusters[drawn[[1]]$parent]
    drawn[[1]]$available <- drawn[[1]]$available * listed$clusters
    columns <- reached_sample(psus, listed, drawn, seed)
    # A listing that was made by merging with `chosen` has its columns.
    merged <- is_dot_column(names(listing)) & names(listing) %in% c(names(psus$table), names(chosen), ".segment_prob")
    sample <- with_columns(
      listing[, which(!merged), drop = FALSE], listed$rows[rows], c(list(line = listed$line[rows]), columns),
      plain = lapply(as.list(psus$table)[kept], take, listed$used[listed$psu[rows]])
    )
  })
  structure(sample, selection = data.frame(
    .psu = columns$psu[match(seq_along(listed$used), listed$psu[rows])], listed = tabulate(stages[[1]]$parent),
    taken = tabulate(drawn[[1]]$parent), drawn[[1]][c("interval", "start")]
  ))
}

# The columns of the chosen PSUs that the sample gets: those of the strata and of `keep`, where the listing lacks them.
kept_columns <- function(keep, psus, listing) {
  terms <- grouping_terms(keep, "keep")
  for (term in terms) {
    if (!is.name(term$expr) || length(columns_of(list(term), psus$table)) == 0) {
      abort("%s is not a column of `chosen`. %s", term$label, hint_at_column(term$name, names(psus$table)))
    }
  }
  kept <- union(recorded_columns(psus$records, "by", psus$table), columns_of(terms, psus$table))
  kept[!as_named_in(kept, listing) %in% names(listing)]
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

# The columns of the sample that some `stages` have drawn in the PSUs that are used. The `seed` names the run.
reached_sample <- function(psus, listed, stages, seed) {
  strata <- plain_vectors(psus$table)[recorded_columns(psus$records, "by", psus$table)]
  reached <- from_rust(rs_reached_psus(psus, listed, key_labels(strata)))
  copied <- c("stratum", "psu_prob", if (!all(is.na(psus$replaces))) "replaces", "segment_prob", "panel", "reserve")
  columns <- lapply(psus[intersect(c(copied, "id_text", "design"), names(psus))], `[`, listed$used)
  run <- fingerprint(reached$columns$psu, listed$counts, fingerprint(seed))
  columns$fieldwork <- format_records(list(run = run), fieldwork_fields, reached$fieldwork)[reached$record]
  chances <- columns$psu_prob * reached$excess * segment_shares(psus)[listed$used]
  sampled_columns(c(columns, reached$columns), from_rust(rs_sampled_rows(chances, stages)))
}
