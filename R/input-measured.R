# What is estimated: outcomes and domains, of the elements or of their members. Rust's `Measured` is its twin.

# `ids` are the columns of `data` that name a PSU, and `id_terms` their terms. The result has
# * the fields of read_outcomes(), and for each outcome its `count` (a ratio's denominator, or NULL) and its `table`;
# * the `tables`, the elements' own first, with their `breakdowns` and for members each row's `element`;
# * the number of `elements`, and the first of the `rows` of `data` that each has; NULL if each row is one;
# * `element_of_row`, likewise; the `keys` of the estimates; the elements' `unit`; and the data frames of `members`.
# For the table, `quantiles` allows those as outcomes, each with its `probability`, and `compared` has further terms of
# groups, whose breakdowns say that each `is_compared`.
read_measured <- function(formula, domains, data, ids, id_terms, element = NULL, members = NULL, all_levels = FALSE,
                          quantiles = FALSE, compared = NULL) {
  terms <- measured_terms(formula, quantiles)
  grouping <- c(domain_terms(domains), compared)
  linked <- read_elements(data, ids, id_terms, element, members)
  home <- function(term) find_table(term, linked$tables, linked$key_columns)
  read <- function(term) {
    table <- home(term)
    c(naming_data(names(linked$tables)[table], read_measure(term, linked$tables[[table]], all_levels)), table = table)
  }
  parts <- lapply(terms, read)
  groups <- lapply(grouping, read_group, linked)
  if (!is.null(linked$rows)) {
    split <- split_joined_rows(parts, groups, linked)
    linked$element_of_member <- c(linked$element_of_member, list(split$element))
    parts <- split$parts
    groups <- split$groups
  }
  per_outcome <- function(part) replace(part, "table", list(rep(as.integer(part$table), length(part$values))))
  outcomes <- bind_outcomes(lapply(parts, function(part) per_outcome(part[names(part) != "by_row"])))
  tables <- lay_out_tables(groups, linked$element_of_member, outcomes$table)
  keys <- Map(estimate_keys, outcomes$variable, lapply(tables, `[[`, "breakdowns")[outcomes$table])
  c(outcomes, linked[c("elements", "rows", "element_of_row", "unit")], list(
    tables = tables, keys = list2DF(do.call(Map, c(c, unname(keys)))), members = unname(linked$tables[-1])
  ))
}

# A domain's id, with its `table`. One that crosses the elements' columns with their members' is the members'.
read_group <- function(term, linked) {
  if (is.null(term$crossed)) {
    table <- find_table(term, linked$tables, linked$key_columns)
    return(c(read_ids(list(term), linked$tables[[table]])[[1]], table = table))
  }
  parts <- lapply(term$crossed, read_group, linked)
  tables <- setdiff(vapply(parts, `[[`, 0L, "table"), 1L)
  if (length(tables) > 1) {
    abort("%s crosses the columns of two tables of members, whose rows are different people.", term$label)
  }
  for (i in which(vapply(parts, function(part) length(tables) > 0 && part$table == 1, NA))) {
    parts[i] <- take_ids(parts[i], at_rows(linked$rows, linked$element_of_member[[tables - 1]]))
  }
  c(cross_ids(parts, term), table = c(tables, 1L)[1])
}

# outcome_terms(), where a ratio has its two `sides`.
measured_terms <- function(formula, quantiles = FALSE) {
  for (term in Filter(function(term) is_call_to(term$expr, "/"), formula_terms(formula, "formula", "~ y1 + y2"))) {
    abort(
      "%s is ambiguous. For one total over the other, write ratio(%s, %s); for the mean of each row's ratio, use I().",
      term$label, deparse1(term$expr[[2]]), deparse1(term$expr[[3]])
    )
  }
  lapply(outcome_terms(formula, quantiles), function(term) {
    users_ratio <- get0("ratio", term$env, mode = "function")
    if (!is_call_to(term$expr, "ratio") || (!is.null(users_ratio) && !isNamespace(environment(users_ratio)))) {
      return(term)
    }
    sides <- tryCatch(as.list(match.call(function(y, x) NULL, term$expr))[-1], error = function(error) NULL)
    if (length(sides) != 2) {
      abort("%s needs a numerator and a denominator, as in ratio(unemployed, in_labour_force).", term$label)
    }
    side <- function(expr) {
      name <- deparse1(expr)
      label <- paste(ticked(name), "in", term$label)
      list(expr = expr, env = term$env, name = name, label = label, may_be_constant = TRUE)
    }
    c(term, list(sides = lapply(unname(sides[c("y", "x")]), side)))
  })
}

