# One-sided formulas that name columns.

check_data <- function(data, arg = "data") {
  if (!is.data.frame(data)) {
    abort("`%s` must be a data frame, not %s.", arg, describe(data))
  }
  if (nrow(data) == 0) {
    abort_no_rows(arg)
  }
  if (inherits(data, "grouped_df") && arg != "newdata") {
    warn_grouped(setdiff(names(attr(data, "groups")), ".rows"), arg)
  }
}

# check_data(), and the table without the empty rows that a spreadsheet leaves.
read_data <- function(data, arg = "data") {
  check_data(data, arg)
  without_empty_rows(data)
}

without_empty_rows <- function(data) {
  columns <- plain_vectors(data)
  first <- Find(Negate(is_text), columns)
  # A spreadsheet has at most 2^20 rows. Beyond that, a look at every row would cost more than some methods do.
  may_have <- is.null(first) || (if (nrow(data) > 2^20) is.na(take(first, nrow(data))) else anyNA(first))
  empty <- if (may_have && length(columns) == length(data)) empty_rows(data)
  if (any(empty) && !all(empty)) data[!empty, , drop = FALSE] else data
}

warn_grouped <- function(groups, arg = "data") {
  instead <- intersect(c("domains", "by", "subset", "strata"), names(formals(sys.function(user_frame()))))[1]
  cure <- switch(instead,
    domains = , by = sprintf("For results by group, use `%s`", instead),
    subset = "For one group at a time, use `subset`",
    strata = "To treat the groups as strata, use `strata`",
    "The result is for all rows together"
  )
  warn(
    "`%s` is grouped by %s, but its groups are not used. %s; dplyr::ungroup() silences this warning.",
    arg, list_few(ticked(groups)), cure
  )
}

abort_no_rows <- function(arg) {
  abort("`%s` has no rows. Check the filter that made it.", arg)
}

is_call_to <- function(expr, functions) {
  is.call(expr) && is.name(expr[[1]]) && as.character(expr[[1]]) %in% functions
}

split_at <- function(expr, operator) {
  # A sum nests to the left, as deep as it has terms.
  terms <- list()
  while (is_call_to(expr, operator) && length(expr) == 3) {
    terms <- c(split_at(expr[[3]], operator), terms)
    expr <- expr[[2]]
  }
  c(list(expr), terms)
}

# Evaluates an argument, which fails if the user wrote a column's name without the tilde.
is_given <- function(formula, arg) {
  !is.null(with_context(formula, sprintf("`%s` must be a formula, which starts with ~", arg)))
}

# A formula's terms, each with its `expr`, `env`, `name` in results and `label` in messages.
formula_terms <- function(formula, arg, example, operator = "+") {
  if (!is_given(formula, arg) || !inherits(formula, "formula") || length(formula) != 2) {
    given <- if (inherits(formula, "formula")) paste("the two-sided", deparse1(formula)) else describe(formula)
    has_groups <- arg == "formula" && length(formula) == 3 && "domains" %in% names(formals(sys.function(user_frame())))
    abort(
      "`%s` must be a one-sided formula, such as %s, not %s.%s", arg, example, given,
      if (has_groups) " For results by group, use `domains`." else ""
    )
  }
  lapply(unique(split_at(formula[[2]], operator)), function(expr) {
    name <- valid_text(deparse1(expr))
    label <- if (arg == "formula") ticked(name) else sprintf("`%s` (%s)", arg, name)
    list(expr = expr, env = environment(formula), name = name, label = label)
  })
}

# In a model formula these operators do not do arithmetic, so what the user means is unclear.
check_no_operators <- function(terms, cure) {
  for (term in terms) {
    comparison <- is_call_to(term$expr, c("<", ">", "<=", ">=", "==", "!=", "&", "|"))
    operands <- if (comparison) as.list(term$expr)[-1] else list(term$expr)
    if (any(vapply(operands, is_call_to, NA, c("+", "-", "*", "/", ":", "^")))) {
      abort("%s is ambiguous. %s.", term$label, cure)
    }
  }
  terms
}

outcome_terms <- function(formula, quantiles = FALSE) {
  terms <- lapply(formula_terms(formula, "formula", "~ y1 + y2"), with_given_name)
  for (term in Filter(function(term) !quantiles && is_call_to(term$expr, c("median", "quantile")), terms)) {
    abort(c(
      "%s is a quantile, which only sampling_errors() estimates. Here, use the share below a value that you expect",
      "it to have, as in I(income < 500)."
    ), term$label)
  }
  check_no_operators(terms, "Join outcomes with +, and wrap arithmetic and comparisons in I()")
}

# `name` in I(), ratio(), median() or quantile() is what results call the outcome.
with_given_name <- function(term) {
  if (!is_call_to(term$expr, c("I", "ratio", "median", "quantile")) || !"name" %in% names(term$expr)) {
    return(term)
  }
  name <- with_context(eval(term$expr[["name"]], term$env), sprintf("The name in %s cannot be found", term$label))
  if (!is.character(name) || length(name) != 1 || is.na(name) || is_blank(name)) {
    abort("The name in %s must be one string, not %s.", term$label, describe(name))
  }
  term$expr[["name"]] <- NULL
  replace(term, c("name", "label", "is_named"), list(valid_text(name), ticked(valid_text(name)), TRUE))
}

# The terms of the id formulas, each with its `role`.
id_terms <- function(cluster, strata = NULL, by = NULL) {
  stages <- formula_terms(cluster, "cluster", "~psu or ~psu/ssu", operator = "/")
  check_no_operators(stages, "Write nested stages as ~psu/ssu; crossed clusters are not supported")
  if (length(stages) > 2) {
    abort("`cluster` names %d stages. Give ~psu or ~psu/ssu: the rows are the last stage.", length(stages))
  }
  stages <- Map(c, stages, role = c("psu", "ssu")[seq_along(stages)])
  c(grouping_terms(by, "by"), grouping_terms(strata, "strata"), stages)
}

