"""What `read` returns and `write` takes."""

from napari_holefill.records.cloud import PointCloud
from napari_holefill.records.image_mesh import ImageMesh
from napari_holefill.records.mesh import Mesh
from napari_holefill.records.raster import Raster

__all__ = ["ImageMesh", "Mesh", "PointCloud", "Raster", "Record"]

Record = Raster | PointCloud | Mesh | ImageMesh
