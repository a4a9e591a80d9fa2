"""Spatiotemporal indices."""
