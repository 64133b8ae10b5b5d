# A plan's arguments, checked and laid out for Rust. There every design has three stages, and
# one with two has q fixed at 1.

plan_problem <- function(outcomes, cost, target, budget, fixed_cost = 0, fixed = NULL, max = NULL,
                         response = 1, population = NULL) {
  stages <- outcomes$stages
  if (is.null(target) == is.null(budget)) {
    abort("Give either `%s`, a target, or `budget`, but not both.", outcomes$measure)
  }
  x <- without_strata(stages)
  cost <- c(read_costs(cost, x))
  rates <- read_stratum_response(response, x)
  if (rates[, "psu"] < 1) {
    abort("`response` must be one number here: the share of elements that respond. plan_survey() allows for PSUs too.")
  }
  response <- unname(rates[, "element"])
  fixed <- read_sizes(fixed, "fixed", x)
  max <- read_sizes(max, "max", x)
  by <- outcomes$keys[-1]
  index <- index_ids(key_ids(by), nrow(by))
  # A population that is given takes the place of the earlier design's corrections.
  gains <- if (is.null(population)) outcomes$gains
  population <- read_population(population, stages, length(index$first))
  lay_out <- function(group) {
    rows <- which(index$code == group)
    shared <- list(cost = c(cost, 0)[1:3], response = replace(rep(1, 3), stages, response))
    components <- list(rows = rows, parts = outcomes$parts[, rows], gains = gains[rows])
    components$coefficients <- outcomes$coefficients
    if (any(outcomes$part_gains[, rows] != 0)) {
      components$uncorrected <- components$parts
      uncorrected_stage <- c(population[group, -1], Inf, Inf)[1:3] == Inf
      components$parts <- pmax(components$parts - outcomes$part_gains[, rows] * uncorrected_stage, 0)
    }
    c(components, shared, size_limits(fixed, max, population[group, ], cost))
  }
  c(outcomes[setdiff(names(outcomes), c("parts", "gains", "part_gains", "coefficients"))], list(
    by = lapply(by, take, index$first), groups = lapply(seq_along(index$first), lay_out), most = max,
    target = if (!is.null(target)) read_targets(target, outcomes$measure, outcomes$keys[[1]]),
    budget = if (!is.null(budget)) check_number(budget, "budget", above = 0),
    fixed_cost = check_number(fixed_cost, "fixed_cost", at_least = 0)
  ))
}

# A target for each row, whose outcomes are `variables`.
read_targets <- function(target, arg, variables) {
  target <- check_numbers(target, arg, above = 0)
  outcomes <- unique(variables)
  names(target) <- valid_text(names(target))
  if (length(target) > 1 || any(names(target) %in% outcomes)) {
    fits <- if (is.null(names(target))) TRUE else setequal(names(target), outcomes)
    if (!fits || length(target) != length(outcomes)) {
      abort("`%s` must have one value, or one for each of %s.", arg, list_few(quoted(outcomes), 12))
    }
    target <- target[match(variables, if (is.null(names(target))) outcomes else names(target))]
  }
  rep_len(unname(target), length(variables))
}

warn_if_percent <- function(cv) {
  for (target in utils::head(cv[is.finite(cv) & cv >= 1], 1)) {
    warn("`cv` is a proportion, so %s means %s. For 5%%, give 0.05.", format_number(target), format_percent(target))
  }
}

# `least_costs` are those of the smallest design allowed, in each group or stratum.
check_plan_budget <- function(problem, least_costs) {
  least <- problem$fixed_cost + sum(least_costs)
  if (least > problem$budget) {
    abort(
      "`budget` = %s is too small: the cheapest design costs %s.", format_count(problem$budget), format_count(least)
    )
  }
}

# A size for each stage, NA where none is given.
read_sizes <- function(sizes, arg, x) {
  sizes <- c(read_limit(sizes, arg, x))
  if (isTRUE(sizes[1] < 2)) {
    abort("`%s` must allow two PSUs, since no variance can be estimated from one.", arg)
  }
  sizes
}

# A matrix with a row per group and a column per stage.
read_population <- function(population, stages, groups) {
  if (is.null(population)) {
    return(matrix(Inf, groups, stages))
  }
  table <- if (length(dim(population)) == 2) as.matrix(population) else t(as_doubles(population, "`population`"))
  if (ncol(table) != stages || !nrow(table) %in% c(1, groups)) {
    abort("`population` must have %d values, one for each stage, or a row of them for each group.", stages)
  }
  named <- stages_named(as.character(colnames(table)), size_names[seq_len(stages)])
  if (setequal(named, size_names[seq_len(stages)])) {
    table <- table[, order(match(named, size_names)), drop = FALSE]
  }
  check_numbers(replace(c(table), table %in% Inf, 2), "population", at_least = 1)
  if (any(table[, 1] < 2)) {
    abort("`population` must have at least two PSUs.")
  }
  unname(table[rep_len(seq_len(nrow(table)), groups), , drop = FALSE]) + 0
}

size_limits <- function(fixed, max, population, cost) {
  stages <- seq_along(cost)
  largest <- pmin(floor(population), max, na.rm = TRUE)
  for (stage in which(fixed > largest)) {
    abort(
      "`fixed` sets %s to %s, but `max` and `population` allow %s.",
      size_names[stage], format_count(fixed[stage]), format_count(largest[stage])
    )
  }
  largest <- ifelse(is.na(fixed), largest, fixed)
  # A size that costs nothing is best at its limit.
  free <- rev(cumsum(rev(cost))) == 0
  for (stage in which(free & largest == Inf)) {
    abort(
      "With a `cost` of 0, a larger %s is always better. Give it a cost, or limit it with `max`.",
      size_names[stage]
    )
  }
  smallest <- ifelse(free | !is.na(fixed), largest, c(2, 1, 1)[stages])
  list(smallest = c(smallest, 1)[1:3], largest = c(largest, 1)[1:3], population = c(population, Inf)[1:3])
}
