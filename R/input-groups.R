# Strata and domains: their groups, in sorted order, and the names of the estimates in them.

# The distinct values of some id columns, sorted: their `table`, and the `rank` in it of each of the `rows` given.
sorted_keys <- function(ids, rows) {
  if (length(ids) == 0) {
    return(list(table = data.frame(row.names = 1L), rank = rep(1L, length(rows))))
  }
  ids <- take_ids(ids, rows)
  index <- index_ids(ids)
  sorted <- order_names(take_ids(ids, index$first))
  table <- lapply(ids, function(id) valid_text(take(id$values, index$first[sorted])))
  list(table = list2DF(stats::setNames(table, vapply(ids, `[[`, "", "name"))), rank = order(sorted)[index$code])
}

# "A, TRUE" for each row of a table of strata.
stratum_labels <- function(strata) {
  if (length(strata) == 0) "all" else row_labels(strata, names(strata))
}

# Some `rows` of a table of strata, for a message.
name_strata <- function(strata, rows) {
  name_few(quoted(stratum_labels(strata)[rows]), "stratum")
}

# The row of `keys` that each row of `table` has the values of, in the columns of `keys`. `owner` names `keys`.
match_rows <- function(table, keys, owner, typed = FALSE) {
  if (length(keys) == 0) {
    return(rep(1L, nrow(table)))
  }
  match_keys(Map(id_column, as.list(table)[names(keys)], "strata", ticked(names(keys))), keys, owner, typed)
}

# A term such as `region:urban` has the terms that it `crossed`.
domain_terms <- function(domains, arg = "domains") {
  read <- function(term) {
    parts <- lapply(split_at(term$expr, ":"), function(expr) {
      replace(grouping_terms(sum_of_terms(list(expr), term$env), arg)[[1]], "role", "domain")
    })
    if (length(parts) == 1) parts[[1]] else c(term, list(role = "domain", crossed = parts))
  }
  terms <- if (is_given(domains, arg)) formula_terms(domains, arg, "~region")
  for (term in Filter(function(term) is_call_to(term$expr, "*"), terms)) {
    abort(
      "%s is ambiguous. Write a:b for the groups that two columns make together, and join terms with +.", term$label
    )
  }
  terms <- lapply(terms, read)
  if ("all" %in% vapply(terms, `[[`, "", "name")) {
    abort("`%s` cannot use a column named `all`, which stands for the whole population. Rename it.", arg)
  }
  terms
}

# The terms that have a column each.
uncrossed_terms <- function(terms) {
  do.call(c, lapply(terms, function(term) if (is.null(term$crossed)) list(term) else term$crossed))
}

# One id for the combinations of some `ids` that occur, such as "North:TRUE". It is missing where any of them is.
cross_ids <- function(ids, term) {
  parts <- suppressMessages(read_breakdowns(ids))[-1]
  codes <- lapply(parts, `[[`, "codes")
  index <- index_ids(lapply(codes, id_column, "psu", term$label))
  groups <- lapply(codes, `[`, index$first)
  sorted <- do.call(order, c(groups, na.last = NA))
  labels <- do.call(paste, c(Map(function(part, codes) part$labels[codes[sorted]], parts, groups), sep = ":"))
  values <- structure(match(seq_along(index$first), sorted)[index$code], levels = make.unique(labels), class = "factor")
  id_column(values, term$role, term$label, term$name)
}

# The whole population and then each domain, with the `labels` of its groups and each row's group in `codes`.
read_breakdowns <- function(ids) {
  read <- function(id) {
    index <- index_ids(list(id))
    values <- take(id$values, index$first)
    known <- which(!is.na(values) & !is_blank(values))
    if (length(known) == 0) {
      abort_all_missing(id$label)
    }
    if (length(known) > 10000) {
      abort(
        "%s has %s. Domains are the groups that results are published for; cut a measurement into classes first.",
        id$label, count_of(length(known), "group")
      )
    }
    if (length(known) < length(values)) {
      inform("%s is missing or blank in some rows. They count for the whole population, but for no group.", id$label)
    }
    check_ids(list(id), index$first[known])
    sorted <- known[order_names(list(list(values = take(values, known))))]
    by <- list(name = id$name, labels = id_text(values)[sorted], codes = match(seq_along(values), sorted)[index$code])
    if (id$role == "compare") c(by, is_compared = TRUE) else by
  }
  c(list(list(name = "all", labels = "all")), lapply(ids, read))
}

# A row per outcome and group, in the order in which Rust numbers the estimates.
estimate_keys <- function(variables, breakdowns) {
  labels <- lapply(breakdowns, `[[`, "labels")
  domain <- rep(vapply(breakdowns, `[[`, "", "name"), lengths(labels))
  list2DF(list(
    variable = rep(variables, each = length(domain)), domain = rep(domain, length(variables)),
    group = rep(unlist(labels, use.names = FALSE), length(variables))
  ))
}

# "`poor`", or "`poor` in region A".
name_estimates <- function(estimates) {
  paste0(ticked(estimates$variable), ifelse(estimates$domain == "all", "", paste(" in", domain_labels(estimates))))
}

domain_labels <- function(estimates) {
  ifelse(estimates$domain == "all", "all", paste(estimates$domain, estimates$group))
}

# The row of the `known` estimates, a plan's, for each of the `estimates`; NA for none. Their sources are from
# plan_source(), or NULL, and have the codes of labelled groups.
match_estimates <- function(estimates, source, known, known_source) {
  as_id <- function(values) list(values = values, label = "")
  find <- function(columns, among) suppressWarnings(match_keys(lapply(unname(columns), as_id), unname(among), ""))
  first <- function(x) match(x, x)
  domain <- find(list(estimates$domain), list(known$domain))
  group <- rep(NA_integer_, nrow(estimates))
  for (rows in split(seq_along(domain), domain)) {
    others <- which(known$domain == known$domain[domain[rows[1]]])
    parts <- group_parts(estimates$group[rows], estimates$domain[rows[1]], source)
    known_parts <- group_parts(known$group[others], known$domain[others[1]], known_source)
    if (length(parts) == length(known_parts)) {
      group[rows] <- others[find(parts, known_parts)]
    }
  }
  groups <- paste(first(known$domain), first(known$group))
  variable <- find(list(estimates$variable), list(known$variable))
  match(paste(variable, groups[group]), paste(first(known$variable), groups))
}

# A list with the values of each column that a `domain` crosses.
group_parts <- function(groups, domain, source) {
  columns <- strsplit(domain, ":", fixed = TRUE)[[1]]
  parts <- strsplit(groups, ":", fixed = TRUE)
  if (length(columns) < 2 || any(lengths(parts) != length(columns))) {
    return(list(group_values(groups, domain, source)))
  }
  lapply(seq_along(columns), function(i) group_values(vapply(parts, `[`, "", i), columns[i], source))
}
