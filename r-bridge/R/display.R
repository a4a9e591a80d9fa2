title_of <- function(x) {
  kind <- if (inherits(x, "pyfishidx_index")) "Abundance index" else "Result"
  paste(c(kind, x$meta[["method"]]), collapse = " from ")
}

first_rows <- function(table, n) {
  table[seq_len(min(n, nrow(table))), , drop = FALSE]
}

rows_left <- function(table, n) {
  if (nrow(table) > n) sprintf("... and %s more rows in $table.", format(nrow(table) - n, big.mark = ","))
}

write_wrapped <- function(text) {
  if (length(text)) writeLines(strwrap(text, exdent = 2L))
}

print_table <- function(x, n, ...) {
  writeLines(title_of(x))
  print(first_rows(x$table, n), row.names = FALSE, ...)
  write_wrapped(c(rows_left(x$table, n), sprintf("Note: %s", x$notes)))
}

print.pyfishidx_result <- function(x, n = 60, ...) {
  print_table(x, n, ...)
  if (length(x$details)) {
    write_wrapped(paste("Details:", toString(names(x$details))))
  }
  invisible(x)
}

summary.pyfishidx_result <- function(object, ...) {
  is_single <- function(value) is.atomic(value) && length(value) == 1L && !inherits(value, "AsIs")
  scalars <- Filter(is_single, object$meta)
  details <- data.frame(
    detail = as.character(names(object$details)),
    rows = vapply(object$details, nrow, 0L, USE.NAMES = FALSE),
    columns = vapply(object$details, function(table) toString(names(table)), "", USE.NAMES = FALSE)
  )
  estimates <- scalars[!names(scalars) %in% c("method", "description")]
  structure(list(result = object, estimates = estimates, details = details), class = "pyfishidx_summary")
}

print.pyfishidx_summary <- function(x, n = 60, ...) {
  print_table(x$result, n, ...)
  writeLines("")
  writeLines(strwrap(as.character(x$result$meta[["description"]])))
  write_wrapped(sprintf("$meta$%s: %s", names(x$estimates), vapply(x$estimates, format, "")))
  write_wrapped(sprintf("$details$%s (%d rows): %s", x$details$detail, x$details$rows, x$details$columns))
  invisible(x)
}

plot.pyfishidx_result <- function(x, kind = NULL, file = NULL, ...) {
  chkDots(...)
  if (!is.null(file)) {
    call_python("save_figure", list(x = x, file = file, kind = kind))
    return(invisible(x))
  }
  # Twice the device's pixels stay sharp on a dense screen, and a PDF counts only 72 to the inch.
  size <- pmax(2 * grDevices::dev.size("px"), 200 * grDevices::dev.size("in"))
  figure <- call_python("draw_pixels", list(x = x, kind = kind, width = size[1L], height = size[2L]))
  raster <- structure(figure$pixels, dim = figure$shape, class = "nativeRaster", channels = 4L)
  margins <- graphics::par(mar = rep(0, 4L))
  on.exit(graphics::par(margins))
  graphics::plot.new()
  graphics::plot.window(c(0, ncol(raster)), c(0, nrow(raster)), asp = 1, xaxs = "i", yaxs = "i")
  graphics::rasterImage(raster, 0, 0, ncol(raster), nrow(raster))
  invisible(x)
}

# As entities, users' characters mean nothing to Markdown, HTML or LaTeX.
escape_markdown <- function(text) {
  text <- gsub("[\r\n]+", " ", text)
  special <- gregexpr("[][\\\\`*_{}<>#|$~^&@!'\"]|-(?=-)", text, perl = TRUE)
  regmatches(text, special) <- lapply(regmatches(text, special), function(found) {
    sprintf("&#%d;", vapply(found, utf8ToInt, 0L))
  })
  text
}

knit_result <- function(x, ...) {
  if (!identical(knitr::opts_knit$get("out.format"), "markdown")) {
    return(print(x))
  }
  table <- first_rows(x$table, 60L)
  align <- ifelse(vapply(table, is.numeric, NA), "r", "l")
  table[] <- lapply(table, function(column) {
    text <- if (is.numeric(column)) format(column, digits = 4L, scientific = 4L) else as.character(column)
    escape_markdown(ifelse(is.na(column), "", text))
  })
  cells <- knitr::kable(table, "pipe", row.names = FALSE, col.names = escape_markdown(names(table)), align = align)
  title <- sprintf("**%s**", escape_markdown(title_of(x)))
  notes <- sprintf("- %s", escape_markdown(x$notes))
  lines <- c("", "", title, "", cells, "", escape_markdown(as.character(rows_left(x$table, 60L))), "", notes, "", "")
  knitr::asis_output(paste(lines, collapse = "\n"))
}
