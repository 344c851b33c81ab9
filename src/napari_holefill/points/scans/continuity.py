"""Tell which filled pixels of a range image continue a measured surface."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.union_find import number_linked
from napari_holefill.points.scans.rays import Rays

# Neighbouring pixels lie on one surface if the depth changes by less than this many pixel widths,
# or by less than this many times the usual change.
_STEEPEST, _NOISE_FACTOR = 6.0, 8.0
# A patch must continue at least this share of the measured pixels around its hole.
_LEAST_JOINED = 0.25
# Steps that are this many times those of the other axis are too coarse to show a jump.
_COARSE = 3.0


def continues_surface(rays: Rays, depths: Floats, hole: Ints) -> Bools:
    """Mark the pixels of holes that join measured ones smoothly, and hang between no two surfaces.

    A rotating scanner casts no shadows in its own image. Where it got no return, the beam may have
    gone to the sky, so there the same surface must have been measured on both sides.
    """
    numbers, steps = np.arange(depths.size).reshape(depths.shape), rays.steps()
    links, touching, joined = [], [], []
    floating, spanned = np.zeros((2, *depths.shape), bool)
    for axis, step in enumerate(steps):
        along, at = np.moveaxis(depths, axis, 0), np.moveaxis(numbers, axis, 0)
        new, known = (np.moveaxis(a, axis, 0) for a in (hole >= 0, np.isfinite(rays.values)))
        change = np.diff(along, axis=0) / rays.widths(along)[1:]
        usual = np.abs(change[known[1:] & known[:-1]])
        limit = max(_STEEPEST * step, _NOISE_FACTOR * np.median(usual) if len(usual) else 0)
        smooth, steep = np.abs(change) <= limit, np.abs(change) > limit
        inner = new[1:] & new[:-1] & smooth
        links.append(np.stack([at[1:][inner], at[:-1][inner]]))
        for own, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            touching.append(at[own][new[own] & known[other]])
            joined.append(at[own][new[own] & known[other] & smooth])
        if step < _COARSE * min(steps):
            between = steep[1:] & steep[:-1] & (change[1:] * change[:-1] > 0)
            floating.flat[at[1:-1][between]] = True
            run = number_linked(depths.size, links[-1])
            both_ends = np.isin(run, run[joined[-1]]) & np.isin(run, run[joined[-2]])
            spanned |= both_ends.reshape(depths.shape)
    contacts, continued = np.concatenate(touching), np.concatenate(joined)
    piece = number_linked(depths.size, np.ascontiguousarray(np.hstack(links)))
    anchored = np.isin(piece, piece[continued]).reshape(depths.shape)
    smooth_contacts, all_contacts = (
        np.bincount(hole.ravel()[pixels], minlength=hole.max() + 1)
        for pixels in (continued, contacts)
    )
    kept = (hole >= 0) & (smooth_contacts >= _LEAST_JOINED * all_contacts)[hole] & (depths > 0)
    return kept & ~floating & (spanned if rays.model == "rotating" else anchored)
