textbook_columns <- c("B", "W", "W2", "W3", "unit_relvar", "k", "k1", "k2", "delta", "delta1", "delta2")

# The further columns that a plan uses, each with the value at which it changes nothing.
neutral_extras <- c(
  valid_share = 1, B_extra = 0, W_extra = 0, W2_extra = 0, W3_extra = 0, B_gain = 0, W2_gain = 0, fpc_gain = 0,
  cv_factor = 1
)

# Names that the results of planning use, and that a `by` column therefore cannot have.
component_columns <- c(
  textbook_columns, t(outer(c("delta", "delta1", "delta2"), c("_low", "_high"), paste0)), names(neutral_extras)
)
plan_columns <- c("variable", "m", "n", "q", "cost", "cv", "cv_low", "cv_high", "deff")

# `parts` and `kept` have a value per outcome and group, the groups varying fastest.
# `about` has the `call`, the `columns` from plan_source(), and whatever else plans should know.
stage_components <- function(parts, clusters, about, kept = TRUE) {
  by <- take_ids(with_role(clusters$ids, "by"), clusters$group_first)
  names(by) <- vapply(by, `[[`, "", "name")
  for (name in intersect(names(by), c(component_columns, plan_columns))) {
    abort("`by` cannot use a column named `%s`, since the results have one. Rename it.", name)
  }
  groups <- length(clusters$group_first)
  sorted <- if (length(by) > 0) order_names(by) else 1
  sorted <- sorted[rep_len(kept, groups)[sorted]]
  group <- rep(sorted, length(clusters$variable))
  outcome <- rep(seq_along(clusters$variable), each = length(sorted))
  table <- list2DF(c(
    list(variable = clusters$variable[outcome]),
    lapply(by, function(id) valid_text(take(id$values, group))),
    lapply(parts[!names(parts) %in% names(by)], `[`, (outcome - 1) * groups + group)
  ))
  about$call <- call_of(paste0(about$columns$kind, "_components"), about$call)
  about <- c(about, list(
    source = about$columns$kind, estimator = about$columns$estimator, results = nrow(table),
    rows = clusters$counts[["rows"]], units = count_units(clusters)
  ))
  structure(table, class = c("stage_components", "data.frame"), about = about)
}

# With it, a plan turns a standard error into a CV.
mean_column <- function(raw, method) {
  if (method$estimator == "mean") list(mean = raw$mean)
}

# Where components came from; NULL once rows have been added, as other packages' joins keep the first table's.
about_components <- function(x) {
  about <- attr(x, "about")
  if (!isTRUE(nrow(x) > about$results)) about
}

# The `by` columns stand between `variable` and the components, so they survive any copy of the table.
by_columns <- function(x) {
  position <- seq_along(x)
  first_component <- min(which(names(x) %in% component_columns), Inf)
  names(x)[position > match("variable", names(x), length(x)) & position < first_component]
}

# Some columns' values in each row, as text.
row_labels <- function(x, columns) {
  do.call(paste, c(unname(lapply(as.list(x)[columns], id_text)), sep = ", "))
}
