field <- toy_fieldwork()
office <- data.frame(region = c("North", "South East"), M = c(9, 7), n = 5)

test_that("the tables count what was listed, drawn and found", {
  tables <- design_tables(office, field$chosen, field$final)
  expect_named(tables, c("list", "allocation", "selection", "response", "weights"))
  expect_identical(unique(vapply(tables, class, "")), "data.frame")
  by_region <- function(values, data, summary = sum) unname(c(tapply(values, data$region, summary), summary(values)))
  s <- field$sample
  expect_identical(tables$list$region, c("North", "South East", "Total"))
  expect_equal(tables$list$PSUs, c(24, 16, 40))
  expect_equal(tables$list$Elements, by_region(field$areas$households, field$areas))
  expect_equal(tables$allocation$Elements, c(45, 35, 80))
  expect_equal(tables$selection$Certain, by_region(field$chosen$.certain, field$chosen)[1:2])
  expect_equal(tables$selection$Interval, round(attr(field$chosen, "selection")$interval, 2))
  expect_false(anyNA(unlist(tables)))
  expect_equal(tables$response[c("Empty", "Not visited")], data.frame(c(1, 0, 1), c(1, 0, 1)), ignore_attr = TRUE)
  count <- function(codes) by_region(s$result %in% codes, s)
  expect_equal(tables$response$`Elements drawn`, count(c(1, 2, 5, NA)))
  rate <- count(1) / (count(1:2) + count(NA) * count(1:2) / count(c(1, 2, 5)))
  expect_equal(tables$response$`Response rate (%)`, round(100 * rate, 1))
  expect_equal(tables$weights$`Sum of weights`, round(by_region(field$final$.weight, field$final)))
})

test_that("files and shuffles change nothing", {
  withr::local_seed(1)
  found <- Map(design_tables, list(NULL), through_files(field$chosen), through_files(field$final))
  for (tables in found) {
    expect_equal(tables, design_tables(NULL, field$chosen, field$final))
  }
})

test_that("every kind of plan and draw has its tables", {
  withr::local_seed(2)
  known <- from_sample(~poor, last_round, ~area, ~weight, ~urban, ~urban, census_areas, ~households)
  plan <- plan_survey(known, c(500, 20), cv = 0.1)
  tables <- design_tables(plan)
  expect_equal(tables$allocation$PSUs, c(plan$design$m, sum(plan$design$m)))
  expect_equal(tables$precision$`CV (%)`, round(100 * plan$precision$cv, 1))
  expect_equal(tables$list, design_tables(plan, draw_psus(census_areas, plan, whole_list = TRUE))$list)
  prescribed <- draw_psus(census_areas, cluster = ~area, psu_size = ~households, m = 30, n = 7, replacements = 1)
  expect_equal(unlist(design_tables(chosen = prescribed)$allocation[-1]), c(30, 0, 7, 210), ignore_attr = TRUE)
  textbook <- allocate_sample(data.frame(delta = 0.1, unit_relvar = 2), c(500, 20), cv = 0.05)
  expect_equal(design_tables(textbook)$allocation$Elements, textbook$design$m * textbook$design$n)
  three <- draw_sample(toy_frame(ssus = 4:5, elements = 4:5), ~ psu / ssu, 5, 3, 2)
  expect_equal(unlist(design_tables(NULL, three, three)$allocation[-1]), c(5, 0, 3, 2, 30), ignore_attr = TRUE)
})

test_that("tables that do not belong together are refused", {
  expect_refusal(design_tables(), "at least one")
  expect_refusal(design_tables(field$chosen, field$final), "name the others")
  expect_refusal(design_tables(NULL, toy_fieldwork(2)$chosen, field$final), "one draw")
})

test_that("the template knits to HTML and Word, and users' text stays text", {
  skip_if_not_installed("rmarkdown")
  skip_if_not(rmarkdown::pandoc_available("2.0"))
  folder <- withr::local_tempdir()
  names <- c("*A* | _B_", "<b>$x$ & $y$</b>", "`r stop()` \\emph{C}", "[D](e) -- \"f\" @g ^h^")
  rename <- function(data) transform(data, region = names[match(region, sort(unique(region)))])
  plan <- plan_survey(
    from_sample(~poor, rename(last_round), ~area, ~weight, ~region, ~region, rename(census_areas), ~households),
    c(500, 20), cv = 0.15
  )
  chosen <- withr::with_seed(3, draw_psus(rename(census_areas), plan))
  s <- withr::with_seed(3, draw_elements(chosen[c("area", "households")], chosen, count = ~households))
  final <- final_weights(transform(s, poor = .line %% 3 == 0), ~ .line %% 7 > 0)
  saveRDS(plan, file.path(folder, "plan.rds"))
  errors <- sampling_errors(~poor, final, ~region, plan)
  inputs <- list(plan = "plan.rds", chosen = chosen, final = final, errors = errors)
  file <- rmarkdown::draft(file.path(folder, "appendix.Rmd"), "sample-design", "svystage", edit = FALSE)
  for (format in c("html", "docx")) {
    kind <- if (format == "html") "html_document" else "word_document"
    output <- rmarkdown::render(file, kind, params = inputs, envir = new.env(), quiet = TRUE)
    text <- file.path(folder, "text.txt")
    rmarkdown::pandoc_convert(output, "plain", format, text, options = c("--wrap=none", "--columns=400"))
    for (name in names) {
      # Once in each of the seven tables.
      expect_equal(sum(grepl(name, readLines(text), fixed = TRUE)), 7, label = paste(format, name))
    }
  }
})

