# Runs the database tests' calls on Spark in local mode, and compares them with a data frame.
# Needs Java, sparklyr and Spark: `pip install "pyspark==3.5.*"`, with SPARK_HOME set to that package's folder.
# sparklyr 1.9.3 needs a dbplyr before 2.6.
library(svystage)
source("tests/testthat/helper-data.R")
source("tests/testthat/helper-database.R")

# Spark writes its metastore and logs to the working directory.
setwd(tempdir())
config <- sparklyr::spark_config()
config$spark.ui.enabled <- "false"
config$spark.driver.bindAddress <- "127.0.0.1"
config$spark.driver.host <- "127.0.0.1"
config$spark.sql.shuffle.partitions.local <- 2
spark <- sparklyr::spark_connect("local[2]", config = config)

d <- database_frame()
table <- sparklyr::copy_to(spark, d, "frame")
for (call in database_calls) {
  expect_same_components(call(table), call(d))
}
expect_same_components(database_calls[[1]](dplyr::filter(table, age > 20)), database_calls[[1]](d[d$age > 20, ]))
known <- function(data) from_frame(~ ratio(y * owner, owner) + ratio(y, age) + kind, data, ~tract, ~stratum)$estimates
testthat::expect_equal(known(table), known(d), tolerance = 1e-9)
cat(sprintf(
  "%d calls agree to 1e-9 on Spark %s, with sparklyr %s\n",
  length(database_calls) + 2, sparklyr::spark_version(spark), utils::packageVersion("sparklyr")
))

# Some versions of the driver mangle a quote, and then the call must be refused.
quoted <- function(data) frame_components(~ I(kind %in% c("b", "it's")), data, ~tract)
tryCatch(expect_same_components(quoted(table), quoted(d)), svystage_error = function(error) {
  testthat::expect_match(conditionMessage(error), "sends to the database as")
  cat("Refused:", conditionMessage(error), "\n")
})
in_sql <- frame_components(~ I(kind == "b" | kind == dbplyr::sql("\"it's\"")), table, ~tract)
testthat::expect_equal(in_sql$delta, quoted(d)$delta, tolerance = 1e-9)

sparklyr::spark_disconnect(spark)
testthat::expect_error(database_calls[[1]](table), "connection to the database was lost", class = "svystage_error")
