#' @rdname kalton_plan-methods
#' @export
update.kalton_plan <- function(object, ...) {
  changes <- as.list(substitute(list(...)))[-1]
  check_changes(object$call, changes)
  values <- with_context(list(...), "An argument cannot be found. A formula starts with ~")
  arguments <- object$problem$arguments
  implied <- implied_changes(values, object$problem)
  changes[names(implied)] <- values[names(implied)] <- implied
  arguments <- Filter(Negate(is.null), c(arguments[setdiff(names(arguments), names(values))], values))
  replace(do.call(kalton_plan, arguments, quote = TRUE), "call", list(change_call(object$call, changes)))
}

# What else the new `values` change, with NULL for an argument that they replace.
implied_changes <- function(values, problem) {
  old <- problem$arguments
  given <- names(Filter(Negate(is.null), values))
  implied <- c(
    if ("se" %in% given) list(budget = NULL),
    if ("budget" %in% given) list(se = NULL),
    # The names of `se` were the targets.
    if ("budget" %in% given && is.null(old[["target"]])) list(target = names(old[["se"]])),
    if (length(values[["sigma2"]]) > 1) list(rho = NULL),
    if ("rho" %in% given && length(old[["sigma2"]]) > 1) {
      list(sigma2 = if (!"family" %in% given) sum(problem$assumed$variances))
    }
  )
  implied <- as.list(implied)[setdiff(names(implied), names(values))]
  formula <- values[["formula"]]
  if (inherits(formula, "formula") && "." %in% all.vars(formula)) {
    one_sided <- if (length(formula) == 3) formula[-2] else formula
    implied$formula <- with_context(stats::update(old$formula, one_sided), "`formula` cannot be used")
  }
  implied
}
