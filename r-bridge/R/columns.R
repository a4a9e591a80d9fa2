# Vectors to and from the buffers that pyarrow wraps. pyfishidx/r/columns.py describes the layout.

node <- function(kind, ...) {
  list(charToRaw(kind), ...)
}

kind_of <- function(node) {
  rawToChar(node[[1L]])
}

write_doubles <- function(x) {
  attributes(x) <- NULL
  writeBin(as.double(x), raw())
}

write_integers <- function(x) {
  attributes(x) <- NULL
  writeBin(as.integer(x), raw())
}

read_doubles <- function(buffer) {
  readBin(buffer, "double", length(buffer) %/% 8L)
}

read_integers <- function(buffer) {
  readBin(buffer, "integer", length(buffer) %/% 4L)
}

# enc2utf8() alone would spell the UTF-8 of a C locale, and any invalid byte, as "<c3>".
as_utf8 <- function(x) {
  encoding <- Encoding(x)
  latin <- which(encoding == "latin1")
  if (length(latin)) {
    x[latin] <- enc2utf8(x[latin])
  }
  if (!l10n_info()[["UTF-8"]]) {
    native <- which(encoding == "unknown")
    converted <- iconv(x[native], "", "UTF-8")
    x[native[!is.na(converted)]] <- converted[!is.na(converted)]
  }
  valid <- validUTF8(x)
  if (!all(valid)) {
    x[!valid] <- iconv(x[!valid], "latin1", "UTF-8")
    caution(
      "data", "Text such as '", x[!valid][1L], "' is not valid in its encoding, and was read as Latin-1. ",
      "If that is wrong, read the file again with its encoding."
    )
  }
  x
}

write_levels <- function(x) {
  writeBin(as_utf8(x), raw(), useBytes = TRUE)
}

read_levels <- function(buffer) {
  x <- readBin(buffer, "character", length(grepRaw(as.raw(0L), buffer, fixed = TRUE, all = TRUE)))
  # `Encoding<-` makes every string anew, ASCII too, which doubles the time.
  if (l10n_info()[["UTF-8"]]) {
    return(enc2utf8(x))
  }
  if (any(buffer > as.raw(127L))) {
    Encoding(x) <- "UTF-8"
  }
  x
}

write_text <- function(x) {
  attributes(x) <- NULL
  probe <- x[seq_len(min(length(x), 20000L))]
  if (!anyNA(x) && 2L * length(unique(probe)) > length(probe)) {
    return(node("text", write_levels(x)))
  }
  levels <- unique(x)
  levels <- levels[!is.na(levels)]
  node("text", write_levels(levels), write_integers(match(x, levels)))
}

write_factor <- function(x) {
  if (anyNA(levels(x))) {
    x <- factor(x, levels(x), exclude = NA)
  }
  node(if (is.ordered(x)) "ordered" else "factor", write_levels(as.character(levels(x))), write_integers(x))
}

write_times <- function(x) {
  x <- as.POSIXct(x)
  zones <- c(attr(x, "tzone")[1L], Sys.getenv("TZ"))
  zone <- zones[nzchar(zones)][1L]
  if (is.na(zone)) {
    zone <- suppressWarnings(Sys.timezone())
  }
  node("time", write_doubles(x), charToRaw(if (is.na(zone)) "UTC" else zone))
}

cell_text <- function(cell) {
  cell <- unlist(cell)
  if (length(cell) == 0L || (is.atomic(cell) && all(is.na(cell)))) NA_character_ else toString(cell)
}

write_column <- function(x) {
  if (is.factor(x)) {
    return(write_factor(x))
  }
  if (inherits(x, "POSIXt")) {
    return(write_times(x))
  }
  if (inherits(x, c("Date", "integer64"))) {
    return(node(if (inherits(x, "Date")) "date" else "integer64", write_doubles(x)))
  }
  switch(typeof(x),
    double = node("double", write_doubles(x)),
    integer = node("integer", write_integers(x)),
    logical = node("logical", write_integers(x)),
    character = write_text(x),
    list = write_text(vapply(x, cell_text, "", USE.NAMES = FALSE)),
    write_text(as.character(x))
  )
}

read_column <- function(node) {
  buffer <- node[[2L]]
  switch(kind_of(node),
    double = read_doubles(buffer),
    integer = read_integers(buffer),
    logical = as.logical(read_integers(buffer)),
    text = if (length(node) == 2L) read_levels(buffer) else read_levels(buffer)[read_integers(node[[3L]])],
    factor = structure(read_integers(node[[3L]]), levels = read_levels(buffer), class = "factor"),
    ordered = structure(read_integers(node[[3L]]), levels = read_levels(buffer), class = c("ordered", "factor")),
    date = .Date(read_doubles(buffer)),
    time = .POSIXct(read_doubles(buffer), rawToChar(node[[3L]])),
    duration = .difftime(read_doubles(buffer), "secs"),
    integer64 = {
      loadNamespace("bit64")
      structure(read_doubles(buffer), class = "integer64")
    }
  )
}