# One term's outcomes. `by_row` marks a ratio to a constant, which counts every row of a joined file.
read_measure <- function(term, data, all_levels) {
  if (is.null(term$sides)) {
    is_quantile <- is_call_to(term$expr, c("median", "quantile"))
    outcomes <- if (is_quantile) read_quantiles(term, data) else read_outcomes(list(term), data, all_levels)
    count <- length(outcomes$values)
    probability <- if (!is_quantile) list(probability = rep(NA_real_, count))
    return(c(outcomes, probability, list(count = vector("list", count), by_row = FALSE)))
  }
  sides <- lapply(term$sides, function(side) {
    values <- evaluate_term(side, data, for_arithmetic = TRUE)
    values <- single_outcome(values, side$name, side$label, may_be_codes = is.name(side$expr))$values[[1]]
    extent <- check_none_infinite(values, side$label)
    list(values = values, least = extent$min, most = extent$max, label = side$label)
  })
  count <- sides[[2]]
  if (count$least < 0) {
    abort_sign(count$label, "not be negative, as it is the denominator", find_rows(count$values, function(x) x < 0))
  }
  if (count$most == 0) {
    abort("%s is 0 in every row, so there is no ratio.", count$label)
  }
  list(
    values = list(sides[[1]]$values), level = NA_integer_, variable = term$name, label = term$label,
    probability = NA_real_, count = list(count$values), by_row = is.numeric(term$sides[[2]]$expr)
  )
}

# The table that has a term's columns.
find_table <- function(term, tables, key_columns) {
  used <- setdiff(all.vars(term$expr), key_columns)
  in_table <- function(table) !is.na(find_columns(used, names(table)))
  has <- matrix(vapply(tables, in_table, logical(length(used))), length(used))
  for (twice in which(rowSums(has) > 1)) {
    abort(
      "`%s` is a column of both %s, so it is unclear whose it is. Keep it in one, or rename it.", used[twice],
      paste(ticked(names(tables)[has[twice, ]][1:2]), collapse = " and ")
    )
  }
  table <- which(colSums(has) > 0)
  if (length(table) > 1) {
    abort(
      "%s uses columns of both %s. Merge them into one table first.", term$label,
      paste(ticked(names(tables)[table[1:2]]), collapse = " and ")
    )
  }
  if (length(table) == 0 && length(tables) > 1) {
    check_names_exist(term$expr, term$env, unique(unlist(lapply(tables, names))), term$label)
  }
  c(table, 1L)[1]
}

# In a file with several rows for an element, what is the same in all of them is the element's own. The rest goes to
# a further table of members, whose rows have this `element`.
split_joined_rows <- function(parts, groups, linked) {
  is_shared <- function(values) is_same_within(values, linked$element_of_row, linked$elements)
  shared <- function(part) {
    !part$by_row && is_shared(part$values[[1]]) && (is.null(part$count[[1]]) || is_shared(part$count[[1]]))
  }
  in_data <- function(items) which(vapply(items, function(item) item$table == 1, NA))
  constant <- Filter(function(i) shared(parts[[i]]), in_data(parts))
  constant_groups <- Filter(function(i) is_shared(groups[[i]]$values), in_data(groups))
  # The row that a join gives an element without members is no member.
  has_value <- lapply(parts[setdiff(in_data(parts), constant)], function(part) !is.na(part$values[[1]]))
  with_values <- which(Reduce(`|`, has_value, FALSE))
  unit <- c(linked$unit, "element")[1]
  if (length(constant) > 0) {
    labels <- vapply(parts[constant], function(part) part$label[1], "")
    inform(
      "The rows of each %s agree on %s, so each %s counts once there. To count every row, write ratio(y, 1).",
      unit, list_few(labels), unit
    )
  }
  if (length(unique(linked$element_of_row[with_values])) == linked$elements) {
    inform_all_have_members(unit)
  }
  move <- function(item, fields, of_element) {
    rows <- if (of_element) linked$rows else with_values
    some <- function(values) if (is.list(values)) lapply(values, some) else if (!is.null(values)) take(values, rows)
    replace(item, c(fields, "table"), c(lapply(item[fields], some), if (of_element) 1L else length(linked$tables) + 1L))
  }
  parts[in_data(parts)] <- lapply(in_data(parts), function(i) move(parts[[i]], c("values", "count"), i %in% constant))
  groups[in_data(groups)] <- lapply(in_data(groups), function(i) move(groups[[i]], "values", i %in% constant_groups))
  list(parts = parts, groups = groups, element = linked$element_of_row[with_values])
}

# Members are broken down by their element's domains, and then by their own.
lay_out_tables <- function(groups, element_of_member, table_of_outcome) {
  groups_in <- function(table) Filter(function(group) group$table == table, groups)
  of_elements <- read_breakdowns(groups_in(1))
  for_members <- function(element, table) {
    if (!table %in% table_of_outcome) {
      for (group in groups_in(table)) {
        abort("%s belongs to members, but none of the outcomes does. Add one of theirs, or leave it out.", group$label)
      }
      return(list(breakdowns = list()))
    }
    inherited <- lapply(of_elements, function(by) replace(by, "codes", list(by$codes[element])))
    list(element = element, breakdowns = c(inherited, read_breakdowns(groups_in(table))[-1]))
  }
  c(list(list(breakdowns = of_elements)), unname(Map(for_members, element_of_member, seq_along(element_of_member) + 1)))
}
