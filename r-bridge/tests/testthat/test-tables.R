test_that("NA of every type, and the text NA, survive", {
  expect_survives(data.frame(
    double = c(1.5, NA, -Inf, 1e-310),
    integer = c(.Machine$integer.max, NA, -.Machine$integer.max, 0L),
    logical = c(TRUE, NA, FALSE, TRUE),
    text = c("NA", NA, "", " a\n"),
    factor = factor(c("NA", NA, "z", "z"), c("z", "unused", "NA")),
    ordered = ordered(c("low", NA, "high", "low"), c("low", "high")),
    date = as.Date(c("1899-12-31", NA, "2024-02-29", "9999-12-31")),
    time = .POSIXct(c(-1e9, NA, 1710057600.25, 0), "America/St_Johns")
  ))
})

test_that("empty tables and columns of nothing but NA keep their types", {
  table <- data.frame(
    a = NA_real_, b = NA_integer_, c = NA, d = NA_character_, e = factor(NA), f = as.Date(NA),
    g = .POSIXct(NA_real_, "UTC")
  )
  expect_survives(table)
  expect_survives(table[0L, ])
  expect_identical(dim(echo(table[0L])), c(1L, 0L))
  expect_identical(dim(echo(data.frame())), c(0L, 0L))
})

test_that("NaN is missing, and so is a factor's NA level", {
  expect_true(identical(echo(data.frame(x = NaN))$x, NA_real_))
  expect_identical(echo(data.frame(x = addNA(factor(c("a", NA)))))$x, factor(c("a", NA)))
})

test_that("repeated and distinct text both survive at length", {
  expect_survives(data.frame(id = paste0("t\u00f8w", 1:30000), ship = c("a", "\u00e5", NA)))
})

test_that("names are kept as they are", {
  table <- data.frame(1, 2, 3, 4, row.names = "first")
  names(table) <- c("a", "a", "", "two words")
  expect_survives(table)
})

test_that("text in any encoding survives, also in the C locale", {
  own <- Sys.getlocale("LC_CTYPE")
  on.exit(Sys.setlocale("LC_CTYPE", own))
  for (locale in c(own, "C")) {
    Sys.setlocale("LC_CTYPE", locale)
    utf8 <- c("\u00c5lesund", "\u9c48", "\U0001f41f")
    latin <- iconv(utf8[1L], "UTF-8", "latin1")
    unmarked <- rawToChar(charToRaw(utf8[2L]))
    table <- data.frame(text = c(latin, unmarked, utf8[3L]), code = structure(1L, levels = latin, class = "factor"))
    names(table)[1L] <- latin
    back <- echo(table)
    expect_identical(back[[1L]], utf8)
    expect_identical(Encoding(back[[1L]]), rep("UTF-8", 3L))
    expect_identical(c(names(back)[1L], levels(back$code)), utf8[c(1L, 1L)])
    expect_identical(gsub("`", "", echo(call("~", as.name(unmarked)))), "~\u9c48")
  }
})

test_that("invalid text is read as Latin-1, with a warning", {
  expect_warning(back <- echo(data.frame(x = rawToChar(as.raw(c(0xe5, 0x72))))), class = "pyfishidx_data_warning")
  expect_identical(back$x, "\u00e5r")
})

test_that("a time without a zone is in the session's", {
  old <- Sys.getenv("TZ", NA)
  on.exit(if (is.na(old)) Sys.unsetenv("TZ") else Sys.setenv(TZ = old))
  Sys.setenv(TZ = "Pacific/Auckland")
  table <- data.frame(time = as.POSIXct("2024-01-01 00:30"))
  table$parts <- as.POSIXlt(table$time)
  expect_identical(echo(table)$time, as.POSIXct("2024-01-01 00:30", "Pacific/Auckland"))
  expect_identical(echo(table)$parts, echo(table)$time)
  expect_warning(back <- echo(data.frame(time = .POSIXct(5, "Nowhere"))), "Nowhere", class = "pyfishidx_data_warning")
  expect_identical(back$time, .POSIXct(5, "UTC"))
})

test_that("ids above 2^31 stay exact", {
  tows <- cbind(two_years(), id = 2^52 + 1:8)
  expect_identical(stratified_index(tows, tow = "id")$details$tows$id, tows$id)
  skip_if_not_installed("bit64")
  expect_survives(data.frame(id = bit64::as.integer64(c("9007199254740993", NA, "-9223372036854775807"))))
  tows$id <- bit64::as.integer64("3000000000") + 1:8
  expect_identical(stratified_index(tows, tow = "id")$details$tows$id, tows$id)
})

test_that("unusual columns do not stop a table", {
  table <- data.frame(scaled = I(matrix(c(1, 2))), time = as.difftime(c(30, 20), units = "mins"))
  table$pair <- cbind(x = 1:2, y = 3:4)
  table$cells <- list(c("a", "b"), NULL)
  table$inner <- data.frame(z = c(TRUE, NA))
  expected <- data.frame(
    scaled = c(1, 2), time = c(30, 20), pair.x = 1:2, pair.y = 3:4, cells = c("a, b", NA), inner.z = c(TRUE, NA)
  )
  expect_identical(echo(table), expected)
})

test_that("tibbles and data.tables give the same index, and are left as they were", {
  skip_if_not_installed("tibble")
  skip_if_not_installed("data.table")
  expected <- stratified_index(two_years())
  for (convert in list(tibble::as_tibble, data.table::as.data.table)) {
    tows <- convert(two_years())
    expect_identical(stratified_index(tows), expected)
    expect_equal(tows, convert(two_years()))
  }
})
