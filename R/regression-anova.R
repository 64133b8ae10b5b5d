#' Test whole terms of a clustered regression
#'
#' A factor with several levels has several coefficients. `anova()` tests whether all of a term's coefficients are
#' zero, with a row for each term. `drop1()` does so only for the terms that are not part of an interaction. Given
#' two fits, `anova()` tests the coefficients that the larger one adds.
#'
#' Each term is tested with the other terms in the model, so their order does not matter. This differs from
#' `anova()` of an `lm`, which adds the terms one after another.
#'
#' The tests are F tests whose denominator degrees of freedom, `Den Df`, allow for the number of PSUs. With few
#' PSUs, the usual chi-squared test finds effects that are not there far too often. The method follows the fit's
#' `vcov`:
#' * `"model"`: Satterthwaite's degrees of freedom.
#' * `"CR2"`: the test that the clubSandwich package calls HTZ.
#' * Any other: the adjusted Wald test. With `d` degrees of freedom and `q` coefficients, the Wald statistic is
#'   multiplied by `(d - q + 1) / (d * q)`, and `Den Df` is `d - q + 1`.
#'
#' With `"CR1"` and `"linearised"`, p-values are too small for a term that few PSUs determine, such as a region with
#' five PSUs in each level. The table's heading then says so. `vignette("regression")` shows how often each test errs.
#'
#' A term with more coefficients than its variance has degrees of freedom cannot be tested, and is an error. A term
#' that rests on one PSU gets `NA`, with a warning.
#'
#' @param object A fit from [kalton_lm()] or [kalton_glm()].
#' @param ... For `anova()`, a second such fit on the same rows, with more or fewer terms. For `drop1()`, nothing.
#' @param type Number: 2 tests a term as if the interactions that contain it were absent, which does not depend on
#'   how factors are coded. 3 tests its coefficients as they stand. They differ only where there are interactions.
#' @param scope One-sided formula or character vector: the terms to test.
#' @param test String: `"F"`, the only choice.
#' @return A data frame of class `anova` with a row per term, and the columns `Df` (the number of coefficients
#'   tested), `Den Df`, `F value` and `Pr(>F)`. `tidy()` gives it broom's names.
#' @references Pustejovsky, J. E. and Tipton, E. (2018). Small-sample methods for cluster-robust variance estimation
#'   and hypothesis testing in fixed effects models. *Journal of Business and Economic Statistics*, 36(4), 672–683.
#' @seealso [kalton_lm-packages] for other hypotheses.
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' data(nhanes, package = "survey")
#' fit <- kalton_lm(HI_CHOL ~ agecat + factor(race), nhanes,
#'   cluster = ~SDMVPSU, weights = ~WTMEC2YR, strata = ~SDMVSTRA
#' )
#' anova(fit)
#' anova(update(fit, . ~ agecat), fit)
#' @export
anova.kalton_lm <- function(object, ..., type = 2, test = "F") {
  choose_option(test, "test", "F")
  if (...length() > 0) {
    return(compare_fits(object, ...))
  }
  type <- if (is.atomic(type) && length(type) == 1) c("2" = 2, "3" = 3, II = 2, III = 3)[as.character(type)] else NA
  if (is.na(type)) {
    abort("`type` must be 2 or 3.")
  }
  test_terms(object, attr(object$terms, "term.labels"), type)
}

#' @rdname anova.kalton_lm
#' @export
drop1.kalton_lm <- function(object, scope, test = "F", ...) {
  check_dots(...)
  choose_option(test, "test", "F")
  labels <- attr(object$terms, "term.labels")
  if (missing(scope)) {
    scope <- stats::drop.scope(object$terms)
  } else if (inherits(scope, "formula")) {
    scope <- with_context(labels(stats::terms(stats::update(stats::formula(object), scope))), "`scope` cannot be used")
  }
  if (!is.character(scope) || !all(scope %in% labels)) {
    abort("`scope` must name terms of the model, which are %s.", list_few(ticked(labels), 12))
  }
  test_terms(object, unique(scope), type = 3)
}

