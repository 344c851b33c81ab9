"""Formats that are little more than a header and a block of numbers."""
