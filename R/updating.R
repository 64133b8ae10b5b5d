# update() for results that keep the call that made them.

# Repeats `call` in `env` with some arguments changed. `changes` holds their expressions, where NULL restores the
# default. `formula.` is NULL, or a formula in which a dot stands for the old `formula`.
repeat_call <- function(call, changes, env, formula = NULL, formula. = NULL) {
  if (is.null(call)) {
    abort("`object` does not remember how it was made, so it cannot be updated. Repeat the call that made it.")
  }
  if (sum(nzchar(names(changes))) < length(changes)) {
    abort("Name each argument that update() should change, as in `level = 0.9`.")
  }
  if (is_given(formula., "formula.")) {
    formula_terms(formula., "formula.", "~ . + y2")
    call$formula <- with_context(stats::update(formula, formula.), "`formula.` cannot be used")
  }
  arguments <- as.list(call)
  arguments[names(changes)] <- changes
  eval(as.call(Filter(Negate(is.null), arguments)), env)
}

# The values of the arguments in a plan's `call`, which update() uses again: their names may by then mean something
# else. Those in `except` are too large to keep, or are kept elsewhere.
given_arguments <- function(call, except = character(), frame = parent.frame()) {
  values <- mget(intersect(setdiff(names(call), except), names(frame)), frame)
  values <- c(values, if ("..." %in% names(frame)) eval(quote(list(...)), frame))
  lapply(values, function(value) if (inherits(value, "formula")) portable_formula(value, character()) else value)
}
