"""An image with what its file says about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.core.chunked.lazy import load
from napari_holefill.core.missing import find_missing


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
