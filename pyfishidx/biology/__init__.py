"""Growth, condition and maturity."""
