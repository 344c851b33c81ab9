"""Repair missing data in range and microscopy images, elevation models, point clouds and meshes.

The names in `__all__`, and `napari_holefill.plugin.fill_layer`, are public. All else may change.
"""

from napari_holefill import metrics
from napari_holefill.comparing import compare
from napari_holefill.io.reading import read
from napari_holefill.io.writing import write
from napari_holefill.mesh.fill import fill_mesh
from napari_holefill.points.fill import fill_points
from napari_holefill.raster.fill import fill
from napari_holefill.records import ImageMesh, Mesh, PointCloud, Raster
from napari_holefill.restoration.defects.find import find_defects
from napari_holefill.restoration.denoise.fuzzy_kriging import denoise
from napari_holefill.restoration.imagemesh.meshing import mesh_image
from napari_holefill.restoration.imagemesh.restore import restore_image

__all__ = [
    "ImageMesh",
    "Mesh",
    "PointCloud",
    "Raster",
    "compare",
    "denoise",
    "fill",
    "fill_mesh",
    "fill_points",
    "find_defects",
    "mesh_image",
    "metrics",
    "read",
    "restore_image",
    "write",
]
