"""Find the holes of an organised cloud in its range image."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.points.classes import choose_points, made_up
from napari_holefill.points.detection.found import (
    Found,
    describe,
    edge_gaps,
    largest_first,
    with_earlier_fills,
)
from napari_holefill.points.scans.rays import Rays, in_beam_order
from napari_holefill.raster.fill import fill
from napari_holefill.records import PointCloud

# Rows and columns whose rays are rougher than this are only a way of storing scattered points.
_ROUGHEST = 0.6
_FEWEST_POINTS = 12
# In pixel widths.
_LONGEST_EDGE = 10
_TOUCHING = np.ones((3, 3))


@dataclass(frozen=True)
class Scan(Found):
    """The holes of an organised cloud.

    `hole` is an image of each pixel's place in the list of holes, or -1. `cells` has each pixel's
    place in the cloud's flattened grid, and `used` the numbers of the measured points.
    """

    rays: Rays
    hole: Ints
    cells: Ints
    used: Ints


def search_scan(cloud: PointCloud, settings: dict[str, object]) -> Scan | None:
    """Return the holes, or None if the cloud is no scan in rows and columns."""
    if cloud.grid is None or min(cloud.grid.shape) < 3:
        return None
    roles, earlier = choose_points(cloud, None, False), made_up(cloud)
    measured = np.append(np.isfinite(cloud.xyz).all(axis=1) & ~earlier, False)
    grid = np.where(measured[cloud.grid], cloud.grid, -1)
    if roles.is_ground or (grid >= 0).sum() < _FEWEST_POINTS:
        return None
    cells = in_beam_order(cloud, grid)
    grid, occupant = grid.ravel()[cells], cloud.grid.ravel()[cells]
    rays = Rays.of(cloud, grid)
    if not rays.roughness < _ROUGHEST or not np.isfinite(rays.steps()).all():
        return None
    inside = fill(rays.values, method="nearest").filled
    labels, count = ndimage.label(inside, _TOUCHING)
    edges, owner = _outlines(cloud.xyz, grid, labels - 1)
    # A pixel's footprint grows with its distance.
    footprints = np.full(len(edges), np.prod(rays.steps()))
    if rays.model != "parallel":
        footprints *= np.sum((edges[:, 0] - rays.scanner) ** 2, axis=1)
    # An edge from a near surface to a far one is no part of an outline.
    jumps = np.sum((edges[:, 1] - edges[:, 0]) ** 2, axis=1) > _LONGEST_EDGE**2 * footprints
    edges[jumps, 1] = edges[jumps, 0]
    typical = ndimage.median(footprints, owner, np.arange(count)) if count else np.empty(0)
    areas = np.bincount(labels.ravel())[1:] * typical
    order = largest_first(areas)
    rank = np.append(-1, np.argsort(order))
    hole, owner = rank[labels], rank[owner + 1]
    by_hole = np.argsort(owner, kind="stable")
    edges, owner = edges[by_hole], owner[by_hole]
    normals = rays.scanner - edges[np.searchsorted(owner, np.arange(count)), 0]
    if rays.model == "parallel":
        normals[:] = 0, 0, 1
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    refilled = (hole >= 0) & (occupant >= 0)
    holes = describe(edges, owner, areas[order], normals)
    outside = np.bincount(ndimage.label((grid < 0) & ~inside, _TOUCHING)[0].ravel())[1:]
    footprint = np.prod(rays.steps()) * (rays.model == "parallel" or np.nanmedian(rays.values) ** 2)
    return Scan(
        cloud,
        with_earlier_fills(holes, cloud, occupant[refilled], hole[refilled]),
        edge_gaps(outside * footprint),
        settings | {"surface": "scan"},
        (*roles.notes, "The cloud is a scan in rows and columns, and was taken as a range image."),
        rays,
        np.where(refilled & (cloud.features.get("hole_id", earlier * 0)[occupant] == 0), -1, hole),
        cells,
        grid[grid >= 0],
    )


def _outlines(xyz: Floats, grid: Ints, hole: Ints) -> tuple[Floats, Ints]:
    """Return an edge for each side on which a hole's pixel has a measured one, and its hole."""
    padded, (rows, columns) = np.pad(grid, 1, constant_values=-1), np.nonzero(hole >= 0)
    ends, owners = [], []
    for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        start = padded[rows + 1 + down, columns + 1 + across]
        stop = padded[rows + 1 + down + across, columns + 1 + across - down]
        ends.append(np.column_stack([start, np.where(stop >= 0, stop, start)])[start >= 0])
        owners.append(hole[rows, columns][start >= 0])
    return xyz[np.concatenate(ends)], np.concatenate(owners)
