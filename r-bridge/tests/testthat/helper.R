echo <- function(x) {
  pyfishidx:::call_python("echo", list(x = x))
}

expect_survives <- function(x) {
  testthat::expect_true(identical(echo(x), x))
}

two_years <- function() {
  data.frame(
    year = rep(c(2001, 2002), each = 4), stratum = c("a", "a", "b", "b"), area = c(1, 1, 3, 3),
    catch = c(0, 2, 4, 8, 1, 5, 10, 20)
  )
}
