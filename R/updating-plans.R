# update() for plans, from the values that their arguments had.

# The values of the arguments in a plan's `call`. Those in `except` are too large to keep, or are kept elsewhere.
given_arguments <- function(call, except = character(), frame = parent.frame()) {
  values <- mget(intersect(setdiff(names(call), except), names(frame)), frame)
  values <- c(values, if ("..." %in% names(frame)) eval(quote(list(...)), frame))
  columns <- if (inherits(frame$x, "survey_population")) names(stratum_traits(frame$x))
  lapply(values, function(value) if (inherits(value, "formula")) portable_formula(value, columns) else value)
}

# `changes` has the new arguments' expressions, and `values` their values.
update_plan <- function(plan, changes, values, env) {
  call <- plan$call
  check_changes(call, changes)
  is_survey <- inherits(plan, "survey_plan")
  # A whole survey may have targets and a budget; the textbook's plan has one or the other.
  goals <- c("cv", "se", "moe", "budget")
  if (!is_survey && any(goals %in% names(Filter(Negate(is.null), values)))) {
    changes[setdiff(goals, names(changes))] <- list(NULL)
  }
  unknown <- if (is_survey) setdiff(names(changes), names(formals(plan_survey)))
  if (length(unknown) > 0) {
    abort("Unknown %s. Check the spelling against ?plan_survey.", name_few(ticked(unknown), "argument"))
  }
  needed <- setdiff(names(call)[-1], names(changes))
  old <- if (is_survey) survey_arguments(plan, needed, env) else textbook_arguments(plan, needed, env)
  arguments <- Filter(Negate(is.null), c(old[intersect(needed, names(old))], values))
  arguments <- arguments[order(names(arguments) != "x")]
  updated <- do.call(if (is_survey) plan_survey else allocate_sample, arguments, quote = TRUE)
  replace(updated, "call", list(change_call(call, changes)))
}

# What the expressions of some arguments in a plan's call mean now.
evaluate_arguments <- function(plan, args, env) {
  expressions <- as.list(plan$call)[intersect(args, names(plan$call))]
  Map(expr = expressions, arg = names(expressions), function(expr, arg) {
    with_context(eval(expr, env), sprintf("`%s` must be given again, since `object` does not hold it", arg))
  })
}

textbook_arguments <- function(plan, needed, env) {
  kept <- plan$problem[["arguments"]]
  missing <- setdiff(needed, names(kept))
  values <- c(kept, evaluate_arguments(plan, missing, env))
  if ("x" %in% needed && any_variables(plan$call, missing)) {
    figures <- function(plan) c(plan$total_cost, plan$precision[["cv"]], plan$precision[["se"]])
    is_same <- function(again) isTRUE(all.equal(figures(plan), figures(again)))
    others <- setdiff(names(plan$call)[-1], names(values))
    check_repeats(
      do.call(allocate_sample, c(values, evaluate_arguments(plan, others, env))[names(plan$call)[-1]], quote = TRUE),
      is_same, plan$call[c(1, match(missing, names(plan$call)))], "x"
    )
  }
  values
}

any_variables <- function(call, args) {
  any(vapply(as.list(call)[intersect(args, names(call))], function(expr) length(all.vars(expr)) > 0, NA))
}

survey_arguments <- function(plan, needed, env) {
  problem <- plan$problem
  kept <- problem[["arguments"]]
  c(list(x = problem$population), if (is.null(kept)) recovered_arguments(plan, needed, env) else kept)
}

# A plan from version 0.2.0 holds its arguments only as they were read. Targets and limits cannot be told apart again
# from that, but it shows whether their names still mean the same.
recovered_arguments <- function(plan, needed, env) {
  problem <- plan$problem
  x <- problem$population
  checked <- function(args, is_same) {
    unchanged <- intersect(args, needed)
    if (any_variables(plan$call, unchanged)) {
      call <- plan$call[c(1, match(unchanged, names(plan$call)))]
      check_repeats(evaluate_arguments(plan, args, env), is_same, call, unchanged)
    }
    evaluate_arguments(plan, unchanged, env)
  }
  limits <- checked(c("fixed", "min", "max", "take_by"), function(given) {
    read <- read_stratum_limits(given[["fixed"]], given[["min"]], given[["max"]], given[["take_by"]], x)
    all(unlist(read[c("smallest", "largest", "group")]) == unlist(problem[c("smallest", "largest", "group")]))
  })
  targets <- checked(c("cv", "moe", "targets"), function(given) {
    read <- read_survey_targets(x, given[["cv"]], given[["moe"]], given[["targets"]])
    isTRUE(all.equal(unname(c(read$cv, normal_errors(read, problem$level))), unname(unlist(problem$targets))))
  })
  as_argument <- function(values) {
    if (nrow(unique(values)) == 1) values[1, ] else list2DF(c(x$strata, as.data.frame(values)))
  }
  response <- `colnames<-`(problem$response, size_names[c(1, x$stages)])
  c(
    limits, targets, list(cost = as_argument(problem$cost), response = as_argument(response)),
    problem[intersect(c("budget", "fixed_cost", "level", "assurance"), names(problem))]
  )
}

# The standard errors that version 0.2.0 made of margins and changes.
normal_errors <- function(targets, level) {
  z <- stats::qnorm((1 + level) / 2)
  changes <- targets$change
  for_change <- changes$value / ((z + stats::qnorm(changes$power)) * sqrt(2 - 2 * changes$correlation))
  tightest <- vapply(seq_along(targets$se), function(row) min(for_change[changes$estimate == row], Inf), 0)
  pmin(targets$se, targets$moe / z, tightest)
}
