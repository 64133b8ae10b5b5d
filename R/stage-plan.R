# Methods that serve every kind of plan. They use only its `design`, `precision`, `total_cost`, `cautions` and `call`.

#' @rdname stage_plan
#' @export
tidy.stage_plan <- tidy.svystage_table

#' @rdname stage_plan
#' @export
glance.stage_plan <- function(x, ...) {
  measures <- c(if ("cv" %in% names(x$precision)) "cv" else "se", "deff")
  largest <- lapply(x$precision[measures], function(values) values[which.max(values)][1])
  names(largest) <- paste0("max_", measures)
  data.frame(psus = sum(x$design$m), elements = sum(planned_elements(x)), total_cost = x$total_cost, largest)
}

# For each row of the design. In a textbook plan, a column `elements` would be the user's groups.
planned_elements <- function(plan) {
  design <- plan$design
  if (inherits(plan, "survey_plan")) design$elements else Reduce(`*`, design[intersect(size_names, names(design))])
}

#' @rdname stage_plan
#' @export
summary.stage_plan <- function(object, ...) {
  check_dots(...)
  structure(class = "summary.stage_plan", list(
    call = object$call, design = object$design, precision = object$precision, totals = glance(object),
    cautions = object[["cautions"]]
  ))
}

#' @rdname stage_plan
#' @export
print.summary.stage_plan <- function(x, digits = 3, ...) {
  check_dots(...)
  digits <- check_digits(digits)
  totals <- x$totals
  size <- sprintf(
    "%s and %s, at a cost of %s", count_of(totals$psus, "PSU"), count_of(round(totals$elements), "element"),
    format_amount(totals$total_cost)
  )
  print_plan_summary(x, size, x$design, digits)
  print_notes(sprintf("Caution: %s", x$cautions))
  invisible(x)
}

#' @rdname stage_plan
#' @export
update.stage_plan <- function(object, ...) {
  update_plan(object, as.list(substitute(list(...)))[-1], list(...), parent.frame())
}

print_plan_summary <- function(x, size, design, digits) {
  if (!is.null(x$call)) {
    print_call(x$call)
  }
  print_wrapped(size, "", "Design:")
  print(with_labels_shown(design), row.names = FALSE)
  cat("\nPrecision:\n")
  print(with_labels_shown(x$precision), digits = digits, row.names = FALSE)
}

# `call` as a call of our function `name`, which a method or do.call() would otherwise hide.
call_of <- function(name, call) {
  call[[1]] <- if ("package:svystage" %in% search()) as.name(name) else call("::", quote(svystage), as.name(name))
  call
}
