# A small survey with an outdated list, a segment, an empty area, a lost one, vacant dwellings and refusals.
# `result` is 1 for an interview, 2 for a refusal, 5 for a vacant dwelling, and NA where nobody was found.
toy_fieldwork <- function(seed = 1) {
  areas <- toy_areas()
  listing <- toy_listing(areas, off = 0.2)
  plan <- toy_area_plan(m = c(9, 7))
  withr::local_seed(seed)
  chosen <- draw_psus(areas, plan, order = ~height)
  open <- chosen$area[!chosen$.certain]
  listing <- listing[listing$area %in% setdiff(chosen$area, open[1:2]), ]
  listing$share <- ifelse(listing$area == open[length(open)], 0.5, 1)
  sample <- quietly(draw_elements(listing, chosen, segment = ~share, empty = open[2]))
  sample$result <- sample(c(1, 2, 5, NA), nrow(sample), replace = TRUE, prob = c(15, 2, 2, 1))
  sample$poor <- runif(nrow(sample)) < 0.4
  final <- final_weights(sample, ~ result == 1, ~ result != 5)
  list(areas = areas, plan = plan, chosen = chosen, sample = sample, final = final, lost = open[1])
}

# A drawn table after each kind of file, with its rows shuffled.
through_files <- function(data) {
  testthat::skip_if_not_installed("haven")
  file <- withr::local_tempfile()
  trips <- list(
    csv = function() utils::write.csv(data, file, row.names = FALSE),
    dta = function() haven::write_dta(plain_names(data), file),
    sav = function() haven::write_sav(plain_names(data), file)
  )
  readers <- list(utils::read.csv, haven::read_dta, haven::read_sav)
  Map(function(write, read) {
    write()
    read(file)[sample(nrow(data)), ]
  }, trips, readers)
}

# The table's estimates and standard errors of one outcome, against survey's for the whole and for each group.
expect_like_survey <- function(table, design, outcome, domain, statistic = survey::svymean, ...) {
  formula <- stats::reformulate(sprintf("as.numeric(%s)", outcome))
  whole <- statistic(formula, design = design, na.rm = TRUE, ...)
  groups <- survey::svyby(formula, stats::reformulate(domain), design = design, FUN = statistic, na.rm = TRUE, ...)
  own <- table[table$variable == outcome, ]
  rows <- c(1, match(paste(domain, groups[[1]]), paste(own$domain, own$group)))
  testthat::expect_equal(own$estimate[rows], unname(c(coef(whole), coef(groups))), tolerance = 1e-9)
  testthat::expect_equal(own$se[rows], unname(c(survey::SE(whole), unlist(survey::SE(groups)))), tolerance = 1e-9)
}
