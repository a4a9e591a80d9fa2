library(testthat)
library(pyfishidx)

test_check("pyfishidx")
