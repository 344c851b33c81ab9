"""An image that is stored as triangles."""

from dataclasses import dataclass, field, replace

import numpy as np

from napari_holefill.core.arrays import Array, Ints


@dataclass(frozen=True, eq=False)
class ImageMesh:
    """An image as triangles, with all that restores it.

    Attributes
    ----------
    vertices, faces
        (vertices, 2) rows and columns of pixels, and (faces, 3) numbers of them.
    values, vertex_values
        The image at each face's centre and at each vertex, in its type. Channels are last.
    metric
        (faces, 2) uint8: the direction across the image's edges in 256ths of half a turn from the
        row axis, and how directed the image is, from 0 to 255.
    shape
        The image's rows and columns.
    spacing, unit, transform, crs
        As for a Raster.
    """

    vertices: Ints = field(repr=False)
    faces: Ints = field(repr=False)
    values: Array = field(repr=False)
    vertex_values: Array = field(kw_only=True, repr=False)
    metric: Ints = field(kw_only=True, repr=False)
    shape: tuple[int, ...] = field(kw_only=True)
    spacing: tuple[float, ...] | None = field(default=None, kw_only=True)
    unit: str | None = field(default=None, kw_only=True)
    transform: tuple[float, ...] | None = field(default=None, kw_only=True)
    crs: str | None = field(default=None, kw_only=True, repr=False)

    def checked(self) -> "ImageMesh":
        """Return the record with int64 vertices and faces, or raise if it is unsound."""
        vertices, faces, values = map(np.asarray, (self.vertices, self.faces, self.values))
        for name, array, width in (("vertices", vertices, 2), ("faces", faces, 3)):
            if array.shape[1:] != (width,) or array.dtype.kind not in "iu" or not len(array):
                raise ValueError(f"The mesh's {name} must be whole numbers of shape (n, {width}).")
        if len(self.shape) != 2 or vertices.min() < 0 or (vertices >= self.shape).any():
            raise ValueError(f"A vertex lies outside the image of shape {self.shape}.")
        if faces.min() < 0 or faces.max() >= len(vertices):
            raise ValueError(f"A face names a vertex that is not among the {len(vertices):,}.")
        for name, shape in (
            ("values", (len(faces), *values.shape[1:2])),
            ("vertex_values", (len(vertices), *values.shape[1:2])),
            ("metric", (len(faces), 2)),
        ):
            array = np.asarray(getattr(self, name))
            if (
                array.shape != shape
                or array.dtype.kind not in "iuf"
                or not np.isfinite(array).all()
            ):
                raise ValueError(f"The mesh's {name} must be finite numbers of shape {shape}.")
        vertices, faces = (np.array(a, np.int64, order="C") for a in (vertices, faces))
        return replace(self, vertices=vertices, faces=faces, values=values)
