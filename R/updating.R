# update() for results that keep the call that made them. By then, a name in that call may mean something else. Plans
# keep their arguments' values. Data are too large to keep, so the call is first repeated as it was, and must give the
# same result.

# Repeats `call` in `env` with some arguments changed. `changes` holds their expressions, where NULL restores the
# default. `formula.` is NULL, or a formula in which a dot stands for the old `formula`. `is_same(result)` tells
# whether a result has the object's figures.
repeat_call <- function(call, changes, env, formula = NULL, formula. = NULL, is_same = function(result) TRUE) {
  check_changes(call, changes)
  if (!is.null(formula) && !is_call_to(call$formula, "~")) {
    call$formula <- formula
  }
  changed <- change_call(call, changes)
  if (is_given(formula., "formula.")) {
    formula_terms(formula., "formula.", "~ . + y2")
    changed$formula <- with_context(stats::update(formula, formula.), "`formula.` cannot be used")
  }
  # Without changes, the user wants the result for the data as they are now.
  if ((length(changes) > 0 || !is.null(formula.)) && !"data" %in% names(changes)) {
    check_repeats(eval(call, env), is_same, call, "data")
  }
  eval(changed, env)
}

check_changes <- function(call, changes) {
  if (is.null(call)) {
    abort("`object` does not remember how it was made, so it cannot be updated. Repeat the call that made it.")
  }
  if (sum(nzchar(names(changes))) < length(changes)) {
    abort("Name each argument that update() should change, as in `level = 0.9`.")
  }
}

change_call <- function(call, changes) {
  arguments <- as.list(call)
  arguments[names(changes)] <- changes
  as.call(Filter(Negate(is.null), arguments))
}

# `again` repeats `call`. Giving the arguments `args` anew is the cure.
check_repeats <- function(again, is_same, call, args, raise = abort) {
  same <- tryCatch(
    with_context(suppressMessages(suppressWarnings(is_same(again))), "It cannot be repeated"),
    svystage_error = function(error) FALSE
  )
  if (!isTRUE(same)) {
    names <- unlist(lapply(as.list(call)[-1], function(expr) if (!is_call_to(expr, "~")) all.vars(expr)))
    raise(c(
      "The call that made `object` no longer gives the same result. %s may have changed, or be gone.",
      "Give %s again, to say what is meant."
    ), if (length(names) > 0) paste(ticked(unique(names)), collapse = " or ") else "Its input", toString(ticked(args)))
  }
}

# Does each of the `kept` figures occur among the `new` ones? A table may since have lost rows, or been sorted.
figures_recur <- function(kept, new) {
  new <- c(-Inf, sort(as.double(new)), Inf)
  kept <- as.double(kept[is.finite(kept)])
  at <- findInterval(kept, new)
  all(pmin(kept - new[at], new[at + 1] - kept) <= 1e-7 * abs(kept) + 1e-14 * max(abs(kept), 0))
}

# A fit follows lm(), whose update() uses the data as they are now, so a change in them only gets a warning.
#' @export
update.kalton_lm <- function(object, ...) {
  env <- parent.frame()
  if (...length() > 0 && !any(c("data", "evaluate") %in% ...names())) {
    is_same <- function(again) figures_recur(stats::coef(object), stats::coef(again))
    check_repeats(eval(object$call, env), is_same, object$call, "data", warn)
  }
  NextMethod()
}

#' @export
update.choi_lm <- update.kalton_lm
