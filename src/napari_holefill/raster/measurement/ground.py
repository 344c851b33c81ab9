"""The true size of a map's pixels, where its projection stretches them."""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.io.georeference import is_in_degrees
from napari_holefill.records import Raster

# A grid for surveying, such as UTM, changes areas by less than this share, and is taken as true.
_TRUE_ENOUGH = 0.01
_RADIUS, _SQUARED_ECCENTRICITY = 6_378_137.0, 0.00669437999014  # WGS 84


def ground_scales(record: Raster, rows: Floats, shape: tuple[int, ...]) -> Floats:
    """Return (2, rows): a pixel's height and width on the ground, over the record's `spacing`.

    They are those of the middle column of a frame of this `shape`.
    """
    assert record.transform is not None
    scales: Floats = np.ones((2, len(rows)))
    if is_in_degrees(record):
        *_, step, top = record.transform[:6]
        here, middle = (np.radians(top + step * row) for row in (rows, shape[0] / 2))
        scales[1] = np.abs(np.cos(here)) / max(np.cos(middle), 0.01)
    elif (projected := _projected_scales(record, rows, shape[1] / 2)) is not None:
        is_stretched = np.abs(projected.prod(axis=0) - 1).max() > _TRUE_ENOUGH
        scales = projected if is_stretched else scales
    return scales


def scale_across(record: Raster, columns: Floats | float, width: int) -> Floats | float:
    """Return a pixel's height over that in the middle column. It varies with longitude first."""
    if record.transform is None or record.transform[4] or not is_in_degrees(record):
        return 1.0
    step, _, first = record.transform[3:6]
    here, middle = (np.radians(first + step * column) for column in (columns, width / 2))
    return np.abs(np.cos(here)) / max(np.cos(middle), 0.01)


def _projected_scales(record: Raster, rows: Floats, column: float) -> Floats | None:
    """Return the scales of a projection of the Earth, or None if the map is not placed by one."""
    from rasterio import CRS, warp  # GDAL is slow to load.
    from rasterio._err import CPLE_BaseError

    assert record.transform is not None
    if record.crs is None or not (system := CRS.from_user_input(record.crs)).is_projected:
        return None
    a, b, c, d, e, f = record.transform[:6]
    down, across = np.array([[-0.5, 0.5, 0, 0], [0, 0, -0.5, 0.5]])[..., None]
    down, across = np.broadcast_arrays(down + rows, across + column)
    x, y = a * across + b * down + c, d * across + e * down + f
    try:
        angles = np.radians(warp.transform(system, "EPSG:4326", x.ravel(), y.ravel()))
    except CPLE_BaseError:  # The map is of another planet, or lies outside its projection.
        return None
    if not np.isfinite(angles).all():
        return None
    top, bottom, left, right = _in_space(*angles).reshape(4, len(rows), 3)
    heights = np.linalg.norm(bottom - top, axis=1)
    widths = np.linalg.norm(np.cross(bottom - top, right - left), axis=1) / heights
    metres = system.linear_units_factor[1]
    on_map = np.array([[np.hypot(b, e)], [np.hypot(a, d)]]) * metres
    return np.asarray(np.array([heights, widths]) / on_map)


def _in_space(longitudes: Floats, latitudes: Floats) -> Floats:
    """Return (places, 3) coordinates in metres from the Earth's centre."""
    normal = _RADIUS / np.sqrt(1 - _SQUARED_ECCENTRICITY * np.sin(latitudes) ** 2)
    outward, north = normal * np.cos(latitudes), normal * np.sin(latitudes)
    return np.column_stack(
        [
            outward * np.cos(longitudes),
            outward * np.sin(longitudes),
            north * (1 - _SQUARED_ECCENTRICITY),
        ]
    )
