# The one seam to Python: a function from a request to its reply, both nested lists of raw vectors.
# Python's expose() plugs in rpy2. Otherwise the first call starts Python through reticulate.

state <- new.env(parent = emptyenv())

use_transport <- function(exchange) {
  state$exchange <- exchange
  invisible(NULL)
}

tied_python <- function() {
  file <- system.file("python-path", package = "pyfishidx")
  if (nzchar(file)) readLines(file, n = 1L)
}

choose_python <- function() {
  python <- tied_python()
  if (is.null(python) || nzchar(Sys.getenv("RETICULATE_PYTHON")) || reticulate::py_available(initialize = FALSE)) {
    return(NULL)
  }
  if (!file.exists(python)) {
    fail("setup", "The Python that this package is tied to is gone: ", python, ". Run `pyfishidx install-r` again.")
  }
  python
}

import_failed <- function(error) {
  running <- if (reticulate::py_available(initialize = FALSE)) reticulate::py_config()$python
  python <- tied_python()
  fail(
    "setup", "The Python package pyfishidx could not be loaded", if (!is.null(running)) paste(" by", running), ": ",
    trimws(conditionMessage(error)), "\n",
    if (is.null(python)) {
      "Run `pyfishidx install-r` in a shell, or set RETICULATE_PYTHON to a Python that has it; then restart R. "
    } else {
      paste0("This package is tied to ", python, ". Unset RETICULATE_PYTHON, restart R and call pyfishidx first. ")
    },
    "`pyfishidx doctor` checks each step."
  )
}

# reticulate 1.28 probes Python with a script that imports `imp`, which Python 3.12 dropped, and then does without it.
# Returns a function that takes the stand-in away again.
supply_imp <- function() {
  probe <- system.file("config", "config.py", package = "reticulate")
  if (!nzchar(probe) || !any(grepl("^ *if sys.version < '3.4'", readLines(probe, warn = FALSE)))) {
    return(function() NULL)
  }
  folder <- tempfile("pyfishidx")
  dir.create(folder)
  file.create(file.path(folder, "imp.py"))
  before <- Sys.getenv("PYTHONPATH")
  Sys.setenv(PYTHONPATH = paste(c(before[nzchar(before)], folder), collapse = .Platform$path.sep))
  function() {
    unlink(folder, recursive = TRUE)
    if (nzchar(before)) Sys.setenv(PYTHONPATH = before) else Sys.unsetenv("PYTHONPATH")
  }
}

reticulate_transport <- function() {
  if (!requireNamespace("reticulate", quietly = TRUE)) {
    fail("setup", "pyfishidx needs the R package reticulate. Run install.packages(\"reticulate\").")
  }
  python <- choose_python()
  if (!is.null(python)) {
    Sys.setenv(RETICULATE_PYTHON = python)
    on.exit(Sys.unsetenv("RETICULATE_PYTHON"))
  }
  remove_imp <- supply_imp()
  on.exit(remove_imp(), add = TRUE)
  tryCatch(reticulate::import("pyfishidx.r.serve")$answer_reticulate, error = import_failed)
}

# `arguments` is a list, or the frame of the calling function, whose missing arguments are left out.
call_python <- function(name, arguments) {
  arguments <- as.list(arguments)
  arguments <- arguments[!vapply(arguments, function(x) is.name(x) && !nzchar(x), NA)]
  request <- list(
    charToRaw(unname(getNamespaceVersion("pyfishidx"))), charToRaw(name), charToRaw(long_integers(arguments)),
    write_list(arguments)
  )
  if (is.null(state$exchange)) {
    use_transport(reticulate_transport())
  }
  reply <- state$exchange(request)
  if (is.null(reply)) {
    interrupt() # rpy2 gives nothing if Ctrl-C came while R was still writing the request
  }
  # The function's name alone: do.call() puts whole tables into a call.
  call <- as.call(list(as.name(name)))
  for (raised in read_value(reply[[2L]])) {
    caution(raised$kind, raised$message, call = call)
  }
  fault <- read_value(reply[[3L]])
  if (identical(fault$kind, "interrupt")) {
    interrupt()
  }
  if (!is.null(fault)) {
    fail(fault$kind, fault$message, call = call, traceback = fault$traceback)
  }
  value <- read_value(reply[[1L]])
  if (is.null(value) || is.character(value)) invisible(value) else value
}
