\name{load}
\alias{load}
\title{Open a saved result}
\description{
Opens a \file{.fishidx} file written by \code{\link{save_result}}, by Python or by the shell.
Any other file or connection goes to \code{base::\link[base]{load}}, so scripts that load \file{.RData} files
work as they do without this package.
}
\usage{
load(file = path, envir = parent.frame(), verbose = FALSE, path)
}
\arguments{
\item{file, path}{The file, under either name.}
\item{envir, verbose}{Passed to \code{base::load}.}
}
\value{
The \link[=pyfishidx_result]{result} as it was saved, with its details, notes and covariance.
For any other file, what \code{base::load} returns.
}
