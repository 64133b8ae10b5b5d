#' A clustered regression in other packages
#'
#' These functions of other packages accept a [kalton_lm()] or a [kalton_glm()], and use its variance and degrees of
#' freedom.
#'
#' * `emmeans::emmeans()` gives adjusted means and their differences, each with its own degrees of freedom. A mean
#'   that rests on one PSU is shown as not estimable. Means over `counterfactuals` get the fewest degrees of freedom
#'   that any coefficient has. For a `kalton_glm`, `type = "response"` gives shares or rates, and their odds ratios
#'   or ratios.
#' * `car::Anova()` is the same as [anova()][anova.kalton_lm]. `car::linearHypothesis()` tests any hypothesis in
#'   the same way, and also accepts a [choi_lm()].
#' * `multcomp::glht()` needs one whole number of degrees of freedom, and gets the smallest among the comparisons.
#' * `lmtest::coeftest()` and `lmtest::coefci()` give the tests and intervals of `summary()` and `confint()`.
#' * `modelsummary::modelsummary()` makes tables of fits. Its `gof_map` chooses and rounds the rows of [glance()].
#'
#' To test a whole term, use [anova()][anova.kalton_lm]. `emmeans::joint_tests()` and `survey::regTermTest()` get the
#' clustered variance, but do not correct for having few PSUs, so their p-values are too small. `lmtest::waldtest()`
#' is refused for the same reason.
#'
#' @examplesIf all(vapply(c("nlme", "emmeans", "car"), requireNamespace, NA, quietly = TRUE))
#' fit <- kalton_lm(MathAch ~ SES + MEANSES + Minority, nlme::MathAchieve, cluster = ~School)
#' emmeans::emmeans(fit, pairwise ~ Minority)
#' car::linearHypothesis(fit, "SES = MEANSES")
#' @name kalton_lm-packages
NULL

#' @exportS3Method emmeans::recover_data
recover_data.kalton_lm <- function(object, data = NULL, ...) {
  check_keeps_rows(object, "emmeans")
  terms <- stats::delete.response(object$terms)
  # Without its other arguments, the call cannot make emmeans look for rows or weights of its own.
  call <- object$call[c(1, match("formula", names(object$call)))]
  recovered <- emmeans::recover_data(call, terms, NULL, data = if (is.null(data)) object$variables else data, ...)
  if (is.null(data) && is.data.frame(recovered)) {
    recovered[["(weights)"]] <- object$weights
  }
  recovered
}

#' @exportS3Method emmeans::emm_basis
emm_basis.kalton_lm <- function(object, trms, xlev, grid, vcov. = covariance_matrix(object, complete = FALSE), ...) {
  frame <- stats::model.frame(trms, grid, na.action = stats::na.pass, xlev = xlev)
  df <- function(k, dfargs) {
    of_coefficients <- !isTRUE(dfargs$averaged) && length(k) == sum(!is.na(dfargs$fit$coefficients))
    if (of_coefficients) dfargs$df(dfargs$fit, matrix(k, 1)) else dfargs$fit$df.residual
  }
  list(
    X = stats::model.matrix(trms, frame, object$contrasts)[, names(object$coefficients), drop = FALSE],
    bhat = unname(object$coefficients), nbasis = unusable_directions(object),
    V = emmeans::.my.vcov(object, vcov.), dffun = df,
    misc = if (is_glm(object)) emmeans::.std.link.labels(object$family, list()) else list(),
    dfargs = list(fit = object, df = contrast_df, averaged = averaging_counterfactuals())
  )
}

# Once emmeans has averaged counterfactuals, it asks for the degrees of freedom of combinations of those averages.
# It does not tell a model's methods, and refuses a hook, so only the call of ref_grid() shows it.
averaging_counterfactuals <- function() {
  grid_calls <- Filter(function(i) identical(sys.function(i), emmeans::ref_grid), seq_len(sys.nframe()))
  given <- function(frame) {
    exists("counterfactuals", frame, inherits = FALSE) && !eval(quote(missing(counterfactuals)), frame)
  }
  any(vapply(sys.frames()[grid_calls], given, NA))
}

# An orthonormal basis of what a combination of all the coefficients must not involve; NA if there is nothing.
unusable_directions <- function(fit) {
  kept <- !is.na(fit$coefficients)
  directions <- diag(length(kept))[, !kept, drop = FALSE]
  if (!all(kept)) {
    x <- stats::model.matrix(fit) * sqrt(row_shares(fit))
    directions[kept, ] <- -qr.coef(qr(x[, kept, drop = FALSE]), x[, !kept, drop = FALSE])
  }
  if (!is.null(fit$for_tests$unseen)) {
    scale <- sqrt(diag(fit$for_tests$unscaled))
    spectrum <- eigen(fit$for_tests$unseen / outer(scale, scale), symmetric = TRUE)
    unseen <- scale * spectrum$vectors[, spectrum$values > 1e-8, drop = FALSE]
    directions <- cbind(directions, diag(length(kept))[, kept, drop = FALSE] %*% unseen)
  }
  if (ncol(directions) == 0) matrix(NA) else qr.Q(qr(directions))
}

