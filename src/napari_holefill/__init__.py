"""Repair missing data in range and microscopy images, elevation models, point clouds and meshes.

The names in `__all__`, and `napari_holefill.plugin.fill_layer`, are public. All else may change.
"""

from napari_holefill.io.formats import read, write
from napari_holefill.io.records import Mesh, PointCloud, Raster
from napari_holefill.mesh.fill import fill_mesh
from napari_holefill.points.fill import fill_points
from napari_holefill.raster.compare import compare
from napari_holefill.raster.fill import fill

__all__ = [
    "Mesh",
    "PointCloud",
    "Raster",
    "compare",
    "fill",
    "fill_mesh",
    "fill_points",
    "read",
    "write",
]
