\name{pyfishidx-package}
\alias{pyfishidx-package}
\alias{pyfishidx}
\docType{package}
\title{Fish abundance indices with honest uncertainty}
\description{
Turns survey tows and fishery logbooks into abundance indices, and hands them to a stock assessment.
Start with \code{\link{stratified_index}} for a survey or \code{\link{standardize_cpue}} for logbooks.
Each returns a \link[=pyfishidx_result]{result}.
}
\section{Python}{
The estimators run in Python, which starts at the first call. The shell command \samp{pyfishidx install-r}
ties this package to its own Python. The environment variable \env{RETICULATE_PYTHON} overrides that.
\samp{pyfishidx doctor} checks each step and says how to mend it.
}
\section{Conditions}{
Errors inherit from \code{pyfishidx_error} and warnings from \code{pyfishidx_warning}.
\describe{
\item{\code{pyfishidx_input_error}}{A table or an argument cannot be used.}
\item{\code{pyfishidx_fit_error}}{A model did not converge.}
\item{\code{pyfishidx_setup_error}}{Python or its package could not be reached.}
\item{\code{pyfishidx_python_error}}{Any other failure. The condition has Python's \code{traceback}.}
\item{\code{pyfishidx_data_warning}}{Something changed the answer without stopping it.}
\item{\code{pyfishidx_python_warning}}{A warning from one of Python's libraries.}
}
}
\examples{
index <- stratified_index(example_data("lecture"))
index
}
