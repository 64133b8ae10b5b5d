# Two earlier rounds in one file: from_sample() describes the last, and learns the persistence from both.

# The last two rounds, each with its `data`, `members` and `label`.
last_two_rounds <- function(data, round, members) {
  term <- value_term(round, "round")
  data <- if (is_design(data)) data else read_data(data)
  round_of <- function(table) {
    ids <- read_ids(list(replace(term, "role", "by")), table)
    check_ids(ids)
    ids
  }
  ids <- round_of(if (is_design(data)) data$variables else data)
  rounds <- sorted_keys(ids, seq_along(ids[[1]]$values))
  labels <- id_text(rounds$table[[1]])
  if (length(labels) < 2) {
    abort("%s has only the round %s. Bind two rounds into `data`, or leave `round` out.", term$label, quoted(labels))
  }
  if (is.character(rounds$table[[1]]) && !all(grepl("[0-9]", labels))) {
    inform(
      "%s is text, so its rounds count in alphabetical order, with %s last. Make it a factor to set the order.",
      term$label, quoted(labels[length(labels)])
    )
  }
  members <- member_tables(members)
  of_members <- Map(table = members, name = names(members), function(table, name) {
    if (anyNA(find_columns(all.vars(term$expr), names(table)))) {
      abort("`%s` needs the column of %s too, to tell which round each person belongs to.", name, term$label)
    }
    naming_data(name, match_keys(round_of(table), rounds$table, "`data`"))
  })
  rows_of <- function(table, is_in) if (is_design(table)) table[is_in, ] else take_rows(table, which(is_in))
  lapply(length(labels) - 1:0, function(at) {
    in_round <- unname(Map(rows_of, members, lapply(of_members, `%in%`, at)))
    list(
      data = rows_of(data, rounds$rank == at), members = if (length(members) == 1) in_round[[1]] else in_round,
      label = paste(term$name, labels[at])
    )
  })
}

take_rows <- function(table, rows) {
  list2DF(lapply(table, function(x) if (is.null(dim(x))) take(x, rows) else x[rows, , drop = FALSE]), length(rows))
}

# A row per outcome of the `later` round, with its `persistence` and `persistence_elements`; and the counts of the
# shared `psus` and `elements`. Both rounds come from read_earlier().
learn_persistence <- function(earlier, later, element, estimator) {
  if (length(later$psu_terms) == 0) {
    abort("`round` needs the column that names the PSUs in both rounds. Give it as `cluster`, with a plain data frame.")
  }
  strata <- c(later$strata_terms, if (later$door == "frame") with_role(later$terms, "strata"))
  rounds <- lapply(list(earlier, later), function(sample) {
    of_elements <- function(terms) element_columns(read_ids(terms, sample$data), sample$measured)
    psus <- of_elements(c(strata, later$psu_terms))
    elements <- if (!is.null(element)) c(psus, of_elements(grouping_terms(element, "element")))
    c(sample[c("measured", "weights")], list(psus = psus, elements = elements))
  })
  shared <- shared_units(rounds, "psus")
  if (length(shared$first) < 2) {
    abort(c(
      "The two rounds share %s, so they show no persistence.",
      "A PSU must have the same id and stratum in both. If they were drawn apart, give the last round alone."
    ), if (length(shared$first) == 0) "no PSU" else "only one PSU")
  }
  revisited <- if (!is.null(element)) shared_units(rounds, "elements")
  variables <- intersect(later$measured$variable, earlier$measured$variable)
  inputs <- lapply(1:2, function(at) {
    c(rounds[[at]][c("measured", "weights")], list(
      psu = replace(shared$code[[at]], is.na(shared$code[[at]]), length(shared$first) + 1L),
      outcomes = match(variables, rounds[[at]]$measured$variable),
      revisited = match(seq_along(revisited$first), revisited$code[[at]])
    ))
  })
  stratum <- sorted_keys(rounds[[2]]$psus[seq_along(strata)], shared$first)$rank
  learned <- from_rust(rs_persistence(inputs[[1]], inputs[[2]], stratum, estimator == "total"))
  learned <- lapply(learned, function(values) replace(values, is.nan(values), NA))
  list(
    outcomes = data.frame(variable = variables, learned), psus = length(shared$first),
    elements = length(revisited$first)
  )
}

# The units that have a weight in both rounds: the `first` element of each in the later round, and each round's `code`
# for its elements, which is NA for other units.
shared_units <- function(rounds, ids) {
  later <- rounds[[2]][[ids]]
  index <- index_ids(later)
  codes <- list(match_keys(rounds[[1]][[ids]], id_values(take_ids(later, index$first)), "the last round"), index$code)
  weighted <- Map(function(code, round) code[round$weights > 0], codes, rounds)
  shared <- intersect(weighted[[2]], weighted[[1]])
  list(first = index$first[shared], code = lapply(codes, match, shared))
}

# With this many shared PSUs of 20 elements and a delta of 0.1, a persistence of 0.7 comes out anywhere from 0.35 up.
few_shared_psus <- 30

with_persistence <- function(known, learned, labels) {
  outcomes <- learned$outcomes[match(known$estimates$variable, learned$outcomes$variable), ]
  known$estimates$persistence <- outcomes$persistence
  if (learned$elements > 0) {
    known$estimates$persistence_elements <- outcomes$persistence_elements
  }
  unknown <- unique(known$estimates$variable[is.na(outcomes$persistence)])
  if (length(unknown) > 0) {
    warn(
      "The PSUs that the rounds share do not differ enough in %s to show a persistence. To plan revisits, assume one.",
      list_few(ticked(unknown))
    )
  } else if (learned$psus < few_shared_psus) {
    warn(
      "The rounds share only %s, so the persistence is rough. Try a lower one in `targets` too.",
      count_of(learned$psus, "PSU")
    )
  } else if (any(outcomes$persistence >= 1)) {
    inform(
      "The persistence of %s came out at its limit of 1, which is mostly chance. Try 0.8 in `targets` too.",
      list_few(ticked(unique(outcomes$variable[outcomes$persistence >= 1])))
    )
  }
  known$heading <- sprintf(
    "%s. It is of %s, which shares %s%s with %s.", known$heading, labels[2], count_of(learned$psus, "PSU"),
    if (learned$elements > 0) paste(" and", count_of(learned$elements, c(known$unit, "element")[1])) else "", labels[1]
  )
  known
}
