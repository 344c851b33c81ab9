"""The default fill where nothing is known of why pixels are missing.

Between ordinary holes the fill is l + s·(t - l), where l comes from `texture.filters` and t
from `texture.steering`. The share s = s₀·E / (E + E₀) grows with the local energy E of the slopes.
`python benchmarks/refit.py texture` fits the constants here and in `texture`.
"""

from functools import partial

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.lazy import sample_of
from napari_holefill.core.threads import stage
from napari_holefill.raster.estimate import ErrorModel, Estimate
from napari_holefill.raster.grid.blur import blur
from napari_holefill.raster.grid.contact import beside
from napari_holefill.raster.methods.orientation import upright
from napari_holefill.raster.methods.rivals import Rival, find_rival
from napari_holefill.raster.methods.spline import spline
from napari_holefill.raster.methods.texture.blend import Blend
from napari_holefill.raster.methods.texture.canvas import Canvas, Slopes
from napari_holefill.raster.methods.texture.filters import Learning
from napari_holefill.raster.methods.texture.refine import padded, refine, roughly_filled
from napari_holefill.raster.methods.texture.rounds import learn, steer
from napari_holefill.raster.methods.texture.support import choose_learning
from napari_holefill.raster.methods.volume.auto import fill_volume
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.calibration import patch_deviations, usual_deviations

_FEWEST_TO_LEARN_FROM = 150
_NARROWEST_TO_LEARN_FROM = 8
# How soon a slope at the rim levels out in the steered spline.
_TENSION = 0.08
# Filters are learned within this many pixels.
_LOCALITY = 4.5
# Filters are not learned from the very sharpest features, so there the steered fill takes over:
# half way at this many times the typical energy, and at most by this share.
_SHARP, _MOST_STEERED = 400.0, 0.8


def fill_blind(patch: Patch) -> Estimate:
    """Fill from the measured values alone, with the blend that suits their layout."""
    with upright(patch) as turned:
        blend, rival = None, None
        with stage(0.0, 0.2):
            if not turned.is_volume and _can_learn(turned):
                near_holes = np.count_nonzero(turned.known & beside(turned.wanted))
                if near_holes > np.count_nonzero(turned.known) / 2:
                    blend = Blend(turned.bare())
                else:
                    rival = find_rival(turned.bare(), _fill_with)
        refill = partial(_fill_with, blend=blend, rival=rival)
        with stage(0.2, 1.0):
            notes = refill(turned).notes
    return Estimate(patch.values, notes, error=ErrorModel(refill=refill))


def _fill_with(patch: Patch, blend: Blend | None = None, rival: Rival | None = None) -> Estimate:
    """Fill by the choices that test holes gave."""
    with stage(0.0, 0.6 if rival else 1.0):
        notes = [_fill(patch, blend)]
    if rival:
        with stage(0.6, 1.0):
            rival.blend_into(patch)
        notes.append(
            f"Test holes showed that {rival.title} helps here, so it has a share in the fill."
        )
    for channel in patch.values:
        _keep_within_saturation(channel, patch.known, patch.wanted)
    return Estimate(patch.values, tuple(notes))


def _can_learn(patch: Patch) -> bool:
    wide = min(patch.known.shape) >= _NARROWEST_TO_LEARN_FROM
    return wide and int(np.count_nonzero(patch.known)) >= _FEWEST_TO_LEARN_FROM


def _fill(patch: Patch, blend: Blend | None) -> str:
    """Fill the patch in place, and say how."""
    if patch.is_volume:
        return fill_volume(patch)
    if not _can_learn(patch):
        spline(patch, tension=0.3)
        return "There is too little to learn from, so it chose a spline in tension."
    with roughly_filled(patch) as whole:
        if blend:
            blend(whole)
            return (
                "The data is scattered, so it blended several fills by how well they did in tests."
            )
        _learned_with_steered_edges(
            whole, choose_learning(patch, whole.depth[whole.free].mean(), _LOCALITY)
        )
    return "It learned the texture around each hole, and continued that and the edges into it."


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


def _learned_with_steered_edges(whole: Canvas, learning: Learning) -> None:
    with stage(0.0, 0.5):
        refine(whole, lambda canvas: steer(canvas, tension=_TENSION))
    steered = whole.values[:, whole.free]
    with stage(0.5, 1.0):
        refine(whole, lambda canvas: learn(canvas, learning))
    canvas = padded(whole)
    energy = blur(Slopes.of(canvas).energy, 1.5)[canvas.free]
    share = _MOST_STEERED * energy / (energy + _SHARP)
    whole.values[:, whole.free] += share * (steered - whole.values[:, whole.free])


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
