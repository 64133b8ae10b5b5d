#' @rdname kalton_lm-methods
#' @export
print.kalton_lm <- function(x, digits = 4, ...) {
  check_dots(...)
  print_call(x$call)
  print(rbind(Estimate = x$coefficients, "Std. Error" = standard_errors(x)), digits = check_digits(digits))
  cat("\n")
  print_wrapped(describe_kalton(x))
  invisible(x)
}

describe_kalton <- function(fit) {
  source <- switch(fit$vcov_type,
    model = "Kalton's model of random cluster effects", CR1 = , CR2 = paste("the", fit$vcov_type, "sandwich estimator"),
    jackknife = "the jackknife", linearised = "linearisation", replicate = count_of(fit$replicates, "replicate weight")
  )
  event <- if (is.null(fit$event)) "" else sprintf("; the share is that of %s", quoted(fit$event))
  c(
    if (is.null(fit$units)) count_of(fit$nobs, "row") else describe_sample(fit$nobs, fit$units),
    if (!is.null(fit$na.action)) sprintf("(%s)", stats::naprint(fit$na.action)),
    repeated_ids_note(fit$units),
    if (is_glm(fit)) sprintf("Family %s, with the %s link%s", fit$family$family, fit$family$link, event),
    if (isTRUE(fit$gls)) "Fitted by generalised least squares",
    sprintf("Standard errors from %s%s", source, if (fit$weighted && is.null(fit$replicates)) ", with weights" else ""),
    if (length(fit$unsupported) > 0) {
      sprintf("No standard error can be given for what rests on one PSU: %s", list_few(fit$unsupported))
    }
  )
}

naive_function <- function(fit) {
  if (is_glm(fit)) "glm()" else "lm()"
}

#' @rdname kalton_lm-methods
#' @export
summary.kalton_lm <- function(object, ..., anova = FALSE) {
  check_dots(...)
  check_flag(anova, "anova")
  if (anova && is.null(object$residual_table)) {
    abort("The fit has no table of residuals: %s.", if (anyNA(object$sigma2)) {
      "its variances between and within clusters could not be estimated"
    } else {
      "an earlier version of svystage saved it. Fit it again with update()"
    })
  }
  table <- as.matrix(as.data.frame(object)[c("estimate", "se", "se_naive", "meff", "df", "statistic", "p_value")])
  dimnames(table) <- list(
    names(object$coefficients), c("Estimate", "Std. Error", "Naive SE", "meff", "df", "t value", "Pr(>|t|)")
  )
  kept <- c(
    "call", "sigma2", "sigma2_raw", "rho", "nobs", "units", "method", "vcov_type", "weighted", "na.action", "gls",
    "replicates", "unsupported", "family", "event", if (anova) "residual_table"
  )
  structure(c(list(coefficients = table), object[intersect(kept, names(object))]), class = "summary.kalton_lm")
}

#' @rdname kalton_lm-methods
#' @export
print.summary.kalton_lm <- function(x, digits = 4, ...) {
  check_dots(...)
  print_call(x$call)
  aliased <- sum(is.na(x$coefficients[, 1]))
  cat("Coefficients:", if (aliased > 0) sprintf(" (%d not defined because of singularities)", aliased), "\n", sep = "")
  table <- x$coefficients
  table[, c("meff", "df")] <- c(round(table[, "meff"], 2), round(table[, "df"], 1))
  stats::printCoefmat(table, digits = check_digits(digits), cs.ind = 1:3, tst.ind = 6, na.print = "NA")
  print_wrapped(sprintf(paste(
    "Naive SE is the standard error that %1$s gives, which ignores how the sample was drawn.",
    "meff is (Std. Error / Naive SE)^2: at 4, %1$s's standard error is half the right one."
  ), naive_function(x)))
  cat("\n")
  if (!is.null(x$residual_table)) {
    print_residual_table(x, digits)
  }
  if (!anyNA(x$sigma2)) {
    method <- c(henderson = "Henderson's method III", kalton = "Kalton's published method", reml = "REML")[[x$method]]
    cat(sprintf(
      "Variance that the predictors leave%s, by %s%s:\n", if (is_glm(x)) ", over the family's" else "", method,
      if (x$weighted) ", unweighted" else ""
    ))
    notes <- ifelse(x$sigma2_raw < 0, sprintf("(estimated as %.3g, and set to zero)", x$sigma2_raw), "")
    if (isTRUE(x$rho > 0)) {
      notes[1] <- sprintf("(its share of the total, rho, is %s)", format_number(x$rho, digits))
    }
    lines <- paste("", format(stage_labels(length(x$sigma2))), format(x$sigma2, digits = digits), notes, sep = "  ")
    writeLines(c(trimws(lines, "right"), ""))
  }
  print_wrapped(describe_kalton(x))
  invisible(x)
}

print_residual_table <- function(fit, digits) {
  table <- fit$residual_table
  variances <- names(fit$sigma2)
  expected <- apply(table[variances], 1, function(multipliers) {
    terms <- ifelse(multipliers == 1, variances, paste(format_number(multipliers, digits + 1), variances))
    paste(terms[multipliers != 0], collapse = " + ")
  })
  cat(sprintf(
    "Analysis of variance of the %sresiduals%s:\n", if (is_glm(fit)) "Pearson " else "",
    if (fit$weighted) ", unweighted" else ""
  ))
  squares <- function(values) format(values, digits = digits + 2)
  print_columns(list(Source = c(table$source, "total")), list(
    df = format_count(c(table$df, sum(table$df))), "Sum of squares" = squares(c(table$ss, sum(table$ss))),
    "Mean square" = c(squares(table$ms), ""), "Its expectation" = c(expected, "")
  ))
  cat("\n")
}
