# Reading a plan's targets of precision.

target_measures <- c("cv", "moe", "se", "change")

# NULL without targets. Otherwise each estimate's tightest `cv`, `se` and `moe`, or Inf, and a table of each `change`
# that an `estimate` must show, with its `power` and `correlation`. Which of those is tightest depends on the design.
read_survey_targets <- function(x, cv, moe, targets) {
  estimates <- x$estimates
  rules <- c(blanket_rules(cv, "cv"), blanket_rules(moe, "moe"), if (!is.null(targets)) table_rules(targets))
  none <- rep(Inf, nrow(estimates))
  changes <- data.frame(estimate = integer(), value = numeric(), power = numeric(), correlation = numeric())
  tightest <- list(cv = none, se = none, moe = none, change = changes)
  for (rule in rules) {
    rows <- match_rule(rule, estimates)
    if (rule$measure == "change") {
      tightest$change <- rbind(tightest$change, data.frame(estimate = rows, rule[names(changes)[-1]], row.names = NULL))
    } else {
      tightest[[rule$measure]][rows] <- pmin(tightest[[rule$measure]][rows], rule$value)
    }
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
