"""Catchability over time."""
