# Calling the Rust core.

run_settings <- function() {
  threads <- getOption("svystage.threads", 2)
  check_number(threads, "options(svystage.threads)", at_least = 1, whole = TRUE)
  list(threads = as.double(min(threads, 1024)), progress = interactive())
}

# Rust returns its failures as values. `explain` may raise an error in its own words.
from_rust <- function(result, explain = function(failure) NULL) {
  if (!inherits(result, "svystage_failure")) {
    return(result)
  }
  if (result$kind == "interrupted") {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  explain(result)
  abort("svystage could not finish (%s). This is a fault in the package; please report it.", result$message)
}
