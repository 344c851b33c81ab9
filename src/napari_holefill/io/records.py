"""What `read` returns and `write` takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.core.lazy import load
from napari_holefill.core.missing import find_missing

COLOURS = ("red", "green", "blue")


@dataclass(frozen=True, eq=False)
class Raster:
    """An image, or a stack of them, with what its file says about it.

    Attributes
    ----------
    data
        The values as stored. It is a masked array where the file has a validity mask, and a dask
        array if it was read lazily.
    nodata
        The value that marks a missing pixel, besides NaN and infinity.
    channel_axis
        The axis of colours or bands, if there is one.
    spacing
        The pixel size along each axis but the channel axis, rows before columns. A shorter
        tuple describes the last axes.
    unit
        The unit of `spacing`.
    transform
        (a, b, c, d, e, f): the corner of the pixel at (row, column) lies at
        x = a·column + b·row + c, y = d·column + e·row + f.
    crs
        The coordinate reference system of `transform`, as WKT.
    attributes
        Whatever else the format holds, kept so that it can be written back. Its keys may change.
    """

    data: Array
    nodata: float | None = field(default=None, kw_only=True)
    channel_axis: int | None = field(default=None, kw_only=True)
    spacing: tuple[float, ...] | None = field(default=None, kw_only=True)
    unit: str | None = field(default=None, kw_only=True)
    transform: tuple[float, ...] | None = field(default=None, kw_only=True)
    crs: str | None = field(default=None, kw_only=True, repr=False)
    attributes: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

    @property
    def missing(self) -> Bools:
        """True where `data` holds no measurement."""
        return find_missing(load(self.data), self.nodata, self.channel_axis)

    def overlay(self, data: Array) -> "Raster":
        """Return a record of other values, such as a mask, that lies exactly on this one."""
        placing = {k: v for k, v in self.attributes.items() if k in ("control points", "_ome")}
        return replace(self, data=data, nodata=None, attributes=placing)


@dataclass(frozen=True, eq=False)
class PointCloud:
    """Points, with what their file says about them.

    Attributes
    ----------
    xyz
        (points, 3) float64. Rows of the file that hold no point are not among them.
    features
        A value, or a row of them, for each point, by name. "classification", "red", "green" and
        "blue" have their usual meaning, and "hole_id" is 0 for a measured point.
    grid
        For an organised cloud, the number of the point in each row and column, or -1.
    crs, unit, attributes
        As for a Raster; `unit` is that of x and y.
    """

    xyz: Floats = field(repr=False)
    features: Mapping[str, Array] = field(default_factory=dict, kw_only=True, repr=False)
    grid: Ints | None = field(default=None, kw_only=True, repr=False)
    crs: str | None = field(default=None, kw_only=True, repr=False)
    unit: str | None = field(default=None, kw_only=True)
    attributes: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

    def checked(self) -> "PointCloud":
        """Return the record with plain arrays and float64 points, or raise if it is unsound."""
        xyz = np.asanyarray(self.xyz)
        if xyz.ndim != 2 or xyz.shape[1] != 3 or xyz.dtype.kind not in "iuf":
            raise ValueError(
                f"Points must be numbers of shape (n, 3), not {xyz.dtype} of {xyz.shape}."
            )
        features = {name: np.asarray(values) for name, values in self.features.items()}
        for name, values in features.items():
            if values.shape[:1] != xyz.shape[:1]:
                raise ValueError(
                    f"Feature {name!r} has the shape {values.shape}, for {len(xyz)} points."
                )
        xyz = np.ma.filled(xyz.astype(np.float64, copy=False), np.nan)
        return replace(self, xyz=xyz, features=features)

    def colours(self) -> Floats | None:
        """Return (points, 3) colours from 0 to 1, whether stored so, in 8 bits or in 16."""
        if not set(COLOURS) <= set(self.features):
            return None
        colours = np.column_stack([self.features[name] for name in COLOURS])
        top = colours.max(initial=0)
        return colours / (
            65535 if top > 255 else 1 if top <= 1 and colours.dtype.kind == "f" else 255
        )

    def take(self, chosen: Array) -> "PointCloud":
        """Return some of the points."""
        features = {name: values[chosen] for name, values in self.features.items()}
        return replace(self, xyz=self.xyz[chosen], features=features, grid=None)

    def joined(self, other: "PointCloud") -> "PointCloud":
        """Return these points and then the other's. A feature that one lacks is blank there."""
        features = {
            name: np.concatenate(
                [
                    c.features[name] if name in c.features else blank(like, len(c.xyz))
                    for c in (self, other)
                ]
            )
            for name, like in {**self.features, **other.features}.items()
        }
        return replace(
            self, xyz=np.concatenate([self.xyz, other.xyz]), features=features, grid=None
        )


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, with what their file says about them.

    Attributes
    ----------
    vertices, faces
        (vertices, 3) float64, in the file's order, and (faces, 3) numbers of them.
    features
        Values for each vertex, as for a PointCloud.
    face_features
        Values for each face. "hole_id" is 0 for a given face, and "texcoord" is (faces, 6): u and
        v at each corner.
    """

    vertices: Floats = field(repr=False)
    faces: Ints = field(repr=False)
    features: Mapping[str, Array] = field(default_factory=dict, kw_only=True, repr=False)
    face_features: Mapping[str, Array] = field(default_factory=dict, kw_only=True, repr=False)
    attributes: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

    def cloud(self) -> PointCloud:
        """Return the vertices with their features."""
        return PointCloud(self.vertices, features=self.features, attributes=self.attributes)

    def checked(self) -> "Mesh":
        """Return the record with plain arrays of float64 and int64, or raise if it is unsound."""
        cloud, faces = self.cloud().checked(), np.asarray(self.faces)
        if faces.ndim != 2 or faces.shape[1] != 3 or faces.dtype.kind not in "iu" or not len(faces):
            raise ValueError(
                f"Faces must be whole numbers of shape (n, 3), not {faces.dtype} of {faces.shape}."
            )
        if faces.min() < 0 or faces.max() >= len(cloud.xyz):
            raise ValueError(f"A face names a vertex that is not among the {len(cloud.xyz):,}.")
        if not np.isfinite(cloud.xyz).all() and not np.isfinite(cloud.xyz[faces]).all():
            raise ValueError("A face has a vertex that is NaN or infinite.")
        for name, values in self.face_features.items():
            if len(values) != len(faces):
                raise ValueError(
                    f"Feature {name!r} has {len(values)} values, for {len(faces)} faces."
                )
        xyz, faces = (
            np.require(cloud.xyz, requirements=["C", "W"]),
            faces.astype(np.int64, copy=False),
        )
        return replace(self, vertices=xyz, faces=faces, features=cloud.features)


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


Record = Raster | PointCloud | Mesh | ImageMesh


def blank(like: Array, count: int) -> Array:
    """Return a feature's value for `count` points that have none: 0, or empty text."""
    return np.full((count, *like.shape[1:]), "" if like.dtype.kind in "OU" else 0, like.dtype)
