"""Fill a depth frame hole by hole: continue its one surface, or choose among those that meet in it.

Each pixel takes one of the surfaces that `offers` and `votes` weigh. Those weights were fitted on
other scenes, so unless a guide can be trusted, a plain rule gives a second opinion. Of the two, the
pixel takes that which lies nearer to a smooth fill, which knows best how the edges run on.

    σ² = a² · variance of the offers + (b · distance to data)² + c²

is the uncertainty where surfaces meet, in least jumps. The variance is the disagreement between
the surfaces that could continue there. b is for what a depth camera cannot see, such as glass. A
hole in one surface has its usual error and c, since a sensor is least exact just before it fails.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.notes import Note, NoteKind, lower_bound
from napari_holefill.core.threads import stage
from napari_holefill.raster.estimate import Cutter, ErrorModel, Estimate
from napari_holefill.raster.grid.distance import nearest_known
from napari_holefill.raster.methods.depth import offers, votes
from napari_holefill.raster.methods.depth.edges import Camera, cut_shadows, guide_colours
from napari_holefill.raster.methods.depth.median import NEARNESS, VARIANCE
from napari_holefill.raster.methods.depth.surfaces import NEGATIVE_DEPTHS, Surfaces, nearer_sign
from napari_holefill.raster.methods.guided.bands import companions
from napari_holefill.raster.methods.orientation import upright
from napari_holefill.raster.methods.texture.fill import fill_texture
from napari_holefill.raster.methods.texture.steered import steered
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.solving import Solver

SPREADS = {
    "unreliable": (0.95, 0.0, 0.39),
    "disparity": (0.63, 0.0, 0.04),
    "depth": (0.61, 1.1, 0.35),
}
"""a, b and c by the measure, or where the rims are unreliable; depth_weights.py fits them."""

# c is at most this many times the waviness of the surfaces, which is small for an exact sensor.
_MOST_WAVES = 2.0
# The second opinion must lie nearer to the smooth fill by so many least jumps.
_BETTER = 3.0
# How far a continued plane may leave the range of the measured values, as a share of that range.
_OVERSHOOT = 0.25


_NO_EDGE = NoteKind(
    "no_edge", "No hole touches an edge between two surfaces, so each surface was continued."
)
_SURFACES = NoteKind(
    "surfaces", "Where surfaces meet in a hole, each pixel was given to one of them."
)
_SHADOWS = NoteKind(
    "depth_shadows", "Shadows lie {side} near objects, and were filled from behind."
)
_UNRELIABLE = NoteKind(
    "unreliable_rims", "The values on the rims seem unreliable, so it also looked past them."
)
_GUIDED = NoteKind("guided_edges", "The {source} the edges of the surfaces, and guided the fill.")
_UNGUIDED = NoteKind(
    "unguided_edges", "The guide does not show the edges of the surfaces, so it did not place them."
)
_UNSEEN = lower_bound("unseen_surfaces", "a surface that shows on no rim cannot be foreseen")


@dataclass(frozen=True)
class Sighting:
    """What one channel of a depth frame shows. Without a useful guide, `colours` has no bands."""

    surfaces: Surfaces
    colours: Floats
    camera: Camera

    @classmethod
    def of(cls, patch: Patch, channel: int, measure: str, shadows: bool | None) -> "Sighting":
        """Look at the channel. `shadows` overrules what its edges say of them."""
        surfaces = Surfaces.of(patch.values[channel], patch.known, measure)
        colours = guide_colours(companions(patch), surfaces.nearness, patch.known)
        surfaces = surfaces.vouched_by(colours, patch.known)
        return cls(surfaces, colours, Camera.of(surfaces, measure, colours, shadows))


@dataclass(frozen=True)
class DepthFrame:
    """A frame of depths or disparities, with a sighting for each channel."""

    measure: str
    sightings: list[Sighting]

    @classmethod
    def of(cls, patch: Patch, measure: str, shadows: bool | None = None) -> "DepthFrame":
        """Look at all the channels."""
        channels = range(len(patch.values))
        return cls(measure, [Sighting.of(patch, k, measure, shadows) for k in channels])

    @property
    def has_shadows(self) -> bool:
        """Whether the holes lie behind the edges of near objects."""
        return self.sightings[0].camera.casting >= 0.5

    @property
    def cutter(self) -> Cutter | None:
        """What cuts test holes behind the frame's edges, if its real holes lie there."""
        camera = self.sightings[0].camera
        return partial(cut_shadows, self.measure, camera) if self.has_shadows else None

    def fill(self, interpolate: Solver, patch: Patch) -> Estimate:
        """Fill the frame's patch. `interpolate` fills the holes that lie in one surface."""
        spread, plain = np.zeros(patch.values.shape), patch.wanted.copy()
        notes: dict[Note, None] = {}
        for channel, sighting in enumerate(self.sightings):
            with stage(*(0.7 * (channel + k) / len(patch.values) for k in (0, 1))):
                spread[channel], own = fill_channel(patch, channel, self.measure, sighting)
            plain &= own
            notes |= dict.fromkeys(_findings(patch, channel, self.measure, sighting))
        if not plain.any():
            error = ErrorModel.stated(spread, patch.wanted)
            return Estimate(patch.values, (*notes, _UNSEEN()), error=error)
        rest = replace(patch, values=patch.values.copy(), wanted=plain)
        mostly = np.count_nonzero(plain) > np.count_nonzero(patch.wanted) / 2
        with stage(0.7, 1.0):
            estimate = interpolate(rest) if mostly else upright(fill_texture, rest.bare())
        patch.values[:, plain] = estimate.values[:, plain]
        error = estimate.error.widened(spread, patch.wanted, usual_in=plain)
        if np.array_equal(plain, patch.wanted):
            return Estimate(patch.values, (_NO_EDGE(), *estimate.notes), error=error)
        return Estimate(patch.values, (*notes, _UNSEEN()), error=error)


