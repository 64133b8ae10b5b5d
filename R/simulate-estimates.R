# What a plan estimates, found again in a frame. `object` is the plan, and `plan` what read_plan() makes of it.

# read_measured() with one outcome for each of the plan's variables, and the `domain_terms`.
planned_outcomes <- function(object, plan, formula, frame, element, members) {
  wanted <- unique(object$precision$variable)
  if (!is_given(formula, "formula")) {
    formula <- plan$source[["formula"]]
  }
  columns <- unlist(lapply(c(list(frame), member_tables(members)), names))
  if (is.null(formula) && !all(wanted %in% columns)) {
    abort(
      "`frame` has no column for the plan's %s. Name the outcomes, as in formula = ~income.",
      name_few(ticked(setdiff(wanted, columns)), "outcome")
    )
  }
  formula <- if (is.null(formula)) sum_of_columns(wanted) else formula
  check_members_given(formula, columns, element, members)
  domains <- if (inherits(object, "survey_plan")) planned_domains(object)
  terms <- if (!is.null(element)) c(plan$key_terms, plan$shared_terms, plan$psu_terms, plan$ssu_terms)
  measured <- read_measured(formula, domains, frame, read_ids(terms, frame), terms, element, members, all_levels = TRUE)
  position <- if (length(wanted) == 1 && length(measured$variable) == 1) 1 else match(wanted, measured$variable)
  if (anyNA(position)) {
    abort(
      "The plan has %s, but `formula` and `frame` give %s.",
      name_few(ticked(wanted[is.na(position)]), "outcome"), list_few(ticked(measured$variable))
    )
  }
  fields <- c("values", "level", "label", "count", "table")
  measured[fields] <- lapply(measured[fields], `[`, position)
  copied <- sum(lengths(Filter(Negate(is.double), measured$values)))
  what <- sprintf("Simulating %s on %s", count_of(length(wanted), "outcome"), count_of(nrow(frame), "row"))
  check_memory(8 * copied, what, "Plan for fewer outcomes")
  for (i in which(vapply(measured$values, function(x) any(is.infinite(x)), NA))) {
    abort_infinite(measured$label[i], find_rows(measured$values[[i]], is.infinite))
  }
  replace(measured, c("variable", "domain_terms"), list(wanted, domain_terms(domains)))
}

check_members_given <- function(formula, columns, element, members) {
  absent <- Filter(function(name) !exists(name, environment(formula)), setdiff(all.vars(formula), columns))
  if (!is.null(element) && is.null(members) && length(absent) > 0) {
    abort("`frame` has no %s. If people have it, give their table as `members`.", name_few(ticked(absent), "column"))
  }
}

planned_domains <- function(object) {
  names <- setdiff(object$precision$domain, "all")
  if (length(names) > 0 && is.null(object$source[["domains"]])) sum_of_columns(names) else object$source[["domains"]]
}

# Where each row of the plan's precision stands among Rust's estimates; NA if the frame lacks its group.
planned_estimates <- function(object, plan, measured, frame) {
  precision <- object$precision
  outcome <- match(precision$variable, measured$variable)
  groups <- lapply(measured$tables, function(table) lengths(lapply(table$breakdowns, `[[`, "labels")))
  before <- c(0, cumsum(vapply(groups, sum, 0)[measured$table]))[outcome]
  if (!inherits(object, "survey_plan")) {
    by <- as.list(precision)[names(plan$keys)]
    return(before + if (length(by) > 0) match_keys(Map(id_column, by, "by", "`by`"), plan$keys, "the plan") else 1)
  }
  within <- ifelse(precision$domain == "all", 1, NA)
  for (term in measured$domain_terms) {
    in_domain <- which(precision$domain == term$name)
    labels <- frame_labels(precision$group[in_domain], term, c(list(frame), measured$members), plan$source)
    for (table in unique(measured$table[outcome[in_domain]])) {
      breakdowns <- measured$tables[[table]]$breakdowns
      at <- match(term$name, vapply(breakdowns, `[[`, "", "name"))
      rows <- measured$table[outcome[in_domain]] == table
      if (!is.na(at)) {
        within[in_domain[rows]] <- sum(groups[[table]][seq_len(at - 1)]) + match(labels[rows], breakdowns[[at]]$labels)
      }
    }
  }
  before + within
}

# The names that the frame has for some of the plan's `groups` in a domain.
frame_labels <- function(groups, term, tables, source) {
  has_term <- vapply(tables, function(table) any(all.vars(term$expr) %in% names(table)), NA)
  id <- read_ids(list(term), tables[[c(which(has_term), 1)[1]]])
  id <- take_ids(id, index_ids(id)$first)
  known <- unique(groups)
  position <- match_keys(id, list(group_values(known, term$name, source)), "the plan")
  twice <- which(position %in% position[duplicated(position, incomparables = NA)])
  if (length(twice) > 0) {
    spellings <- list_few(revealed(key_text(id, twice)))
    abort("%s spells one group in several ways: %s. Spell it alike.", term$label, spellings)
  }
  id_text(id[[1]]$values)[match(match(groups, known), position)]
}
