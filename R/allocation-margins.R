# Targets for a mean in its own units: a standard error or a margin of error. The search works with CVs, into which
# the mean turns them.

# NULL for a CV or a budget. Else the `measure`, and for each row what is `asked`, the size of the `mean`, and what
# a margin needs: the `level` and the number of `strata`.
read_absolute_targets <- function(x, keys, cv, budget, se, moe, level) {
  given <- Filter(Negate(is.null), list(se = se, moe = moe))
  level <- check_level(level)
  if (length(given) == 0) {
    return(NULL)
  }
  if (length(c(given, Filter(Negate(is.null), list(cv, budget)))) > 1) {
    abort("Give only one of `cv`, `se`, `moe` and `budget`.")
  }
  measure <- names(given)
  about <- if (is.data.frame(x)) about_components(x)
  if (identical(about$estimator, "total")) {
    abort("`%s` is for a mean, but `x` was made for totals. Give `cv`, the standard error over the total.", measure)
  }
  if (!is.data.frame(x) || is.null(x[["mean"]])) {
    abort("`%s` needs each outcome's mean, to which the components are relative. Give `x` a column `mean`.", measure)
  }
  mean <- abs(read_means(x, ticked(row_labels(keys, names(keys)))))
  groups <- nrow(keys) / length(unique(keys[[1]]))
  list(
    measure = measure, asked = read_targets(given[[1]], measure, keys[[1]]), mean = mean, level = level,
    strata = ceiling(max(about$units["strata"], 1, na.rm = TRUE) / groups)
  )
}

# The standard errors in a margin of error, on the degrees of freedom that the interval will have.
margin_factor <- function(absolute, psus) {
  stats::qt((1 + absolute$level) / 2, pmax(psus - absolute$strata, 1))
}

# The CV that meets the target in these `rows`, with this many `psus`.
cv_targets <- function(absolute, rows, psus) {
  (absolute$asked / absolute$mean)[rows] / if (absolute$measure == "moe") margin_factor(absolute, psus) else 1
}

# The problem with the CVs that its targets allow at the groups' numbers of `psus`.
with_cv_targets <- function(problem, psus) {
  for (group in seq_along(problem$groups)) {
    rows <- problem$groups[[group]]$rows
    problem$target[rows] <- cv_targets(problem$absolute, rows, psus[group])
  }
  problem
}
