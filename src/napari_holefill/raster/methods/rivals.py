"""Give kriging or the spline a share in the default fill, where test holes show that they help.

Kriging can be better on even, noisy fields, and the spline in very wide voids of a smooth surface.
The fill u becomes u + w·(r - u), where r is the rival's fill. With u's errors e on n test holes,

    w = (n·ŵ + m·w₀) / (n + m),    ŵ = -Σ e·(r - u) / Σ (r - u)²,

so that a few tests move w only a little from its usual value w₀, which counts as m holes.
"""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.grid.blur import bin_sum
from napari_holefill.raster.grid.contact import touching
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.methods.kriging import kriging
from napari_holefill.raster.methods.spline import spline
from napari_holefill.raster.methods.texture.support import EVEN, SMOOTH, step_statistics
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.solving import Solver
from napari_holefill.raster.uncertainty.trials import Trial, trials_in

# The noise share of `step_statistics` above which a field is noisy.
_NOISY = 0.45
# The greatest kurtosis on a surface without sharp edges.
_EDGELESS = 12.0
_MOST_KRIGED = 100_000
# A void of this many pixels is very wide. It is tested in bins that leave it the second number.
_VOID, _BINNED_VOID = 8000, 600
_TRIALS, _USUAL_HOLES, _LEAST_WEIGHT = 4, 6, 0.15


@dataclass(frozen=True)
class Rival:
    """A method, what it is called in the report, and its weight in the holes of at least a size."""

    solver: Solver
    title: str
    weight: float
    least_size: int = 1

    def blend_into(self, filled: Patch) -> None:
        """Move a patch's fill toward this method's."""
        holes = find_groups(filled.wanted, diagonal=False)
        if (at := holes.draw(holes.sizes >= self.least_size)).any():
            own = self.solver(Patch(filled.values.copy(), filled.known, at, filled.aspect)).values
            filled.values[:, at] += self.weight * (own[:, at] - filled.values[:, at])


def find_rival(patch: Patch, usual: Solver) -> Rival | None:
    """Return the method that deserves a share beside the `usual` one on this frame, if any does."""
    (noise, kurtosis), missing = step_statistics(patch), np.count_nonzero(patch.wanted)
    if noise > _NOISY and kurtosis < EVEN and missing <= _MOST_KRIGED:
        rival = Rival(kriging, "kriging", _weight(patch, usual, kriging, 0.5))
    elif noise < SMOOTH and kurtosis < _EDGELESS and (size := _largest_void(patch)) >= _VOID:
        binned = _binned(patch, int((size / _BINNED_VOID) ** 0.5))
        rival = Rival(spline, "the spline", _weight(binned, usual, spline, 0.0), _VOID)
    else:
        return None
    return rival if rival.weight >= _LEAST_WEIGHT else None


def _largest_void(patch: Patch) -> int:
    """Return the size of the largest hole that does not reach the border."""
    if np.count_nonzero(patch.wanted) < _VOID:
        return 0
    return int(find_groups(_enclosed(patch.wanted)).sizes.max(initial=0))


def _enclosed(mask: Bools) -> Bools:
    """Return the holes that do not reach the border. The others would test extrapolation."""
    holes = find_groups(mask)
    lows, highs = np.split(holes.boxes(), 2, axis=1)
    return holes.draw(np.logical_and.reduce((lows > 0) & (highs < mask.shape), axis=1))


def _binned(patch: Patch, side: int) -> Patch:
    def full(mask: Bools) -> Bools:
        found: Bools = bin_sum(mask.astype(np.float32), side) == side**2
        return found

    known = full(patch.known)
    wanted = touching(full(patch.known | patch.wanted) & ~known, known)
    return Patch(bin_sum(patch.values, side) / side**2 * known, known, wanted, patch.aspect)


def _weight(patch: Patch, usual: Solver, rival: Solver, usual_weight: float) -> float:
    def test(trial: Trial) -> Floats:
        own, theirs = (trial.errors(solver(trial.patch()).values) for solver in (usual, rival))
        return np.array([own, theirs - own]) * _enclosed(trial.cut)[trial.cut]

    trials = trials_in(patch, _TRIALS, np.random.default_rng(0)) if patch.wanted.any() else []
    if not trials:
        return 0.0
    tests = np.concatenate(map_threads(test, trials), axis=-1)
    errors, changes = tests / (np.abs(tests).max(axis=(0, 2), keepdims=True) + 1e-300)
    best = np.clip(-np.sum(errors * changes) / (np.sum(changes**2) + 1e-30), 0, 1)
    holes = sum(len(find_groups(_enclosed(trial.cut))) for trial in trials)
    return float((holes * best + _USUAL_HOLES * usual_weight) / (holes + _USUAL_HOLES))
