test_that("a result survives Python, saveRDS and a .fishidx file", {
  index <- stratified_index(two_years())
  expect_s3_class(index, c("pyfishidx_index", "pyfishidx_result"), exact = TRUE)
  index$meta$odd <- list(
    nan = NaN, none = NULL, one = I("a"), float = 1, whole = 1L, empty = list(), several = c(1, Inf),
    mixed = list(1L, "a", NULL), mapping = stats::setNames(list(), character())
  )
  expect_survives(index)
  file <- tempfile()
  saveRDS(index, file)
  expect_true(identical(echo(readRDS(file)), index))
  expect_invisible(save_result(index, file))
  expect_true(identical(load(file), index))
  expect_identical(load(path = file), load(file))
  expect_error(load("absent.fishidx"), class = "pyfishidx_input_error")
})

test_that("load() still loads .RData as base R does", {
  file <- tempfile(fileext = ".RData")
  kept <- 1
  save(kept, file = file)
  rm(kept)
  inner <- function() {
    load(file)
    ls()
  }
  expect_identical(inner(), "kept")
  expect_false(exists("kept"))
  target <- new.env()
  expect_identical(expect_invisible(load(file = file, target)), "kept")
  expect_identical(target$kept, 1)
  connection <- gzfile(file)
  on.exit(close(connection))
  expect_output(load(connection, verbose = TRUE), "kept")
  expect_identical(kept, 1)
})

test_that("the covariance follows the table's rows", {
  index <- stratified_index(two_years())
  expect_identical(as.data.frame(index), index$table)
  expect_equal(diag(vcov(index)), stats::setNames(index$table$se^2, 2001:2002))
  turned <- index
  turned$table <- index$table[2:1, ]
  expect_identical(vcov(turned), vcov(index)[2:1, 2:1])
  expect_identical(vcov(echo(turned)), vcov(turned))
  turned$table$year <- 1:2
  expect_error(echo(turned), "no longer match", class = "pyfishidx_input_error")
  index$covariance <- NULL
  expect_error(vcov(echo(index)), "no covariance", class = "pyfishidx_input_error")
  index$table$se <- NULL
  expect_error(echo(index), "lacks se", class = "pyfishidx_input_error")
})

test_that("rescale() carries the covariance", {
  index <- stratified_index(two_years())
  scaled <- rescale(index, 2002)
  expect_equal(scaled$table$index, index$table$index / index$table$index[2L])
  expect_equal(vcov(scaled), vcov(index) / index$table$index[2L]^2)
  expect_equal(mean(rescale(index, "mean")$table$index), 1)
  expect_error(rescale(index$table, "mean"), class = "pyfishidx_input_error")
})

test_that("print and summary show the table, the notes and the method", {
  index <- stratified_index(two_years())
  index$notes <- "Look here."
  expect_output(print(index), "from stratified_index.*2002 +12\\.00.*Note: Look here.*Details: strata")
  expect_output(print(index, n = 1), "1 more row")
  expect_output(print(summary(index)), "Mean catch rates.*details\\$strata \\(4 rows\\)")
})

test_that("plot() draws on R's device, or writes a file", {
  index <- stratified_index(two_years())
  file <- tempfile(fileext = ".pdf")
  pdf(file)
  margins <- par("mar")
  expect_invisible(plot(index))
  expect_identical(par("mar"), margins)
  expect_error(plot(index, "pie"), "It has: index", class = "pyfishidx_input_error")
  dev.off()
  expect_length(grepRaw("/Subtype /Image", readBin(file, "raw", 1e7)), 1L)
  file <- tempfile(fileext = ".svg")
  plot(index, file = file)
  expect_match(readLines(file, 5L), "<svg", all = FALSE)
})

test_that("knitr shows a table, in which users' text stays text", {
  skip_if_not_installed("knitr")
  index <- stratified_index(cbind(two_years(), ship = "<b>*a*|b"), by = "ship")
  page <- knitr::knit(text = c("```{r, echo = FALSE}", "index", "```"), envir = environment(), quiet = TRUE)
  expect_match(page, "| 2002|&#60;b&#62;&#42;a&#42;&#124;b | 12.00|", fixed = TRUE)
})
