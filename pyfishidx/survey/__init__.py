"""Design-based survey estimators."""
