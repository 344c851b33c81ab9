"""Make the patches of scattered points, and keep only what agrees with the evidence."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.threads import stage
from napari_holefill.points.detection.found import FILLED_BEFORE
from napari_holefill.points.evidence.beams import CROSSED, crossed
from napari_holefill.points.evidence.openings import COVERS, are_openings
from napari_holefill.points.evidence.rims import JUMP
from napari_holefill.points.result import Patches
from napari_holefill.points.search import Search
from napari_holefill.points.sites import Sites
from napari_holefill.points.uncertainty.calibration import Fit, fit_calibrated
from napari_holefill.points.water import level_patch

MOST_NEW_POINTS = 20_000_000
# A hole is left whole if more than this share of its patch fails a check.
_MOST_FAILING = 0.5
# A return contradicts a patch if it is three deviations and this many spacings behind it.
_SLACK = 0.5
# On a slope this steep, the ground filter cannot tell a shrub from a crag that stands out by less
# than this many of the patch's deviations.
_ROCK_SLOPE, _ROCK_DEVIATIONS = np.radians(35), 4.0
MAY_BE_ROCK = "under a measured surface on a steep slope, which may be rock"


@dataclass
class _Checks:
    """Which new points have passed so far, and why the others have not, by hole."""

    hole: Ints
    kept: Bools
    reasons: dict[int, str] = field(default_factory=dict)

    def drop(self, failing: Bools, reason: str, most: float = _MOST_FAILING) -> None:
        counts = np.bincount(self.hole, failing & self.kept)
        self.kept &= ~failing & (counts <= most * np.bincount(self.hole))[self.hole]
        self.reasons |= dict.fromkeys(np.flatnonzero(counts).tolist(), reason)


def make_patches(
    search: Search, numbers: Ints, fit: Fit, fill_water: bool, staying: Floats
) -> Patches:
    """Fill the holes with these `numbers`. The `staying` points of earlier fills are avoided."""
    _check_count(search, numbers)
    with stage(0.0, 0.1):
        sites = Sites.in_gaps(search.surface, search.gaps.take(numbers), search.one_side[numbers])
    reasons = dict.fromkeys(numbers[search.one_side[numbers]].tolist(), JUMP)
    if not len(sites.hole):
        return Patches.none(reasons)
    with stage(0.1, 0.9):
        heights, deviations, notes = fit_calibrated(sites, fit)
    points, spacing = sites.to_world(heights), sites.spacing[sites.hole]
    normals, deviations = sites.axes[sites.hole, 2], deviations * spacing
    slack, wet = 3 * deviations + _SLACK * spacing, np.zeros(len(points), bool)
    checks = _Checks(sites.hole, np.ones(len(points), bool))
    if search.settings["surface"] == "terrain":
        deviations /= np.abs(normals[:, 2])
        if fill_water:
            wet = _level_water(search, numbers, sites, points, deviations)
        over = crossed(points, normals, spacing, slack, np.vstack(search.water), None)
        checks.drop(over & ~wet, COVERS)
        if search.settings["ground_filter"]:
            slopes = sites.best_normals[sites.hole]
            checks.drop(_under_rock(search, points, slopes, spacing, deviations), MAY_BE_ROCK)
    elif search.surface.curved:
        with stage(0.9, 0.95):
            checks.drop(are_openings(sites, points)[sites.hole], COVERS)
    for station in search.stations:
        with stage(0.95, 1.0):
            returns = search.cloud.xyz[station.returns]
            checks.drop(
                crossed(points, normals, spacing, slack, returns, station.position), CROSSED
            )
    if len(staying):
        checks.drop(KDTree(staying).query(points)[0] < spacing, FILLED_BEFORE, most=0.9)
    reasons |= {int(numbers[k]): reason for k, reason in checks.reasons.items()}
    kept = checks.kept
    return Patches(
        points[kept], numbers[sites.hole[kept]], deviations[kept], wet[kept], reasons, notes
    )


def _under_rock(
    search: Search, points: Floats, normals: Floats, spacing: Floats, deviations: Floats
) -> Bools:
    """Mark new points on steep slopes that lie a little under what the ground filter removed."""
    under, removed = np.abs(normals[:, 2]) < np.cos(_ROCK_SLOPE), search.water.cover
    if not under.any() or not len(removed):
        return np.zeros_like(under)
    tree = KDTree(removed[:, :2], balanced_tree=False, compact_nodes=False)
    distances, near = tree.query(points[under, :2], list(range(1, min(len(removed), 4) + 1)))
    above = np.where(distances < spacing[under, None], removed[near, 2], np.inf).min(axis=1)
    heights = above - points[under, 2]
    stands_out = heights * np.abs(normals[under, 2])
    under[under] = (heights > spacing[under]) & (stands_out < _ROCK_DEVIATIONS * deviations[under])
    return under


def _level_water(
    search: Search, numbers: Ints, sites: Sites, points: Floats, deviations: Floats
) -> Bools:
    wet = np.zeros(len(points), bool)
    for k, number in enumerate(numbers):
        if search.holes[number].holds_water or np.isfinite(search.shores[number]):
            part = slice(*np.searchsorted(sites.hole, [k, k + 1]))
            rim = sites.rims[1][slice(*np.searchsorted(sites.rims[0], [k, k + 1]))]
            if part.start < part.stop:
                wet[part] = level_patch(
                    points[part],
                    deviations[part],
                    search.surface.xyz[rim],
                    sites.spacing[k],
                    search.water,
                    search.shores[number],
                )
    return wet


def _check_count(search: Search, numbers: Ints) -> None:
    areas = np.array([hole.area for hole in search.holes])
    if (count := np.sum(areas[numbers] / search.gaps.spacing[numbers] ** 2)) > MOST_NEW_POINTS:
        raise ValueError(
            f"The holes would take {count:,.0f} new points, over the limit of "
            f"{MOST_NEW_POINTS:,}. Set a largest area for the holes to fill, or thin the cloud."
        )
