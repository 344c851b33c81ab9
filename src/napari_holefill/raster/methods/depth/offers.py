"""The surfaces that could continue into a missing pixel, and the cues for and against each.

From the pixel, a ray runs in each of 16 directions. It offers the plane at the first measured pixel
that it meets, and those at three places beyond, since the rim may be wrong or may belong to a thin
object. Two opposite rays also offer the straight line between them, if their slopes explain it.

    weight = exp(Σ w_c · cue_c)

The pixel takes the weighted median of its offers. `CUES` lists the cues and their weights w.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.threads import checkpoint, map_threads
from napari_holefill.raster.grid.distance import nearest_known
from napari_holefill.raster.methods.depth.edges import Camera
from napari_holefill.raster.methods.depth.median import choose_surface
from napari_holefill.raster.methods.depth.surfaces import Surfaces

# Each cue's weight where the rims are trusted, where they are not, and what a guide adds to it.
# benchmarks/depth_weights.py fits them.
CUES = {
    "the logarithm of the distance": (-0.9, -0.1, 0.7),
    "the logarithm of the depth behind the rim": (-1.0, 0.0, 0.4),
    "the difference in the guide": (-1.6, -1.4, 0.0),
    "the sharpest edge of the guide on the way": (-2.2, -0.9, 0.0),
    "it is farther than the opposite rim": (0.0, 1.0, 0.0),
    "it is nearer than the opposite rim, and comes from afar": (-1.3, -0.3, 0.0),
    "the opposite rim agrees": (0.7, 0.4, 0.0),
    "it joins two rims": (0.0, 0.2, 0.0),
    "it is behind the object that could cast a shadow": (0.0, -0.7, 0.0),
    "that object's shadow on it would cover the pixel": (0.0, 0.8, 0.0),
    "that shadow would be as wide as the hole": (0.0, 1.2, 0.0),
    "it lies along the baseline": (0.0, 1.0, 0.0),
    "the logarithm of its surface's noise": (0.0, -1.5, 0.0),
    "the logarithm of its surface's slope": (0.0, 1.1, 0.0),
    "it lies on a small island of measured pixels": (0.0, -1.5, 0.0),
}

_HALF = np.array([(0, 1), (1, 2), (1, 1), (2, 1), (1, 0), (2, -1), (1, -1), (1, -2)])
_STEPS = np.vstack([_HALF, -_HALF])
_RAYS, _OPPOSITE = len(_STEPS), len(_HALF)
_BEHIND = np.array([0, 3, 9, 27])
_STRIDES = np.rint(_BEHIND / np.hypot(*_STEPS.T)[:, None]).astype(np.int64)
_LOG_BEHIND = np.log1p(_BEHIND)
MOST_OFFERS = _RAYS * (len(_BEHIND) + 1)
# A slope levels out after this many pixels, times its ratio to the noise.
_REACH = 200.0
# Differences in the guide, and noise and slopes in least jumps, that are too small to matter.
FAINT, _CALM = 0.05, 0.03
# Islands of fewer measured pixels than this are often false matches.
_ISLAND = 1000
# A sensor often loses this many pixels of an object along its outline.
_LOG_NEARBY = np.log(4.0)
_BATCH = 4000


class Scene(NamedTuple):
    """What the kernels know of a frame.

    `planes` holds for each pixel its nearness, two slopes, their reach, and the last three
    cues. For each missing pixel, `ends` has the flat pixel that each ray meets, or -1,
    and `barriers` the guide's largest step on the way. Ray `toward` runs along the baseline.
    """

    planes: Floats
    known: Bools
    colours: Floats
    rows: Ints
    columns: Ints
    ends: Ints
    barriers: Floats
    toward: int
    width: float
    casting: float


def scene_of(surfaces: Surfaces, wanted: Bools, colours: Floats, camera: Camera) -> Scene:
    """Cast the rays of all `wanted` pixels. Without a guide, `colours` has no bands."""
    known, (rows, columns) = surfaces.known, np.array(np.nonzero(wanted), np.int32)
    slope = np.hypot(*surfaces.slopes)
    reach = 1 + _REACH * slope / (surfaces.noise + 1e-9)
    logarithms = np.log(surfaces.noise + _CALM), np.log(slope + _CALM)
    islands = ndimage.label(known)[0]
    small = (1 / (1 + (np.bincount(islands.ravel()) / _ISLAND) ** 2))[islands]
    planes = np.stack([surfaces.nearness, *surfaces.slopes, reach, *logarithms, small], axis=-1)
    ends, barriers = np.empty((_RAYS, len(rows)), np.int32), np.empty((_RAYS, len(rows)), "f4")
    number = np.zeros(known.shape, np.int32)
    number[rows, columns] = np.arange(1, len(rows) + 1)
    for ray, (down, across) in enumerate(_STEPS.tolist()):
        checkpoint(0.0)
        _cast(known, number, colours, rows, columns, down, across, ends[ray], barriers[ray])
    if (blind := (ends < 0).all(axis=0)).any():
        at = rows[blind], columns[blind]
        nearest = [at[k] + steps[at] for k, steps in enumerate(nearest_known(known))]
        ends[0, blind] = np.ravel_multi_index(nearest, known.shape)
    toward = _STEPS.tolist().index(list(camera.baseline))
    shadows = (toward, camera.width, camera.casting)
    return Scene(planes, known, colours, rows, columns, ends, barriers, *shadows)


def cue_weights(
    table: dict[str, tuple[float, float, float]], unreliability: float, guided: bool
) -> Floats:
    """Return the weights of a table of cues for one frame."""
    return np.array(list(table.values())) @ np.array(
        [1 - unreliability, unreliability, float(guided)]
    )


def best_offers(scene: Scene, weights: Floats) -> Floats:
    """Return (missing pixels, 4): each one's nearness, two slopes, and the offers' variance."""
    chosen = np.empty((len(scene.rows), 4))
    map_threads(
        lambda start: _choose(scene, weights, start, chosen[start : start + _BATCH]),
        range(0, len(chosen), _BATCH),
    )
    return chosen


@kernel
def colour_change(colours: Floats, y: int, x: int, v: int, u: int) -> float:
    """Return how much the guide differs between two pixels."""
    total = 0.0
    for band in range(colours.shape[2]):
        total += (colours[y, x, band] - colours[v, u, band]) ** 2
    return float(np.sqrt(total))


@kernel
def _cast(
    known: Bools,
    number: Ints,
    colours: Floats,
    rows: Ints,
    columns: Ints,
    down: int,
    across: int,
    ends: Ints,
    barriers: Floats,
) -> None:
    """Follow one direction from all missing pixels; each goes on with its neighbour's ray."""
    height, width = known.shape
    for turn in range(len(rows)):
        i = len(rows) - 1 - turn if down * width + across > 0 else turn
        y, x = np.int64(rows[i]), np.int64(columns[i])
        v, u = y + down, x + across
        ends[i], barriers[i] = -1, 0.0
        if 0 <= v < height and 0 <= u < width:
            barriers[i] = colour_change(colours, y, x, v, u)
            if known[v, u]:
                ends[i] = v * width + u
            elif number[v, u] > 0:
                ends[i] = ends[number[v, u] - 1]
                barriers[i] = max(barriers[i], barriers[number[v, u] - 1])


