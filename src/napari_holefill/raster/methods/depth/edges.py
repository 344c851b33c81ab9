"""What the edges of a depth frame tell of its camera, its rims and its guide.

A camera that sees from two places leaves a shadow on one side of every near object, and the wider
the greater the jump. If hardly any jump on that side was measured without a hole, the holes are
where a matcher gave up. Its last values before them are then often those of the wrong surface.
A guide can vouch for them, if the jumps that were measured lie exactly on its edges.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.raster.methods.depth.surfaces import Surfaces, as_nearness
from napari_holefill.raster.patch import Patch

_AXES = ((0, 1), (1, 0), (0, -1), (-1, 0))
# An edge rises by this many least jumps, and by this much for each pixel of its gap.
_EDGE, _STEEP = 2.0, 0.15
# Between these shares of edges that have a gap, the rims go from reliable to unreliable.
_UNRELIABLE = {"depth": (0.76, 0.92), "disparity": (0.55, 0.72)}
# A depth camera may lose all outlines alike. It is a matcher if one side has so many more gaps.
_ONE_SIDED = (0.12, 0.25)
# Two views nearly always lie side by side, so a vertical baseline must lead by this much.
_VERTICAL = 0.15
# Between these leads over the next side, the best side comes to be believed.
_LEAD = (0.1, 0.3)
# Between these shares of measured jumps that lie on an edge of the guide, trust comes back.
_EXACT = (0.62, 0.76)
# Between these rank correlations of a gap's width and its jump, the gaps come to count as shadows.
_CASTING = (0.1, 0.35)
# A guide is used if it changes more across an edge than elsewhere in this share of the cases.
_TELLING = 0.555
# How many pixels a measured edge may lie from the true one.
_MARGINS = (2, 4, 7)
_MOST_BANDS = 4
# The pixels that a depth camera loses along an object's outline. A matcher adds some instead.
_LOST_OUTLINE = 3


@dataclass(frozen=True)
class _Side:
    """The edges that rise in one direction.

    `gapped` is the share that have a gap, `correlation` that of a gap's width and its jump, and
    `width` the usual ratio of the two.
    """

    gapped: float = 0.0
    correlation: float = 0.0
    width: float = 1.0

    @classmethod
    def of(cls, nearness: Floats, known: Bools, step: tuple[int, int]) -> "_Side":
        first, second, gaps = _neighbours(known, step)
        # A gap means nothing among scattered points.
        dense = np.count_nonzero(gaps <= 1) / max(len(gaps), 1)
        rises = nearness.take(second) - nearness.take(first)
        edges = rises > _least_edge(gaps)
        rises, gaps = rises[edges], gaps[edges]
        if not (wide := gaps > 1).any():
            return cls()
        width = float(np.median(gaps[wide] / rises[wide]))
        return cls(
            dense * wide.sum() / (len(wide) + 1), dense * _rank_correlation(gaps, rises), width
        )


@dataclass(frozen=True)
class Camera:
    """How the holes of a frame arose.

    One step of `baseline` leads from a shadow to the object that casts it, and the shadow is
    `width` pixels wide for each least jump. `casting`, from 0 to 1, is how clearly the frame shows
    such shadows, and `unreliability` is how likely the values on its rims are those of the wrong
    surface. A guide is trusted if its edges lie on the measured jumps, or if those are unreliable.
    """

    baseline: tuple[int, int] = _AXES[0]
    width: float = 1.0
    casting: float = 0.0
    unreliability: float = 0.0
    trusts_guide: bool = False

    @classmethod
    def of(
        cls, surfaces: Surfaces, measure: str, colours: Floats, shadows: bool | None
    ) -> "Camera":
        """Find the side on which the edges most look like shadows, if there may be any."""
        nearness, known = surfaces.nearness, surfaces.known
        sides = [_Side.of(nearness, known, baseline) for baseline in _AXES]
        scores = [side.gapped + side.correlation / 2 for side in sides] - _VERTICAL * np.array(
            [0, 1, 0, 1]
        )
        best = int(np.argmax(scores))
        side, opposite = sides[best], sides[best - 2]
        exact = (
            np.interp(_share_on_edges(colours, nearness, known), _EXACT, (0, 1))
            if colours.size
            else 0.0
        )
        if shadows is False or not side.gapped:
            return cls(trusts_guide=bool(exact > 0))
        unreliability = np.interp(side.gapped, _UNRELIABLE[measure], (0, 1))
        if measure == "depth":
            unreliability *= np.interp(side.gapped - opposite.gapped, _ONE_SIDED, (0, 1))
        trusts_guide = bool(colours.size and (exact > 0 or unreliability >= 0.5))
        unreliability *= 1 - exact
        belief = np.interp(scores[best] - np.sort(scores)[-2], _LEAD, (0, 1))
        casting = max(belief * np.interp(side.correlation, _CASTING, (0, 1)), unreliability)
        return cls(
            _AXES[best],
            side.width,
            1.0 if shadows else float(casting),
            float(unreliability),
            trusts_guide,
        )

    @property
    def side(self) -> str:
        """Where the shadows lie, seen from their objects as the image is shown."""
        return ("to the left of", "above", "to the right of", "below")[_AXES.index(self.baseline)]


def guide_colours(images: list[Floats], nearness: Floats, known: Bools) -> Floats:
    """Return (height, width, bands) of unit spread; no bands unless they show the frame's edges."""
    bands: list[Floats] = []
    nothing = np.zeros((*known.shape, 0), np.float32)
    for image in images:
        valid = np.isfinite(image)
        if len(bands) < _MOST_BANDS and valid[~known].mean() > 0.05 and np.ptp(image[valid]) > 0:
            if not valid.all():
                image = image[*ndimage.distance_transform_edt(~valid, None, False, True)]
            centred = image - image.mean()
            bands.append(centred / (1.25 * np.abs(centred).mean()))
    if not bands:
        return nothing
    colours = np.stack(bands, axis=-1, dtype=np.float32) / np.float32(len(bands) ** 0.5)
    return colours if _shows_edges(colours, nearness, known) else nothing