#' @exportS3Method car::Anova
Anova.kalton_lm <- function(mod, type = 2, test.statistic = "F", ...) {
  check_dots(...)
  anova.kalton_lm(mod, type = type, test = choose_option(test.statistic, "test.statistic", "F"))
}

#' @exportS3Method car::linearHypothesis
linearHypothesis.kalton_lm <- function(model, hypothesis.matrix, rhs = NULL, test = "F", ...) {
  check_dots(...)
  choose_option(test, "test", "F")
  if (inherits(model, "kalton_lm")) {
    check_keeps_rows(model, "a joint test")
  }
  hypothesis <- read_hypothesis(hypothesis.matrix, rhs, names(model$coefficients))
  kept <- !is.na(model$coefficients)
  check_not_aliased(model, names(kept)[colSums(hypothesis$contrasts != 0) > 0])
  tests <- joint_tests(model, list("the hypothesis" = hypothesis$contrasts[, kept, drop = FALSE]), hypothesis$rhs)
  shown <- car::printHypothesis(hypothesis$contrasts, hypothesis$rhs, names(kept))
  heading <- attr(anova_table(tests, "", model, c("Linear hypothesis test\n", shown, "")), "heading")
  # The layout is car's: a row for the restricted model, and one for the fit.
  structure(class = c("anova", "data.frame"), heading = heading, data.frame(
    Res.Df = tests$den_df + c(tests$df, 0), Df = c(NA, tests$df), F = c(NA, tests$statistic),
    "Pr(>F)" = c(NA, tests$p_value), check.names = FALSE
  ))
}

#' @exportS3Method car::linearHypothesis
linearHypothesis.choi_lm <- linearHypothesis.kalton_lm

read_hypothesis <- function(hypothesis, rhs, terms) {
  if (is.character(hypothesis)) {
    parsed <- rbind(with_context(car::makeHypothesis(terms, hypothesis, rhs), "The hypothesis cannot be read"))
    return(read_hypothesis(parsed[, seq_along(terms), drop = FALSE], parsed[, length(terms) + 1], terms))
  }
  values <- check_numbers(c(hypothesis), "hypothesis.matrix")
  contrasts <- matrix(values, if (is.matrix(hypothesis)) nrow(hypothesis) else 1)
  rhs <- if (is.null(rhs)) numeric(nrow(contrasts)) else check_numbers(rhs, "rhs")
  if (ncol(contrasts) != length(terms) || length(rhs) != nrow(contrasts)) {
    abort("`hypothesis.matrix` needs a column for each of %s, and `rhs` a value per row.", list_few(ticked(terms)))
  }
  if (qr(t(contrasts))$rank < nrow(contrasts)) {
    abort("Some of the hypotheses follow from the others. Leave those out.")
  }
  list(contrasts = contrasts, rhs = rhs)
}

#' @exportS3Method multcomp::modelparm
modelparm.kalton_lm <- function(model, coef. = stats::coef, vcov. = function(fit) stats::vcov(fit, complete = FALSE),
                                df = NULL, ...) {
  check_keeps_rows(model, "multcomp")
  kept <- !is.na(model$coefficients)
  # glht() does not hand over its comparisons. Where they cannot be seen, each coefficient stands in for them.
  compared <- get0("linfct", parent.frame(), inherits = FALSE)
  contrasts <- if (is.matrix(compared) && ncol(compared) == length(kept)) compared else diag(length(kept))
  contrasts <- contrasts[, kept, drop = FALSE]
  if (rests_on_one_psu(model, contrasts)) {
    abort("A comparison rests on one PSU, so the data cannot give its standard error. Leave it out.")
  }
  if (is.null(df)) {
    df <- floor(min(contrast_df(model, contrasts)) + 1e-6)
  }
  NextMethod(coef. = coef., vcov. = vcov., df = df)
}

#' @exportS3Method multcomp::modelparm
modelparm.choi_lm <- modelparm.kalton_lm

#' @exportS3Method lmtest::waldtest
waldtest.kalton_lm <- function(object, ...) {
  abort("waldtest() does not allow for the number of PSUs. Use anova() or car::linearHypothesis(), which do.")
}

#' @exportS3Method lmtest::coeftest
coeftest.kalton_lm <- function(x, vcov. = NULL, df = NULL, ...) {
  tests <- NextMethod()
  if (is.null(vcov.) && is.null(df)) {
    table <- coefficient_table(x)
    tests[, 2:4] <- as.matrix(table[match(rownames(tests), table$term), c("se", "statistic", "p_value")])
  }
  tests
}

#' @exportS3Method lmtest::coefci
coefci.kalton_lm <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = NULL, ...) {
  if (is.null(vcov.) && is.null(df)) interval_matrix(x, parm, level) else NextMethod()
}
