# Every error inherits from pyfishidx_error and every warning from pyfishidx_warning.

fail <- function(kind, ..., call = NULL, traceback = NULL) {
  classes <- c(paste0("pyfishidx_", kind, "_error"), "pyfishidx_error")
  stop(errorCondition(paste0(...), traceback = traceback, class = classes, call = call))
}

caution <- function(kind, ..., call = NULL) {
  classes <- c(paste0("pyfishidx_", kind, "_warning"), "pyfishidx_warning")
  warning(warningCondition(paste0(...), class = classes, call = call))
}

# What R itself does on Ctrl-C, for one that Python caught.
interrupt <- function() {
  signalCondition(structure(list(), class = c("interrupt", "condition")))
  try(stop("Interrupted.", call. = FALSE), silent = TRUE) # rpy2 raises R's last error message
  invokeRestart("abort")
}
