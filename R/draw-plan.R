# What a plan says about its draw.

# The plan's `keys` (a row for each of its strata or groups) and `sizes`, and the terms that find its units in
# `data`. The arguments replace what the plan remembers; `size` is wrapped in a list, since NULL is a choice.
read_plan <- function(plan, data, cluster = NULL, size = NULL, strata = NULL) {
  if (inherits(plan, "kalton_plan")) {
    abort("To draw the sites of a kalton_plan() from a list, give its sizes: plan = subset(plan$design, m > 0).")
  }
  if (is.data.frame(plan)) {
    plan <- allocation_as_plan(plan, data, strata)
  }
  if (!inherits(plan, "stage_plan") || !is.data.frame(plan$design) || !all(c("m", "n") %in% names(plan$design))) {
    abort(
      "`plan` must come from plan_survey() or allocate_sample(), or be a data frame of `m` and `n`, but is %s.%s",
      describe(plan), if (inherits(plan, "formula")) " Without a plan, name the argument, as in cluster = ~psu." else ""
    )
  }
  design <- as.list(plan$design)
  keys <- design[seq_len(match("m", names(design)) - 1)]
  stages <- intersect(c("m", "n", "q"), names(design))
  read_size <- function(name) {
    unname(check_numbers(design[[name]], paste0("plan$design$", name), at_least = 1, whole = TRUE))
  }
  has_strata <- inherits(plan, "survey_plan")
  strata <- if (is_given(strata, "strata")) strata else plan$source[["strata"]]
  sizes <- sapply(stages, read_size, simplify = FALSE)
  c(plan_cluster_terms(if (is_given(cluster, "cluster")) cluster else plan$source$cluster, stages), list(
    keys = keys, sizes = sizes, elements = if (has_strata) design[["elements"]] else Reduce(`*`, sizes),
    most = largest_takes(plan$problem[["most"]], stages, length(sizes$m)), source = plan$source,
    key_terms = key_terms(keys, if (has_strata) strata else plan$source[["by"]]),
    # allocate_sample() gives one `m` for all strata.
    shared_terms = if (!has_strata) grouping_terms(strata, "strata"),
    size = plan_size(plan$source, size, length(stages))
  ))
}

# The user's `max` for each stage and row of the design. allocate_sample() has one for all, and older plans none.
largest_takes <- function(most, stages, rows) {
  limits <- matrix(if (is.null(most)) Inf else most, rows, length(stages), byrow = !is.matrix(most))
  stats::setNames(asplit(replace(limits, is.na(limits), Inf), 2), stages)
}

key_terms <- function(keys, formula) {
  if (length(keys) > 0 && is.null(formula)) {
    formula <- sum_of_columns(names(keys))
  }
  terms <- grouping_terms(formula, "strata")
  if (length(terms) != length(keys)) {
    abort(
      "`strata` names %s, but the plan's strata have %s%s.", count_of(length(terms), "column"), length(keys),
      if (length(keys) > 0) sprintf(" (%s)", toString(ticked(names(keys)))) else ""
    )
  }
  named <- vapply(terms, `[[`, "", "name")
  if (setequal(named, names(keys))) terms[match(names(keys), named)] else terms
}

# The formula that joins some columns with +.
sum_of_columns <- function(names) {
  sum_of_terms(lapply(names, as.name), emptyenv())
}

plan_cluster_terms <- function(cluster, stages) {
  example <- if (length(stages) == 3) "~psu/ssu" else "~psu"
  if (is.null(cluster)) {
    abort("Say which column identifies the PSUs, as in cluster = %s.", example)
  }
  terms <- cluster_terms(cluster)
  if (length(terms$ssu_terms) != length(stages) - 2) {
    abort("The plan has %d stages, so `cluster` must have the form %s.", length(stages), example)
  }
  terms
}

# The `psu_terms` and `ssu_terms` of ~psu/ssu, where the PSU may be named by several columns: ~ district + village.
cluster_terms <- function(cluster) {
  parts <- formula_terms(cluster, "cluster", "~psu or ~psu/ssu")
  env <- environment(cluster)
  last <- split_at(parts[[length(parts)]]$expr, "/")
  inner <- if (is_call_to(last[[1]], "(")) split_at(last[[1]][[2]], "+") else last[1]
  columns <- c(lapply(parts[-length(parts)], `[[`, "expr"), inner)
  nested <- Reduce(function(outer, inner) call("/", outer, inner), c(columns[length(columns)], last[-1]))
  stages <- id_terms(sum_of_terms(list(nested), env))
  leading <- lapply(columns[-length(columns)], function(expr) {
    terms <- id_terms(sum_of_terms(list(expr), env))
    if (length(terms) > 1) {
      abort("`cluster` is ambiguous. Put the PSU's columns first, as in ~ (district + village) / block.")
    }
    terms[[1]]
  })
  list(psu_terms = c(leading, stages[1]), ssu_terms = stages[-1])
}

# The measure of size for PSUs and for SSUs: each NULL, "count" or a formula.
plan_size <- function(source, given, stages) {
  per_stage <- function(size) if (is.list(size) && stages == 3 && length(size) == 2) size else list(size, NULL)
  from_frame <- identical(source$kind, "frame")
  planned <- per_stage(if (from_frame) source[["size"]] else "count")
  size <- if (is.null(given)) planned else per_stage(given[[1]])
  lapply(size, psu_size_terms)
  if (!is.null(source$kind) && !identical(vapply(size, is.null, NA), vapply(planned, is.null, NA))) {
    warn("`size` changes how units are drawn, so the precision will not be the plan's. Leave it out, or plan again.")
  }
  size
}

# The `order` of the draw, and whether it is `sequential`. What is not given follows the plan's `source`.
read_sorting <- function(source, data, order, method) {
  promised <- isTRUE(source[["sorted"]]) || !is.null(source[["order"]])
  method <- if (!is.null(method)) choose_option(method, "method", c("systematic", "sequential"))
  order <- if (is_given(order, "order")) order
  if (promised) {
    order <- promised_order(source[["order"]], order, data)
  }
  if (promised && identical(method, "systematic") && !is.null(order)) {
    warn(c(
      "The plan counts on a sequential draw from the sorted list. A systematic one can be much less precise, so the",
      "plan's promise is void. Leave out `method`."
    ))
  }
  list(order = order, sequential = if (is.null(method)) promised else method == "sequential", promised = promised)
}

# The order for a plan that counts on sorting. One from a table has none `planned`.
promised_order <- function(planned, given, data) {
  void <- function(reason) {
    by <- if (is.null(planned)) "" else paste(" by", deparse1(planned))
    warn("The plan counts on a list that is sorted%s, but %s, or the plan's promise is void.", by, reason)
  }
  variables <- function(formula) vapply(grouping_terms(formula, "order"), `[[`, "", "name")
  if (!is.null(given)) {
    if (!identical(variables(given)[seq_along(variables(planned))], variables(planned))) {
      void(sprintf("`order` is %s. It must start with the same variables, under whatever names", deparse1(given)))
    }
    return(given)
  }
  is_readable <- function() tryCatch(is.list(read_order(planned, data)), svystage_error = function(error) FALSE)
  if (any(all.vars(planned) %in% names(data)) && is_readable()) {
    return(planned)
  }
  void(paste0(if (!is.null(planned)) "the list lacks that, and ", "no `order` is given. Name the variables there"))
  NULL
}