grouping_terms <- function(formula, arg) {
  if (is_given(formula, arg)) {
    lapply(check_no_operators(formula_terms(formula, arg, "~region"), "Join columns with +"), c, role = arg)
  }
}

# The one term of a formula for weights or sizes.
value_term <- function(formula, arg) {
  terms <- formula_terms(formula, arg, sprintf("~%s", sub("s$", "", arg)))
  if (length(terms) > 1) {
    abort("`%s` must name one column, but names %d. Wrap a sum in I().", arg, length(terms))
  }
  c(terms[[1]], may_be_constant = TRUE)
}

# A list with the term for a size that is constant in each PSU or SSU, or an empty one.
size_terms <- function(formula, arg, role) {
  if (is_given(formula, arg)) list(c(value_term(formula, arg), role = role))
}

# Stops at a name that is neither a column nor a value in the formula's environment.
check_names_exist <- function(expr, env, columns, label) {
  found <- function(name) {
    value <- get0(name, env)
    !is.null(value) && !is.function(value)
  }
  # In other calls, a name may be a field or a function: evaluating them finds what is wrong.
  if (!is.name(expr) || !is.na(find_columns(as.character(expr), columns)) || found(as.character(expr))) {
    return(invisible())
  }
  abort("%s is not a column of `data`. %s", label, hint_at_column(as.character(expr), setdiff(columns, ".")))
}

hint_at_column <- function(name, columns) {
  name <- valid_text(name)
  columns <- valid_text(columns)
  # read.csv() turns the separators in a header into dots.
  joined <- function(header) {
    grepl("[;\t]", header, useBytes = TRUE) ||
      grepl(paste0(".", name, "."), paste0(".", header, "."), fixed = TRUE, useBytes = TRUE)
  }
  distance <- utils::adist(name, columns, ignore.case = TRUE)
  if (length(columns) == 1 && joined(columns)) {
    paste("It has one column.", cure_for_separators)
  } else if (any(distance <= 2)) {
    sprintf("Did you mean `%s`?", columns[which.min(distance)])
  } else {
    sprintf("It has %s.", list_few(ticked(columns)))
  }
}

evaluate_term <- function(term, data, for_arithmetic = FALSE) {
  check_names_exist(term$expr, term$env, names(data), term$label)
  columns <- if (is.name(term$expr)) used_columns(data, term$expr) else plain_columns(data, term$expr, for_arithmetic)
  if (for_arithmetic && !is.name(term$expr)) {
    warn_if_computing_with_codes(term$expr, used_columns(data, term$expr))
  }
  values <- with_context(eval(term$expr, columns, term$env), sprintf("%s cannot be computed", term$label))
  if (is.numeric(term$expr) && isTRUE(term$may_be_constant)) {
    return(rep(values, nrow(data)))
  }
  if (NROW(values) != nrow(data)) {
    abort(
      "%s has %s, but `data` has %s. Give one for each row: nothing is recycled.",
      term$label, count_of(NROW(values), "value"), count_of(nrow(data), "row")
    )
  }
  values
}

# Where some names stand among a table's `columns`, which may be in another encoding.
find_columns <- function(names, columns) {
  at <- match(names, columns)
  if (anyNA(at)) ifelse(is.na(at), match(valid_text(names), header_names(columns)), at) else at
}

# A list of the columns that an expression uses, under its names for them.
used_columns <- function(data, expr) {
  names <- all.vars(expr)
  at <- find_columns(names, names(data))
  used <- seq_along(data) %in% at | "." %in% names
  columns <- stats::setNames(as.list(data), replace(names(data), at[!is.na(at)], names[!is.na(at)]))[used]
  # An expression with text in it may compare with the words themselves.
  if (grepl("\"", deparse1(expr), fixed = TRUE, useBytes = TRUE)) columns else lapply(columns, with_foreign_truth)
}

# TRUE and FALSE as a French, Spanish, Portuguese or German spreadsheet writes them.
with_foreign_truth <- function(x) {
  words <- c(VRAI = TRUE, FAUX = FALSE, VERDADERO = TRUE, VERDADEIRO = TRUE, FALSO = FALSE, WAHR = TRUE, FALSCH = FALSE)
  all_are <- function(text) all(text %in% c(names(words), "", NA))
  if (!is_text(x) || !all_are(take(x, seq_len(min(length(x), 100)))) || !all_are(x) || !any(x %in% names(words))) {
    return(x)
  }
  unname(words[as.character(x)])
}

# The same, in a form in which R's arithmetic on them is right.
plain_columns <- function(data, expr, for_arithmetic) {
  multiplies <- "*" %in% all.names(expr)
  columns <- used_columns(data, expr)
  Map(x = columns, name = names(columns), function(x, name) {
    if (inherits(x, "haven_labelled")) {
      x <- labelled_operand(x, name, expr)
    }
    overflows <- inherits(x, "integer64") || (multiplies && is.integer(x) && !is.object(x))
    if (for_arithmetic && overflows && is.null(dim(x))) as_doubles(x, "A column") else x
  })
}

read_ids <- function(terms, data) {
  lapply(terms, function(term) {
    if (!is.null(term$crossed)) {
      return(cross_ids(read_ids(term$crossed, data), term))
    }
    is_size <- term$role %in% c("psu_value", "ssu_value")
    values <- if (is_size) read_values(term, data, "positive") else evaluate_term(term, data)
    id_column(values, term$role, term$label, term$name)
  })
}

read_values <- function(term, data, sign) {
  as_complete(evaluate_term(term, data, for_arithmetic = TRUE), term$label, sign)
}
