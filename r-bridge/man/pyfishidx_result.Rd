\name{pyfishidx_result}
\alias{pyfishidx_result}
\alias{pyfishidx_index}
\alias{print.pyfishidx_result}
\alias{summary.pyfishidx_result}
\alias{plot.pyfishidx_result}
\alias{as.data.frame.pyfishidx_result}
\alias{vcov.pyfishidx_result}
\alias{rescale}
\alias{save_result}
\title{Results and their methods}
\description{
A result is a list of \code{table}, the main data frame; \code{details}, a list of further data frames;
\code{notes} on what was dropped, assumed or looks wrong; and \code{meta}, with the method, its arguments and
scalar estimates. An abundance index also has \code{covariance}. A result holds no Python object:
\code{saveRDS} keeps it, and it can be passed to another function in a later session.
}
\usage{
\method{print}{pyfishidx_result}(x, n = 60, ...)
\method{summary}{pyfishidx_result}(object, ...)
\method{plot}{pyfishidx_result}(x, kind = NULL, file = NULL, ...)
\method{as.data.frame}{pyfishidx_result}(x, ...)
\method{vcov}{pyfishidx_result}(object, ...)
rescale(x, to)
save_result(x, path)
}
\arguments{
\item{x, object}{A result.}
\item{n}{The most rows to print.}
\item{kind}{Which figure to draw. An unknown kind is refused with the list of those that the result has.}
\item{file}{A \file{.png}, \file{.pdf} or \file{.svg} file to write the figure to, in place of the current device.}
\item{to}{\code{"mean"}, \code{"geometric_mean"} or a year: where each series is to equal 1.}
\item{path}{The file to write, by convention \file{.fishidx}. Python, the shell and \code{\link{load}} read it.}
\item{...}{Passed to the method for data frames by \code{print} and \code{as.data.frame}.}
}
\value{
\code{as.data.frame} gives the table, and \code{vcov} the covariance of its rows in the index's units.
\code{rescale} gives an index, with its covariance rescaled too. \code{summary} gives a list that prints the
method's description, the scalar estimates and the columns of each detail.
}
