# A result is a plain list. It holds no Python object, so saveRDS() keeps it.

new_result <- function(fields) {
  if (!"covariance" %in% names(fields)) {
    return(structure(fields, class = "pyfishidx_result"))
  }
  if (!is.null(fields$covariance)) {
    dimnames(fields$covariance) <- rep(list(row_labels(fields$table)), 2L)
  }
  structure(fields, class = c("pyfishidx_index", "pyfishidx_result"))
}

# The year and the series of each row of an index: the columns before `index`.
row_labels <- function(table) {
  keys <- as.list(table)[seq_len(match("index", names(table), nomatch = 1L) - 1L)]
  make.unique(do.call(paste, c(unname(keys), sep = ":")))
}

# Users sort and subset x$table, and the covariance has to follow.
aligned_covariance <- function(x) {
  covariance <- x[["covariance"]]
  if (is.null(covariance)) {
    return(NULL)
  }
  rows <- match(row_labels(x[["table"]]), rownames(covariance))
  if (anyNA(rows) || !identical(length(rows), nrow(x[["table"]]))) {
    fail(
      "input", "The years or series of this index's table no longer match the names of its covariance. ",
      "Rename the rows of x$covariance too, or use as_index() on the table."
    )
  }
  if (identical(rows, seq_len(nrow(covariance)))) covariance else covariance[rows, rows, drop = FALSE]
}

vcov.pyfishidx_result <- function(object, ...) {
  covariance <- aligned_covariance(object)
  if (is.null(covariance)) {
    fail("input", "This result has no covariance: its method does not estimate one for it.")
  }
  covariance
}

as.data.frame.pyfishidx_result <- function(x, ...) {
  as.data.frame(x$table, ...)
}

rescale <- function(x, to) {
  call_python("rescale", environment())
}

save_result <- function(x, path) {
  call_python("save_result", environment())
}

starts_as_archive <- function(file) {
  # A pipe has no size, and must not be read twice.
  readable <- all(file.size(file) > 43, !dir.exists(file), file.access(file, 4L) == 0L)
  isTRUE(readable) && identical(readBin(file, "raw", 43L)[c(1:2, 31:43)], charToRaw("PKmanifest.json"))
}

is_saved_result <- function(file) {
  is.character(file) && length(file) == 1L &&
    (grepl("[.]fishidx$", file, ignore.case = TRUE, useBytes = TRUE) || starts_as_archive(file))
}

# This masks base::load(), so it takes the same arguments and hands on everything but a saved result.
load <- function(file = path, envir = parent.frame(), verbose = FALSE, path) {
  if (is_saved_result(file)) call_python("load", list(path = file)) else base::load(file, envir, verbose)
}
