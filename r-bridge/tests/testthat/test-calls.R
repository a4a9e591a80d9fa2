test_that("the lecture's index is the one that tapply gives", {
  tows <- example_data("lecture")
  expected <- weighted.mean(tapply(tows$catch, tows$stratum, mean), tapply(tows$area, tows$stratum, mean))
  expect_equal(stratified_index(tows)$table$index, expected, tolerance = 1e-14)
  expect_equal(round(expected, 5L), 16.67368)
})

test_that("whole numbers need no L, and fractions are not truncated", {
  boot <- function(replicates) stratified_index(two_years(), interval = "bootstrap", replicates = replicates, seed = 1)
  expect_identical(boot(200), boot(200L))
  expect_error(boot(200.5), "whole number", class = "pyfishidx_input_error")
})

test_that("names and factors on a plain argument are ignored", {
  expect_identical(
    stratified_index(two_years(), catch = factor("catch"), level = c(high = 0.9), by = character()),
    stratified_index(two_years(), level = 0.9, by = list())
  )
})

test_that("faults are classed conditions with Python's words", {
  error <- tryCatch(do.call(stratified_index, list(two_years(), catch = "cacth")), error = identity)
  expect_s3_class(error, c("pyfishidx_input_error", "pyfishidx_error", "error", "condition"), exact = TRUE)
  expect_match(conditionMessage(error), "^tows has no column 'cacth'. Did you mean 'catch'")
  expect_identical(conditionCall(error), quote(stratified_index()))
  expect_error(stratified_index(), "needs the argument tows", class = "pyfishidx_input_error")
  expect_error(stratified_index(two_years(), effort = NA), "effort holds NA", class = "pyfishidx_input_error")
  expect_error(stratified_index(mean), "class 'function'", class = "pyfishidx_input_error")
  expect_error(stratified_index(two_years()[0L, ]), "empty", class = "pyfishidx_input_error")
  expect_error(stratified_index(1:3), "data frame", class = "pyfishidx_input_error")
})

test_that("a warning is raised each time, and is also a note", {
  for (attempt in 1:2) {
    warned <- expect_warning(index <- stratified_index(two_years()[1:6, ]), class = "pyfishidx_data_warning")
    expect_true(conditionMessage(warned) %in% index$notes)
  }
})

test_that("formulas cross as one line of text", {
  expect_identical(echo(catch ~ factor(year) + `tow depth`), "catch ~ factor(year) + `tow depth`")
  expect_identical(echo(~ poly(depth, 2L) + I(x * 0.1)), "~poly(depth, 2) + I(x * 0.1)")
  terms <- paste0("covariate_", 1:200)
  expect_identical(echo(reformulate(terms, "y")), paste("y ~", paste(terms, collapse = " + ")))
})

test_that("a path is read from R's working directory, whatever its letters", {
  old <- setwd(tempdir())
  on.exit(setwd(old))
  file <- rawToChar(charToRaw("tr\u00e5l.csv"))
  write.csv(two_years(), file)
  expect_identical(stratified_index(file)$table, stratified_index(two_years())$table)
})
