#' Draw elements from the field listing
#'
#' Carries out the last stage of a plan. [draw_psus()] has chosen the PSUs, and the field team has listed the
#' elements in them, such as every household of each area. This draws each PSU's take from that listing, and works
#' out the weights. The draw follows [set.seed()].
#'
#' A listing seldom finds the count that the list of PSUs had. The weight follows the count that was listed: it is
#' `listed / (taken * .psu_prob)`. A PSU with fewer elements than its take is taken whole.
#'
#' A chosen PSU that has no rows in the listing is replaced by the first of its replacements that has some. The
#' replacement gets its `.psu` and its take. If there is none, a warning names the PSU, and no weight is changed.
#' That is right if the PSU is empty. If it refused or could not be reached, scale up the other weights in its
#' stratum, as `vignette("fieldwork")` shows. Rows in PSUs that are not needed are left out, and a message counts them.
#'
#' @param listing Data frame with a row for each listed element. It needs the columns that identify a PSU, with the
#'   names that they have in `chosen`, and for three stages the SSU's column. A code such as `"007"` matches the
#'   number 7.
#' @param chosen Data frame: the result of [draw_psus()], which may have been through a CSV file.
#' @param order One-sided formula, such as `~ street + number`: variables by which to sort each PSU's listing before
#'   a systematic draw, which spreads the sample evenly over them. Without it, the draw is a simple random sample.
#' @return The chosen rows of `listing`, with the columns that [draw_sample()] adds. If `chosen` has replacements,
#'   `.replaces` is the same as `.psu` in the rows that come from one, and otherwise `NA`.
#'
#'   `attr(sample, "selection")` is a record for an auditor, with a row per PSU: the units `listed` and `taken`, the
#'   `interval`, and the random `start`, which is `NA` where the draw was not systematic.
#' @seealso [as_svydesign()] hands the sample to the survey package.
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' set.seed(1)
#' plan <- allocate_sample(data.frame(delta = 0.15, unit_relvar = 0.3), cost = c(500, 20), cv = 0.05)
#' chosen <- draw_psus(nlme::MathAchSchool, plan, ~School, psu_size = ~Size)
#'
#' # The chosen schools send in their lists of pupils.
#' listing <- nlme::MathAchieve[nlme::MathAchieve$School %in% chosen$School, ]
#' pupils <- draw_elements(listing, chosen, order = ~Sex)
#' head(pupils)
#' @export
draw_elements <- function(listing, chosen, order = NULL) {
  check_required()
  check_data(listing, "listing")
  check_data(chosen, "chosen")
  psus <- read_chosen(chosen)
  ssus <- attr(chosen, "ssus")
  if (is.null(ssus) && ".ssu_take" %in% names(chosen)) {
    abort("`chosen` has lost what it knew of the plan's SSUs. Keep the result of draw_psus() with saveRDS().")
  }
  naming_data("listing", {
    listed <- find_listed_psus(listing, chosen, psus)
    # A listing that was made by merging with `chosen` has its columns.
    own <- !names(listing) %in% intersect(names(chosen), chosen_column_names)
    stages <- listing_stages(listing, listed, ssus, order)
    used <- lapply(psus, `[`, listed$used)
    sizes <- c(list(used$.take), if (!is.null(ssus)) list(used$.ssu_take))
    check_rows_are_elements(stages[[length(stages)]]$parent, sizes, "listing")
    drawn <- with_counts(draw_stages(stages, sizes), stages)
    drawn[[length(drawn)]]$unit <- listed$rows[drawn[[length(drawn)]]$unit]
    used$.psu <- used$role
    columns <- used[c(".stratum", ".psu", ".psu_prob", ".certain", if (!all(is.na(psus$.replaces))) ".replaces")]
    sample <- sampled_rows(if (all(own)) listing else listing[, which(own), drop = FALSE], columns, drawn)
  })
  structure(sample, selection = data.frame(
    .psu = used$.psu, listed = tabulate(stages[[1]]$parent), taken = tabulate(drawn[[1]]$parent),
    interval = drawn[[1]]$interval, start = drawn[[1]]$start
  ))
}

