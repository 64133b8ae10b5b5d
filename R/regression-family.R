# A generalised linear model's family, and the outcome that it takes.

read_family <- function(family) {
  given <- family
  if (is.character(family) && length(family) == 1 && !is.na(family) && nzchar(family)) {
    family <- get0(family, asNamespace("stats"), mode = "function", inherits = FALSE)
  }
  if (is.function(family) && "link" %in% names(formals(family))) {
    family <- with_context(family(), "`family` cannot be used")
  }
  if (!inherits(family, "family")) {
    abort("`family` must be a family as glm() takes it, such as binomial or poisson, not %s.", describe(given))
  }
  family
}

is_linear <- function(family) {
  family$family == "gaussian" && family$link == "identity"
}

is_binomial <- function(family) {
  family$family %in% c("binomial", "quasibinomial")
}

# The core's name for a family with its link, or NA.
core_family <- function(family, link) {
  names <- c(
    "gaussian identity" = "gaussian", "binomial logit" = "logit", "binomial probit" = "probit",
    "poisson log" = "poisson"
  )
  unname(names[paste(sub("^quasi", "", family), link)])
}

core_families <- "the binomial with the logit or probit link, the Poisson with the log link, and the linear model"

is_glm <- function(fit) {
  !is.null(fit[["family"]])
}

fit_family <- function(fit) {
  if (is_glm(fit)) fit$family else stats::gaussian()
}

# The linear predictor at which the outcome has these `means`.
link_of_means <- function(means, family, label) {
  link <- suppressWarnings(tryCatch(family$linkfun(means), error = function(error) NA))
  if (!all(is.finite(link)) || !family$validmu(means)) {
    cure <- if (is_binomial(family)) " For 25%, give 0.25." else ""
    abort("%s asks for a mean that the %s family cannot have.%s", label, family$family, cure)
  }
  link
}

as_binomial_response <- function(x, label) {
  if (is.matrix(x) && ncol(x) == 2 && is.numeric(x)) {
    if (any(x < 0, na.rm = TRUE)) {
      abort_sign(label, "not be negative", name_few(which(rowSums(x < 0, na.rm = TRUE) > 0), "row"))
    }
    return(x)
  }
  x <- as_column(x, label)
  if (is.character(x) && !all(is_number(unique(x[bare_text(x) != ""])))) {
    # A comparison with == would count blank answers as no.
    answers <- range(valid_text(x[bare_text(x) != ""]), na.rm = TRUE)
    abort(
      "%s is text. Say which answer counts as yes, by naming it second in factor(x, c(%s)). Others are then missing.",
      label, toString(quoted(answers))
    )
  }
  if (is.factor(x)) x else as_numbers(x, label)
}

# The `response` as the core takes it, with the `trials` behind each share.
glm_response <- function(frame) {
  y <- frame[[1]]
  if (is.factor(y) && nlevels(y) > 2) {
    abort(
      "%s has %d levels, but a binomial outcome has two. Say which count as yes, as in I(x == %s).",
      ticked(names(frame)[1]), nlevels(y), quoted(levels(y)[nlevels(y)])
    )
  }
  if (NCOL(y) == 1) {
    return(list(response = if (is.factor(y)) as.double(unclass(y)) - 1 else as.double(y)))
  }
  trials <- as.double(y[, 1]) + as.double(y[, 2])
  list(response = replace(as.double(y[, 1]) / trials, which(trials == 0), 0), trials = trials)
}

# Adds what the core's iteration needs beyond the columns. A row without trials counts as one without weight.
with_prior_weights <- function(model, used, max_iter) {
  if (!all(is.finite(model$offset), is.finite(model$trials))) {
    explain_fit_failure(list(kind = "not_finite"), model, used)
  }
  model$prior_weights <- prior_weights(model)
  if (!is.null(model$trials)) {
    model$nobs <- as.double(sum(model$prior_weights > 0))
  }
  if (model$nobs == 0) {
    abort("%s counts no answers in any row.", ticked(names(used$frame)[1]))
  }
  c(model, max_iter = max_iter)
}

# Of a model or a fit: its sampling weights times its trials, or NULL where it has neither.
prior_weights <- function(model) {
  Reduce(`*`, Filter(Negate(is.null), list(model[["weights"]], model[["trials"]])))
}

# Words a failure that only a generalised linear model can meet.
explain_glm_failure <- function(failure, model, used) {
  outcome <- ticked(names(used$frame)[1])
  switch(failure$kind,
    response_out_of_range = abort_out_of_range(outcome, model, used$rows),
    separation = abort_separation(outcome, model, model$names[failure$at]),
    no_convergence = abort(c(
      "The fit did not converge in %s. Look for outlying values of the predictors, and for groups in which nearly",
      "all answers are the same. Or raise `max_iter`."
    ), count_of(model$max_iter, "step"))
  )
}

abort_out_of_range <- function(outcome, model, rows) {
  # The core names only the first rows.
  at <- which(model$response < 0 | (model$family != "poisson" & model$response > 1))
  where <- name_few(at_rows(rows, at), "row")
  if (model$family == "poisson") {
    abort_sign(outcome, "not be negative", where)
  }
  abort(c(
    "%s must lie between 0 and 1 for the binomial family, but does not in %s.",
    "For codes or scores, say which count as yes, as in I(x == 1) or I(x >= 6). For counts, use family = poisson."
  ), outcome, where)
}

abort_separation <- function(outcome, model, terms) {
  answers <- unique(if (is.null(model$prior_weights)) model$response else model$response[model$prior_weights > 0])
  if (length(answers) == 1) {
    abort("%s is the same in every row that is used, so there is nothing to fit.", outcome)
  }
  if (length(terms) > 1) {
    terms <- setdiff(terms, "(Intercept)")
  }
  abort(c(
    "The %s would be infinite, because of separation: in some group, or beyond some value of a predictor, %s is %s.",
    "Merge such a group with another, or leave out its rows or the predictor."
  ), name_few(ticked(terms), "coefficient"), outcome, if (model$family == "poisson") "always 0" else "always the same")
}
