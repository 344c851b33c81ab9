"""A point cloud with what its file says about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints

COLOURS = ("red", "green", "blue")
EMPTY_CELLS = "values of cells without a point"
"""The attribute in which an organised cloud keeps each feature for all its cells, row by row."""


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

    Examples
    --------
    >>> import numpy as np
    >>> cloud = PointCloud(np.eye(3), features={"classification": np.array([2, 2, 6])})
    >>> len(cloud.take(cloud.features["classification"] == 2).xyz)
    2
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
        top = np.nanmax(colours, initial=0)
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


def blank(like: Array, count: int) -> Array:
    """Return a feature's value for `count` points that have none: 0, or empty text."""
    return np.full((count, *like.shape[1:]), "" if like.dtype.kind in "OU" else 0, like.dtype)
