"""Repair missing data in range images, elevation models and microscopy images."""

from napari_holefill.io.records import Raster
from napari_holefill.raster.fill import fill

__all__ = ["Raster", "fill"]
