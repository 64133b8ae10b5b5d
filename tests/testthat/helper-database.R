# A connection that closes with the calling test.
connect_to <- function(engine, user = "postgres", env = parent.frame()) {
  testthat::skip_if_not_installed("dbplyr")
  if (engine == "SQLite") {
    testthat::skip_if_not_installed("RSQLite")
    connection <- DBI::dbConnect(RSQLite::SQLite())
  } else if (engine == "DuckDB") {
    testthat::skip_if_not_installed("duckdb")
    # Not a suggested package, since it takes long to build.
    connection <- DBI::dbConnect(getExportedValue("duckdb", "duckdb")())
  } else {
    port <- Sys.getenv("SVYSTAGE_TEST_POSTGRES")
    testthat::skip_if(port == "", "SVYSTAGE_TEST_POSTGRES is not set")
    package <- Sys.getenv("SVYSTAGE_TEST_DRIVER", "RPostgreSQL")
    testthat::skip_if_not_installed(package)
    driver <- getExportedValue(package, c(RPostgreSQL = "PostgreSQL", RPostgres = "Postgres")[[package]])
    connection <- DBI::dbConnect(driver(), host = "127.0.0.1", port = port, user = user, dbname = "postgres")
  }
  withr::defer(try(suppressWarnings(DBI::dbDisconnect(connection)), silent = TRUE), env)
  connection
}

upload <- function(connection, data, name = "frame") {
  DBI::dbWriteTable(connection, name, data, overwrite = TRUE, row.names = FALSE)
  # dbplyr warns, once, that RPostgreSQL uses an old interface.
  suppressWarnings(dplyr::tbl(connection, name))
}

# Columns of every kind that a database frame may have. Values have few digits, so that any driver keeps them.
database_frame <- function() {
  d <- toy_frame(psus = 18)
  data.frame(
    stratum = c("north", "O'Brien; --", "west")[d$stratum], psu = (d$psu - 1L) %/% 3L, ssu = d$ssu, tract = d$psu,
    y = round(d$y * 64) / 64, count = as.integer(d$w * 1e8), age = as.integer(3 * d$w), owner = d$x > 0,
    kind = ifelse(d$x > 1, "it's", ifelse(d$x > 0, "b", "c")), gappy = replace(round(d$w), c(3, 40), NA),
    mos = d$psu + 10
  )
}

# Calls that must give the same result on `table` as on the data frame that it holds.
database_calls <- list(
  function(data) frame_components(~y, data, ~tract),
  function(data) frame_components(~ y + count + owner, data, ~ psu / ssu, "count", ~stratum, estimator = "total"),
  function(data) frame_components(~ kind + gappy + factor(age %/% 30), data, ~tract, ~mos, by = ~stratum, na.rm = TRUE),
  function(data) frame_components(~ log(y) + I(age > 40) + I(age / 7L) + I(count * count), data, ~tract),
  function(data) {
    # These PSUs cut across the strata, which a data frame would be warned of.
    data <- dplyr::select(data, -"stratum")
    frame_components(~ I(owner * y) + I((age > 30) + y^2) + I((y - 20) %% 3), data, ~ I(tract %/% 2))
  },
  function(data) frame_components(~ I(y + 1e12) + I(y + 1e10 * tract) + I(kind == "b"), data, ~ tract / ssu)
)

# Each number on its own, since the components differ by many orders of magnitude.
expect_same_components <- function(got, expected) {
  numeric <- vapply(expected, is.double, NA)
  testthat::expect_equal(attr(got, "about"), attr(expected, "about"))
  testthat::expect_equal(lapply(got[!numeric], as.character), lapply(expected[!numeric], as.character))
  values <- unlist(expected[numeric])
  testthat::expect_lte(max(abs(unlist(got[numeric]) - values) - 1e-9 * abs(values)), 0)
}
