areas <- toy_areas()
listing <- toy_listing(areas)

test_that("a plan's PSUs and takes are drawn, and certain PSUs give more", {
  s <- draw_sample(listing, plan = toy_area_plan())
  psus <- s[!duplicated(s$.psu), ]
  expect_equal(c(table(psus$region)), c(North = 6, "South East" = 4))
  expect_equal(psus$area[psus$.certain], c("001", "025"))
  interval <- as.vector(tapply(areas$households[-c(1, 25)], areas$region[-c(1, 25)], sum)) / c(5, 3)
  expect_equal(attr(s, "selection")$interval, interval)
  usual <- ifelse(psus$.certain, round(5 * psus$.psu_size / interval[psus$.stratum]), 5)
  expect_equal(tabulate(s$.psu), pmin(usual, psus$.psu_size))
  expect_equal(sum(s$.weight), nrow(listing))
})

test_that("each element is drawn with the chance that its weight states, in three stages, sorted or not", {
  withr::local_seed(1)
  d <- toy_frame(elements = c(2, 3, 4, 20))
  d$row <- seq_len(nrow(d))
  d$mos <- ifelse(d$psu == 1, 40, d$psu)
  design <- data.frame(stratum = 1:3, m = c(3, 2, 4), n = 2, q = c(2, 3, 1))
  plan <- hand_plan(design, cluster = ~ psu / ssu, strata = ~stratum, size = list(~mos, "count"))
  for (order in list(NULL, ~ mos + ssu + x)) {
    draws <- replicate(300, draw_sample(d, plan = plan, order = order)[c("row", ".weight")], simplify = FALSE)
    draws <- do.call(rbind, draws)
    chance <- 1 / tapply(draws$.weight, draws$row, mean)
    z <- (table(draws$row) / 300 - chance) / sqrt(pmax(chance * (1 - chance), 1e-9) / 300)
    expect_length(z, nrow(d))
    expect_lt(max(abs(z)), 4.5)
    expect_lt(abs(mean(z^2) - 1), 0.4)
  }
})

test_that("`order` sorts the stage in which it varies", {
  withr::local_seed(2)
  d <- data.frame(psu = rep(1:20, each = 12), side = rep(1:2, 10, each = 12), sex = 1:2)
  plan <- hand_plan(data.frame(m = 4, n = 4), cluster = ~psu)
  for (i in 1:10) {
    s <- draw_sample(d, plan = plan, order = ~ side + sex)
    expect_equal(as.vector(table(s$side)), c(8, 8))
    expect_true(all(table(s$.psu, s$sex) == 2))
  }
})

test_that("a plan from allocate_sample() shares its PSUs among strata, and each group gets its own sizes", {
  pop <- survey_data("apipop")
  pop$side <- ifelse(pop$dnum %% 3 == 0, "east", "west")
  pop$band <- pop$dnum %% 5
  parts <- frame_components(~api00, pop, ~dnum, strata = ~band)
  plan <- allocate_sample(parts, c(500, 20), budget = 1e6, fixed = c(m = 41, n = 3))
  expect_caution(s <- draw_sample(pop, plan = plan), "smaller than the take")
  expect_equal(max(s$.psu), 41)
  shares <- 41 * prop.table(table(pop$band[!duplicated(pop$dnum)]))
  expect_lt(max(abs(attr(s, "selection")$m - shares)), 1)

  plan <- allocate_sample(frame_components(~api00, pop, ~dnum, "count", ~band, by = ~side), c(500, 20), cv = 0.02)
  s <- draw_sample(pop, plan = plan)
  expect_equal(as.vector(table(s$side[!duplicated(s$.psu)])), plan$design$m)
  usual <- s[!s$.certain, ]
  expect_equal(as.vector(tapply(ave(usual$.psu, usual$.psu, FUN = length), usual$side, max)), plan$design$n)
  expect_equal(as.vector(tapply(s$.weight, s$side, sum)), as.vector(table(pop$side)))
})

test_that("PSUs are shared in proportion, within each stratum's limits", {
  expect_equal(share_psus(20, c(50, 30, 20), c(99, 99, 99)), c(10, 6, 4))
  expect_equal(share_psus(20, c(50, 49, 1), c(3, 99, 99)), c(3, 15, 2))
  expect_equal(share_psus(4, c(50, 49, 1), c(9, 9, 9)), c(2, 1, 1))
  expect_refusal(share_psus(2, c(50, 49, 1), c(9, 9, 9)), "2 PSUs for 3 strata")
})

test_that("a plan that does not know its columns is told them", {
  stored <- readRDS(test_path("stored", "0.1.0.rds"))
  pupils <- data.frame(school = rep(1:500, each = 40))
  for (entry in Filter(function(entry) inherits(entry$result, "stage_plan"), stored)) {
    expect_refusal(draw_sample(pupils, plan = entry$result), "cluster = ~psu")
    s <- quietly(draw_sample(pupils, ~school, plan = entry$result))
    expect_equal(max(s$.psu), min(500, entry$result$design$m))
  }
  renamed <- stats::setNames(listing, toupper(names(listing)))
  expect_equal(
    withr::with_seed(1, draw_sample(renamed, ~AREA, strata = ~REGION, plan = toy_area_plan()))$HOUSE,
    withr::with_seed(1, draw_sample(listing, plan = toy_area_plan()))$house
  )
})

test_that("a frame that does not fit the plan is refused, or gets a warning", {
  plan <- toy_area_plan()
  expect_refusal(draw_sample(listing, plan), "by name")
  expect_refusal(draw_sample(listing, n = 3, plan = plan), "`plan` or `n`")
  expect_refusal(draw_sample(listing, plan = as.list(plan$design)), "must come from")
  expect_refusal(draw_sample(listing, ~ area / house, plan = plan), "2 stages")
  expect_refusal(draw_sample(listing[listing$region == "North", ], plan = plan), "nothing to draw.*\"South East\"")
  expect_refusal(draw_sample(transform(listing, region = sub("No", "Fo", region)), plan = plan), "\"Forth\".*lacks")
  expect_refusal(draw_sample(transform(listing, region = replace(region, 4, NA)), plan = plan), "row 4")
  expect_caution(draw_sample(listing, plan = plan, size = NULL), "precision")
  expect_caution(s <- draw_sample(listing, plan = toy_area_plan(m = c(3, 17))), "\"South East\" \\(17 against 16")
  expect_equal(max(s$.psu), 19)
})

test_that("bad input to the field functions gets our own error or warning", {
  expect_survives_bad_input(field_calls())
})
