"""Find the holes that are water, and make their patches level."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.points.sites import Surface

# A lake without returns has at least this many points on its rim.
_FEWEST_ON_A_SHORE = 25
# Its shore varies in height by less than this share of the rise of its banks.
_LEVEL_SHORE = 0.4
# A place within this many spacings of a return is what that return says: water, or land.
_REACH = 1.5
_MOST_RETURNS, _NEAREST_RETURNS = 20_000, 15


class Water(NamedTuple):
    """The returns from water, and the other returns that are not ground, such as trees."""

    returns: Floats
    cover: Floats


def shore_level(surface: Surface, rim: Ints, spacing: float) -> float:
    """Return the height of the shore if a rim is level with banks all round it, and else NaN."""
    if len(rim) < _FEWEST_ON_A_SHORE:
        return np.nan
    heights = surface.xyz[rim, 2]
    low, high = np.quantile(heights, [0.1, 0.7])
    if high - low > spacing:
        return np.nan
    behind = surface.tree.query(surface.xyz[rim], list(range(15, 26)))[1]
    banks = surface.xyz[behind, 2].mean(axis=1) - heights
    is_shore = np.mean(banks > 0) > 0.85 and high - low < _LEVEL_SHORE * np.median(banks)
    return float(np.quantile(heights, 0.05)) if is_shore else np.nan


def level_patch(
    new: Floats, deviations: Floats, rim: Floats, spacing: float, water: Water, shore: float
) -> Bools:
    """Make the water in one hole's patch level, in place, and return which points are water.

    The level is that of the returns from water in the hole, or else the `shore`, if that is not
    NaN. A hole may also hold land, such as forest beside a lake. That slopes down to the water.
    """
    patch = KDTree(new[:, :2])
    returns, cover = (_inside(points, patch, _REACH * spacing) for points in water)
    if not len(returns):
        if np.isfinite(shore):
            new[:, 2], deviations[:] = shore, np.quantile(rim[:, 2], 0.7) - shore
        return np.full(len(new), np.isfinite(shore))
    returns = returns[:: 1 + len(returns) // _MOST_RETURNS]
    levels, noise = _levels(returns)
    to_water, nearest = KDTree(returns[:, :2]).query(new[:, :2])
    to_ground, bank = KDTree(rim[:, :2]).query(new[:, :2])
    level, rise = levels[nearest], new[:, 2] - levels[nearest]
    # Water swallows beams, so a place without returns is water unless something speaks for land.
    bank_height = rim[bank, 2] - level
    usual_bank = np.quantile(np.abs(bank_height), 0.25) + 3 * noise
    land = (to_ground < to_water / 2) & (bank_height > max(3 * usual_bank, spacing))
    dammed = (to_ground < to_water) & (bank_height < -3 * usual_bank)
    if len(cover := cover[cover[:, 2] > np.median(levels) + usual_bank]):
        land |= KDTree(cover[:, :2]).query(new[:, :2])[0] < _REACH * spacing
    wet = ~(land & (rise > 0) | dammed) | (to_water < np.minimum(to_ground, _REACH * spacing))
    wet |= to_water < 0.75 * spacing
    if wet.any():
        to_lake = KDTree(new[wet, :2]).query(new[:, :2])[0]
        share = np.where(dammed & ~wet, 1.0, to_lake / (to_lake + to_ground))
        new[:, 2] = level + share * rise
        # Far from its returns, what we take for water may be land after all.
        doubt = 0.5 * np.maximum(rise, 0) * to_water / (to_water + to_ground) * (1 - share)
        deviations[:] = np.hypot(np.where(wet, noise, deviations), doubt)
    return wet


def _inside(points: Floats, patch: KDTree, reach: float) -> Floats:
    x, y = points[:, 0], points[:, 1]
    (west, south), (east, north) = patch.mins - reach, patch.maxes + reach
    points = points[(x > west) & (x < east) & (y > south) & (y < north)]
    return points[patch.query(points[:, :2], distance_upper_bound=reach)[0] < reach]


def _levels(returns: Floats) -> tuple[Floats, float]:
    """Return the level at each return, and their noise. A lake has one level; a river falls."""
    ranks = list(range(1, min(_NEAREST_RETURNS, len(returns)) + 1))
    levels = np.median(returns[KDTree(returns[:, :2]).query(returns[:, :2], ranks)[1], 2], axis=1)
    noise = float(np.quantile(np.abs(returns[:, 2] - levels), 0.95) / 1.96)
    order = np.argsort(levels)
    for body in np.split(order, np.flatnonzero(np.diff(levels[order]) > 3 * noise) + 1):
        if np.ptp(np.quantile(levels[body], [0.05, 0.95])) <= 6 * noise:
            levels[body] = np.median(returns[body, 2])
    return levels, max(noise, float(np.quantile(np.abs(returns[:, 2] - levels), 0.95) / 1.96))
