# A plan in the form that plan_survey() gives, with sizes set by hand. It promises nothing.
hand_plan <- function(design, ..., variable = "y", domain = "all", group = "all", response = c(1, 1), kind = "frame") {
  stages <- sum(names(design) %in% c("m", "n", "q"))
  by_stratum <- function(values) matrix(values, nrow(design), length(values), byrow = TRUE)
  structure(class = c("survey_plan", "stage_plan"), list(
    design = design, precision = data.frame(variable, domain, group, cv = 0.1), total_cost = 0,
    source = list(kind = kind, ...),
    problem = list(response = by_stratum(response), cost = by_stratum(c(100, 10, 1)[1:stages]), fixed_cost = 7)
  ))
}

# A list of 40 areas in two regions. The first of each region is large enough to be certain.
toy_areas <- function(seed = 1) {
  withr::local_seed(seed)
  data.frame(
    area = sprintf("%03d", 1:40), region = rep(c("North", "South East"), c(24, 16)), height = runif(40),
    households = replace(sample(4:30, 40, replace = TRUE), c(1, 25), c(150, 120))
  )
}

toy_area_plan <- function(m = c(6, 4), n = 5, size = "count", ...) {
  design <- data.frame(region = c("North", "South East"), m, n)
  hand_plan(design, cluster = ~area, strata = ~region, size = size, psu_size = ~households, ...)
}

# The households that a field team finds, whose counts differ from the list's by up to the share `off`.
toy_listing <- function(areas, off = 0, seed = 2) {
  withr::local_seed(seed)
  found <- round(areas$households * runif(nrow(areas), 1 - off, 1 + off))
  listing <- areas[rep(seq_len(nrow(areas)), found), c("area", "region", "height")]
  y <- 10 + 6 * listing$height + rnorm(nrow(listing))
  data.frame(listing, house = seq_along(y), y, row.names = NULL)
}

quietly <- function(expr) suppressWarnings(suppressMessages(expr))

# A table after a CSV, Stata or SPSS file, with its rows shuffled.
after_file <- function(table, kind = "csv") {
  file <- withr::local_tempfile(fileext = paste0(".", kind))
  table <- switch(kind,
    csv = read.csv({
      write.csv(table, file, row.names = FALSE)
      file
    }),
    dta = haven::read_dta({
      haven::write_dta(plain_names(table), file)
      file
    }),
    sav = haven::read_sav({
      haven::write_sav(plain_names(table), file)
      file
    })
  )
  table[withr::with_seed(1, sample(nrow(table))), ]
}

file_kinds <- function() c("csv", if (requireNamespace("haven", quietly = TRUE)) c("dta", "sav"))

# A drawn sample as anybody's file has it.
weights_only <- function(sample) sample[!startsWith(names(sample), ".") | names(sample) == ".weight"]
