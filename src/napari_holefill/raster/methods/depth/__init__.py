"""Fills for depth and disparity frames."""
