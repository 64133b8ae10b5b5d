# A file of reference data that the package cannot ship.
reference_file <- function(name) {
  folder <- Sys.getenv("SVYSTAGE_TEST_DATA")
  testthat::skip_if(folder == "", "SVYSTAGE_TEST_DATA is not set")
  file.path(folder, name)
}

maryland <- function() {
  loaded <- new.env()
  load(reference_file("MDarea.popA.RData"), loaded)
  people <- loaded$MDarea.popA
  people$block <- 10 * people$TRACT + people$BLKGROUP
  people
}

survey_data <- function(name, set = "api") {
  testthat::skip_if_not_installed("survey")
  loaded <- new.env()
  utils::data(list = set, package = "survey", envir = loaded)
  loaded[[name]]
}

# A sorted three-level population with units of unequal size; SSU ids restart in each PSU.
toy_frame <- function(seed = 1, psus = 12, ssus = 2:5, elements = 2:7, sd = c(2, 1, 3)) {
  withr::local_seed(seed)
  pick <- function(options, n) options[sample.int(length(options), n, replace = TRUE)]
  ssus <- pick(ssus, psus)
  elements <- pick(elements, sum(ssus))
  psu <- rep(rep(seq_len(psus), ssus), elements)
  effects <- rnorm(psus, sd = sd[1])[psu] + rep(rnorm(sum(ssus), sd = sd[2]), elements)
  data.frame(
    stratum = (psu - 1L) %% 3L + 1L, psu = psu, ssu = rep(sequence(ssus), elements),
    y = 20 + effects + rnorm(length(psu), sd = sd[3]), x = rnorm(length(psu)), w = runif(length(psu), 5, 20)
  )
}

share <- function(id) table(id) / length(id)

expect_refusal <- function(object, regexp) {
  testthat::expect_error(object, regexp, class = "svystage_error")
}

expect_caution <- function(object, regexp) {
  testthat::expect_warning(object, regexp, class = "svystage_warning")
}

# Draws a plot, and checks that it has some labels and leaves the graphical parameters alone.
expect_plot_text <- function(plot, labels) {
  file <- withr::local_tempfile()
  withr::with_pdf(file, compress = FALSE, useKerning = FALSE, {
    before <- graphics::par("mai", "mfrow", "xpd")
    force(plot)
    testthat::expect_equal(graphics::par("mai", "mfrow", "xpd"), before)
  })
  page <- readLines(file, warn = FALSE)
  for (label in labels) testthat::expect_true(any(grepl(label, page, fixed = TRUE, useBytes = TRUE)), label = label)
}
