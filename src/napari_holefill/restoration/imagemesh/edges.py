"""Sample points on Canny's edges, and the segments that join them."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel

_SIGMA, _QUANTILES = 1.0, (0.8, 0.9)
_STRAIGHT_STEP, _BENDING = 1.5, 10.0
_PCA_REACH = 3
# Shorter chains are mostly noise, and would each use up two vertices.
_SHORTEST_CHAIN = 6
_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, -1), (-1, 1))


def edge_points(grey: Floats, budget: int, spacing: float) -> tuple[Ints, Ints]:
    """Return at most `budget` (row, column) points, on the strongest edges, and pairs of them.

    `spacing` is the mean distance between the mesh's vertices.
    """
    from skimage.feature import canny  # slow to load

    edges = canny(grey, _SIGMA, *_QUANTILES, use_quantiles=True, mode="nearest")
    pixels, chain = _trace(np.pad(edges, 1))
    if not len(pixels):
        return np.empty((0, 2), np.int64), np.empty((0, 2), np.int64)
    lengths = np.bincount(chain)
    step = _STRAIGHT_STEP * spacing
    kept = _thin(pixels, np.append(0, np.cumsum(lengths)), step)
    slope = ndimage.gaussian_gradient_magnitude(grey, _SIGMA, mode="nearest")[tuple(pixels.T)]
    order = np.argsort(-np.bincount(chain, slope) / lengths, kind="stable")
    order = order[lengths[order] >= _SHORTEST_CHAIN]
    kept &= np.isin(chain, order[np.cumsum(np.bincount(chain, kept)[order]) <= budget])
    points, first = pixels[kept], np.flatnonzero(np.diff(chain[kept]) == 0)
    return points, _without_crossings(points, np.column_stack([first, first + 1]))


@kernel
def _trace(edges: Bools) -> tuple[Ints, Ints]:
    """Use up the padded `edges`; return their pixels in order along chains, and their chains."""
    pixels, chain = np.empty((edges.sum(), 2), np.int64), np.empty(edges.sum(), np.int64)
    count = chains = 0
    for most in (1, 8):  # from the ends first, then what is left of loops
        for top in range(1, edges.shape[0] - 1):
            for left in range(1, edges.shape[1] - 1):
                if (
                    not edges[top, left]
                    or edges[top - 1 : top + 2, left - 1 : left + 2].sum() > most + 1
                ):
                    continue
                y, x = top, left
                while edges[y, x]:
                    edges[y, x] = False
                    pixels[count, 0], pixels[count, 1], chain[count] = y - 1, x - 1, chains
                    count += 1
                    for down, across in _STEPS:
                        if edges[y + down, x + across]:
                            y, x = y + down, x + across
                            break
                chains += 1
    return pixels, chain


@kernel
def _thin(pixels: Ints, bounds: Ints, step: float) -> Bools:
    """Keep a chain's ends and every `step`th pixel, and more where PCA finds it bent."""
    kept = np.zeros(len(pixels), np.bool_)
    for chain in range(len(bounds) - 1):
        start, stop, due = bounds[chain], bounds[chain + 1], 0.0
        for i in range(start, stop):
            near = pixels[max(i - _PCA_REACH, start) : min(i + _PCA_REACH + 1, stop)]
            y, x = near[:, 0] - near[:, 0].mean(), near[:, 1] - near[:, 1].mean()
            yy, xx, yx = (y * y).sum(), (x * x).sum(), (y * x).sum()
            minor_share = 0.5 - 0.5 * np.hypot(yy - xx, 2 * yx) / max(yy + xx, 1e-9)
            due += (1 + _BENDING * minor_share) / step
            if due >= 1 or i == start or i == stop - 1:
                kept[i], due = True, 0.0
    return kept


def _without_crossings(points: Ints, segments: Ints) -> Ints:
    """Drop the later of two segments that cross: the triangulation would refuse them."""
    if len(segments) < 2:
        return segments
    start, stop = points[segments.T]
    longest = np.hypot(*(stop - start).T).max()
    i, j = KDTree((start + stop) / 2).query_pairs(longest, output_type="ndarray").T

    def straddles(a: Ints, b: Ints) -> Bools:
        down, across = (stop[a] - start[a]).T
        first, second = (
            down * offset[:, 1] - across * offset[:, 0]
            for offset in (start[b] - start[a], stop[b] - start[a])
        )
        return np.sign(first) * np.sign(second) < 0

    return np.delete(segments, j[straddles(i, j) & straddles(j, i)], axis=0)
