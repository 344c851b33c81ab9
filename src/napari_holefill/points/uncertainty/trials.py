"""Cut test holes out of measured points."""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.threads import checkpoint
from napari_holefill.points.detection.surfaces import best_axes
from napari_holefill.points.sites import Sites, Surface

_MOST_TRIALS, _FEWEST_TRIALS, _ATTEMPTS = 32, 6, 6
# These lengths are in spacings: the radii of test holes, the ring of data around one, and its rim.
_RADII, _RING, _RIM = (1.5, 60.0), 4.0, 1.0
_MOST_TESTED = 120
_SECTORS = 8
# A piece of an object that is thicker than this share of its radius is not one layer.
_THICKEST = 0.35


@dataclass(frozen=True)
class Trials:
    """Test holes, with the true height at each of their sites."""

    sites: Sites
    truth: Floats


def radii_of(sites: Sites) -> Floats:
    """Return radii for test holes that stand for these real holes, large ones more often."""
    starts = np.flatnonzero(np.diff(sites.hole, prepend=-1))
    radii = np.maximum.reduceat(sites.clearance, starts)
    order = np.argsort(radii, kind="stable")
    weights = np.cumsum(np.diff(starts, append=len(sites.hole))[order] ** 0.75)
    picks = (np.arange(_MOST_TRIALS) + 0.5) / _MOST_TRIALS * weights[-1]
    return radii[order[np.searchsorted(weights, picks)]]


def cut_trials(surface: Surface, radii: Floats) -> Trials | None:
    """Cut a round hole of each radius, in spacings. Return None if there is no room for any.

    Each hole is cut from its own copy of the points around it, so holes may overlap. A hole that
    finds no place with data all round it is made smaller.
    """
    xyz, rng = surface.xyz, np.random.default_rng(0)
    radii = np.clip(radii, _RADII[0], max(min(_RADII[1], np.sqrt(len(xyz) / 10)), _RADII[0]))
    # More holes than the cloud has room for would only repeat each other.
    count = int(
        np.clip(len(xyz) / np.mean(np.pi * (radii + _RING) ** 2), _FEWEST_TRIALS, len(radii))
    )
    cuts = []
    for done, radius in enumerate(radii[np.linspace(0, len(radii) - 1, count).round().astype(int)]):
        checkpoint(done / count)
        for attempt in range(3 * _ATTEMPTS):
            smaller = max(radius * 0.6 ** (attempt // _ATTEMPTS), _RADII[0])
            if (cut := _cut(surface, int(rng.integers(len(xyz))), smaller)) is not None:
                cuts.append(cut)
                break
    if not cuts:
        return None
    rings, hidden, rims, spacing = zip(*cuts, strict=True)
    apart = 4 * max(np.abs(ring).max() for ring in rings) * np.array([1.0, 0.0, 0.0])
    firsts = np.cumsum([0, *map(len, rings)])
    numbers = np.arange(len(cuts))
    kept, gone = (np.vstack([p + k * apart for k, p in enumerate(e)]) for e in (rings, hidden))
    rim = np.concatenate([rim + first for rim, first in zip(rims, firsts, strict=False)])
    return Trials(
        *Sites.at_points(
            Surface.of(kept, surface.curved),
            (np.repeat(numbers, [len(each) for each in rims]), rim),
            np.array(spacing),
            np.repeat(numbers, [len(each) for each in hidden]),
            gone,
        )
    )


def _cut(surface: Surface, centre: int, radius: float) -> tuple[Floats, Floats, Ints, float] | None:
    """Return the ring, some hidden points, the rim's places in the ring, and the spacing."""
    hidden, total = round(np.pi * radius**2), round(np.pi * (radius + _RING) ** 2)
    if total > len(surface.xyz):
        return None
    distances, near = surface.tree.query(surface.xyz[centre], total)
    points, spacing = surface.xyz[near] - surface.xyz[centre], distances[-1] / (radius + _RING)
    ring = points[hidden:]
    axes = best_axes(ring)
    u, v, w = axes @ points.T
    rim = np.flatnonzero(distances[hidden:] <= distances[hidden] + _RIM * spacing)
    inner = slice(hidden, hidden + len(ring) // 2)
    sectors = np.floor(np.arctan2(u[inner], v[inner]) / (2 * np.pi) * _SECTORS) % _SECTORS
    if len(np.unique(sectors)) < _SECTORS or w.std() > _THICKEST * distances[-1]:
        return None
    tested = np.unique(np.linspace(0, hidden - 1, _MOST_TESTED).astype(int))
    return ring, points[tested], rim, spacing
