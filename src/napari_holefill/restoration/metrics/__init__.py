"""Measures of how like a reference an image is."""
