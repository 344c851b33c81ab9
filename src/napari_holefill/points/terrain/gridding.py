"""Krige points without wide gaps onto a grid, in small overlapping blocks.

Each block fits its own covariance, so it smooths noise on a field and follows the edge of a road.
The equations are in `core.numerics.kriging`.
"""

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.numerics.coverage import covering_factor
from napari_holefill.core.numerics.kriged_pieces import Model, pooled_weights
from napari_holefill.core.numerics.kriging import adapted, part_matrices, predict, with_grain
from napari_holefill.core.threads import checkpoint, map_threads
from napari_holefill.points.terrain.lattice import Lattice

_MODEL = Model(with_grain(6, along=12, across=2.5, weight=0.02), direction_boost=1.0, step=1.7)
# A block's side and its overlap with the next, in spacings; its samples; the steps of its fit.
_SIDE, _OVERLAP, _SAMPLES, _STEPS = 5.0, 0.6, 90, 3
_POOLED_BLOCKS, _TESTED_POINTS = 40, 400


class Gridder:
    """Heights at any place near the given points."""

    def __init__(self, xyz: Floats, measured: int, spacing: float) -> None:
        """Fit the shared covariance. Only the first `measured` points are measurements."""
        self._xyz, self._measured, self._spacing = xyz, measured, spacing
        self.tree = KDTree(xyz[:, :2], balanced_tree=False, compact_nodes=False)
        self._count = min(_SAMPLES, len(xyz))
        centres = xyz[self._some(_POOLED_BLOCKS)]
        near = self.tree.query(centres[:, :2], self._count)[1]
        samples = [self._local(some, centre) for some, centre in zip(near, centres, strict=True)]
        self._pooled = pooled_weights(samples, _MODEL)

    def on_lattice(self, lattice: Lattice, wanted: Bools) -> Floats:
        """Return (2, rows, columns): the heights and their deviations, or NaN if not `wanted`."""
        per_cell = lattice.size / self._spacing
        side, overlap = max(round(_SIDE / per_cell), 1), round(_OVERLAP / per_cell)
        ramp = np.clip((np.arange(side + 2 * overlap) + 0.5) / max(2 * overlap, 0.5), 0, 1)
        ramp = np.minimum(ramp, ramp[::-1])
        padded = np.pad(wanted, [(overlap, side + overlap)] * 2)
        lefts = np.arange(0, wanted.shape[1], side)
        steps = np.indices((len(ramp),) * 2) - (len(ramp) - 1) / 2

        def strip(top: int) -> Floats:
            sums = np.zeros((3, len(ramp), padded.shape[1]))
            y = np.full(len(lefts), lattice.north - top - side / 2)
            centres = np.column_stack([lattice.west + lefts + side / 2, y]) * lattice.size
            cells = [padded[top : top + len(ramp), left : left + len(ramp)] for left in lefts]
            busy = np.flatnonzero([block.any() for block in cells])
            for k, near in zip(busy, self.tree.query(centres[busy], self._count)[1], strict=True):
                checkpoint(k / len(lefts))
                down, across = steps[:, cells[k]] * per_cell
                found = self._krige(near, centres[k], across, -down)
                weights = np.outer(ramp, ramp)[cells[k]]
                block = sums[:, :, lefts[k] : lefts[k] + len(ramp)]
                block[:, cells[k]] += np.vstack([found * weights, weights])
            return sums

        tops, total = range(0, len(wanted), side), np.zeros((3, *padded.shape))
        for top, sums in zip(tops, map_threads(strip, tops), strict=True):
            total[:, top : top + len(ramp)] += sums
        total = total[:, overlap : overlap + len(wanted), overlap : overlap + wanted.shape[1]]
        with np.errstate(invalid="ignore"):
            return total[:2] / total[2]

    def tested_factor(self, raw: Floats) -> float:
        """Return what the deviations must be multiplied by, from `raw` points left out in turn."""
        tested = raw[:: 1 + len(raw) // _TESTED_POINTS]
        near = self.tree.query(tested[:, :2], self._count)[1]

        def miss(k: int) -> float:
            height, deviation = self._krige(near[k, 1:], tested[k, :2], np.zeros(1), np.zeros(1))
            return float(abs(height[0] - tested[k, 2]) / (deviation[0] + 1e-9 * self._spacing))

        return covering_factor(np.array(map_threads(miss, range(len(tested)))))

    def _some(self, count: int) -> Ints:
        return np.unique(np.linspace(0, self._measured - 1, count).astype(int))

    def _local(self, near: Ints, centre: Floats) -> Floats:
        return np.ascontiguousarray((self._xyz[near] - centre).T / self._spacing)

    def _krige(self, near: Ints, centre: Floats, x: Floats, y: Floats) -> Floats:
        level = self._xyz[near[0], 2]
        samples, found = self._local(near, np.append(centre, level)), np.empty((2, len(x)))
        parts = part_matrices(samples[0], samples[1], _MODEL.covariance)
        weights = adapted(parts, self._pooled, samples, _STEPS)
        predict(parts, weights, samples, x, y, found, _MODEL.covariance)
        return found * self._spacing + [[level], [0.0]]
