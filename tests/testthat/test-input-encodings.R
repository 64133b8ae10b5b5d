# Text in any encoding and locale.
towns <- c("Bor", "\u00c9la", "eThekwini", "Gauteng", "S\u00e3o Tom\u00e9")
unmarked <- function(text, encoding) `Encoding<-`(iconv(text, "UTF-8", encoding), "unknown")
forms <- list(
  towns, iconv(towns, "UTF-8", "latin1"), unmarked(towns, "latin1"), unmarked(towns, "UTF-8"),
  `Encoding<-`(towns, "bytes")
)

areas_in <- function(names) {
  data.frame(region = rep(names, each = 40), district = names[1:200 %% 5 + 1], id = 1:200, size = 50 + 1:200 %% 37)
}
plan_in <- function(names, psus) {
  known <- from_table(data.frame(region = names, mean = 0.3, delta = 0.1), ~region, ~region, psus, ~size)
  plan_survey(known, c(500, 20), targets = data.frame(group = names[2], cv = 0.15))
}

test_that("text becomes UTF-8, and the caller's stays as it was", {
  for (form in forms) {
    before <- lapply(form, charToRaw)
    expect_identical(lapply(valid_text(form), charToRaw), lapply(towns, charToRaw))
    expect_identical(levels(valid_text(factor(form, form))), towns)
    expect_identical(lapply(form, charToRaw), before)
  }
  expect_identical(unaccented(c("\u017di\u017ekov", "\u0141\u00f3d\u017a", "\u00d8", NA)), c("zizkov", "lodz", "o", NA))
})

test_that("the same seed draws the same PSUs in any encoding and locale", {
  draw <- function(planned, listed) {
    plan <- plan_in(planned, areas_in(listed))
    expect_identical(plan$design$region, towns)
    expect_true(all(validUTF8(capture.output(print(plan)))))
    withr::with_seed(1, draw_psus(areas_in(listed), plan, ~id, order = ~district))$id
  }
  expected <- draw(towns, towns)
  for (i in seq_along(forms)) {
    expect_identical(draw(forms[[i]], rev(forms)[[i]]), expected)
    withr::with_locale(c(LC_CTYPE = "C", LC_COLLATE = "C"), expect_identical(draw(forms[[i]], forms[[3]]), expected))
  }
})

test_that("names that sort alike everywhere keep their order", {
  withr::local_seed(1)
  names <- unique(replicate(300, paste0(sample(LETTERS, 1), paste(sample(c(letters, 0:9, " "), 3), collapse = ""))))
  expect_identical(order_names(list(list(values = names))), order(names, method = "radix"))
})

test_that("columns are found, and results are valid text, whatever the file's encoding", {
  skip_if_not(l10n_info()[["UTF-8"]])
  d <- toy_frame()
  d$kind <- forms[[3]][seq_len(nrow(d)) %% 5 + 1]
  d$level <- factor(d$kind, forms[[3]])
  names(d)[1:2] <- c(unmarked("r\u00e9gion", "latin1"), "\ufeffpsu")
  known <- from_frame(~kind, d, ~psu, strata = as.formula("~`r\u00e9gion`"), domains = ~level)
  expect_identical(unique(known$estimates$variable), paste0("kind", towns))
  expect_identical(unique(known$estimates$group), c("all", towns))
  expect_named(coef(kalton_lm(y ~ level, d, ~psu)), c("(Intercept)", paste0("level", towns[-1])))
  expect_refusal(from_frame(~y, d, ~psu, strata = ~region), "Did you mean `r\u00e9gion`")
})

test_that("an accent that is stored apart from its letter matches, but a missing one does not", {
  id <- id_column(c("E\u0301la", "Sao Tome", "Bor"), "strata", "`x`")
  expect_caution(position <- match_keys(list(id), list(towns), "the plan"), "accents")
  expect_identical(position, c(2L, NA, 1L))
})
