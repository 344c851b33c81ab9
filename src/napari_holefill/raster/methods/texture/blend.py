"""A blend of fills for scattered data, weighted by cross-validation.

Scattered samples can be left out by the thousand, each an independent test, so the weights are
sound. Between larger holes a few edges dominate the error, and fitted weights do harm.
"""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.grid.blur import blur
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.methods.texture.canvas import Canvas
from napari_holefill.raster.methods.texture.filters import Pooling
from napari_holefill.raster.methods.texture.refine import first_fill, normalized
from napari_holefill.raster.methods.texture.rounds import Rounds
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.trials import Trial, cut_trials

_TRIALS, _TRIAL_SIDE = 3, 256
_POOLING = Pooling(sigma=10.0, tile_share=0.1)
# Rows: the steered fill, the spline, and the learned fill smoothed a little, more and much.
# Columns: everywhere, far from data, and on edges.
_USUAL_WEIGHTS = np.array([[0, 0, 0], [0, 0, 0], [0.5, 0, 0], [0, 0, 0], [0, 0, 0]]).ravel()
_SHRINKAGE = 0.15


class Blend:
    """A recipe that adds weighted differences from other fills to the learned one."""

    def __init__(self, patch: Patch) -> None:
        """Fit the weights on measured pixels that are left out of `patch`."""
        depth = distance_to_known(patch.known, patch.aspect)
        trials = cut_trials(patch, depth, _TRIALS, _TRIAL_SIDE, np.random.default_rng(0))
        self._weights = _USUAL_WEIGHTS
        if trials:
            self._fit(*map(np.concatenate, zip(*map_threads(_test, trials), strict=True)))

    def __call__(self, tile: Canvas) -> None:
        """Improve the tile's free pixels."""
        differences = _fill_with_alternatives(tile)
        tile.values[:, tile.free] += np.einsum("k,kcn->cn", self._weights, differences)

    def _fit(self, differences: Floats, errors: Floats) -> None:
        errors = errors - np.einsum("nk,k->n", differences, _USUAL_WEIGHTS)
        sizes = errors**2 + (differences**2).mean(axis=1)
        if sizes.mean() < 1e-12:
            return
        # A few spikes must not decide for the whole image.
        weighted = differences / (1 + sizes / (20 * sizes.mean()))[:, None]
        matrix = np.einsum("nk,nl->kl", weighted, differences)
        floor = 0.1 * np.sum(errors**2 / (1 + sizes / (20 * sizes.mean()))) + 1e-9 * sizes.sum()
        # With few tests, the weights stay near the usual ones.
        shrinkage = _SHRINKAGE * max(1.0, 3000 / len(errors))
        matrix += shrinkage * np.diag(np.diag(matrix) + floor)
        self._weights = _USUAL_WEIGHTS + np.linalg.solve(
            matrix, np.einsum("nk,n->k", weighted, errors)
        )


def _test(trial: Trial) -> tuple[Floats, Floats]:
    """Return the (samples, weights) differences and the learned fill's errors at the cut pixels."""
    whole = first_fill(trial.patch())
    first_errors = trial.truth - whole.values[:, trial.cut]
    tile, scales = normalized(whole, np.s_[0:, 0:])
    truth = tile.values[:, trial.cut] + first_errors / scales[:, None]
    differences = _fill_with_alternatives(tile)[..., trial.cut[tile.free]]
    errors = truth - tile.values[:, trial.cut]
    return differences.reshape(len(differences), -1).T, errors.ravel()


def _fill_with_alternatives(tile: Canvas) -> Floats:
    """Fill the tile by learning; return (weights, channels, free pixels) differences to others."""
    rounds, free = Rounds(tile), tile.free
    spline = tile.values[:, free]
    rounds.steer(2)
    others = [tile.values[:, free], spline]
    rounds.learn(_POOLING, steering=0.01)
    smooth: Floats = np.concatenate([tile.values, tile.domain[None]], dtype=np.float32)
    for sigmas in ((0.8,), (2.0,), (2.0, 2.0, 2.0)):
        for sigma in sigmas:
            smooth = blur(smooth, sigma)
        others.append(smooth[:-1, free] / smooth[-1, free])
    depth, energy = tile.depth[free], blur(rounds.slopes().energy, 1.5)[free]
    places = np.array([np.ones_like(depth), (depth - 1) / (depth + 3), energy / (energy + 10)])
    differences = np.array(others) - tile.values[:, free]
    return (differences[:, None] * places[:, None]).reshape(-1, *spline.shape)
