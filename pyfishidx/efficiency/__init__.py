"""Density-dependent trawl efficiency."""
