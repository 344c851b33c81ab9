"""A blend of fills for scattered data, weighted by cross-validation.

Scattered samples can be left out by the thousand, each an independent test, so the weights are
sound. Between larger holes a few edges dominate the error, and fitted weights do harm.

The fill is l + Σ wⱼₖ·pₖ·(aⱼ - l), where l is the learned fill, aⱼ are other fills, and pₖ says how
far a pixel lies from data, or on an edge. Ridge regression gives the weights w.
"""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.grid.blur import blur
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.ramps import Ramps
from napari_holefill.raster.methods.texture.canvas import Canvas, Slopes
from napari_holefill.raster.methods.texture.filters import Learning
from napari_holefill.raster.methods.texture.refine import padded, refine, roughly_filled
from napari_holefill.raster.methods.texture.rounds import learn, steer
from napari_holefill.raster.methods.texture.support import SHORT
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.trials import Trial, cut_trials

_TRIALS, _TRIAL_SIDE = 4, 176
# Scattered samples teach little nearby, so filters are learned more widely.
_LEARNING = Learning(SHORT, sigma=10.0, canvas_share=0.1, effort=7.0)
# Rows: the steered fill, the spline, and the learned fill smoothed a little, more and much.
# Columns: everywhere, far from data, and on edges.
_USUAL_WEIGHTS = np.array([[0, 0, 0], [0, 0, 0], [0.5, 0, 0], [0, 0, 0], [0, 0, 0]]).ravel()
# How strongly the regression holds the weights near the usual ones.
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

    def __call__(self, canvas: Canvas) -> None:
        """Improve the canvas's free pixels."""
        differences = _fill_with_alternatives(canvas)
        canvas.values[:, canvas.free] += np.einsum("k,kcn->cn", self._weights, differences)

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
    patch = trial.patch()
    with roughly_filled(patch, packed=False) as whole:
        differences = _fill_with_alternatives(whole)[..., trial.cut[whole.free]]
    scales = Ramps.of(trial.damaged.values, patch.known).scales
    errors = (trial.truth - patch.values[:, trial.cut]) / scales[:, None]
    return differences.reshape(len(differences), -1).T, errors.ravel()


def _fill_with_alternatives(whole: Canvas) -> Floats:
    """Fill by learning; return (weights, channels, free pixels) differences to others."""
    spline = whole.values[:, whole.free]
    refine(whole, lambda canvas: steer(canvas, 2))
    others = [whole.values[:, whole.free], spline]
    refine(whole, lambda canvas: learn(canvas, _LEARNING, backing=0.4))
    smooth: Floats = np.concatenate([whole.values, whole.domain[None]], dtype=np.float32)
    for sigmas in ((0.8,), (2.0,), (2.0, 2.0, 2.0)):
        for sigma in sigmas:
            smooth = blur(smooth, sigma)
        others.append(smooth[:-1, whole.free] / smooth[-1, whole.free])
    canvas = padded(whole)
    depth, energy = whole.depth[whole.free], blur(Slopes.of(canvas).energy, 1.5)[canvas.free]
    places = np.array([np.ones_like(depth), (depth - 1) / (depth + 3), energy / (energy + 10)])
    differences = np.array(others) - whole.values[:, whole.free]
    return (differences[:, None] * places[:, None]).reshape(-1, *spline.shape)
