# Targets of precision. Each estimate gets the tightest `cv` and the tightest `se` that apply, or Inf.

target_measures <- c("cv", "moe", "se", "change")

read_survey_targets <- function(estimates, cv, moe, targets, level) {
  rules <- c(blanket_rules(cv, "cv"), blanket_rules(moe, "moe"), if (!is.null(targets)) table_rules(targets))
  tightest <- list(cv = rep(Inf, nrow(estimates)), se = rep(Inf, nrow(estimates)))
  z <- stats::qnorm((1 + level) / 2)
  for (rule in rules) {
    rows <- match_rule(rule, estimates)
    value <- switch(rule$measure,
      moe = rule$value / z,
      change = rule$value / ((z + stats::qnorm(rule$power)) * sqrt(2 - 2 * rule$correlation)),
      rule$value
    )
    kind <- if (rule$measure == "cv") "cv" else "se"
    tightest[[kind]][rows] <- pmin(tightest[[kind]][rows], value)
  }
  warn_if_percent(tightest$cv)
  if (length(rules) > 0) tightest
}

blanket_rules <- function(values, arg) {
  if (is.null(values)) {
    return(NULL)
  }
  values <- check_numbers(values, arg, at_least = 1e-100, at_most = 1e100)
  variables <- if (is.null(names(values))) NA else names(values)
  if (length(variables) != length(values)) {
    abort("`%s` must be one number, or be named by outcome, as in c(poor = 0.05).", arg)
  }
  Map(list, variable = variables, value = values, measure = arg, domain = NA, group = NA, from = ticked(arg))
}

table_rules <- function(targets) {
  check_data(targets, "targets")
  keys <- c("variable", "domain", "group")
  unknown <- setdiff(names(targets), c(keys, target_measures, "power", "correlation"))
  if (length(unknown) > 0) {
    abort(
      "`targets` has the unknown %s. It takes %s, `power` and `correlation`.",
      name_few(ticked(unknown), "column"), toString(ticked(c(keys, target_measures)))
    )
  }
  number <- function(name) optional_numbers(targets, name, "targets")
  values <- do.call(cbind, lapply(target_measures, number))
  wrong <- which(rowSums(!is.na(values)) != 1)
  if (length(wrong) > 0) {
    abort(
      "Each row of `targets` needs one of %s, and only one (%s).", toString(ticked(target_measures)),
      name_few(wrong, "row")
    )
  }
  measure <- target_measures[max.col(!is.na(values), "first")]
  if (!"change" %in% measure && !all(is.na(c(number("power"), number("correlation"))))) {
    warn("`power` and `correlation` in `targets` are not used, since they only go with `change`.")
  }
  or <- function(values, default) ifelse(is.na(values), default, values)
  text <- function(name) {
    values <- as_column(
      if (name %in% names(targets)) targets[[name]] else NA, sprintf("Column `%s` of `targets`", name)
    )
    ifelse(is.na(values) | id_text(values) == "", NA, id_text(values))
  }
  Map(
    list, variable = text("variable"), domain = text("domain"), group = text("group"), measure = measure,
    value = check_numbers(rowSums(values, na.rm = TRUE), "targets", at_least = 1e-100),
    power = check_numbers(or(number("power"), 0.8), "power", at_least = 0.5, below = 1),
    correlation = check_numbers(or(number("correlation"), 0), "correlation", at_least = -1, below = 1),
    from = "`targets`"
  )
}

match_rule <- function(rule, estimates) {
  rows <- seq_len(nrow(estimates))
  for (key in c("variable", "domain", "group")) {
    if (!is.na(rule[[key]])) {
      known <- estimates[[key]][rows]
      rows <- rows[known == rule[[key]]]
      if (length(rows) == 0) {
        abort(
          "%s names the %s %s, which `x` does not have%s. It has %s.", rule$from, sub("variable", "outcome", key),
          quoted(rule[[key]]), if (key == "group" && !is.na(rule$domain)) paste(" in", rule$domain) else "",
          list_few(quoted(unique(known)), 12)
        )
      }
    }
  }
  rows
}

# A budget without targets treats every CV alike.
equal_cvs <- function(estimates) {
  list(cv = rep(1, nrow(estimates)), se = rep(Inf, nrow(estimates)))
}

check_targets_apply <- function(targets, estimates) {
  refuse <- function(test, problem, cure) {
    if (any(test)) abort(problem, list_few(name_estimates(estimates)[test]), cure)
  }
  leave_out <- "say with `targets` which estimates need one"
  refuse(
    is.na(estimates$estimate) & is.finite(pmin(targets$cv, targets$se)),
    "There are no cases of %s, so no target can be met there. Merge groups, or %s.", leave_out
  )
  refuse(
    estimates$estimate %in% 0 & is.finite(targets$cv),
    "The value of %s is 0, so it has no CV. Give a margin of error with `moe`, or %s.", leave_out
  )
  near_zero <- which(is.finite(targets$cv) & abs(estimates$estimate) < 0.01 * estimates$sd * estimates$scale)
  if (length(near_zero) > 0) {
    warn(
      "The mean of %s is so near zero that a CV asks for a huge sample. Consider a margin of error, with `moe`.",
      list_few(name_estimates(estimates)[near_zero])
    )
  }
}

# The standard error that each estimate may have; Inf without a target.
target_errors <- function(targets, estimates) {
  pmin(ifelse(is.finite(targets$cv), targets$cv * abs(estimates$estimate), Inf), targets$se)
}

# For each estimate, is its CV the tighter target?
aims_at_cv <- function(problem) {
  (problem$aims$cv * abs(problem$population$estimates$estimate) <= problem$aims$se) %in% TRUE
}