@kernel
def _continued(planes: Floats, v: int, u: int, y: int, x: int) -> tuple[float, float, float]:
    """Return the plane of (v, u) at (y, x), the distance, and the share of its slope that holds."""
    distance = np.sqrt(float((y - v) ** 2 + (x - u) ** 2))
    holds = 1 / np.sqrt(1 + (distance / planes[v, u, 3]) ** 2)
    rise = planes[v, u, 1] * (y - v) + planes[v, u, 2] * (x - u)
    return planes[v, u, 0] + holds * rise, distance, holds


@kernel
def _step(rise: float) -> float:
    """Return how surely a rise, in least jumps, parts two surfaces."""
    return max(rise, 0.0) ** 3 / (max(rise, 0.0) ** 3 + 12.0)


@kernel
def list_offers(scene: Scene, i: int, rims: Floats, offers: Floats, cues: Floats) -> int:
    """Write the offers to missing pixel `i`, and their `CUES`. Return their number."""
    planes, known, colours, rows, columns, ends, barriers, toward, shadow_width, casting = scene
    height, width = known.shape
    y, x, count = np.int64(rows[i]), np.int64(columns[i]), 0
    for ray in range(_RAYS):
        rims[ray, 0] = rims[ray, 1] = rims[ray, 2] = 0.0
        if ends[ray, i] >= 0:
            v, u = ends[ray, i] // width, ends[ray, i] % width
            rims[ray, 0], rims[ray, 1], _ = _continued(planes, v, u, y, x)
            if colours.shape[2]:
                rims[ray, 2] = np.log(1 + barriers[ray, i] / FAINT)
    away = (toward + _OPPOSITE) % _RAYS
    caster, to_caster, gap = rims[toward, 0], rims[toward, 1], rims[toward, 1] + rims[away, 1]
    # A hole that runs off the frame is where the second view ends, and no shadow.
    enclosed = to_caster > 0 and ends[away, i] >= 0
    for ray in range(_RAYS):
        back, down, across = (ray + _OPPOSITE) % _RAYS, _STEPS[ray, 0], _STEPS[ray, 1]
        closed = ends[back, i] >= 0
        cosine = (down * _STEPS[toward, 0] + across * _STEPS[toward, 1]) / np.hypot(down, across)
        for kind in range(len(_BEHIND) + closed if ends[ray, i] >= 0 else 0):
            joins = kind == len(_BEHIND)
            place = 0 if joins else kind
            v = ends[ray, i] // width + _STRIDES[ray, place] * down
            u = ends[ray, i] % width + _STRIDES[ray, place] * across
            if not (0 <= v < height and 0 <= u < width and known[v, u]):
                continue
            value, distance, holds = _continued(planes, v, u, y, x)
            change, barrier = colour_change(colours, y, x, v, u), rims[ray, 2]
            slope_down, slope_across = holds * planes[v, u, 1], holds * planes[v, u, 2]
            rise = (rims[back, 0] - value) * closed
            if joins:
                w, z = ends[back, i] // width, ends[back, i] % width
                between = planes[w, z, 0] - planes[v, u, 0]
                mine = planes[v, u, 1] * (w - v) + planes[v, u, 2] * (z - u)
                other = planes[w, z, 1] * (w - v) + planes[w, z, 2] * (z - u)
                if min(abs(mine - between), abs(other - between)) > 1 + 0.6 * abs(between):
                    continue
                along = distance / (distance + rims[back, 1])
                value, rise = planes[v, u, 0] + along * between, 0.0
                change += along * (colour_change(colours, y, x, w, z) - change)
                barrier += along * (rims[back, 2] - barrier)
            lead = max(caster - value, 0.0) * enclosed
            behind, shadow = casting * _step(lead), shadow_width * lead + 1e-3
            offers[0, count], offers[3, count] = value, 0.0
            offers[1, count], offers[2, count] = slope_down, slope_across
            cue = cues[count]
            cue[0], cue[1] = np.log(max(distance, 1.0)), _LOG_BEHIND[place]
            cue[2], cue[3] = np.log(1 + change / FAINT) if change else 0.0, barrier
            cue[4], cue[5] = _step(rise), _step(-rise) * max(cue[0] - _LOG_NEARBY, 0.0)
            cue[6], cue[7], cue[8] = closed / (1 + rise * rise), joins, behind
            cue[9] = behind / (1 + (to_caster / (1.3 * shadow)) ** 4)
            cue[10] = behind * (2 * shadow * gap / (shadow * shadow + gap * gap)) ** 4
            cue[11] = casting * cosine * cosine
            cue[12], cue[13], cue[14] = planes[v, u, 4], planes[v, u, 5], planes[v, u, 6]
            count += 1
    return count


@kernel
def _choose(scene: Scene, weights: Floats, start: int, chosen: Floats) -> None:
    rims, offers = np.empty((_RAYS, 3)), np.empty((4, MOST_OFFERS))
    cues, odds = np.empty((MOST_OFFERS, len(weights))), np.empty(MOST_OFFERS)
    for i in range(len(chosen)):
        count = list_offers(scene, start + i, rims, offers, cues)
        for k in range(count):
            total = 0.0
            for c in range(len(weights)):
                total += weights[c] * cues[k, c]
            odds[k] = total
        choose_surface(offers, odds, count, chosen[i])
