strangers <- list(
  NULL, NA, NA_real_, NaN, Inf, -1, 0, 0.5, 1, 2, 1e9, 1e300, 1e-300, TRUE, "a", "", "1,5", NA_character_, 1:3,
  c(1, NA), numeric(), character(), c(a = 1, b = 2), c(m = 3), factor("a"), list(), list(1, "a"), matrix(1:4, 2),
  array(1, c(1, 1, 1)), data.frame(), data.frame(a = 1), 1i, as.raw(1), Sys.Date(), mean, emptyenv(),
  ~1, ~nothing, ~., y ~ 1, ~ x / y, ~kind, ~x
)

spoil <- function(x) {
  if (class(x)[1] %in% c("list", "data.frame", "stage_components") && runif(1) < 0.9) {
    spoil_part(x)
  } else if (is.numeric(x) && runif(1) < ifelse(length(x) > 1, 0.75, 0.2)) {
    spoil_numbers(x)
  } else {
    sample(strangers, 1)[[1]]
  }
}

spoil_part <- function(x) {
  if (is.data.frame(x) && runif(1) < 0.25) {
    return(x[sample(nrow(x), min(nrow(x), sample(c(0:4, 10, 30), 1))), , drop = FALSE])
  }
  at <- sample(length(x), 1)
  spoilt <- spoil(x[[at]])
  if (!is.data.frame(x) || is.null(spoilt) || NROW(spoilt) == nrow(x)) x[[at]] <- spoilt
  x
}

spoil_numbers <- function(x) {
  switch(sample(10, 1),
    replace(x, sample(length(x), 1), sample(c(NA, NaN, Inf, -Inf, 0, -1, 1e300), 1)),
    x * sample(c(0, -1, NA, 1e200, 1e-200), 1), rep(x[1], length(x)), seq_along(x), as.character(x), factor(x), x[-1],
    x > x[1], as.list(x), cbind(x, x)
  )
}

# The numbers that a user would read off a result.
headline <- function(result) {
  if (inherits(result, c("kalton_lm", "choi_lm"))) {
    result <- as.data.frame(result)[!is.na(coef(result)), ]
  } else if (inherits(result, c("cluster_estimate", "stage_plan"))) {
    result <- as.data.frame(result)[setdiff(names(as.data.frame(result)), "deff")]
  } else if (inherits(result, "sampling_errors")) {
    # A total, or a sample without clusters, has no intracluster correlation.
    result <- as.data.frame(result)[setdiff(names(result), "icc")]
  } else if (is.data.frame(result) && ".weight" %in% names(result)) {
    result <- result$.weight
  } else if (is.data.frame(result) && ".panel" %in% names(result)) {
    # As in a sample, the other columns only pass through.
    result <- result[intersect(c(".psu_prob", ".take", ".panel"), names(result))]
  }
  unlist(rapply(list(result), c, c("numeric", "matrix"), how = "list"))
}

# What is wrong with the way a call ends, or NULL.
find_fault <- function(call) {
  warnings <- list()
  result <- tryCatch(error = identity, withCallingHandlers(
    suppressMessages(do.call(call[[1]], call[-1])),
    warning = function(warning) {
      warnings <<- c(warnings, list(warning))
      invokeRestart("muffleWarning")
    }
  ))
  foreign <- Filter(function(warning) !inherits(warning, "svystage_warning"), warnings)
  if (inherits(result, "error")) {
    ours <- inherits(result, "svystage_error") && length(conditionMessage(result)) == 1
    if (!ours || grepl("fault in the package", conditionMessage(result))) toString(conditionMessage(result))
  } else if (length(foreign) > 0) {
    paste("warning:", conditionMessage(foreign[[1]]))
  } else if (length(warnings) == 0 && anyNA(headline(result))) {
    "a silent NA"
  }
}

# Spoils the arguments of valid calls at random. Each must end in a result, or in our own error or warning.
expect_survives_bad_input <- function(calls) {
  withr::local_seed(1)
  faults <- character()
  for (call in calls) {
    testthat::expect_false(anyNA(headline(suppressWarnings(suppressMessages(do.call(call[[1]], call[-1]))))))
    # A method cannot answer for an object of another class.
    open <- setdiff(names(call), c("", "object"))
    for (round in seq_len(as.integer(Sys.getenv("SVYSTAGE_FUZZ_ROUNDS", "60")))) {
      args <- sample(open, min(length(open), sample(c(1, 1, 2), 1)))
      spoilt <- replace(call, args, lapply(call[args], spoil))
      fault <- find_fault(spoilt)
      shown <- toString(substr(sapply(spoilt[args], function(x) deparse(x, nlines = 1)), 1, 50))
      faults <- c(faults, sprintf("%s: %s (%s = %s)", call[[1]], fault, toString(args), shown))
    }
  }
  testthat::expect_identical(faults[!duplicated(sub(" = .*", "", faults))], character())
}

# valid_calls(), and FAMILY_calls() from each helper-calls-FAMILY.R in the tests' `folder`.
all_valid_calls <- function(folder) {
  families <- sub("^helper-calls-(.*)[.]R$", "\\1_calls", list.files(folder, "^helper-calls-"))
  unlist(lapply(c("valid_calls", families), function(family) get(family)()), recursive = FALSE)
}
