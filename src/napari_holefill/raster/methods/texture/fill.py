"""Fill from the texture around each hole: what the default does where it knows nothing else."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.lazy import sample_of
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.estimate import ErrorModel, Estimate
from napari_holefill.raster.methods.spline import spline
from napari_holefill.raster.methods.texture.refine import in_stages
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
    return attempt.once(_textured)[0]


def draft(number: int, attempt: Attempt) -> Estimate:
    """Return what the fill by texture of a frame began with: the plain spline, or the steered."""
    final, drafts = attempt.once(_textured)
    return Estimate(drafts[number]) if drafts else final


def _textured(attempt: Attempt) -> tuple[Estimate, list[Floats]]:
    drafts: list[Floats] = []
    return fill_texture(attempt.copy().bare(), drafts), drafts


def fill_texture(patch: Patch, drafts: list[Floats] | None = None) -> Estimate:
    """Fill a frame or a volume in place from its measured values, and keep any `drafts`."""
    if patch.is_volume:
        note = fill_volume(patch)
    elif can_learn(patch):
        for values in learning_stages(patch, _LOCALITY):
            if drafts is not None and len(drafts) < 2:
                drafts.append(values.copy())
        note = _LEARNED()
    else:
        spline(patch, tension=0.3)
        note = _UNLEARNED()
    keep_within_saturation(patch)
    return Estimate(patch.values, (note,), error=ErrorModel(refill=fill_texture))


def fill_residual(patch: Patch, predicted: Floats) -> Floats:
    """Return a prediction of the patch's values, with what it misses filled by texture."""
    return predicted + fill_texture(patch.bare((patch.values - predicted) * patch.known)).values


def learning_stages(patch: Patch, locality: float) -> Iterator[Floats]:
    """Fill a frame in place by a spline, by the steered one, and by filters learned from that."""
    learning = choose_learning(patch, locality)
    recipes = [partial(steer, count=_STEERING_ROUNDS), partial(learn, learning=learning)]
    return in_stages(patch, recipes)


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