test_terms <- function(fit, labels, type) {
  check_keeps_rows(fit, "a test of terms")
  hypotheses <- lapply(match(labels, attr(fit$terms, "term.labels")), term_contrasts, fit = fit, type = type)
  leaves_out <- type == 2 && any(attr(fit$terms, "order") > 1)
  heading <- if (leaves_out) "with the other terms, but not its own interactions," else "with all the other terms"
  tests <- joint_tests(fit, stats::setNames(hypotheses, ticked(labels)))
  anova_table(tests, labels, fit, sprintf("Tests of each term, %s in the model", heading))
}

term_contrasts <- function(term, fit, type) {
  assign <- fit$assign[!is.na(fit$coefficients)]
  has <- attr(fit$terms, "factors") > 0
  containing <- setdiff(which(colSums(has[has[, term], , drop = FALSE]) == sum(has[, term])), term)
  tested <- assign == term
  above <- assign %in% containing & type == 2
  contrasts <- diag(length(assign))[tested, , drop = FALSE]
  if (any(tested) && any(above)) {
    # The term's coefficients in a least-squares fit without those interactions.
    unscaled <- fit$for_tests$unscaled
    contrasts[, above] <- -unscaled[tested, above, drop = FALSE] %*% chol2inv(chol(unscaled[above, above]))
  }
  contrasts
}

compare_fits <- function(fit, ...) {
  check_dots(..., allowed = "")
  if (...length() > 1 || !inherits(..1, "kalton_lm")) {
    abort("anova() takes one or two fits from kalton_lm() or kalton_glm().")
  }
  fits <- list(fit, ..1)
  lapply(fits, check_keeps_rows, "a comparison")
  fits <- fits[order(vapply(fits, function(fit) sum(!is.na(fit$coefficients)), 0))]
  columns <- lapply(fits, function(fit) stats::model.matrix(fit)[, !is.na(fit$coefficients), drop = FALSE])
  rows <- function(fit) list(unname(fit$model[[1]]), stats::model.offset(fit$model), row.names(fit$model), fit$weights)
  if (!identical(rows(fits[[1]]), rows(fits[[2]]))) {
    abort("The two fits differ in their outcome, offset, weights or rows. Remove rows with missing values first.")
  }
  if (fit_family(fit)$link != fit_family(..1)$link) {
    abort("The two fits have different links, so neither is the other with some terms added.")
  }
  decomposed <- qr(columns[[2]])
  is_inside <- colSums(qr.resid(decomposed, columns[[1]])^2) <= 1e-12 * colSums(columns[[1]]^2)
  if (!all(is_inside) || ncol(columns[[1]]) == ncol(columns[[2]])) {
    abort("Neither fit is the other with some terms added, so they cannot be compared.")
  }
  # The contrasts that are zero wherever the smaller model holds.
  allowed <- qr.coef(decomposed, columns[[1]])
  contrasts <- t(qr.Q(qr(allowed, LAPACK = TRUE), complete = TRUE)[, -seq_len(ncol(allowed)), drop = FALSE])
  formulas <- vapply(fits, function(fit) deparse1(stats::formula(fit)), "")
  tests <- joint_tests(fits[[2]], list("the added terms" = contrasts))
  anova_table(tests, "Added terms", fits[[2]], sprintf("Test of what %s adds to %s", formulas[2], formulas[1]))
}

anova_table <- function(tests, labels, fit, title) {
  method <- switch(c(fit$vcov_type, "other")[1],
    model = "F tests with Satterthwaite's degrees of freedom", CR2 = "HTZ F tests", "Adjusted Wald F tests"
  )
  structure(
    tests, names = c("Df", "Den Df", "F value", "Pr(>F)"), row.names = labels,
    heading = c(title, method, attr(tests, "caution"), ""), caution = NULL,
    class = c("kalton_anova", "anova", "data.frame")
  )
}

#' @export
tidy.kalton_anova <- function(x, ...) {
  data.frame(term = row.names(x), df = x$Df, den.df = x$`Den Df`, statistic = x$`F value`, p.value = x$`Pr(>F)`)
}