def fill_channel(
    patch: Patch, channel: int, measure: str, sighting: Sighting
) -> tuple[Floats, Bools]:
    """Fill in place. Return σ, and the holes that lie in one surface."""
    values = patch.values[channel]
    surfaces, colours, camera = sighting.surfaces, sighting.colours, sighting.camera
    # Rays pass through flying pixels, which get a value here but keep their own.
    unsure = patch.wanted | (patch.known & ~surfaces.known)
    with stage(0.0, 0.5):
        chosen = _choose(surfaces, unsure, colours, camera)[patch.wanted[unsure]]
    measured = surfaces.nearness[surfaces.known]
    slack = _OVERSHOOT * np.ptp(measured)
    nearness = np.clip(chosen[:, NEARNESS], measured.min() - slack, measured.max() + slack)
    if not camera.trusts_guide:
        with stage(0.5, 1.0):
            smooth = steered(patch.bare(surfaces.nearness[None].copy())).values[0, patch.wanted]
        other = _second_opinion(surfaces, camera)[patch.wanted]
        nearness = np.where(
            np.abs(other - smooth) < np.abs(nearness - smooth) - _BETTER, other, nearness
        )
    filled, given = surfaces.level + surfaces.unit * nearness, values[patch.known]
    # A distance keeps its sign, however far a plane is continued.
    if given.min() > 0:
        filled = np.maximum(filled, given.min() / 2)
    values[patch.wanted] = filled
    surfaces.nearness[patch.wanted] = nearness
    shares = np.array([camera.unreliability, 1 - camera.unreliability])
    a, b, c = shares @ [SPREADS["unreliable"], SPREADS[measure]]
    c = min(c, _MOST_WAVES * surfaces.waviness())
    plain, spread = _in_one_surface(patch, surfaces.nearness), np.zeros(values.shape)
    variance = a * a * chosen[:, VARIANCE] + (b * patch.depth()[patch.wanted]) ** 2
    spread[patch.wanted] = abs(surfaces.unit) * np.sqrt(variance * ~plain[patch.wanted] + c * c)
    return spread, plain


def _choose(surfaces: Surfaces, unsure: Bools, colours: Floats, camera: Camera) -> Floats:
    """Return the planes of the `unsure` pixels after the vote."""
    weights = partial(
        offers.cue_weights, unreliability=camera.unreliability, guided=colours.size > 0
    )
    with stage(0.0, 0.6):
        scene = offers.scene_of(surfaces, unsure, colours, camera)
        first = offers.best_offers(scene, weights(offers.CUES))
    with stage(0.6, 1.0):
        return votes.agreed(scene, first, weights(votes.CUES))


def _second_opinion(surfaces: Surfaces, camera: Camera) -> Floats:
    """Return the nearest value, or past unreliable rims the farther of two along the baseline."""
    nearness, known = surfaces.nearness, surfaces.known
    nearest = nearness[*(np.indices(nearness.shape) + nearest_known(known))]
    if camera.unreliability < 0.5:
        return np.asarray(nearest)
    axis, farther = int(camera.baseline[0] == 0), np.full(nearness.shape, np.inf)
    places = np.indices(nearness.shape)[axis]
    for step in (1, -1):
        way = (slice(None),) * axis + (slice(None, None, step),)
        last = np.maximum.accumulate(places * known[way], axis)
        met = np.take_along_axis(np.where(known, nearness, np.inf)[way], last, axis)
        farther = np.minimum(farther, met[way])
    return np.where(np.isfinite(farther), farther, nearest)


def _in_one_surface(patch: Patch, nearness: Floats) -> Bools:
    """Return the holes with no jump in or near them."""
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
    uneven = ndimage.maximum_filter(jumps, 5)[patch.wanted]
    holes = ndimage.label(patch.wanted, np.ones((3, 3)))[0]
    return np.asarray(patch.wanted & (np.bincount(holes[patch.wanted], uneven) == 0)[holes])


def _findings(patch: Patch, channel: int, measure: str, sighting: Sighting) -> list[Note]:
    camera, notes = sighting.camera, [_SURFACES()]
    if camera.casting >= 0.5:
        notes.append(_SHADOWS(side=camera.side))
    if camera.unreliability >= 0.5:
        notes.append(_UNRELIABLE())
    if sighting.colours.size:
        notes.append(
            _GUIDED(source="other channels show" if patch.guide is None else "guide shows")
        )
    elif patch.guide is not None:
        notes.append(_UNGUIDED())
    if measure == "depth" and nearer_sign(patch.values[channel], patch.known, measure) > 0:
        notes.append(NEGATIVE_DEPTHS())
    return notes
