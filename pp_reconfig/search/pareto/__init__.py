"""Fronts, and measures of their quality."""
