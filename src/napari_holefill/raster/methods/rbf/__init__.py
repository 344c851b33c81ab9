"""Fills by compactly supported radial basis functions."""
