"""The default fill of a volume: a learned filter near the data, and a steered spline deeper in."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.notes import Note, NoteKind
from napari_holefill.core.threads import stage
from napari_holefill.raster.grid.groups import Groups, find_groups
from napari_holefill.raster.grid.ramps import Ramps
from napari_holefill.raster.grid.stencil import strides
from napari_holefill.raster.methods.spline import solve_spline
from napari_holefill.raster.methods.volume.block import around_holes
from napari_holefill.raster.methods.volume.prediction import (
    LONG_REACH,
    SHORT_REACH,
    learn_filter,
    predict,
    sample_near,
)
from napari_holefill.raster.methods.volume.steering import steer
from napari_holefill.raster.patch import Patch

_UNLEARNED = NoteKind("unlearned", "There is too little to learn from, so it chose the spline.")
_LEARNED = NoteKind("learned", "It chose a learned filter.")
_STEERED = NoteKind("learned", "It chose a learned filter, and a steered spline deeper in.")
# The voxels around the holes that are learned from.
_CONTEXT = 8
# In steps from data: a hole this deep gets the steered spline, which beyond the second is final.
_THICK, _DEEPEST = 3, 5
# How firmly a voxel keeps the spline's value against the filter, by noise and the cube of depth.
_HOLD = 0.2
# Data is smooth if the filter's error has less than this share of the taps' variance.
_SMOOTH = 0.02
_TOLERANCE, _FINE_TOLERANCE = 1e-2, 1e-5
_FEWEST_PAIRS = 200


def fill_volume(patch: Patch) -> Note:
    """Fill the patch in place, and say how."""
    with around_holes(patch, _CONTEXT, LONG_REACH) as block:
        holes = find_groups(block.wanted, reach=2)
        ramps = Ramps.of(block.values, block.known)
        values = ramps.removed(block.values, block.known)
        note = _fill_block(replace(block, values=values), holes)
        found = values.reshape(len(values), -1)[:, holes.flat]
        block.values.reshape(len(values), -1)[:, holes.flat] = ramps.restored(found, holes.flat)
    return note


def _fill_block(block: Patch, holes: Groups) -> Note:
    domain, depth = block.known | block.wanted, np.zeros(block.known.shape, np.uint8)
    flat_values = block.values.reshape(len(block.values), -1)
    _peel(flat_values, block.known.ravel(), holes.flat, strides(depth.shape), depth.ravel())
    sites = sample_near(block.known, holes.flat)
    block = _with_apparent_voxels(block, sites)
    reach, free = _longest_reach(domain, holes)
    if (model := learn_filter(block.values, block.known, domain, sites, reach)) is None:
        solve_spline(block, holes, 0.0, _FINE_TOLERANCE)
        return _UNLEARNED()
    deepest = holes.reduce(np.maximum, depth.take(holes.flat))
    smooth = model.unexplained < _SMOOTH
    # In noisy data, the filter needs no better start than a thin hole has by now.
    thick = smooth | (deepest > 1)
    with stage(0.0, 0.2):
        solve_spline(block, holes.select(thick), 0.0, _FINE_TOLERANCE if smooth else _TOLERANCE)
    with stage(0.2, 0.25):
        rest = find_groups(holes.draw(~thick) & ~free, reach=2)
        solve_spline(block, rest, 0.0, _FINE_TOLERANCE)
    free &= block.wanted & (depth <= _DEEPEST)
    if steered := bool(deepest.max() >= _THICK):
        with stage(0.25, 0.7):
            steer(block, holes.select(deepest >= _THICK))
    # The noisier the data, the less a short filter knows about what lies deep in a hole.
    hold = _HOLD * model.unexplained * np.sum(model.weights**2) * (depth[free] - 1.0) ** 3
    share = 0.3 / len(block.values)
    for done, values in enumerate(block.values):
        with stage(0.7 + done * share, 0.7 + (done + 1) * share):
            predict(values, free, model, hold)
    return _STEERED() if steered else _LEARNED()


def _with_apparent_voxels(block: Patch, sites: Ints) -> Patch:
    """Return the block with the slice step that its data shows.

    Optics blur along z, and a time step is no length, so the stated step is only a first guess.
    """
    growth = []
    for step in strides(block.known.shape):
        at = sites[block.known.take(sites + step) & block.known.take(sites + 3 * step)]
        if len(at) < _FEWEST_PAIRS:
            return block
        # Noise adds the same to both changes, and so drops out.
        near, far = (
            sum(np.mean((v.take(at + lag * step) - v.take(at)) ** 2) for v in block.values)
            for lag in (1, 3)
        )
        growth.append(max(far - near, 0.0) + 0.1 * near + 1e-12)
    apparent = (growth[0] / (growth[1] * growth[2]) ** 0.5) ** 0.5
    return replace(
        block, thickness=float(block.thickness**0.25 * np.clip(apparent, 0.1, 10) ** 0.75)
    )


def _longest_reach(domain: Bools, holes: Groups) -> tuple[int, Bools]:
    """Choose the long filter unless it has no room, as in a thin stack. Return where it fits."""
    long, short = (_clear_of_edges(domain, reach) for reach in (LONG_REACH, SHORT_REACH))
    has_room = long.take(holes.flat).sum() >= 0.8 * short.take(holes.flat).sum()
    return (LONG_REACH, long) if has_room else (SHORT_REACH, short)


def _clear_of_edges(domain: Bools, reach: int) -> Bools:
    """Return where the filter reads nothing beyond the border, a collar or an exclusion."""
    if not domain[(slice(LONG_REACH, -LONG_REACH),) * 3].all():
        return ndimage.minimum_filter(domain, 2 * reach + 1)
    clear = np.zeros_like(domain)
    clear[(slice(LONG_REACH + reach, -LONG_REACH - reach),) * 3] = True
    return clear


@kernel
def _peel(values: Floats, known: Bools, holes: Ints, along: Ints, depth: Ints) -> None:
    """Find each voxel's steps to data, and give it the mean of its neighbours a step nearer."""
    for at in holes:
        depth[at] = _DEEPEST + 1
    for layer in range(1, _DEEPEST + 1):
        for at in holes:
            if depth[at] <= _DEEPEST:
                continue
            count = 0
            for step in (along[0], -along[0], along[1], -along[1], along[2], -along[2]):
                if known[at + step] or 0 < depth[at + step] < layer:
                    count += 1
                    for c in range(len(values)):
                        values[c, at] += (values[c, at + step] - values[c, at]) / count
            if count > 0:
                depth[at] = layer
