# kalton_plan()'s kinds of site, with their costs, response rates and limits.

site_columns <- c("min", "max", "cost", "response")

# The `table` without its empty rows, and a vector for each of `site_columns`, with NA for what is not given.
read_sites <- function(sites) {
  check_data(sites, "sites")
  columns <- Map(as_column, as.list(sites), sprintf("Column `%s` of `sites`", names(sites)))
  rows <- which(!Reduce(`&`, lapply(columns, is_blank), rep(length(columns) > 0, nrow(sites))))
  if (length(rows) == 0) {
    abort_no_rows("sites")
  }
  table <- list2DF(lapply(columns, take, rows), length(rows))
  for (name in intersect(names(table), size_names)) {
    abort(c(
      "`sites` has a column `%s`, which the plan adds. Remove or rename it.",
      "To set sizes, use `fixed`, or the columns `min` and `max`."
    ), name)
  }
  role <- match_header(header_names(names(table)), site_columns, "sites")
  read <- function(name) {
    at <- match(name, role)
    if (is.na(at)) {
      return(rep(NA_real_, nrow(table)))
    }
    values <- sheet_numbers(table[[at]], sprintf("Column `%s` of `sites`", names(table)[at]), name == "response")
    given <- values[!is.na(values) & !(name == "max" & values == Inf)]
    arg <- paste0("sites$", name)
    if (length(given) > 0) {
      switch(name,
        cost = check_numbers(unique(given), arg, at_least = 0, at_most = 1e100),
        response = check_numbers(unique(given), arg, at_least = 0.001, at_most = 1),
        check_numbers(unique(given), arg, at_least = 0, at_most = 1e6, whole = TRUE)
      )
    }
    values
  }
  c(list(table = table), sapply(site_columns, read, simplify = FALSE))
}

# For Rust: the `costs` with a column per kind, each kind's `response`, and `response_sd`.
site_conditions <- function(sites, cost, options) {
  costs <- rbind(ifelse(is.na(sites$cost), cost[1], sites$cost), cost[2], c(cost, 0)[3])
  if (any(colSums(costs) == 0)) {
    abort("With a `cost` of 0 at every stage, more sites are always better. Give a site a cost.")
  }
  response <- ifelse(is.na(sites$response), options$response, sites$response)
  widest <- sqrt(response * (1 - response))
  if (options$response_sd > 0 && options$response_sd >= min(widest)) {
    abort(
      "`response_sd` must be below %s where `response` is %s, since no rate can pass 0 or 1.",
      format_number(min(widest), 2), format_number(response[which.min(widest)])
    )
  }
  list(costs = costs, response = response, response_sd = options$response_sd)
}

# The `smallest` and the `largest` design, each a list of `sites` and `takes`, and whether the spread is `equal`.
site_limits <- function(sites, fixed, options, spread, cost) {
  x <- without_strata(length(cost))
  fixed <- c(read_limit(fixed, "fixed", x))
  least <- if (length(options$min) == 1 && is.null(names(options$min))) c(m = options$min) else options$min
  least <- c(read_limit(least, "min", x))
  most <- c(read_limit(options$max, "max", x))
  smallest <- ifelse(is.na(sites$min), c(least[1], 0)[is.na(least[1]) + 1], sites$min)
  largest <- ifelse(is.na(sites$max), c(most[1], Inf)[is.na(most[1]) + 1], sites$max)
  # A `min` for all kinds asks no more of a kind than there is.
  smallest <- ifelse(is.na(sites$min) & !is.na(sites$max), pmin(smallest, largest), smallest)
  if (any(smallest > largest)) {
    abort("`min` is above `max` in %s of `sites`.", name_few(which(smallest > largest), "row"))
  }
  if (spread == "equal") {
    if (isTRUE(fixed[1] < max(smallest) || fixed[1] > min(largest))) {
      abort("`fixed` sets m to %s for each kind, which `min` or `max` does not allow.", format_count(fixed[1]))
    }
    if (max(smallest, 1) > min(largest)) {
      abort(c(
        "An equal spread needs %s of each kind, but `max` allows %s in row %d of `sites`.",
        "To let the numbers differ, use spread = \"best\"."
      ), count_of(max(smallest, 1), "site"), format_count(min(largest)), which.min(largest))
    }
  } else if (!is.na(fixed[1])) {
    abort(c(
      "`fixed` gives every kind %s, which leaves spread = \"best\" nothing to choose.",
      "To spread a set number of sites, fix `n` and give the `budget` that they cost."
    ), count_of(fixed[1], "site"))
  }
  if (!is.na(fixed[1])) {
    smallest[] <- largest[] <- fixed[1]
  }
  # The first stage has its limits already, and a price.
  takes <- size_limits(c(NA, fixed[-1]), c(NA, most[-1]), rep(Inf, length(cost)), c(1, cost[-1]))
  takes$smallest <- pmax(takes$smallest, c(least, NA)[1:3], na.rm = TRUE)
  for (stage in which(takes$smallest > takes$largest)) {
    abort("`min` for %s is above what `fixed` and `max` allow.", size_names[stage])
  }
  list(
    smallest = list(sites = smallest, takes = takes$smallest[-1]),
    largest = list(sites = largest, takes = takes$largest[-1]), equal = spread == "equal"
  )
}
