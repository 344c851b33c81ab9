"""Weighted polynomial fits to the window around each pixel."""
