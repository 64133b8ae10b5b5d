# A database table as from_frame() reads it; see read_frame_rows().

read_database_frame <- function(terms, table, element, members) {
  if (is_given(element, "element") || !is.null(members)) {
    abort(c(
      "`element` and `members` need data frames, and `data` is a database table. Fetch it with dplyr::collect(), or",
      "sum the members by element in the database and give their outcomes as ratios, such as ratio(stunted, children)."
    ))
  }
  columns <- c(terms$ids, terms$sizes, uncrossed_terms(terms$domains), terms$order)
  input <- database_input(terms$outcomes, columns, table, na.rm = TRUE)
  owner <- rep(seq_along(terms$domains), pmax(lengths(lapply(terms$domains, `[[`, "crossed")), 1))
  cross <- function(ids, term) if (length(ids) == 1) ids[[1]] else cross_ids(ids, term)
  domains <- Map(cross, split(with_role(input$ids, "domain")[seq_along(owner)], owner), terms$domains)
  breakdowns <- read_breakdowns(unname(domains))
  # Only the first of a ratio's three sums is an outcome.
  starts <- which(lengths(input$ratios) > 0)
  outcomes <- setdiff(seq_along(input$ratios), c(starts + 1, starts + 2))
  input$ratios <- unlist(lapply(input$ratios[outcomes], function(ratio) if (is.null(ratio)) c(NA_real_, NA) else ratio))
  list(
    input = input, breakdowns = breakdowns, has_ratios = length(starts) > 0,
    keys = estimate_keys(input$outcomes$variable[outcomes], breakdowns)
  )
}

# ratio(y, x) as three numeric outcomes, d = y - centre * x, x and d + mix * x, whose moments give the covariance of
# d and x. The first has those two constants as its `ratio`. They are on the scale of y / x, which keeps the digits.
database_ratio <- function(term, table) {
  sides <- lapply(term$sides, database_side, table)
  both <- call("&", call("!", call("is.na", sides[[1]])), call("!", call("is.na", sides[[2]])))
  rows <- apply_verb(dplyr::transmute, apply_verb(dplyr::filter, table, list(both)), named_as(sides, "side"))
  y <- quote(svystage_side1)
  x <- quote(svystage_side2)
  sums <- c(aggregates("mean", list(y = y, size = call("abs", y), x = x)), aggregates("min", list(least = x)))
  summary <- lapply(fetch(apply_verb(dplyr::summarise, rows, sums)), as.double)
  if (isTRUE(summary$least < 0)) {
    abort_sign(term$sides[[2]]$label, "not be negative, as it is the denominator", NULL)
  }
  if (is.infinite(summary$size) || is.infinite(summary$x)) {
    abort_infinite(term$label, NULL)
  }
  if (!isTRUE(summary$x > 0)) {
    abort_no_ratio(term$label)
  }
  centre <- summary$y / summary$x
  mix <- if (summary$size > 0) summary$size / summary$x else 1
  # A row with y = x = 0 is no case.
  sides[[2]] <- bquote(ifelse(.(sides[[1]]) == 0 & .(sides[[2]]) == 0, NA, .(sides[[2]])))
  times_x <- function(factor) call("*", call("(", exact_constant(factor)), sides[[2]])
  d <- call("-", sides[[1]], times_x(centre))
  outcome <- function(sql, origin, ratio = NULL) {
    c(term[c("name", "label")], list(sql = call("(", sql), origin = origin, ratio = ratio))
  }
  list(
    outcome(d, 0, c(centre, mix)),
    # Adding no y at all makes x missing where y is.
    outcome(call("+", sides[[2]], call("*", 0, sides[[1]])), summary$x),
    outcome(call("+", d, times_x(mix)), mix * summary$x)
  )
}

# A numerator or denominator as a double, which is NULL where it is missing.
database_side <- function(side, table) {
  if (!any(all.vars(side$expr) %in% colnames(table))) {
    check_names_exist(side$expr, side$env, colnames(table), side$label)
    value <- with_context(eval(side$expr, side$env), sprintf("%s cannot be computed", side$label))
    if (!is.numeric(value) || length(value) != 1 || !is.finite(value)) {
      abort("%s must be one number, or use a column of the table.", side$label)
    }
    return(cast_to_double(exact_constant(as.double(value)), table))
  }
  sql <- database_number(side, table)$sql
  if (stores_nan(table)) call("NULLIF", sql, cast_to_double("NaN", table)) else sql
}
