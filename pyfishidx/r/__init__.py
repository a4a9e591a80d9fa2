"""The bridge to R. `expose`, `to_r` and `from_r` start an R inside Python, and need R and the extra `r`."""

from pyfishidx.r.embedded import expose, from_r, to_r

__all__ = ["expose", "from_r", "to_r"]
