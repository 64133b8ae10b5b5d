#' Try the plan of a regression out
#'
#' Carries a plan out many times, fits the regression to each made-up survey, and sets the standard errors that the
#' estimates really had beside those that the plan promised. It needs no frame.
#'
#' A plan from [kalton_plan()] is carried out under its own assumptions. Each site gets a response rate, each person
#' asked may answer, and the answers have the assumed means, variances and correlations. The fit is [lm()]'s, or
#' [glm()]'s for the binomial family with the logit or probit link and the Poisson family with the log link. Other
#' families cannot be simulated. So the simulation tests what the plan's formula approximates: few sites, rare answers,
#' and ratios. It cannot test the assumptions.
#'
#' A plan that [allocate_sample()] made from a [kalton_lm()] is carried out on that fit's own PSUs and rows. The PSUs
#' are drawn so that they keep the spread of the first target's predictor, and their takes are as unequal as in the
#' fit. With `vcov = "model"` the rows get new errors with the fit's variances. Otherwise they keep their residuals and
#' weights, rescaled to the fit's own covariance. With few PSUs, chance upsets the spread of the other predictors, and
#' the simulation shows what that costs. For a [kalton_glm()], each survey's fit is the first step from the fit's own
#' coefficients, so it does not show what rare answers do to a small survey. A plan from `kalton_plan()` does.
#'
#' A simulated standard error has an error of its own, which is about `1 / sqrt(2 * nsim)` of it: 2% for 1,000 surveys.
#' The results do not depend on `options(svystage.threads)`.
#'
#' @param object A plan from [kalton_plan()], or from [allocate_sample()] for a [kalton_lm()].
#' @param nsim Number: how many surveys to make.
#' @param fit The `kalton_lm` that the plan was made from. A plan does not keep its rows, so by default the fit is
#'   looked for under the name that it had in the plan's call.
#' @param x A result of `simulate()`.
#' @param digits Number: significant digits to print.
#' @param main String: the plot's title. The plot shows each simulated standard error in percent of the planned one,
#'   with a 95% interval for the simulation's own error.
#' @inheritParams simulate.stage_plan
#' @return The plan's `precision`, as a data frame of class `regression_simulation`, with these columns added:
#'   * `se_simulated`: the standard deviation of the surveys' estimates;
#'   * `bias`: their mean minus the true value;
#'   * `samples`: how many surveys gave an estimate. One gives none if its respondents cannot tell two predictors
#'     apart, or if the predictors separate its yes from its no.
#'
#'   Its attributes `fieldwork` and `seed` are as [simulate.stage_plan()] describes them.
#' @examples
#' plan <- kalton_plan(~dB, data.frame(dB = seq(50, 75, 5)), c(1500, 50),
#'   rho = 0.06, budget = 110000, target = ~ dB + level_at(dB, 0.25), coefficients = c(-10.5, 0.145),
#'   family = binomial, response = 0.7, response_sd = 0.15
#' )
#' simulate(plan, seed = 1)
#'
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' fit <- kalton_lm(MathAch ~ SES + MEANSES, nlme::MathAchieve, ~School)
#' simulate(allocate_sample(fit, cost = c(500, 20), budget = 60000), seed = 1)
#' @export
simulate.kalton_plan <- function(object, nsim = 1000, seed = NULL, ...) {
  check_simulation_dots(...)
  problem <- object$problem
  family <- core_family(problem$family[1], problem$family[2])
  if (is.na(family)) {
    abort(
      "simulate() cannot fit the %s family with the %s link. It has %s.",
      problem$family[1], problem$family[2], core_families
    )
  }
  simulate_coefficients(object, nsim, seed, function(survey) {
    rs_simulate_sites(problem$assumed, planned_allocation(object), c(survey, family = family), run_settings())
  })
}

#' @rdname simulate.kalton_plan
#' @export
simulate.coefficient_plan <- function(object, nsim = 1000, seed = NULL, fit = NULL, ...) {
  check_simulation_dots(...)
  group <- object$problem$groups[[1]]
  if (any(is.finite(group$population))) {
    abort("simulate() cannot draw from a finite `population`. Try update(plan, population = NULL), which is safe.")
  }
  fit <- planned_fit(object, fit, parent.frame())
  kept <- names(which(!is.na(fit$coefficients)))
  rows <- c(fit_rows(fit), list(covariance = fit$vcov[kept, kept], targets = match(object$precision$term, kept)))
  units <- suppressMessages(sampled_units(fit$sample))
  sizes <- as.double(c(unlist(object$design[size_names[seq_len(object$problem$stages)]]), 1)[1:3])
  simulate_coefficients(object, nsim, seed, function(survey) {
    fieldwork <- list(sizes = sizes, cost = group$cost, response = prod(group$response))
    rs_simulate_fit(rows, units, c(survey, fieldwork), run_settings())
  })
}

