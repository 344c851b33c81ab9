"""Run a method on one patch, and hold it to what the caller said of the values and the grid."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools
from napari_holefill.core.notes import NoteKind
from napari_holefill.core.threads import stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.contact import overlapping
from napari_holefill.raster.grid.unwrapping import cuts, shortest
from napari_holefill.raster.patch import Patch

Solver = Callable[[Patch], Estimate]
"""A method with its options."""

# How far beyond a hole's rim a jump in the data still disturbs its fill, in pixels.
_REACH = 3
_VORTEX = NoteKind(
    "vortex",
    "The values turn by a whole period around some places. The holes near them were filled as "
    "directions, and can be wrong by half a period at the centre of such a turn.",
)


def solve(solver: Solver, patch: Patch) -> Estimate:
    """Run a method, and truncate its values to the patch's limits."""
    estimate = solver(patch) if patch.period is None else _solve_periodic(solver, patch)
    if patch.lower is not None or patch.upper is not None:
        at = patch.wanted
        estimate.values[:, at] = patch.bounded(estimate.values[:, at], at)
    return estimate


def _solve_periodic(solver: Solver, patch: Patch) -> Estimate:
    """Fill unwrapped values. A hole beside a jump that remains is filled on the unit circle."""
    assert patch.period is not None
    jumps = np.any([cuts(values, patch.known, patch.period) for values in patch.values], axis=0)
    torn = overlapping(patch.wanted, ndimage.maximum_filter(jumps, 2 * _REACH + 1))
    if not torn.any():
        return solver(patch)
    per_value = 2 * np.pi / patch.period
    angles = patch.values * per_value
    circle = np.concatenate([np.cos(angles), np.sin(angles)]) * patch.known
    with stage(0.0, 0.6):
        cosine, sine = np.split(solver(replace(patch, values=circle, period=None)).values, 2)
    with stage(0.6, 1.0):
        estimate = solver(patch)
    directions = np.arctan2(sine[:, torn], cosine[:, torn]) / per_value
    estimate.values[:, torn] += shortest(directions - estimate.values[:, torn], patch.period)
    return replace(estimate, notes=(*estimate.notes, _VORTEX()))


def solve_wrapped(solver: Solver, patch: Patch, blend: bool) -> Estimate:
    """Fill a frame whose last column lies beside its first.

    A hole at that seam is filled in the frame turned half way round. One that also crosses the
    middle is faded from one fill to the other, or without `blend`, cut.
    """
    width = patch.known.shape[-1]
    at_seam = _holes_near(patch.wanted, 0)
    if not at_seam.any():
        return solve(solver, patch)
    with stage(0.0, 0.5):
        turned = solve(solver, patch.columns(np.arange(width) - width // 2)).values
        turned = np.roll(turned, -(width // 2), axis=-1)
    with stage(0.5, 1.0):
        estimate = solve(solver, patch)
    fade = np.clip(0.5 + np.cos(2 * np.pi * (np.arange(width) + 0.5) / width), 0, 1)
    all_round = _holes_near(patch.wanted, width - width // 2)
    share = np.where(all_round, fade if blend else np.rint(fade), 1.0)[at_seam]
    plain, turned = estimate.values[:, at_seam], turned[:, at_seam]
    change = turned - plain if patch.period is None else shortest(turned - plain, patch.period)
    faded = np.where(np.isnan(turned), plain, plain + share * change)
    estimate.values[:, at_seam] = np.where((share == 1) | np.isnan(plain), turned, faded)
    return estimate


def _holes_near(wanted: Bools, column: int) -> Bools:
    """Return the holes that come near the left edge of a column."""
    strip = np.zeros_like(wanted)
    strip[..., np.arange(column - _REACH, column + _REACH) % wanted.shape[-1]] = True
    return overlapping(wanted, strip)
