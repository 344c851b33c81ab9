"""Figures with their units, under the prefix that makes them easy to read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from napari_holefill.io.units import METRES, usual_name
from napari_holefill.records import Raster

_POWERS = {"²": 2, "³": 3}
_PREFIXES = {"k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}
_OTHER_BASES = ("V", "N", "Pa")


def prefixed(largest: float, unit: str | None) -> tuple[float, str]:
    """Return the factor and the unit in which to show values of up to `largest`.

    Examples
    --------
    >>> prefixed(0.004, "m")
    (1000.0, 'mm')
    """
    if not unit or not math.isfinite(largest) or largest == 0:
        return 1.0, unit or ""
    mark = unit[-1] if unit[-1] in _POWERS else ""
    power, name = _POWERS.get(mark, 1), usual_name(unit.removesuffix(mark))
    sizes = {p + base: (size, base) for base in _OTHER_BASES for p, size in _PREFIXES.items()}
    # Feet and inches stay what they are.
    sizes |= {name: (size, "m") for name, size in METRES.items() if math.log10(size) % 1 == 0}
    if name not in sizes:
        return 1.0, unit
    size, base = sizes[name]
    for prefix, step in _PREFIXES.items():
        factor = (size / step) ** power
        # A summit is 2,900 m high, not 2.9 km; and 0.35 m reads as well as 350 mm.
        least = (10 if power == 1 else 1) if prefix == "k" else 0.1**power
        if abs(largest) * factor >= least:
            break
    return factor, prefix + base + mark


def number(value: float, digits: int = 3) -> str:
    """Return a figure to `digits` digits, with an exponent only if it is extreme."""
    if not math.isfinite(value):
        return "–"
    if value == 0 or not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def to_error(values: Sequence[float], error: float) -> list[str]:
    """Return figures with the same decimals: two digits of their `error`, or else four of theirs.

    Examples
    --------
    >>> to_error([1234567.8, 0.25], 3.1), to_error([0.012345], 0)
    (['1,234,567.8', '0.2'], ['0.01235'])
    """
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    step = max(error / 10, largest / 1e7) if error > 0 else largest / 1000
    if not 1e-9 <= step < 1e12:
        return [number(value, 6) for value in values]
    place = -math.floor(math.log10(step))
    shown = (round(value, place) if error > 0 else value for value in values)
    return [f"{value:z,.{max(place, 0)}f}" if math.isfinite(value) else "–" for value in shown]


def quantity(value: float, unit: str | None, digits: int = 3) -> str:
    """Return a figure with its unit.

    Examples
    --------
    >>> quantity(2.9e-6, "m"), quantity(3.1e6, "m²"), quantity(1234.5, None)
    ('2.9 µm', '3.1 km²', '1,234')
    """
    factor, shown = prefixed(value, unit)
    return f"{number(value * factor, digits)} {shown}".rstrip()


def titled(name: str, unit: str) -> str:
    """Return the title of an axis or a column."""
    return f"{name} ({unit})" if unit else name


@dataclass(frozen=True)
class ValueUnit:
    """What an image's stored values mean: each is `scale` × value + `offset`, in `name`."""

    name: str | None = None
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, record: Raster) -> "ValueUnit":
        """Return what the file says. Channels that differ in it have no one unit."""
        unit, scale, offset = record.value_unit, record.value_scale, record.value_offset
        if isinstance(unit, tuple) or isinstance(scale, tuple) or isinstance(offset, tuple):
            return cls()
        return cls(unit or None, float(scale), float(offset))

    def error(self, stored: float) -> str:
        """Return a difference of stored values as text."""
        return quantity(abs(self.scale) * stored, self.name, 2)


def pixel_size(record: Raster, dims: int) -> tuple[float, str]:
    """Return the area of a pixel, or the volume of a voxel, and its unit."""
    if not record.unit or record.spacing is None or len(record.spacing) < dims:
        return 1.0, "pixels" if dims == 2 else "voxels"
    return math.prod(record.spacing[-dims:]), record.unit + "²³"[dims - 2]
