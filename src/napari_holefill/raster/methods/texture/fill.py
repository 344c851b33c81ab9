"""Fill from the texture around each hole: what the default does where it knows nothing else."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.lazy import sample_of
from napari_holefill.core.notes import NoteKind
from napari_holefill.core.threads import stage
from napari_holefill.raster.estimate import ErrorModel, Estimate
from napari_holefill.raster.methods.spline import spline
from napari_holefill.raster.methods.texture.refine import refine, roughly_filled
from napari_holefill.raster.methods.texture.rounds import learn, steer
from napari_holefill.raster.methods.texture.support import choose_learning
from napari_holefill.raster.methods.volume.auto import fill_volume
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.validation.scores import Attempt

_LEARNED = NoteKind(
    "learned", "It learned the texture around each hole, and continued that and the edges into it."
)
_UNLEARNED = NoteKind(
    "unlearned", "There is too little to learn from, so it chose a spline in tension."
)
_FEWEST_TO_LEARN_FROM = 150
_NARROWEST_TO_LEARN_FROM = 8
# Filters are learned within this many pixels.
_LOCALITY = 4.5
_STEERING_ROUNDS = 2


def textured(attempt: Attempt) -> Estimate:
    """Return the fill by texture, which several candidates start from."""
    return attempt.once(_textured)


def _textured(attempt: Attempt) -> Estimate:
    return fill_texture(attempt.copy().bare())


def fill_texture(patch: Patch) -> Estimate:
    """Fill a frame or a volume in place, from its measured values alone."""
    if patch.is_volume:
        note = fill_volume(patch)
    elif can_learn(patch):
        fill_learned(patch, _LOCALITY)
        note = _LEARNED()
    else:
        spline(patch, tension=0.3)
        note = _UNLEARNED()
    keep_within_saturation(patch)
    return Estimate(patch.values, (note,), error=ErrorModel(refill=fill_texture))


def fill_residual(patch: Patch, predicted: Floats) -> Floats:
    """Return a prediction of the patch's values, with what it misses filled by texture."""
    return predicted + fill_texture(patch.bare((patch.values - predicted) * patch.known)).values


def fill_learned(patch: Patch, locality: float) -> Estimate:
    """Fill a frame in place by the steered spline, and then by the filters learned from that."""
    with roughly_filled(patch) as whole:
        learning = choose_learning(patch, whole.depth[whole.free].mean(), locality)
        with stage(0.0, 0.5):
            refine(whole, lambda canvas: steer(canvas, _STEERING_ROUNDS))
        with stage(0.5, 1.0):
            refine(whole, lambda canvas: learn(canvas, learning))
    return Estimate(patch.values)


def can_learn(patch: Patch) -> bool:
    """Tell whether a patch is a frame with enough data to learn filters from."""
    wide = not patch.is_volume and min(patch.known.shape) >= _NARROWEST_TO_LEARN_FROM
    return wide and int(np.count_nonzero(patch.known)) >= _FEWEST_TO_LEARN_FROM


def keep_within_saturation(filled: Patch) -> None:
    """Do not pass a lowest or highest value at which the data piles up, such as black or a sea."""
    for values in filled.values:
        _keep_within(values, filled.known, filled.wanted)


def _keep_within(values: Floats, known: Bools, wanted: Bools) -> None:
    measured = sample_of(values, 50_000)[sample_of(known, 50_000)]
    levels, counts = np.unique(measured, return_counts=True)
    if len(levels) < 2:
        return
    for end, inner, limit in ((0, 1, np.maximum), (-1, -2, np.minimum)):
        share = counts[end] / len(measured)
        piled_up = share > 0.2 or (share > 0.01 and counts[end] > 2 * counts[inner])
        # The sample may have missed a few values beyond.
        if piled_up and (limit(values, levels[end]) == values)[known].all():
            limit(values, levels[end], out=values, where=wanted)
