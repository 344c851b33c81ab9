"""Solvers, fits and triangulation that images, clouds and meshes share."""
