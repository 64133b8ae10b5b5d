areas <- toy_areas()
listing <- toy_listing(areas)
listing$segment <- LETTERS[1 + listing$house %% 3 + (listing$house %% 7 == 0)]
chosen <- withr::with_seed(1, draw_psus(areas, toy_area_plan(), order = ~height))
counts <- data.frame(area = chosen$area, listed = chosen$households)
seeded <- function(expr) withr::with_seed(2, suppressMessages(expr))
sketch_of <- function(ids) {
  sketch <- aggregate(list(dwellings = listing$house), listing[c("area", "segment")], length)
  sketch$dwellings <- sketch$dwellings + 3 * (sketch$segment == "A")
  sketch[sketch$area %in% ids, ]
}
roster_of <- function(homes) {
  roster <- homes[rep(seq_len(nrow(homes)), homes$house %% 4), c("area", "house")]
  cbind(roster, age = 20 + 10 * sequence(homes$house %% 4))
}

test_that("segments, households and one adult in each give unbiased totals", {
  withr::local_seed(1)
  sketch <- sketch_of(areas$area[areas$households > 20])
  roster <- roster_of(listing)
  totals <- replicate(150, quietly({
    segments <- draw_segments(sketch, draw_psus(areas, toy_area_plan()), size = ~dwellings)
    homes <- draw_elements(listing, segments)
    adults <- draw_members(roster, homes)
    c(sum(homes$.weight * homes$y), sum(adults$.weight), sum(adults$.weight * adults$age))
  }))
  expect_averages(totals, c(sum(listing$y), nrow(roster), sum(roster$age)))
})

test_that("a segment's chance follows its size, and enters the weight", {
  sketch <- sketch_of(c("001", "025"))
  segments <- seeded(draw_segments(sketch, chosen, ~dwellings))
  cut <- segments$area %in% sketch$area
  expect_equal(is.na(segments$segment), !cut)
  expect_equal(segments$.segment_prob, ifelse(cut, segments$dwellings / (chosen$households + 3), 1))
  expect_equal(seeded(draw_segments(sketch[8:1, ], chosen, ~dwellings)), segments)
  s <- seeded(draw_elements(listing, segments))
  expect_equal(unique(s$segment[s$area == "001"]), segments$segment[segments$area == "001"])
  expect_equal(s$.weight, s$.psu_size / s$.taken / s$.psu_prob / s$.segment_prob)

  own <- merge(listing, segments[c("area", ".segment_prob")])
  own <- own[own$.segment_prob == 1 | paste(own$area, own$segment) %in% paste(segments$area, segments$segment), ]
  own <- transform(own[order(own$house), ], share = ifelse(.segment_prob < 1, .segment_prob, NA), .segment_prob = NULL)
  expect_equal(seeded(draw_elements(own, chosen, segment = ~share))$.weight, s$.weight)
  merged <- merge(own, segments[c("area", ".segment_prob")])
  expect_equal(seeded(draw_elements(merged, chosen))$.weight, s$.weight)
  expect_refusal(draw_elements(own, chosen, segment = ~ 100 * share), "at most 1")
  expect_refusal(draw_elements(own, segments, segment = ~ share / 2), "differs")

  batches <- draw_segments(sketch_of("025"), draw_segments(sketch_of("001"), chosen))
  expect_equal(batches$.segment_prob, ifelse(cut, 0.25, 1))
  expect_equal(is.na(batches$segment), !cut)
  expect_refusal(draw_segments(sketch, segments), "already been drawn")
  expect_refusal(draw_segments(sketch[c(1:8, 1), ], chosen), "repeats within a PSU")
  expect_refusal(draw_segments(transform(sketch, dwellings = 0), chosen, ~dwellings), "positive")
})

test_that("one whole class is drawn in each school, in either of two ways", {
  schools <- draw_psus(areas, cluster = ~area, psu_size = ~households, m = 8, n = Inf)
  classes <- draw_segments(sketch_of(schools$area)[1:2], schools)
  three <- draw_psus(areas, cluster = ~ area / segment, psu_size = ~households, m = 4, n = 1, q = Inf)
  for (s in quietly(list(draw_elements(listing, classes), draw_elements(listing, three, n = 1)))) {
    expect_setequal(s$house, listing$house[paste(listing$area, listing$segment) %in% paste(s$area, s$segment)])
    expect_equal(nrow(unique(s[c("area", "segment")])), max(s$.psu))
    expect_equal(s$.weight * s$.psu_prob, as.vector(table(sketch_of(areas$area)$area)[s$area]))
  }
})

test_that("counts give the lines that the whole listing gives", {
  s <- seeded(draw_elements(counts, chosen, count = ~listed))
  whole <- seeded(draw_elements(transform(listing, line = sequence(areas$households)), chosen))
  expect_equal(s$.line, whole$line)
  shared <- intersect(names(s), names(whole))
  expect_equal(s[shared], whole[shared])
  expect_true(all(c("region", ".weight") %in% shared))
  stepped <- draw_elements(counts, chosen, ~.line, ~listed)
  expect_lte(diff(range(diff(stepped$.line[stepped$area == "001"]))), 1)
  expect_refusal(draw_elements(counts[c(1:10, 3), ], chosen, count = ~listed), "rows 3, 11")
  expect_refusal(draw_elements(counts, chosen, count = ~ listed / 7), "whole number")
})

