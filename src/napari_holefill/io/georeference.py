"""Pixel sizes on the ground."""

import math
from typing import Any

from napari_holefill.records import Raster

DEGREES = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
"""Longitude and latitude on WGS 84."""

_EARTH_RADIUS = 6_371_008.8
_UNITS = {"metre": "m", "meter": "m", "foot": "ft", "us survey foot": "survey_foot"}


def ground_spacing(
    transform: tuple[float, ...], crs: str | None, shape: tuple[int, ...]
) -> tuple[tuple[float, float], str | None]:
    """Return the (row, column) step and its unit. Degrees become metres at the raster's centre."""
    a, b, _, d, e, f = transform
    in_x, in_y, unit = 1.0, 1.0, None
    system = _system(crs)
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
    system = _system(crs)
    if system is None or not system.is_projected:
        return "degree" if system is not None and system.is_geographic else None
    return _UNITS.get(system.linear_units.lower())


def is_in_degrees(raster: Raster) -> bool:
    """Tell whether x and y are longitude and latitude, by the CRS or else by their labels."""
    if raster.crs is None:
        return bool(getattr(raster.attributes.get("_place labels"), "in_degrees", False))
    return coordinate_unit(raster.crs) == "degree"


def _system(crs: str | None) -> Any:
    if crs is None:
        return None
    from rasterio.crs import CRS  # GDAL is slow to load.

    return CRS.from_user_input(crs)
