# Runs lintr on every R file, and R's code analysis on the package. Run from the package's root.
pkgload::load_all(quiet = TRUE)
source("bench/timing.R")
source("studies/coverage.R")
folders <- c("R", "tests", "tools", "bench", "studies", "vignettes")
files <- list.files(folders, "\\.(R|Rmd)$", recursive = TRUE, full.names = TRUE)
by_file <- parallel::mclapply(files, lintr::lint, mc.cores = if (.Platform$OS.type == "unix") 2 else 1)
stopifnot(vapply(by_file, inherits, NA, "lints"))
lints <- unlist(by_file, recursive = FALSE)
for (lint in lints) print(lint)

findings <- utils::capture.output(codetools::checkUsageEnv(asNamespace("svystage"), suppressPartialMatchArgs = FALSE))
# All files share one namespace, where a second definition would silently replace the first.
defined <- unlist(lapply(parse(text = unlist(lapply(files[dirname(files) == "R"], readLines))), function(statement) {
  if (is.call(statement) && identical(statement[[1]], quote(`<-`))) deparse(statement[[2]])
}))
findings <- c(findings, sprintf("%s is defined twice", defined[duplicated(defined)]))
writeLines(findings)
quit(status = as.integer(length(lints) + length(findings) > 0))