test_that("empty PSUs are told from those that were not visited, however they go missing", {
  north <- which(chosen$region == "North" & !chosen$.certain)
  counts$listed[north[2:3]] <- c(0, NA)
  expect_caution(s <- seeded(draw_elements(counts, chosen, count = ~listed)), chosen$area[north[3]])
  first <- s[s$region == "North" & !duplicated(s$.psu), ]
  size <- sum(areas$households[1:24])
  expect_equal(sort(first$.rank), c(0, 1, 3, 4))
  expect_equal(unique(first$.stratum_ranks), 4)
  final <- final_weights(s, ~TRUE)
  expect_equal(unique(final$.psu_factor), c(size / (size - chosen$.interval[1]), 1))
  fared <- design_tables(final = final)$response[1, c("PSUs chosen", "Empty", "Not visited")]
  expect_equal(unlist(fared, use.names = FALSE), c(6, 1, 1))

  rest <- counts[-north[2:3], ]
  named <- quietly(seeded(draw_elements(rest, chosen, count = ~listed, empty = as.numeric(chosen$area[north[2]]))))
  expect_equal(named, s)
  merged <- merge(chosen, counts[-north[3], ])
  expect_caution(again <- seeded(draw_elements(merged, merged, count = ~listed)), "lacks 1 PSU")
  expect_equal(again[names(s)], s, ignore_attr = TRUE)
  expect_refusal(draw_elements(rest, chosen, count = ~listed, empty = "001"), "has elements")
  expect_refusal(draw_elements(rest, chosen, count = ~listed, empty = "999"), "does not have")
  expect_caution(final_weights(quietly(draw_elements(counts[1:6, ], chosen, count = ~listed)), ~TRUE), "South East")
})

test_that("a listing far from the list gets a warning, unless all are off alike or it is a segment", {
  expect_silent(draw_elements(counts, chosen, count = ~ 5 * listed))
  counts$listed[counts$area == "001"] <- 40
  expect_caution(draw_elements(counts, chosen, count = ~listed), "PSU 001 has 40, not about 150")
  expect_silent(draw_elements(counts, chosen, count = ~listed, segment = ~ ifelse(area == "001", 0.25, 1)))
  counts$listed[counts$area == "001"] <- 500
  expect_caution(draw_elements(counts, chosen, count = ~listed), "PSU 001 has 500")
})

test_that("members get their element's weight, times the people there over those drawn", {
  homes <- seeded(draw_elements(listing, chosen))
  roster <- roster_of(homes)
  expect_message(adults <- draw_members(roster, homes, n = 2), "nobody in")
  people <- homes$house %% 4
  expect_equal(adults$house, rep(homes$house, pmin(people, 2)))
  expect_equal(adults$.weight, rep(homes$.weight * pmax(people / 2, 1), pmin(people, 2)))
  expect_equal(adults$.member_count, adults$house %% 4)
  expect_equal(nrow(seeded(draw_members(roster, homes, Inf))), nrow(roster))
  expect_equal(seeded(draw_members(merge(roster, homes), homes))$age, seeded(draw_members(roster, homes))$age)
  expect_refusal(draw_members(roster, adults), "one row for each element")
  expect_refusal(draw_members(roster[-2], homes), "element = ~household")
})

test_that("each step gives the same after CSV, Stata and SPSS files and shuffles", {
  sketch <- sketch_of(c("001", "025"))
  steps <- function(file) {
    segments <- seeded(draw_segments(file(sketch), file(chosen), ~dwellings))
    homes <- seeded(draw_elements(listing, file(segments)))
    adults <- seeded(draw_members(file(roster_of(listing)), file(homes)))
    numbers <- c("house", "age", ".weight", ".psu", ".rank", ".segment_prob", ".member_prob")
    c(lapply(adults[numbers], as.numeric), list(as.character(adults$region), as.character(adults$.design)))
  }
  for (kind in file_kinds()) {
    expect_equal(steps(function(table) after_file(table, kind)), steps(identity))
  }
  expect_lte(max(nchar(names(plain_names(list2DF(as.list(stats::setNames(nm = names(column_kinds)))))))), 32)
  expect_refusal(draw_elements(listing, cbind(chosen, svy_psu = 1)), "both `.psu` and `svy_psu`")
})

test_that("a table of chosen PSUs without the newer columns still gives its sample", {
  old <- chosen[c(names(areas), ".stratum", ".psu", ".psu_prob", ".certain", ".take", ".interval", ".start")]
  old$.id <- "area"
  kept <- c("house", ".weight", ".rank", ".stratum_ranks")
  most <- listing[listing$area != chosen$area[!chosen$.certain][1], ]
  s <- quietly(seeded(draw_elements(most, old)))
  new <- quietly(seeded(draw_elements(most, chosen)))
  expect_equal(s[kept], new[kept])
  expect_equal(final_weights(s, ~TRUE)$.psu_factor, final_weights(new, ~TRUE)$.psu_factor, tolerance = 0.01)
})

test_that("bad input to the later steps gets our own error or warning", {
  expect_survives_bad_input(draw_calls())
})
