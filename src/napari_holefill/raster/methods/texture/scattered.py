"""The candidates for scattered samples, in which the fill by texture has little to learn from."""

import math
from functools import partial

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.blur import blur
from napari_holefill.raster.grid.ramps import Ramps
from napari_holefill.raster.methods.texture.fill import can_learn, draft, textured
from napari_holefill.raster.methods.texture.support import is_scattered
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.validation.blend import Candidate
from napari_holefill.raster.validation.scores import Attempt

_WIDEST_BLUR = 2.0
_SCATTERED = NoteKind(
    "scattered", "The data is scattered, so it blended several fills by how well they did in tests."
)


def can_be_thinned(patch: Patch) -> bool:
    """Tell whether the measured pixels are scattered, so that each can be left out as a test."""
    return can_learn(patch) and is_scattered(patch)


def scattered_candidates(patch: Patch, _: Bools) -> list[Candidate]:
    """Propose a plain and a steered spline, and the fill by texture with its noise blurred away."""
    fills = [*(partial(draft, k) for k in (0, 1)), *(partial(_blurred, s) for s in (2.0, 5.0))]
    usual = Candidate(partial(_blurred, 0.8), _SCATTERED(), usual=0.3)
    return [usual, *(Candidate(fill, _SCATTERED()) for fill in fills)]


def _blurred(sigma: float, attempt: Attempt) -> Estimate:
    patch, filled = attempt.patch, textured(attempt).values
    return Estimate(_smoothed(filled, patch.known | patch.wanted, sigma))


def _smoothed(values: Floats, domain: Bools, sigma: float) -> Floats:
    """Blur the `domain` of an image, and leave a plane as it is."""
    ramps = Ramps.of(values, domain)
    detail = ramps.removed(values, domain)
    sums: Floats = np.concatenate([detail, domain[None]], dtype=np.float32)
    passes = math.ceil((sigma / _WIDEST_BLUR) ** 2)
    for _ in range(passes):
        sums = blur(sums, sigma / passes**0.5)
    return values + ramps.scales[:, None, None] * (sums[:-1] / (sums[-1] + 1e-20) - detail)
