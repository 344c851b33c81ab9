"""Fills that follow the edges and the texture of an image."""