def cut_shadows(
    measure: str, camera: Camera, patch: Patch, rng: np.random.Generator
) -> Patch | None:
    """Cut the shadows that the frame's objects would cast to their other side.

    For a depth camera, shadows alone would favour a fill that always takes the far side. So there
    the outlines go with them, and moved copies of the real holes stand for dark surfaces.
    """
    nearness = as_nearness(patch.values[0], patch.known, measure)[0]
    quarters = _AXES.index(camera.baseline)
    known, turned = np.rot90(patch.known, quarters), np.rot90(nearness, quarters)
    landing = np.where(known, np.arange(known.shape[1]) + camera.width * turned, -np.inf)
    hidden = known & (landing < np.maximum.accumulate(landing, axis=1) - camera.width)
    if not hidden.any():
        return None
    cut = np.rot90(hidden, -quarters)
    if camera.unreliability < 0.5:
        cut = ndimage.maximum_filter(cut, 2 * _LOST_OUTLINE + 1)
        cut |= np.roll(patch.wanted, rng.integers(0, cut.shape), (0, 1))
    return replace(patch, known=patch.known & ~cut)


def _neighbours(known: Bools, step: tuple[int, int]) -> tuple[Ints, Ints, Ints]:
    """Return the flat measured pixels that follow each other along `step`, and the gaps between."""
    line, place = np.nonzero(known.T if step[0] else known)
    flat = place * known.shape[1] + line if step[0] else line * known.shape[1] + place
    same = line[1:] == line[:-1]
    first, second = (flat[:-1][same], flat[1:][same])[:: sum(step)]
    return first, second, np.diff(place)[same] - 1


def _ranks(values: Floats | Ints) -> Floats:
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / 2


def _rank_correlation(one: Ints, other: Floats) -> float:
    """Return Spearman's correlation, less what chance may give."""
    a, b = (ranks - ranks.mean() for ranks in (_ranks(one), _ranks(np.round(other, 6))))
    return float(a @ b / (np.sqrt((a @ a) * (b @ b)) + 1e-9) * len(a) / (len(a) + 30))


def _shows_edges(colours: Floats, nearness: Floats, known: Bools) -> bool:
    """Compare the change across each edge with those across as many pixels before and after it."""
    wins: dict[int, list[Floats]] = {margin: [] for margin in _MARGINS}
    for step in _AXES[:2]:
        first, second, gaps = _neighbours(known, step)
        edges = np.abs(nearness.take(second) - nearness.take(first)) > _least_edge(gaps)
        along = colours if step[0] else colours.swapaxes(0, 1)
        at, line = np.divmod(first[edges], known.shape[1])[:: 1 if step[0] else -1]
        for margin, outcomes in wins.items():
            length = gaps[edges] + 1 + 2 * margin
            starts = at - margin + np.array([[0], [-1], [1]]) * (length + 2)
            start, stop = np.clip([starts, starts + length], 0, len(along) - 1)
            change = np.sum((along[start, line] - along[stop, line]) ** 2, axis=-1)
            outcomes.append(np.sign(change[0] - change[1:])[(start < stop)[1:]])
    tallies = [np.concatenate(outcomes) for outcomes in wins.values()]
    return any(t.sum() > max((2 * _TELLING - 1) * len(t), 3 * len(t) ** 0.5) for t in tallies)


def _share_on_edges(colours: Floats, nearness: Floats, known: Bools) -> float:
    """Return how often the guide changes more at a measured jump than three pixels to one side."""
    wins: list[Floats] = []
    for axis in (0, 1):
        guide, z = colours.swapaxes(0, axis), nearness.swapaxes(0, axis)
        there = known.swapaxes(0, axis)
        at, line = np.nonzero((np.abs(z[1:] - z[:-1]) > _EDGE) & there[1:] & there[:-1])
        starts = np.clip(at + np.array([[0], [-3], [3]]), 0, len(z) - 2)
        change = np.sum((guide[starts + 1, line] - guide[starts, line]) ** 2, axis=-1)
        wins.append(np.sign(change[0] - change[1:]).ravel())
    outcomes = np.concatenate(wins)
    return float(1 + outcomes.sum() / (len(outcomes) + 20)) / 2


def _least_edge(gaps: Ints) -> Floats:
    return np.maximum(_EDGE, _STEEP * gaps)
