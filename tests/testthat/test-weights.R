field <- toy_fieldwork()
s <- field$sample
weigh <- function(sample = s, ...) final_weights(sample, ~ result == 1, ~ result != 5, ...)

test_that("the factors follow their definitions", {
  chosen <- field$chosen
  stands_for <- chosen$households / chosen$.psu_prob
  reached <- stands_for * (chosen$area != field$lost)
  psu_factor <- c(tapply(stands_for, chosen$region, sum) / tapply(reached, chosen$region, sum))
  expect_gt(psu_factor[["North"]], 1)
  weight <- s$.weight * psu_factor[s$region]
  for (by in list(NULL, ~ I(height > 0.5), ~1)) {
    class <- if (is.null(by)) s$region else rep_len(eval(by[[2]], s), nrow(s))
    total <- function(codes) ave(weight * (s$result %in% codes), class, FUN = sum)
    response <- (total(1:2) + total(NA) * total(1:2) / total(c(1, 2, 5))) / total(1)
    final <- weigh(by = by)
    kept <- which(s$result == 1)
    expect_identical(final$house, s$house[kept])
    expect_equal(final$.base_weight, s$.weight[kept])
    expect_equal(final$.psu_factor, psu_factor[s$region][kept], ignore_attr = TRUE)
    expect_equal(final$.response_factor, response[kept], ignore_attr = TRUE)
    expect_equal(final$.weight, (weight * response)[kept], ignore_attr = TRUE)
  }
  expect_equal(weigh(normalise = TRUE)$.weight, field$final$.weight / mean(field$final$.weight))
})

test_that("files, merges and shuffles change nothing", {
  withr::local_seed(1)
  numbers <- c(".weight", ".psu_factor", ".resolved", ".rank", ".stratum_drawn")
  for (back in through_files(s[names(s) != "result"])) {
    final <- weigh(merge(back, s[c("house", "result")]))
    expect_equal(final[order(final$house), numbers], field$final[order(field$final$house), numbers], ignore_attr = TRUE)
  }
})

test_that("members get a second factor, and the PSU factor only once", {
  withr::local_seed(2)
  households <- field$final
  roster <- data.frame(house = rep(households$house, 2), answered = runif(2 * nrow(households)) < 0.8)
  for (people in list(draw_members(roster, households), merge(households, roster))) {
    final <- expect_silent(final_weights(people, ~answered))
    expect_equal(rowsum(final$.weight, final$region), 2 * rowsum(households$.weight, households$region))
    expect_equal(final$.weight, final$.base_weight * final$.psu_factor * final$.response_factor)
  }
})

test_that("in the variance, a PSU that refuses is as if it were lost, and a vacant one as if it were empty", {
  areas <- toy_areas()
  listing <- toy_listing(areas)
  chosen <- withr::with_seed(3, draw_psus(areas, cluster = ~area, psu_size = ~1, m = 9, n = 4, order = ~height))
  whole <- withr::with_seed(4, quietly(draw_elements(listing, chosen)))
  gone <- whole$.rank == 2
  se <- function(data, ...) sampling_errors(~y, data, estimator = "total", ...)$se
  refused <- final_weights(whole, ~ .rank != 2)
  expect_equal(unique(refused$.rank), 1:8)
  by_hand <- transform(whole[!gone, ], .weight = refused$.weight, .rank = .rank - (.rank > 2), .stratum_ranks = 8)
  expect_equal(se(refused, pairs = TRUE), quietly(se(by_hand, pairs = TRUE)))
  expect_equal(se(refused), quietly(se(by_hand[!grepl("rank|design|fieldwork", names(by_hand))])))
  vacant <- final_weights(whole, ~ .rank != 2, ~ .rank != 2)
  expect_equal(se(vacant), se(transform(whole, y = y * !gone)))
})

test_that("what weights cannot make up for is named", {
  warns <- function(call, text) expect_warning(call, text, class = "svystage_warning")
  warns(final_weights(s, ~ region == "North"), "no respondent in stratum \"South East\".*about [0-9]+%")
  warns(final_weights(s, ~ region == "North", by = ~1), "no respondent in stratum \"South East\"")
  warns(final_weights(s, ~ !poor, by = ~poor), "no respondent in class \"TRUE\"")
  warns(final_weights(s, ~ region == "North" | .element %% 3 == 0), "response factor is above 2 in stratum \"South")
  warns(weigh(s[s$.psu != s$.psu[nrow(s)], ][-1, ]), "1 PSU and 1 element.*all.x")
  north <- quietly(draw_elements(toy_listing(field$areas[1:24, ]), field$chosen))
  share <- round(100 * sum(field$areas$households[25:40]) / sum(field$areas$households))
  warns(final_weights(north, ~TRUE), sprintf("No PSU was visited in stratum \"South East\".*about %d%%", share))
})

test_that("results that cannot be read are refused", {
  expect_refusal(final_weights(s, ~result), "Write a comparison")
  expect_refusal(final_weights(s, ~ result == 1, ~ result == 5), "`eligible` is FALSE")
  expect_refusal(final_weights(s, ~ result == 7), "TRUE in no row")
  expect_refusal(weigh(by = ~result), "missing")
  expect_refusal(weigh(merge(s, s[c("house", ".fieldwork")], by = "house")), "A merge seems")
  expect_message(final_weights(s, ~ result == 1), "missing in rows", class = "svystage_message")
})
