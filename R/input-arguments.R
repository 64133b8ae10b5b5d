# Checks of small arguments: options, counts, costs and the like.

# Stops if the caller was not given an argument that has no default.
check_required <- function(optional = character()) {
  defaults <- formals(sys.function(sys.parent()))
  required <- names(defaults)[vapply(defaults, function(value) is.name(value) && !nzchar(value), NA)]
  caller <- parent.frame()
  check_not_piped(names(defaults)[1], caller)
  for (arg in setdiff(required, c(optional, "..."))) {
    if (eval(call("missing", as.name(arg)), caller)) {
      abort("`%s` is missing, and has no default.", arg)
    }
  }
}

# `data |> f(...)` hands the data to the first argument, `arg`, and shifts the others.
check_not_piped <- function(arg, caller) {
  if (!arg %in% c("formula", "X", "Ni", "w", "p") || eval(call("missing", as.name(arg)), caller)) {
    return(invisible())
  }
  if (arg == "formula") {
    is_given(caller$formula, arg)
    if (inherits(caller$formula, c("data.frame", "tbl_lazy", "survey.design", "svyrep.design"))) {
      abort(c(
        "The first argument is the `formula`, but it was given the data.",
        "Put the formula first; after a pipe, name it, as in `data |> %s(formula = ...)`."
      ), caller_name())
    }
  } else if (is.data.frame(caller[[arg]]) && ncol(caller[[arg]]) > 1) {
    abort(
      "`%s` must be one column, but was given a data frame. After a pipe, write `data |> with(%s(...))`.",
      arg, caller_name()
    )
  }
}

caller_name <- function() {
  called <- user_call()[[1]]
  if (is.function(called)) "f" else deparse1(called)
}

check_dots <- function(..., allowed = character()) {
  given <- if (is.null(...names())) rep("", ...length()) else ...names()
  unused <- given[!given %in% allowed]
  if (length(unused) > 0) {
    shown <- ifelse(is.na(unused) | unused == "", "without a name", ticked(unused))
    abort("Unknown %s. Check the spelling against the help page.", name_few(shown, "argument"))
  }
}

check_flag <- function(x, arg, optional = FALSE) {
  if (!isTRUE(x) && !isFALSE(x) && !(optional && is.null(x))) {
    abort("`%s` must be TRUE or FALSE, not %s.", arg, describe(x))
  }
}

# The chosen option. All of them, as a function's default lists them, stand for the first.
choose_option <- function(x, arg, options) {
  if (identical(x, options)) {
    return(options[1])
  }
  chosen <- if (is.character(x) && length(x) == 1) pmatch(x, options) else NA
  if (is.na(chosen)) {
    abort("`%s` must be one of %s, not %s.", arg, toString(quoted(options)), describe(x))
  }
  options[chosen]
}

# Where the things that `chosen` names or numbers stand among `names`; NA for those that do not.
find_positions <- function(chosen, names) {
  if (is.numeric(chosen)) match(chosen, seq_along(names)) else if (is.character(chosen)) match(chosen, names) else NA
}

# Finite numbers within bounds, as plain doubles that keep their names.
check_numbers <- function(x, arg, above = -Inf, at_least = -Inf, below = Inf, at_most = Inf, whole = FALSE) {
  x <- as_doubles(x, ticked(arg))
  if (length(x) == 0) {
    abort("`%s` is empty; give at least one number.", arg)
  }
  wrong <- which(!is.finite(x) | x <= above | x < at_least | x >= below | x > at_most | (whole & x != round(x)))
  if (length(wrong) > 0) {
    limits <- c(above = above, "at least" = at_least, below = below, "at most" = at_most)
    limits <- limits[is.finite(limits)]
    rules <- c(if (whole) "whole" else if (!all(is.finite(x))) "finite", paste(names(limits), format_number(limits)))
    where <- if (length(x) > 1) sprintf(" (%s)", name_few(wrong, "position")) else ""
    abort("`%s` must be %s, not %s%s.", arg, paste(rules, collapse = " and "), list_few(format_number(x[wrong])), where)
  }
  x
}

check_number <- function(x, arg, ...) {
  if (length(x) != 1) {
    abort("`%s` must be one number, not %s.", arg, describe(x))
  }
  unname(check_numbers(x, arg, ...))
}

# Arguments that are each one value, or vectors of one length.
check_common_length <- function(...) {
  sizes <- lengths(list(...))
  sizes <- sizes[sizes > 1]
  if (length(unique(sizes)) > 1) {
    abort(
      "Vector arguments must have one common length, as nothing is recycled: %s.",
      toString(sprintf("`%s` has %d values", names(sizes), sizes))
    )
  }
}

describe <- function(x) {
  if (is.null(x)) {
    "NULL"
  } else if (is.atomic(x) && length(x) == 1 && !is.object(x)) {
    if (is.character(x)) quoted(x) else format(x)
  } else if (is.atomic(x) && !is.object(x) && is.null(dim(x))) {
    sprintf("a %s vector of length %s", mode(x), format_count(length(x)))
  } else {
    sprintf("an object of class %s", class(x)[1])
  }
}
