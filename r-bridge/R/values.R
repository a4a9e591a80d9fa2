# Tables, results and plain values to and from nodes. pyfishidx/r/values.py lists the kinds of node.

write_names <- function(names) {
  if (is.null(names)) node("null") else write_text(names)
}

read_names <- function(node) {
  if (kind_of(node) != "null") read_column(node)
}

# A matrix or a data frame inside a column becomes several columns, named as write.csv() names them.
flat_columns <- function(x) {
  columns <- lapply(seq_along(x), function(position) {
    column <- .subset2(x, position)
    if (!is.data.frame(column) && NCOL(column) == 1L) {
      return(stats::setNames(list(column), names(x)[position]))
    }
    parts <- flat_columns(as.data.frame(column))
    stats::setNames(parts, sprintf("%s.%s", names(x)[position], names(parts)))
  })
  do.call(c, columns)
}

write_table <- function(x) {
  columns <- flat_columns(x)
  labels <- .row_names_info(x, 0L)
  c(
    node("table", write_column(nrow(x)), write_names(names(columns)), write_names(if (is.character(labels)) labels)),
    lapply(unname(columns), write_column)
  )
}

read_frame <- function(node) {
  labels <- read_names(node[[4L]])
  structure(
    lapply(node[-(1:4)], read_column),
    names = read_names(node[[3L]]),
    class = "data.frame",
    row.names = if (is.null(labels)) .set_row_names(read_column(node[[2L]])) else labels
  )
}

write_list <- function(x) {
  c(node("list", write_names(names(x))), lapply(unname(unclass(x)), write_value))
}

write_vector <- function(x) {
  if (length(dim(x)) > 2L) {
    return(write_table(as.data.frame.table(x, responseName = "value", stringsAsFactors = FALSE)))
  }
  if (is.matrix(x)) {
    return(node("matrix", write_column(x), write_column(dim(x)), write_names(rownames(x)), write_names(colnames(x))))
  }
  node(if (inherits(x, "AsIs")) "array" else "vector", write_column(x), write_names(names(x)))
}

write_formula <- function(x) {
  lines <- deparse(x, width.cutoff = 500L, backtick = TRUE, control = NULL)
  node("formula", write_text(paste(trimws(lines), collapse = " ")))
}

write_result <- function(x) {
  is_index <- inherits(x, "pyfishidx_index")
  fields <- list(
    table = x[["table"]], details = x[["details"]], notes = I(as.character(x[["notes"]])), meta = x[["meta"]],
    is_index = is_index, covariance = if (is_index) unname(aligned_covariance(x))
  )
  node("result", write_list(fields))
}

writers <- list(
  pyfishidx_result = write_result,
  pyfishidx_whole = function(x) node("whole", charToRaw(x)),
  pyfishidx_serialized = function(x) node("serialized", unclass(x)),
  data.frame = write_table,
  POSIXlt = function(x) write_vector(as.POSIXct(x)),
  ArrowTabular = function(x) write_table(as.data.frame(x)),
  RecordBatchReader = function(x) write_table(as.data.frame(x)),
  nanoarrow_array = function(x) write_table(as.data.frame(x)),
  nanoarrow_array_stream = function(x) write_table(as.data.frame(x))
)

write_value <- function(x) {
  known <- intersect(class(x), names(writers))
  if (length(known)) {
    writers[[known[1L]]](x)
  } else if (is.null(x)) {
    node("null")
  } else if (is.atomic(x)) {
    write_vector(x)
  } else if (is.list(x)) {
    write_list(x)
  } else if (is.language(x)) {
    write_formula(x)
  } else {
    fail(
      "input", "An R object of class '", class(x)[1L], "' cannot be passed to Python. ",
      "Data frames, results, formulas, vectors and lists of them can."
    )
  }
}

read_value <- function(node) {
  switch(kind_of(node),
    null = NULL,
    vector = read_column(node[[2L]]),
    array = I(read_column(node[[2L]])),
    list = stats::setNames(lapply(node[-(1:2)], read_value), read_names(node[[2L]])),
    table = read_frame(node),
    matrix = structure(read_column(node[[2L]]), dim = read_column(node[[3L]])),
    result = new_result(read_value(node[[2L]])),
    whole = structure(rawToChar(node[[2L]]), class = "pyfishidx_whole"),
    serialized = unserialize(node[[2L]])
  )
}

# For Python's from_r(), which raises a refusal as its own error.
export_value <- function(boxed) {
  tryCatch(write_value(boxed[[1L]]), pyfishidx_input_error = function(e) node("refused", charToRaw(e$message)))
}

# A path or a result stays what it is. An object of an assessment package crosses with all its attributes.
serialized <- function(x) {
  if (is.character(x) || inherits(x, "pyfishidx_result")) {
    return(x)
  }
  structure(serialize(x, NULL, version = 2L), class = "pyfishidx_serialized")
}

holds_integer64 <- function(x) {
  inherits(x, "integer64") || (is.list(x) && any(vapply(unclass(x), holds_integer64, NA)))
}

# Whoever passes bit64's ids gets them back as such, so that they merge.
long_integers <- function(arguments = NULL) {
  if (holds_integer64(arguments)) {
    "integer64"
  } else if (nzchar(system.file(package = "bit64"))) {
    "double_or_integer64"
  } else {
    "double_or_text"
  }
}
