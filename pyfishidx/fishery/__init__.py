"""Indices from fishery logbooks."""