# The columns that draw_psus() added, checked, and the `role` of each row: the .psu whose place it fills.
read_chosen <- function(chosen) {
  check_drawn_columns(chosen, c(".stratum", ".psu", ".psu_prob", ".certain", ".take", ".id"), "chosen", "draw_psus()")
  numbers <- intersect(c(".stratum", ".psu", ".psu_prob", ".take", ".ssu_take"), names(chosen))
  psus <- sapply(numbers, drawn_numbers, data = chosen, arg = "chosen", simplify = FALSE)
  for (name in setdiff(numbers, ".psu_prob")) {
    psus[[name]] <- check_numbers(psus[[name]], paste0("chosen$", name), at_most = .Machine$integer.max, whole = TRUE)
    psus[[name]] <- as.integer(psus[[name]])
  }
  check_numbers(psus$.psu_prob, "chosen$.psu_prob", at_most = 1)
  psus$.certain <- drawn_flags(".certain", chosen, "chosen")
  check_listed_once(list(id_column(psus$.psu, "psu", "`.psu`")), "chosen")
  replaces <- if (!is.null(chosen[[".replaces"]])) as_doubles(chosen[[".replaces"]], "`chosen$.replaces`") else NA
  check_numbers(c(1, stats::na.omit(replaces)), "chosen$.replaces", at_least = 1, at_most = 2^31 - 1, whole = TRUE)
  psus$.replaces <- rep_len(as.integer(replaces), nrow(chosen))
  c(psus, list(role = ifelse(is.na(psus$.replaces), psus$.psu, psus$.replaces)))
}

# The rows of `chosen` that are `used`, the `rows` of the listing that lie in them, and the `psu` of each of those.
find_listed_psus <- function(listing, chosen, psus) {
  columns <- strsplit(id_text(as_column(chosen[[".id"]], "`chosen$.id`"))[1], " + ", fixed = TRUE)[[1]]
  if (length(columns) == 0 || !all(columns %in% names(chosen))) {
    abort("`chosen` lacks the columns that identify its PSUs, which its column `.id` names.")
  }
  for (name in setdiff(columns, names(listing))) {
    abort("`listing` needs the column `%s`, by which `chosen` identifies a PSU.", name)
  }
  roles <- c(rep("strata", length(columns) - 1), "psu")
  read <- function(data, arg) {
    unname(Map(id_column, as.list(data)[columns], roles, sprintf("`%s$%s`", arg, columns)))
  }
  keys <- read(chosen, "chosen")
  ids <- read(listing, "listing")
  # Ids that differ in case or spaces are matched below, with a warning of their own.
  suppressWarnings({
    check_listed_once(keys, "chosen")
    index_clusters(ids)
  })
  index <- index_ids(ids)
  row <- match_keys(take_ids(ids, index$first), id_values(keys), "`chosen`")
  if (all(is.na(row))) {
    abort(
      "`listing` has none of the chosen PSUs. It has %s, and `chosen` has %s.",
      list_few(quoted(key_text(ids, index$first)), 3), list_few(quoted(key_text(keys, seq_len(nrow(chosen)))), 3)
    )
  }
  candidates <- intersect(order(psus$role, !is.na(psus$.replaces), psus$.psu), row)
  used <- candidates[!duplicated(psus$role[candidates])]
  report_listing(keys, psus, used, unused = key_text(ids, index$first[!row %in% used]))
  psu <- match(row, used)[index$code]
  list(used = used, rows = which(!is.na(psu)), psu = psu[!is.na(psu)])
}

report_listing <- function(keys, psus, used, unused) {
  replacing <- used[!is.na(psus$.replaces[used])]
  if (length(replacing) > 0) {
    replaced <- match(psus$.replaces[replacing], psus$.psu)
    replaced <- ifelse(is.na(replaced), "a chosen PSU", key_text(keys, replaced))
    inform("Replacements are used: %s.", list_few(paste(key_text(keys, replacing), "for", replaced)))
  }
  if (length(unused) > 0) {
    inform(
      "`listing` has %s that the sample does not need (%s). Their rows are left out.",
      count_of(length(unused), "PSU"), list_few(unused)
    )
  }
  absent <- which(is.na(psus$.replaces) & !psus$role %in% psus$role[used])
  if (length(absent) > 0) {
    warn(c(
      "`listing` has no rows for the chosen %s. The weights take such a PSU to be empty.",
      "If it refused or was not reached, scale up the other weights in its stratum."
    ), name_few(key_text(keys, absent), "PSU"))
  }
}

# The stages below the PSUs, for the rows of the listing that are used.
listing_stages <- function(listing, listed, ssus, order) {
  size <- list(NULL, ssus$size)
  terms <- if (!is.null(ssus)) frame_terms(list(ssus$term), size)
  ids <- c(list(id_column(listed$psu, "psu", "`.psu`")), take_ids(read_ids(terms, listing), listed$rows))
  sorting <- take_ids(read_order(order, listing), listed$rows)
  stages <- frame_stages(ids, size, sorting, outermost = 2)$stages
  stages[[2]]$parent <- listed$psu[stages[[1]]$first][stages[[2]]$parent]
  stages[-1]
}
