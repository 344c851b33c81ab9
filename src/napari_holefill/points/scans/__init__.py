"""Organised clouds, filled as the range images that they are."""
