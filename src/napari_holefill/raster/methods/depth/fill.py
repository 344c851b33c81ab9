"""Fill a depth frame hole by hole: continue its one surface, or choose among those that meet in it.

    σ² = a² · variance of the offers + (b · distance to data + c)²

is the uncertainty where surfaces meet, in least jumps. The variance is the disagreement between
the surfaces that could continue there. The other terms are for a surface that bends out of sight.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.threads import stage
from napari_holefill.raster.estimate import (
    Cutter,
    ErrorModel,
    ErrorTerms,
    Estimate,
    HoleValues,
    lower_bound_note,
)
from napari_holefill.raster.methods.blind import fill_blind
from napari_holefill.raster.methods.depth import offers, votes
from napari_holefill.raster.methods.depth.edges import Camera, cut_shadows, guide_colours
from napari_holefill.raster.methods.depth.median import NEARNESS, VARIANCE
from napari_holefill.raster.methods.depth.surfaces import (
    NEGATIVE_DEPTHS,
    Surfaces,
    nearer_sign,
)
from napari_holefill.raster.methods.guided.bands import companions
from napari_holefill.raster.patch import Patch

# a, b and c of the equation, where the rims are trusted and where they are not.
_SPREAD = np.array([(0.9, 0.02, 0.1), (1.1, 0.07, 0.5)])
# A hole lies in one surface if its offers nowhere scatter by more than this, in least jumps.
_ONE_SURFACE = 1.5
# Where a smooth fill serves as the guide, so many least jumps are its standard deviation.
_OUTLINE = 40.0
# How far a continued plane may leave the range of the measured values, as a share of that range.
_OVERSHOOT = 0.25


def fill_depth(patch: Patch, measure: str, interpolate: Callable[[Patch], Estimate]) -> Estimate:
    """Fill a frame of depths or disparities. `interpolate` fills holes that lie in one surface."""
    spread, plain = np.zeros(patch.values.shape), patch.wanted.copy()
    notes: dict[str, None] = {}
    smooth = cache(lambda: fill_blind(patch.bare(patch.values * patch.known)).values)
    for channel in range(len(patch.values)):
        with stage(*(0.7 * (channel + k) / len(patch.values) for k in (0, 1))):
            spread[channel], own, said = _fill_channel(patch, channel, measure, smooth)
        plain &= own
        notes |= dict.fromkeys(said)
    with stage(0.7, 1.0):
        if np.array_equal(plain, patch.wanted):
            estimate = interpolate(patch)
            error = replace(estimate.error, refill=estimate.error.refill or interpolate)
            return replace(estimate, notes=(_NO_EDGE, *estimate.notes), error=error)
        mostly = np.count_nonzero(plain) > np.count_nonzero(patch.wanted) / 2
        if plain.any():
            rest = replace(patch, values=patch.values.copy(), wanted=plain)
            patch.values[:, plain] = (interpolate if mostly else fill_blind)(rest).values[:, plain]
    kept = HoleValues.of(spread, patch.wanted)
    model = ErrorModel(lambda _: ErrorTerms(spread=kept.image(), share=0.0), calibrated=False)
    unseen = lower_bound_note("a surface that shows on no rim cannot be foreseen")
    return Estimate(patch.values, (*notes, unseen), error=model)


def depth_cutter(patch: Patch, measure: str) -> Cutter | None:
    """Return what cuts test holes behind the frame's edges, if its real holes lie there."""
    surfaces = Surfaces.of(patch.values[0], patch.known, measure)
    camera = Camera.of(surfaces, measure)
    return partial(cut_shadows, measure, camera) if camera.casting >= 0.5 else None


_NO_EDGE = "No hole touches an edge between two surfaces, so each surface was continued."


