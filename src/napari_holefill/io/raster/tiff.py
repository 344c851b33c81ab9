"""TIFF; see `microscopy.tiff`."""

from napari_holefill.io.raster.microscopy.tiff import *  # noqa: F403
