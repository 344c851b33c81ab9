"""Pixel sizes on the ground."""

import math

from rasterio.crs import CRS

_EARTH_RADIUS = 6_371_008.8
_UNITS = {"metre": "m", "meter": "m", "foot": "ft", "us survey foot": "survey_foot"}


def ground_spacing(
    transform: tuple[float, ...], crs: str | None, shape: tuple[int, ...]
) -> tuple[tuple[float, float], str | None]:
    """Return the (row, column) step and its unit. Degrees become metres at the raster's centre."""
    a, b, _, d, e, f = transform
    in_x, in_y, unit = 1.0, 1.0, None
    system = None if crs is None else CRS.from_wkt(crs)
    if system is not None and system.is_geographic:
        radians = system.units_factor[1]
        latitude = (f + d * shape[1] / 2 + e * shape[0] / 2) * radians
        in_y, unit = _EARTH_RADIUS * radians, "m"
        in_x = in_y * max(math.cos(latitude), 0.01)
    elif system is not None and system.is_projected:
        name, metres = system.linear_units_factor
        if (unit := _UNITS.get(name.lower())) is None:
            in_x, in_y, unit = metres, metres, "m"
    return (math.hypot(b * in_x, e * in_y), math.hypot(a * in_x, d * in_y)), unit


def coordinate_unit(crs: str | None) -> str | None:
    """Return the unit of a CRS's x and y, if it is one that we know."""
    system = None if crs is None else CRS.from_wkt(crs)
    if system is None or not system.is_projected:
        return "degree" if system is not None and system.is_geographic else None
    return _UNITS.get(system.linear_units.lower())
