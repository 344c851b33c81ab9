"""The axes of a filled image, and the physical units of its pixels and values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.io.units import converted, metres_in
from napari_holefill.raster.measurement.ground import ground_scales, scale_across
from napari_holefill.records import Raster

# The size of the pixels on the ground is found in this many rows, and is linear between them.
_KNOTS = 4096


@dataclass(frozen=True)
class Layout:
    """How to read a record: `dims` axes make a frame, whose pixels lie `steps` apart, in `unit`.

    `unit` is "px" if nothing gives a pixel size, and None if the size has no named unit.
    """

    record: Raster
    dims: int
    steps: tuple[float, ...]
    unit: str | None
    period: float | None

    @classmethod
    def of(cls, record: Raster, settings: Mapping[str, Any]) -> "Layout":
        """Take the record of a fill, and the settings in its report."""
        dims = settings.get("spatial_dims", 2)
        own, given = (
            _steps(spacing, dims) for spacing in (record.spacing, settings.get("spacing"))
        )
        # A caller may give only the pixels' shape, which leaves the record's size as it is.
        if own and (not given or np.allclose(np.divide(own, own[-1]), np.divide(given, given[-1]))):
            return cls(record, dims, own, record.unit, settings.get("period"))
        unit = None if given else "px"
        return cls(record, dims, given or (1.0,) * dims, unit, settings.get("period"))

    def arrange(self, array: Any) -> Any:
        """View an array of the image's shape as (leading axes..., channels, a frame's axes...)."""
        if (axis := self.record.channel_axis) is None:
            return array[(..., None, *[slice(None)] * self.dims)]
        return np.moveaxis(array, axis, -self.dims - 1)

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's shape in the order of `arrange`."""
        return tuple(self.arrange(np.broadcast_to(False, self.record.data.shape)).shape)

    def missing(self, block: Array) -> Bools:
        """Return what is still missing in a (channels, ...) block of the record's data."""
        if self.record.channel_axis is None:
            return replace(self.record, data=block, history=None).missing
        colour = self.record.is_colour
        return replace(self.record, data=block, channel_axis=0, colour=colour, history=None).missing

    def sides(self, rows: Floats, columns: Floats | float) -> Floats:
        """Return (2, rows): the height and the width on the ground of the pixels at some places."""
        sides = np.multiply.outer(self.steps[-2:], np.ones(len(rows)))
        if self._scales is not None:
            sides[0] *= scale_across(self.record, columns + 0.5, self.shape[-1])
            knots, *scales = self._scales
            sides *= [np.interp(rows, knots, own) for own in scales]
        return sides

    def areas(self, rows: Floats, columns: Floats) -> Floats:
        """Return the area of the pixels at some places, or the volume of the voxels."""
        return np.asarray(self.sides(rows, columns).prod(axis=0) * np.prod(self.steps[:-2]))

    @cached_property
    def _scales(self) -> Floats | None:
        """Some rows, and what the pixels' height and width are multiplied by there."""
        if self.record.transform is None or metres_in(self.unit) is None:
            return None
        rows = np.linspace(0, self.shape[-2] - 1, min(self.shape[-2], _KNOTS))
        return np.vstack([rows, ground_scales(self.record, rows + 0.5, self.shape[-2:])])

    def coordinates(self, positions: Floats) -> Floats:
        """Return (x, y), and in a volume z, for (axes, places) positions in pixels."""
        places = (positions * np.array(self.steps)[:, None])[::-1]
        if self.record.transform is not None:
            rows, columns = positions[-2:] + 0.5
            a, b, c, d, e, f = self.record.transform[:6]
            places[:2] = a * columns + b * rows + c, d * columns + e * rows + f
        return places

    def calibration(self, channels: Any) -> tuple[Floats, Floats]:
        """Return what the stored values of some channels are multiplied by, and what is added."""
        record = self.record
        scales, offsets = map(record.per_channel, (record.value_scale, record.value_offset))
        return np.array(scales, float)[channels], np.array(offsets, float)[channels]

    def value_unit(self, channel: int) -> str | None:
        """Return the unit of a channel's values."""
        return self.record.per_channel(self.record.value_unit)[channel]

    @property
    def has_heights(self) -> bool:
        """Whether the record says that its values are heights, or lengths."""
        units = self.record.per_channel(self.record.value_unit)
        return self.record.heights or any(map(self._is_length, units))

    def length_of_value(self, channel: int) -> float | None:
        """Return the length of one unit of a channel's values, in the unit of the pixel size."""
        unit = self.value_unit(channel)
        return converted(1.0, unit, self.unit) if self._is_length(unit) else None

    def _is_length(self, unit: str | None) -> bool:
        """Tell whether a unit of the values is a length. To an instrument, "A" is the ampere."""
        return metres_in(unit) is not None and (unit != "A" or self.record.heights)

    def size_unit(self, power: int) -> str:
        """Return the unit of a length, an area or a volume, or nothing if it has no name."""
        if self.unit == "px" and power > 1:
            return "pixels" if power == 2 else "voxels"
        return f"{self.unit}{'²³'[power - 2] if power > 1 else ''}" if self.unit else ""


def _steps(spacing: Any, dims: int) -> tuple[float, ...]:
    """Return a step for each axis. One that is not given is taken as a square pixel's side."""
    if spacing is None:
        return ()
    steps = tuple(map(float, np.atleast_1d(spacing)))[-dims:]
    return (float(np.prod(steps) ** (1 / len(steps))),) * (dims - len(steps)) + steps
