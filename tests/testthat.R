library(testthat)
library(svystage)

test_check("svystage")
