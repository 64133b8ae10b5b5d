# Reading a plan's targets of precision.

target_measures <- c("cv", "moe", "se", "change", "difference", "impact")

# NULL without targets. Otherwise each estimate's tightest `cv`, `se` and `moe`, or Inf, and a table of comparisons for
# each kind of effect that is to be detected. Which of those is tightest depends on the design.
read_survey_targets <- function(x, cv, moe, targets) {
  rules <- c(if (!is.null(cv)) blanket_rules(cv, "cv"), if (!is.null(moe)) blanket_rules(moe, "moe"))
  rules <- c(rules, if (!is.null(targets)) table_rules(targets, x))
  tightest <- c(all_measures(NULL, x), list(change = no_comparisons))
  for (rule in rules) {
    rows <- match_rule(rule, x)
    warn_if_points(rule, x, rows)
    tightest[[rule$measure]] <- if (rule$measure %in% effect_measures) {
      pairs <- if (rule$measure == "change") list(estimate = rows, other = rows) else compared_pairs(rule, rows, x)
      assumed <- data.frame(pairs, rule[c("value", "power", "correlation", revisit_columns)], row.names = NULL)
      rbind(tightest[[rule$measure]], with_persistences(assumed, rule, x$estimates))
    } else {
      replace(tightest[[rule$measure]], rows, pmin(tightest[[rule$measure]][rows], rule$value))
    }
  }
  warn_if_percent(tightest$cv)
  if (length(rules) > 0) tightest
}

blanket_rules <- function(values, arg) {
  values <- check_numbers(values, arg, at_least = 1e-100, at_most = 1e100)
  variables <- if (is.null(names(values))) NA else valid_text(names(values))
  if (length(variables) != length(values)) {
    abort("`%s` must be one number, or be named by outcome, as in c(poor = 0.05).", arg)
  }
  Map(list, variable = variables, value = values, measure = arg, domain = NA, group = NA, from = ticked(arg))
}

table_rules <- function(targets, x) {
  numbers <- c(target_measures, "power", "correlation", revisit_columns)
  keys <- c("variable", "domain", "group")
  # Were such a column passed over, each row's target would hold everywhere.
  other_keys <- setdiff(c("outcome", "indicator", name_stem(x$estimates$domain)), c(numbers, keys))
  for (name in if (is.data.frame(targets)) names(targets)[name_stem(header_names(names(targets))) %in% other_keys]) {
    abort("`targets` has the unknown column `%s`. Name outcomes in `variable`, and groups in `group`.", name)
  }
  targets <- read_sheet(targets, "targets", numbers, keys = keys, shares = c("cv", "power", revisit_columns))
  column <- function(name) if (name %in% names(targets)) targets[[name]] else rep(NA, nrow(targets))
  number <- function(name) as.double(column(name))
  values <- do.call(cbind, lapply(target_measures, number))
  wrong <- rowSums(!is.na(values)) != 1
  if (any(wrong)) {
    abort(
      "Each row of `targets` needs one of %s, and only one (%s).", toString(ticked(target_measures)),
      sheet_rows(targets, wrong)
    )
  }
  measure <- target_measures[max.col(!is.na(values), "first")]
  value <- rowSums(values, na.rm = TRUE)
  is_effect <- measure %in% effect_measures
  if (any(is_effect & value == 0)) {
    abort("No sample detects an effect of 0 (%s of `targets`).", sheet_rows(targets, is_effect & value == 0))
  }
  check_numbers(ifelse(is_effect, abs(value), value), "targets", at_least = 1e-100, at_most = 1e100)
  cells <- lapply(stats::setNames(nm = keys), function(name) lapply(seq_len(nrow(targets)), take, x = column(name)))
  do.call(Map, c(
    list(f = list, measure = measure, value = unname(value), row = paste("row", row.names(targets))),
    from = "`targets`", cells, read_effect_assumptions(targets, measure)
  ))
}

# The rows of the estimates that a rule applies to.
match_rule <- function(rule, x) {
  estimates <- x$estimates
  rows <- seq_len(nrow(estimates))
  for (key in Filter(function(key) !is_blank(rule[[key]]), c("variable", "domain", "group"))) {
    known <- estimates[[key]][rows]
    domains <- if (key == "group") estimates$domain[rows] else rep("all", length(rows))
    rows <- rows[is_named_by(rule[[key]], known, domains, x$source)]
    if (length(rows) == 0) {
      abort(
        "%s names the %s %s, which `x` does not have%s. It has %s.", rule$from, sub("variable", "outcome", key),
        quoted(id_text(rule[[key]])),
        if (key == "group" && !is_blank(rule$domain)) paste(" in", id_text(rule$domain)) else "",
        list_few(quoted(unique(known)), 12)
      )
    }
  }
  rows
}

# Which of the `known` names does a cell mean? Other spellings count only where no domain has the cell's own.
is_named_by <- function(cell, known, domains, source) {
  in_each_domain <- function(find) {
    named <- logical(length(known))
    for (domain in unique(domains)) {
      names <- unique(known[domains == domain])
      named <- named | (domains == domain & known %in% names[find(group_values(names, domain, source))])
    }
    named
  }
  named <- in_each_domain(function(values) match_spelt(cell, values, identity))
  loosely <- function(values) suppressWarnings(match_values(list(values = cell, label = ""), values, ""))
  if (any(named)) named else in_each_domain(loosely)
}

# A margin of 5 for a proportion asks for nothing, and gets the smallest design. Such an effect is an error later on.
warn_if_points <- function(rule, x, rows) {
  estimates <- x$estimates[rows, ]
  is_effect <- rule$measure %in% effect_measures
  is_share <- estimates$estimate >= 0 & estimates$estimate <= 1 & estimates$sd < 0.75 & estimates$scale == 1 &
    !(is_effect & is_proportion(x)[rows])
  beyond <- if (is_effect) abs(rule$value) >= 1 else rule$measure != "cv" && rule$value > 0.5
  if (beyond && any(is_share, na.rm = TRUE)) {
    warn(
      "`%s` is in the outcome's units, which run from 0 to 1 for %s. For %s percentage points, give %s.", rule$measure,
      list_few(ticked(unique(estimates$variable[which(is_share)]))), format_number(rule$value),
      format_number(rule$value / 100)
    )
  }
}
