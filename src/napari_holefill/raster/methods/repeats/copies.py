"""Predict each cell of a frame from the places nearby that look most like its surroundings.

For each cell, every shift within reach is scored by how well the shifted frame matches the measured
pixels in and around the cell, and by how much of the cell's holes it shows. The best copies are
averaged, with weights that are fitted to those measured pixels. Unlike one spectrum for the whole
frame, this follows a lattice that bends, or the cells of a foam.

References
----------
Buades, Coll and Morel, "A Non-Local Algorithm for Image Denoising", 2005. They weight each copy by
its own likeness, where this fits the weights together.
"""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.core.simd import LANES, load, store, zeros_like
from napari_holefill.core.threads import map_threads

REACH = 48
"""The longest shift along an axis, in pixels."""

_CELL, _COPIES = 16, 24
_SHIFTS = 2 * REACH
# The cells that are matched together, along each axis.
_TILE = 8
# What varies more slowly than over this many pixels is no part of the pattern.
_BROAD = 8.0
# How firmly the weights are held to those of a plain mean.
_RIDGE = 0.1
_BELL = np.hanning(3 * _CELL + 2)[1:-1].astype(np.float32)
_MARGIN = REACH + _CELL


def predict_by_copies(filled: Floats, known: Bools, wanted: Bools) -> Floats:
    """Return the pattern in and near the holes of a (channels, height, width) first fill."""
    domain = known | wanted
    cells = np.zeros([-(-length // _CELL) for length in known.shape], bool)
    cells[tuple(at // _CELL for at in np.nonzero(wanted))] = True
    cells = ndimage.maximum_filter(cells, 3)
    padding = [(_MARGIN, _MARGIN + -length % _CELL) for length in known.shape]
    detail = _detail(filled, domain)
    scales = np.abs(detail).mean(axis=(1, 2), where=known, keepdims=True) + 1e-300
    images = np.pad((detail / scales).astype(np.float32), [(0, 0), *padding])
    masks = np.pad(np.array([known, wanted], np.float32), [(0, 0), *padding])
    tiles = [
        np.argwhere(cells[top : top + _TILE, left : left + _TILE]) + np.array([top, left])
        for top, left in product(*(range(0, length, _TILE) for length in cells.shape))
    ]
    tiles = [tile for tile in tiles if len(tile)]
    sums, taper = np.zeros((len(images) + 1, *images.shape[1:])), np.outer(_BELL, _BELL) ** 2
    found = map_threads(lambda tile: _predict(images, masks, tile), tiles, list(map(len, tiles)))
    for tile, windows in zip(tiles, found, strict=True):
        for (top, left), window in zip((tile * _CELL + REACH).tolist(), windows, strict=True):
            place = np.s_[top : top + 3 * _CELL, left : left + 3 * _CELL]
            sums[:-1, *place] += taper * window
            sums[-1][place] += taper
    sums = sums[:, _MARGIN : _MARGIN + known.shape[0], _MARGIN : _MARGIN + known.shape[1]]
    return scales * sums[:-1] / np.maximum(sums[-1], 1e-12)


def _detail(filled: Floats, domain: Bools) -> Floats:
    values = (filled - filled.mean(axis=(1, 2), where=domain, keepdims=True)) * domain
    smooth = np.concatenate([values, domain[None]])
    for _ in range(3):
        smooth = ndimage.uniform_filter(smooth, 2 * int(_BROAD) + 1, mode="constant", axes=(1, 2))
    return (values - smooth[:-1] / np.maximum(smooth[-1], 1e-6)) * domain


def _predict(images: Floats, masks: Floats, cells: Ints) -> Floats:
    """Return (cells, channels, side, side): the weighted copies of each cell and its neighbours."""
    corners = cells * _CELL + REACH
    places = corners[:, None] + _best_shifts(images, masks, cells)
    windows = sliding_window_view(images, (3 * _CELL,) * 2, (1, 2)).transpose(1, 2, 0, 3, 4)
    measured = sliding_window_view(masks[0], (3 * _CELL,) * 2)[*corners.T]
    votes = (measured * np.outer(_BELL, _BELL))[:, None, None]
    copies, own = windows[*np.moveaxis(places, -1, 0)], windows[*corners.T][:, None]
    mean = copies.mean(axis=1, keepdims=True)
    rows = np.concatenate([copies, own - mean], axis=1)
    rows -= (rows * votes).sum((3, 4), keepdims=True) / (votes.sum((3, 4), keepdims=True) + 1e-9)
    rows = (rows * np.sqrt(votes)).reshape(*rows.shape[:2], -1)
    products = (rows @ rows.swapaxes(1, 2)).astype(float)
    ridge = (_RIDGE * products[:, -1:, -1:] + 1e-3) * np.eye(_COPIES)
    weights = np.linalg.solve(products[:, :-1, :-1] + ridge, products[:, :-1, -1:])[..., 0]
    return mean[:, 0] + np.einsum("nk,nk...->n...", weights.astype(np.float32), copies)


def _best_shifts(images: Floats, masks: Floats, cells: Ints) -> Ints:
    """Return (cells, copies, 2)."""
    first, shape = cells.min(axis=0) - 1, np.ptp(cells, axis=0) + 3
    needed = np.zeros(shape, bool)
    needed[*(cells - first).T] = True
    blocks = np.argwhere(ndimage.maximum_filter(needed, 3)) + first
    inside = np.all((blocks >= 0) & (blocks * _CELL < np.subtract(masks.shape[1:], 2 * _MARGIN)), 1)
    sums = np.zeros((*shape, 2, _SHIFTS, _SHIFTS), np.float32)
    for block in blocks[inside]:
        compare_shifts(
            images, masks[0], masks[1], *(block * _CELL + _MARGIN), sums[*(block - first)]
        )
    for axis in (0, 1):
        sums = sums.swapaxes(0, axis)
        sums = (sums[:-2] + 4 * sums[1:-1] + sums[2:]).swapaxes(0, axis)
    misses, shown = np.moveaxis(sums[*(cells - first - 1).T], 1, 0)
    # A copy is worth as much as it shows of the holes, beside the copy that shows most.
    scores = (misses + 1e-3) / ((shown + 1e-3) / (shown.max(axis=(1, 2), keepdims=True) + 1e-3))
    scores[:, REACH - 1 : REACH + 2, REACH - 1 : REACH + 2] = np.inf
    best = np.argpartition(scores.reshape(len(cells), -1), _COPIES, axis=1)[:, :_COPIES]
    return np.stack(np.divmod(best, _SHIFTS), axis=-1) - REACH


@lean_kernel
def compare_shifts(
    images: Floats, known: Floats, wanted: Floats, top: int, left: int, sums: Floats
) -> None:
    """For each shift of a cell, sum its squared misses and count the hole pixels that it shows."""
    width, plane = known.shape[1], known.size
    for down in range(_SHIFTS):
        for across in range(0, _SHIFTS, 2 * LANES):
            step = (down - REACH) * width + across - REACH
            first, second = zeros_like(known), zeros_like(known)
            first_shown, second_shown = zeros_like(known), zeros_like(known)
            for y in range(top, top + _CELL):
                for x in range(left, left + _CELL):
                    at = y * width + x + step
                    if known[np.uint64(y), np.uint64(x)] > 0:
                        for channel in range(len(images)):
                            own = images[np.uint64(channel), np.uint64(y), np.uint64(x)]
                            one = load(images, channel * plane + at) - own
                            other = load(images, channel * plane + at + LANES) - own
                            first, second = first + one * one, second + other * other
                    elif wanted[np.uint64(y), np.uint64(x)] > 0:
                        first_shown += load(known, at)
                        second_shown += load(known, at + LANES)
            at = down * _SHIFTS + across
            store(sums, at, first)
            store(sums, at + LANES, second)
            store(sums, _SHIFTS * _SHIFTS + at, first_shown)
            store(sums, _SHIFTS * _SHIFTS + at + LANES, second_shown)