check_simulation_dots <- function(...) {
  if ("frame" %in% ...names()) {
    abort("The plan of a regression is tried on data that simulate() makes up, so leave out `frame`.")
  }
  check_dots(...)
}

# The fit that `plan` was made from: the one that is `given`, or else what its name means now.
planned_fit <- function(plan, given, env) {
  fit <- if (is.null(given)) tryCatch(suppressWarnings(eval(plan$call$x, env)), error = function(error) NULL) else given
  is_same <- inherits(fit, "kalton_lm") && isTRUE(all.equal(unname(diag(fit$vcov)), plan$problem$fit_variances))
  if (!is_same && is.null(given)) {
    abort(c(
      "A plan does not keep the rows of its fit, and %s is gone or has changed.",
      "Give that fit again, as in simulate(plan, fit = pilot)."
    ), if (is.name(plan$call$x)) ticked(as.character(plan$call$x)) else "that fit")
  }
  if (!is_same) {
    abort("`fit` must be the kalton_lm that the plan was made from.")
  }
  check_keeps_rows(fit, "simulate()")
  fit
}

# `run` is the trip to Rust, for a list of the number of `draws` and the `uniforms` that seed them.
simulate_coefficients <- function(plan, nsim, seed, run) {
  nsim <- check_number(nsim, "nsim", at_least = 2, at_most = 1e8, whole = TRUE)
  start <- seed_uniforms(seed)
  result <- from_rust(run(list(draws = nsim, uniforms = start$uniforms)))
  errors <- result$errors
  table <- as.data.frame(plan$precision)
  table$se_simulated <- ifelse(errors$count > 1, errors$sd, NA)
  table$bias <- ifelse(errors$count > 0, errors$mean, NA)
  table$samples <- errors$count
  if (any(table$samples < 0.99 * nsim)) {
    warn(c(
      "In %s of the surveys the regression had no fit, as the sample was too small to tell the coefficients apart.",
      "The figures come from the other surveys."
    ), format_share(1 - min(table$samples) / nsim))
  }
  fieldwork <- data.frame(
    planned = c(glance(plan)$elements, plan$total_cost), mean = result$work$mean + c(0, plan$problem$fixed_cost),
    sd = result$work$sd, row.names = c("elements", "cost")
  )
  class <- c("regression_simulation", "plan_simulation", "data.frame")
  structure(table, class = class, fieldwork = fieldwork, nsim = nsim, seed = start$seed)
}

simulation_columns <- c("term", "se", "se_simulated", "bias", "samples")

#' @rdname simulate.kalton_plan
#' @export
print.regression_simulation <- function(x, digits = 3, ...) {
  fieldwork <- attr(x, "fieldwork")
  if (is.null(fieldwork) || nrow(x) == 0 || !all(simulation_columns %in% names(x))) {
    print(as.data.frame(x), digits = digits, ...)
    return(invisible(x))
  }
  check_dots(...)
  digits <- check_digits(digits)
  print_wrapped(sprintf("The plan, carried out %s times", format_count(attr(x, "nsim"))), "")
  print_columns(list(Target = x$term), c(
    if (!is.null(x[["estimate"]])) list("True value" = format_number(x$estimate, digits)),
    list(
      Bias = format_number(x$bias, 2), "Planned SE" = format_number(x$se, digits),
      "Simulated SE" = format_number(x$se_simulated, digits), Ratio = sprintf("%.2f", x$se_simulated / x$se)
    )
  ))
  print_wrapped(
    "",
    sprintf(
      "The ratio is the simulated standard error (SE) over the planned one. Chance alone moves it by up to about %.2f.",
      2 / sqrt(2 * attr(x, "nsim"))
    ),
    if (fieldwork["cost", "sd"] > 0) {
      sprintf(
        "Cost: %s on average (planned: %s).", format_count(fieldwork["cost", "mean"], 4),
        format_count(fieldwork["cost", "planned"], 4)
      )
    }
  )
  invisible(x)
}
