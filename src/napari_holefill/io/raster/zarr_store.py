"""Zarr; see `zarr.store`."""

from napari_holefill.io.raster.zarr.store import *  # noqa: F403