test_that("the tables name the strata as the plan does, where the list has their codes", {
  skip_if_not_installed("haven")
  regions <- sort(unique(last_round$region))
  coded <- function(data) transform(data, region = match(region, regions))
  labelled <- transform(coded(last_round), region = haven::labelled(region, setNames(1:4, regions)))
  known <- from_sample(~poor, labelled, ~area, ~weight, ~region, psus = coded(census_areas), psu_size = ~households)
  plan <- plan_survey(known, c(500, 20), cv = 0.1)
  tables <- design_tables(plan, withr::with_seed(1, draw_psus(coded(census_areas), plan)))
  expect_identical(tables$selection$region, regions)
  expect_equal(tables$precision$`Target standard error`, signif(0.1 * known$estimates$estimate, 3))
  expect_equal(unique(tables$precision$`Target CV (%)`), 10)
})

test_that("the design's first-stage columns give other programs nearly our standard error", {
  skip_if_not_installed("survey")
  drawn <- withr::with_seed(1, draw_sample(survey_data("apipop"), ~dnum, m = 40, n = 5, size = "count"))
  design <- as_svydesign(drawn)
  file <- transform(plain_names(drawn), vstratum = design$strata[[1]], vunit = design$cluster[[1]])
  plain <- survey::svydesign(~vunit, strata = ~vstratum, weights = ~svy_weight, data = file)
  ratio <- c(survey::SE(survey::svymean(~api00, plain)) / survey::SE(survey::svymean(~api00, design)))
  expect_true(ratio >= 1 && ratio < 1.15)
})

test_that("an office's allocation is read as the draw reads it", {
  regions <- sort(unique(census_areas$region))
  office <- data.frame(region = regions, m = 5, n = 10)
  shown <- function(table) suppressMessages(design_tables(table))$allocation
  expect_equal(shown(office)$PSUs, c(5, 5, 5, 5, 20))
  for (take in c(10, NA)) {
    expect_identical(shown(rbind(office, data.frame(region = "Total", m = 20, n = take))), shown(office))
  }
  expect_identical(shown(data.frame(region = regions, N = 1000 * 1:4, m = 5, n = 10))[-2], shown(office))
  expect_identical(shown(setNames(cbind(1:4, office), c("", names(office)))), shown(office))
  expect_identical(shown(transform(office, n = Inf))$`Elements per PSU`, rep("all", 5))
  expect_refusal(design_tables(office[-3]), "needs the columns `m`")
  expect_refusal(design_tables(transform(office, m = 2.5)), "whole number")
})

test_that("a draw of every element is reported as such", {
  chosen <- withr::with_seed(1, draw_psus(census_areas, cluster = ~area, psu_size = ~households, m = 10, n = Inf))
  allocation <- design_tables(chosen = chosen)$allocation
  expect_identical(allocation$`Elements per PSU`, "all")
  expect_null(allocation[["Elements"]])
})

test_that("outcomes of very different scales print without powers of ten", {
  guesses <- data.frame(variable = c("poor", "income"), mean = c(0.47, 166000), sd = c(NA, 140000), delta = 0.1)
  precision <- design_tables(plan_survey(from_table(guesses), c(400, 30), cv = 0.03))$precision
  expect_match(paste(capture.output(print(precision[2:1, ])), collapse = " "), " 166000 .* 0[.]47 ")
  expect_equal(as.double(precision[["Expected value"]]), guesses$mean)
})

test_that("the template describes every step of the weights, and shows only what it was given", {
  skip_if_not_installed("rmarkdown")
  file <- file.path(withr::local_tempdir(), "appendix.Rmd")
  rmarkdown::draft(file, "sample-design", "svystage", edit = FALSE)
  knitted <- function(...) {
    params <- modifyList(list(plan = "", chosen = "", final = "", errors = ""), list(...))
    withr::local_options(knitr.duplicate.label = "allow")
    knitr::knit(text = readLines(file), envir = list2env(list(params = params)), quiet = TRUE)
  }
  round <- household_round()
  final <- withr::with_seed(1, final_weights(add_replicates(round$sample, 10), ~answered))
  final <- quietly(calibrate_weights(final, round$totals, round$children, bounds = c(0.2, 5), trim = 2))
  errors <- sampling_errors(~poor, final)
  whole <- knitted(final = final, errors = errors)
  said <- c("## Calibration", "logit", "Trimming", "10 sets", "nonresponse and calibration", "from the replicate")
  for (text in said) {
    expect_match(whole, text, fixed = TRUE)
  }
  for (table in list(errors, sampling_errors(~poor, final, compare = ~urban))) {
    alone <- knitted(errors = table)
    expect_identical(unlist(regmatches(alone, gregexpr("## [A-Z][a-z ]+", alone))), "## Sampling errors")
    expect_no_match(alone, "example|drawn in stages|Error")
  }
})

test_that("the appendix shows a comparison's assumptions and power", {
  arms <- data.frame(arm = c("programme", "comparison"), mean = 0.4, delta = 0.1, size = 1e5)
  targets <- data.frame(domain = "arm", impact = 0.1, overlap = 1, persistence = 0.7)
  plan <- plan_survey(from_table(arms, ~arm, ~arm), targets = targets, fixed = c(n = 20))
  shown <- design_tables(plan)$comparisons
  expect_equal(unlist(shown[c("Size", "Persistence", "PSUs revisited (%)")], use.names = FALSE), c(0.1, 0.7, 100))
  expect_equal(shown$`Power (%)`, round(100 * plan$comparisons$power))
})
