"""A regular grid on the map, and the part of it that a survey covers."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.threads import map_threads
from napari_holefill.points.sites import in_hull

# A bay without any return is outside the survey if it takes this share of the survey's hull.
_LEAST_NOTCH = 0.06
# A survey whose hull covers this share of its grid is a whole tile, corners and bays included.
_WHOLE_TILE = 0.97
# A place is near a return if it is within this many nodes of one.
_NEAR = 3
_BATCH = 200_000


@dataclass(frozen=True)
class Lattice:
    """Square cells whose edges lie on multiples of their `size`, with the first row in the north.

    `west` and `north` are the outer edges, counted in cells.
    """

    size: float
    west: int
    north: int
    shape: tuple[int, int]

    @classmethod
    def around(cls, xy: Floats, size: float) -> "Lattice":
        """Return the smallest lattice that covers the points."""
        west, south = np.floor(xy[:, :2].min(axis=0) / size).astype(int).tolist()
        east, north = np.ceil(xy[:, :2].max(axis=0) / size).astype(int).tolist()
        east, north = max(east, west + 1), max(north, south + 1)
        return cls(size, west, north, (north - south, east - west))

    @property
    def transform(self) -> tuple[float, ...]:
        """Its place on the map, as a Raster has it."""
        return self.size, 0.0, self.west * self.size, 0.0, -self.size, self.north * self.size

    def centres(self, cells: Bools) -> Floats:
        """Return x and y of the middles of the marked cells."""
        rows, columns = np.nonzero(cells)
        return np.column_stack([self.west + columns + 0.5, self.north - rows - 0.5]) * self.size

    def cells(self, xy: Floats) -> tuple[Ints, Ints]:
        """Return the row and the column of the cell that is nearest to each point."""
        rows = np.clip(np.floor(self.north - xy[:, 1] / self.size), 0, self.shape[0] - 1)
        columns = np.clip(np.floor(xy[:, 0] / self.size - self.west), 0, self.shape[1] - 1)
        return rows.astype(np.int64), columns.astype(np.int64)


def footprint(lattice: Lattice, returns: Floats) -> Bools:
    """Mark the surveyed cells: the convex hull of the returns, but for large empty notches."""
    seen = np.zeros(lattice.shape, bool)
    seen[lattice.cells(returns)] = True
    outline = seen & ~ndimage.binary_erosion(seen)
    inside = ndimage.binary_dilation(seen, np.ones((3, 3)))
    inside[~inside] = in_hull(lattice.centres(outline), lattice.centres(~inside), lattice.size / 2)
    if inside.mean() > _WHOLE_TILE:
        return np.ones_like(inside)
    far = ndimage.distance_transform_edt(~seen) > _NEAR
    labels = ndimage.label(far & inside)[0]
    beyond = ndimage.binary_dilation(~inside, border_value=True)
    notches = np.flatnonzero(np.bincount(labels.ravel()) > _LEAST_NOTCH * inside.sum())
    notches = notches[(notches > 0) & np.isin(notches, labels[beyond])]
    unseen = ndimage.binary_dilation(np.isin(labels, notches), np.ones((3, 3)), _NEAR - 1)
    return inside & (seen | ~unseen)


def nearest(tree: KDTree, places: Floats, reach: float) -> tuple[Floats, Ints]:
    """Return each nearest point's distance, or infinity past `reach`, and its number."""

    def search(start: int) -> tuple[Floats, Ints]:
        return tree.query(places[start : start + _BATCH], distance_upper_bound=reach)

    found = map_threads(search, range(0, max(len(places), 1), _BATCH))
    distances, numbers = map(np.concatenate, zip(*found, strict=True))
    return distances, np.minimum(numbers, tree.n - 1)
