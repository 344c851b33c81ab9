"""Between point clouds and rasters."""

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.chunked.lazy import load
from napari_holefill.points.classes import choose_points, made_up
from napari_holefill.points.conversion.range_images import (
    deviations_of,
    history_of_points,
    hole_numbers,
)
from napari_holefill.records import PointCloud, Raster

_POINTS_PER_CELL = 3
_MOST_CELLS = 400_000_000


def elevation_grid(cloud: PointCloud, cell: float | None = None) -> Raster:
    """Return the mean height of the ground points in each cell; empty cells stay holes.

    By default a cell holds about three points. Its edges lie on multiples of its size.
    """
    chosen = choose_points(cloud, None, False, keep_filled=True).chosen
    xyz, earlier = cloud.xyz[chosen], made_up(cloud)[chosen]
    if len(xyz) < 12:
        raise ValueError(f"A grid takes at least 12 points, and there are {len(xyz)}.")
    cell = _default_cell(xyz[:, :2]) if cell is None else cell
    if not 0 < cell < np.inf:
        raise ValueError(f"The cell size must be positive, not {cell!r}.")
    columns, rows = np.floor(xyz[:, :2] / cell).T
    west, north = columns.min(), rows.max()
    shape = int(north - rows.min()) + 1, int(columns.max() - west) + 1
    if shape[0] * shape[1] > _MOST_CELLS:
        raise ValueError(f"Cells of {cell:g} make a grid of {shape}; choose larger ones.")
    at = ((north - rows) * shape[1] + columns - west).astype(np.int64)
    counts = np.bincount(at, minlength=shape[0] * shape[1])
    with np.errstate(invalid="ignore"):
        heights = np.bincount(at, xyz[:, 2], len(counts)) / counts
        sigma = (
            np.bincount(at[earlier], deviations_of(cloud)[chosen][earlier], len(counts)) / counts
        )
    filled = np.bincount(at[earlier], minlength=len(counts)) > 0
    transform = cell, 0.0, float(west * cell), 0.0, -cell, float((north + 1) * cell)
    return Raster(
        heights.reshape(shape),
        spacing=(cell, cell),
        unit=cloud.unit,
        transform=transform,
        crs=cloud.crs,
        history=history_of_points(filled.reshape(shape), sigma.reshape(shape)),
    )


def raster_points(raster: Raster, focal_length: float | None = None) -> PointCloud:
    """Return an organised cloud with a point for each measured pixel of one frame.

    Heights stand on the pixel's centre, on the map if there is one. With a `focal_length` in
    pixels, the values are a camera's depths instead, and x runs right, y down and z ahead. The
    points of made-up pixels are marked.
    """
    if raster.data.ndim != 2:
        raise ValueError(f"Points come from one frame of one channel, not {raster.data.shape}.")
    if not (measured := ~raster.missing).any():
        raise ValueError("The image has no measured pixel.")
    rows, columns = np.nonzero(measured)
    z = np.ma.getdata(raster.data)[measured].astype(float)
    z = z * raster.per_channel(raster.value_scale)[0] + raster.per_channel(raster.value_offset)[0]
    grid = np.full(measured.shape, -1)
    grid[measured] = np.arange(len(z))
    history = raster.history
    marks = {} if history is None else {"hole_id": hole_numbers(load(history.filled))[measured]}
    if focal_length is not None:
        if not 0 < focal_length < np.inf:
            raise ValueError(f"The focal length must be positive, not {focal_length!r}.")
        y, x = (np.array([rows, columns]).T - (np.array(grid.shape) - 1) / 2).T * z / focal_length
        return PointCloud(np.column_stack([x, y, z]), features=marks, grid=grid)
    down, across = ((raster.spacing or (1.0,)) * 2)[-2:]
    a, b, c, d, e, f = raster.transform or (across, 0, -across / 2, 0, -down, down / 2)
    x, y = a * (columns + 0.5) + b * (rows + 0.5) + c, d * (columns + 0.5) + e * (rows + 0.5) + f
    crs = raster.crs
    if crs is not None and raster.transform is not None:
        x, y, crs = _projected(x, y, crs)
    return PointCloud(
        np.column_stack([x, y, z]), features=marks, grid=grid, crs=crs, unit=raster.unit
    )


def grid_faces(grid: Ints) -> Ints:
    """Return the triangles between neighbouring points of an organised cloud."""
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    faces = np.concatenate([np.stack(t, axis=-1).reshape(-1, 3) for t in ((a, b, c), (a, c, d))])
    return faces[(faces >= 0).all(axis=1)]


def _projected(x: Floats, y: Floats, wkt: str) -> tuple[Floats, Floats, str]:
    """Turn degrees, which cannot be measured beside heights, into their UTM zone's metres."""
    import pyproj

    if not (crs := pyproj.CRS.from_wkt(wkt)).is_geographic:
        return x, y, wkt
    zone = int((np.median(x) + 180) // 6) % 60 + 1
    utm = pyproj.CRS.from_epsg((32600 if np.median(y) >= 0 else 32700) + zone)
    east, north = pyproj.Transformer.from_crs(crs, utm, always_xy=True).transform(x, y)
    return east, north, utm.to_wkt()


def _default_cell(xy: Floats) -> float:
    reach = np.median(KDTree(xy, balanced_tree=False).query(xy[:: 1 + len(xy) // 2000], [12])[0])
    return float(f"{reach * np.sqrt(np.pi * _POINTS_PER_CELL / 11):.2g}")
