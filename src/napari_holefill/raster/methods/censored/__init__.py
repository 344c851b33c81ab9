"""Fills of pixels that are missing because of their value: past a bound, or in a shadow."""
