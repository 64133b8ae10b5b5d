# Files as people save them, read as people read them.
d <- toy_frame()[c("psu", "y")]
d$y <- round(d$y, 2)
expected <- tidy(frame_components(~y, d, ~psu))
from <- function(data, ...) tidy(frame_components(~y, data, ~psu, ...))

saved <- function(lines, encoding = "UTF-8", env = parent.frame()) {
  file <- withr::local_tempfile(.local_envir = env)
  writeLines(iconv(lines, "UTF-8", encoding), file, useBytes = TRUE)
  file
}

test_that("semicolons and decimal commas work when read as such, and are explained when not", {
  skip_if_not_installed("readr")
  file <- saved(c("psu;y", paste(d$psu, sub(".", ",", d$y, fixed = TRUE), sep = ";")))
  expect_equal(from(read.csv2(file)), expected)
  expect_equal(from(suppressMessages(readr::read_csv2(file, show_col_types = FALSE))), expected)
  expect_refusal(from(read.csv(file, sep = ";")), "decimal commas")
  expect_refusal(from(read.csv(saved(c("psu;y", paste(d$psu, d$y, sep = ";"))))), "semicolons")
  expect_refusal(from(read.csv(saved(c("psu;y", "1;2,5", "2;3,5")))), "semicolons")
  expect_refusal(from(suppressWarnings(readr::read_csv(file, show_col_types = FALSE))), "semicolons")
})

test_that("Latin-1 ids work whether or not their encoding is declared", {
  file <- saved(c("psu,y", paste0("Gen\u00e8ve ", d$psu, ",", d$y)), "latin1")
  expect_equal(from(read.csv(file, encoding = "latin1")), expected)
  undeclared <- read.csv(file, colClasses = c("character", "numeric"))
  expect_equal(from(undeclared), expected)
  undeclared$region <- undeclared$psu[match(d$psu %% 2 + 1, d$psu)]
  expect_output(print(allocate_sample(frame_components(~y, undeclared, ~psu, by = ~region), c(9, 1), cv = 0.1)), "ve 2")
})

test_that("ids that differ only in leading zeros stay apart as text", {
  skip_if_not_installed("readr")
  file <- saved(c("psu,y", paste0(strrep("0", d$psu), "1,", d$y)))
  expect_equal(from(readr::read_csv(file, show_col_types = FALSE)), expected)
})

test_that("empty rows are passed over, but a row that lacks only its id is named", {
  file <- saved(c("psu,y", paste(d$psu, d$y, sep = ","), ",", ","))
  expect_equal(from(read.csv(file)), expected)
  file <- saved(c("psu,y", paste(d$psu, d$y, sep = ","), ",1", ","))
  expect_refusal(from(read.csv(file), na.rm = TRUE), sprintf("missing ids \\(row %d\\)", nrow(d) + 1))
})

test_that("SPSS and Stata files work", {
  skip_if_not_installed("haven")
  file <- withr::local_tempfile()
  d$psu <- haven::labelled(d$psu, c(Capital = 1L))
  haven::write_dta(d, file)
  expect_equal(from(haven::read_dta(file)), expected)
  d <- d[c(1, seq_len(nrow(d))), ]
  d$y <- haven::labelled_spss(replace(d$y, 1, -9), c(Refused = -9), na_values = -9)
  haven::write_sav(d, file)
  expect_equal(from(haven::read_sav(file, user_na = TRUE), na.rm = TRUE)[names(expected)], expected)
})
