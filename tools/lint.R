# Runs lintr on every R file, and R's code analysis on the package. Run from the package's root.
pkgload::load_all(quiet = TRUE)
source("bench/timing.R")
folders <- c("R", "tests", "tools", "bench", "studies", "vignettes")
files <- list.files(folders, "\\.(R|Rmd)$", recursive = TRUE, full.names = TRUE)
lints <- unlist(lapply(files, lintr::lint), recursive = FALSE)
for (lint in lints) print(lint)

findings <- utils::capture.output(codetools::checkUsageEnv(asNamespace("svystage"), suppressPartialMatchArgs = FALSE))
writeLines(findings)
quit(status = as.integer(length(lints) + length(findings) > 0))
