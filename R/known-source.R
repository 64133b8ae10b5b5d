# What a plan remembers of the call that described its population, so that it can be carried out
# without naming the columns again. `kind` is "frame", "sample" or "table"; `data` and the tables of
# `members` have the columns. `labels` has the value labels of the domains, so that targets can name groups by code.

plan_source <- function(kind, data, ..., members = NULL) {
  tables <- c(list(data), if (is.data.frame(members)) list(members) else members)
  columns <- unlist(lapply(tables, colnames))
  source <- c(list(kind = kind), rapply(list(...), portable_formula, "formula", how = "replace", columns = columns))
  for (term in Filter(function(term) is.name(term$expr), uncrossed_terms(domain_terms(source[["domains"]])))) {
    used <- unlist(lapply(Filter(is.data.frame, tables), used_columns, term$expr), recursive = FALSE)
    labels <- if (length(used) > 0) value_labels(used[[1]])
    if (!is.null(labels)) {
      source$labels[term$name] <- list(labels)
    }
  }
  source
}

# A formula's own environment would drag the caller's data into saveRDS(), so it keeps only what it uses.
portable_formula <- function(formula, columns) {
  home <- environment(formula)
  top <- topenv(home)
  local <- list()
  for (name in setdiff(all.names(formula), columns)) {
    value <- get0(name, home)
    # Values are copied from anywhere, so that a later change to a threshold does not change the plan.
    if (!is.null(value) && (!is.function(value) || !identical(value, get0(name, top)))) {
      local[[name]] <- value
    }
  }
  environment(formula) <- if (length(local) > 0) list2env(local, parent = top) else top
  formula
}

# The one-sided formula that joins some expressions with +.
sum_of_terms <- function(terms, env) {
  stats::as.formula(call("~", Reduce(function(left, right) call("+", left, right), terms)), env)
}