def _fill_channel(
    patch: Patch, channel: int, measure: str, smooth: Callable[[], Floats]
) -> tuple[Floats, Bools, list[str]]:
    """Fill in place. Return σ, the holes that lie in one surface, and what was found."""
    values = patch.values[channel]
    surfaces = Surfaces.of(values, patch.known, measure)
    colours = guide_colours(companions(patch), surfaces.nearness, patch.known)
    surfaces = surfaces.vouched_by(colours, patch.known)
    camera = Camera.of(surfaces, measure, colours)
    # Rays pass through flying pixels, which get a value here but keep their own.
    unsure = patch.wanted | (patch.known & ~surfaces.known)
    with stage(0.0, 0.5):
        first, chosen = _choose(surfaces, unsure, colours, camera, patch.wanted)
    if not colours.size and camera.doubt < 0.5:
        # A smooth fill blurs the edges, but it knows best how they run on. So it serves as a guide.
        with stage(0.5, 1.0):
            outline = (smooth()[channel] - surfaces.level) / (surfaces.unit * _OUTLINE)
            outline = np.where(unsure | patch.known, outline, 0)[..., None].astype(np.float32)
            guided = _choose(surfaces, unsure, outline, camera, patch.wanted)[1]
        # It is no new evidence, so the uncertainty stays that of the open choice.
        guided[:, VARIANCE] = (guided[:, VARIANCE] + 2 * chosen[:, VARIANCE]) / 3
        chosen = guided
    measured = surfaces.nearness[surfaces.known]
    slack = _OVERSHOOT * np.ptp(measured)
    nearness = np.clip(chosen[:, NEARNESS], measured.min() - slack, measured.max() + slack)
    filled, given = surfaces.level + surfaces.unit * nearness, values[patch.known]
    # A distance keeps its sign, however far a plane is continued.
    if given.min() > 0:
        filled = np.maximum(filled, given.min() / 2)
    values[patch.wanted] = filled
    a, b, c = np.array([1 - camera.doubt, camera.doubt]) @ _SPREAD
    spread = np.zeros(values.shape)
    spread[patch.wanted] = abs(surfaces.unit) * np.hypot(
        a * np.sqrt(chosen[:, VARIANCE]), b * patch.depth()[patch.wanted] + c
    )
    notes = _findings(patch, camera, colours.size > 0)
    if measure == "depth" and nearer_sign(values, patch.known, measure) > 0:
        notes.append(NEGATIVE_DEPTHS)
    surfaces.nearness[patch.wanted] = nearness
    return (
        spread,
        _in_one_surface(patch, surfaces.nearness, first[:, VARIANCE]),
        notes,
    )


def _choose(
    surfaces: Surfaces, unsure: Bools, colours: Floats, camera: Camera, wanted: Bools
) -> tuple[Floats, Floats]:
    """Return the planes of the `wanted` pixels before and after the vote."""
    weights = partial(offers.cue_weights, doubt=camera.doubt, guided=colours.size > 0)
    with stage(0.0, 0.6):
        scene = offers.scene_of(surfaces, unsure, colours, camera)
        first = offers.best_offers(scene, weights(offers.CUES))
    with stage(0.6, 1.0):
        chosen = votes.agreed(scene, first, weights(votes.CUES))
    return first[wanted[unsure]], chosen[wanted[unsure]]


def _in_one_surface(patch: Patch, nearness: Floats, variance: Floats) -> Bools:
    """Return the holes with no jump in or near them, and no other surface on offer."""
    solid, jumps = patch.known | patch.wanted, np.zeros(nearness.shape, bool)
    for axis in (0, 1):
        z, there, marks = (
            nearness.swapaxes(0, axis),
            solid.swapaxes(0, axis),
            jumps.swapaxes(0, axis),
        )
        across = (np.abs(z[1:] - z[:-1]) > 1) & there[1:] & there[:-1]
        marks[1:] |= across
        marks[:-1] |= across
    doubtful = ndimage.maximum_filter(jumps, 5)[patch.wanted] | (variance > _ONE_SURFACE**2)
    holes = ndimage.label(patch.wanted, np.ones((3, 3)))[0]
    return np.asarray(patch.wanted & (np.bincount(holes[patch.wanted], doubtful) == 0)[holes])


def _findings(patch: Patch, camera: Camera, guided: bool) -> list[str]:
    said = "Where surfaces meet in a hole, each pixel was given to one of them."
    if camera.casting >= 0.5:
        said += f" Shadows lie {camera.side} near objects, and were filled from behind."
    if camera.doubt >= 0.5:
        said += " The values on the rims seem unreliable, so it also looked past them."
    if guided:
        source = "other channels show" if patch.guide is None else "guide shows"
        return [said, f"The {source} the edges of the surfaces, and guided the fill."]
    if patch.guide is not None:
        return [
            said,
            "The guide does not show the edges of the surfaces, so it did not place them.",
        ]
    return [said]
