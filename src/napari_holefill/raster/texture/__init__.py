"""Filling that follows the local texture: the parts of `steered`, `learned` and `auto`."""
