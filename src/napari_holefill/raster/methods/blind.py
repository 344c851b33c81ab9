"""The default fill where nothing is known of why pixels are missing."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.lazy import sample_of
from napari_holefill.core.threads import stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.blur import blur
from napari_holefill.raster.grid.contact import beside
from napari_holefill.raster.methods.spline import spline
from napari_holefill.raster.methods.texture.blend import Blend
from napari_holefill.raster.methods.texture.canvas import Canvas
from napari_holefill.raster.methods.texture.refine import fill_by
from napari_holefill.raster.methods.texture.rounds import Rounds
from napari_holefill.raster.methods.volume.auto import fill_volume
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.calibration import patch_deviations, usual_deviations

_FEWEST_TO_LEARN_FROM = 150
_NARROWEST_TO_LEARN_FROM = 8
# Filters are not learned from the very sharpest features, so there the steered fill takes over:
# half way at this many times the typical energy, and at most by this share.
_SHARP, _MOST_STEERED = 500.0, 0.8


def fill_blind(patch: Patch) -> Estimate:
    """Fill from the measured values alone, with the blend that suits their layout."""
    measured = np.count_nonzero(patch.known)
    if patch.is_volume:
        values, note = patch.values, fill_volume(patch)
    elif measured < _FEWEST_TO_LEARN_FROM or min(patch.known.shape) < _NARROWEST_TO_LEARN_FROM:
        values = spline(patch, tension=0.3).values
        note = "There is too little to learn from, so it chose a spline in tension."
    elif np.count_nonzero(patch.known & beside(patch.wanted)) > measured / 2:
        with stage(0.0, 0.5):
            blend = Blend(patch)
        with stage(0.5, 1.0):
            values = fill_by(patch, blend)
        note = "The data is scattered, so it chose a cross-validated blend of learned and others."
    else:
        values = fill_by(patch, _learned_with_steered_edges)
        note = "It chose learned, blended with steered on the sharpest edges."
    for channel in values:
        _keep_within_saturation(channel, patch.known, patch.wanted)
    return Estimate(values, (note,))


def blind_deviations(filled: Patch, calibrated: bool = False) -> Floats:
    """Return the standard deviations of a blind fill, shaped like the values that hold it.

    Test holes make them `calibrated`, at about the cost of another fill.
    """
    bare, sigma = filled.bare(), np.zeros(filled.values.shape)
    found = patch_deviations(bare, fill_blind) if calibrated else None
    sigma[:, bare.wanted] = (
        usual_deviations(bare) if found is None or np.isnan(found).any() else found
    )
    return sigma


def _learned_with_steered_edges(tile: Canvas) -> None:
    rounds, free = Rounds(tile), np.flatnonzero(tile.free)
    values = tile.values.reshape(len(tile.values), -1)
    rounds.steer()
    steered = values[:, free]
    rounds.learn()
    energy = blur(rounds.slopes().energy, 1.5).take(free)
    values[:, free] += _MOST_STEERED * energy / (energy + _SHARP) * (steered - values[:, free])


def _keep_within_saturation(values: Floats, known: Bools, wanted: Bools) -> None:
    """Do not pass a lowest or highest value at which the data piles up, such as black or a sea."""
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
