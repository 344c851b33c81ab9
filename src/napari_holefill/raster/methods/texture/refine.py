"""Improve a spline's fill tile by tile, and from coarse to fine in deep holes."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.grid.blur import bin_sum, blur
from napari_holefill.raster.grid.contact import overlapping
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.methods.spline import solve_spline
from napari_holefill.raster.methods.texture.canvas import Canvas
from napari_holefill.raster.patch import Patch

Recipe = Callable[[Canvas], None]
"""Improves the free pixels of a tile in place."""

Span = tuple[tuple[int, int], tuple[int, int]]

_FIRST_TENSION = 0.3
# Distances from data: beyond the first a hole starts at half size, beyond the second it stays so.
_DEEP, _HELD = 12, 24
# How far a tile's result may leave the range of its first fill, as a share of that range.
_OVERSHOOT = 0.1
_TILE = 512
_MARGIN = 32
_FEATHER = 8
_CONTEXT = 48


def fill_by(patch: Patch, recipe: Recipe) -> Floats:
    """Fill the patch with a spline, improve that by `recipe`, and return the values."""
    with stage(0.0, 0.15):
        whole = first_fill(patch)
    with stage(0.15, 1.0):
        refine(whole, recipe)
    return whole.values


def first_fill(patch: Patch) -> Canvas:
    """Fill the patch with a spline in tension, and return it as one tile."""
    solve_spline(patch, _FIRST_TENSION, tolerance=1e-4)
    depth = distance_to_known(patch.known, patch.aspect)
    return Canvas(patch.values, patch.known | patch.wanted, patch.wanted, depth, patch.aspect)


def refine(whole: Canvas, recipe: Recipe) -> None:
    """Apply `recipe` to a frame of any size.

    A pixel far from data takes its value from the frame at half size and is then held. So no
    equation reaches far, tiles are independent, and the cost of a void grows with its rim.
    """
    deep = whole.free & (whole.depth > _DEEP)
    middle = 0.0
    if deep.any():
        middle = 0.5
        with stage(0.0, middle):
            _refine_at_half_size(whole, deep, recipe)
        whole = replace(whole, free=whole.free & (whole.depth <= _HELD))
    height, width = whole.free.shape
    spans = list(product(pairwise(_cuts(height)), pairwise(_cuts(width))))
    costs = [int(np.count_nonzero(whole.free[_grown(span, _FEATHER)])) for span in spans]
    spans = [span for span, cost in zip(spans, costs, strict=True) if cost]
    with stage(middle, 1.0):
        changes = map_threads(
            lambda span: _tile_change(whole, span, recipe), spans, [c for c in costs if c]
        )
    for rows, columns, change in changes:
        whole.values[:, rows, columns] += change


def normalized(whole: Canvas, window: tuple[slice, slice]) -> tuple[Canvas, Floats]:
    """Return a copy of the window without its trend, and each channel's scale, which is now 1."""
    domain = np.ascontiguousarray(whole.domain[window])
    step = 5 if np.count_nonzero(domain[::5, ::5]) > 500 else 1
    y, x = (step * at for at in np.nonzero(domain[::step, ::step]))
    terms = np.stack([y - y.mean(), x - x.mean()], axis=1)
    rows, columns = np.arange(len(domain)) - y.mean(), np.arange(domain.shape[1]) - x.mean()
    values, scales = np.empty((len(whole.values), *domain.shape)), np.empty(len(whole.values))
    for channel, source in enumerate(whole.values[:, window[0], window[1]]):
        level = source[y, x].mean()
        samples = source[y, x] - level
        size = np.abs(samples).max() or 1.0
        slopes = np.linalg.lstsq(terms, samples / size)[0]
        # Taking a plane from a scene of level parts would tilt them; it must explain nearly all.
        slopes *= (
            np.sum((terms @ slopes) ** 2) / (np.sum((samples / size) ** 2) or 1.0)
        ) ** 4 * size
        np.subtract(source, level + slopes[0] * rows[:, None], out=values[channel])
        values[channel] -= slopes[1] * columns
        values[channel] *= domain
        scales[channel] = max(values[channel].max(), -values[channel].min(), 1e-9 * size)
        values[channel] /= scales[channel]
        spread = max(float(values[channel, y, x].std()), 1e-3)
        values[channel] /= spread
        scales[channel] *= spread
    free, depth = whole.free[window].copy(), whole.depth[window].copy()
    return Canvas(values, domain, free, depth, whole.aspect), scales


def _cuts(length: int) -> list[int]:
    count = max(-(-(length - 2 * _MARGIN) // _TILE), 1)
    return [length * part // count for part in range(count + 1)]


def _grown(span: Span, margin: int) -> tuple[slice, slice]:
    rows, columns = (slice(max(start - margin, 0), stop + margin) for start, stop in span)
    return rows, columns


def _tile_change(whole: Canvas, span: Span, recipe: Recipe) -> tuple[Ints, Ints, Floats]:
    """Return the change that one tile makes, faded toward its neighbours so that no seam shows."""
    window = _tight_window(whole.free, span)
    tile, scales = normalized(whole, window)
    counts = np.zeros(tile.free.shape, bool)
    rows_, columns_ = (
        slice(max(near.start - part.start, 0), near.stop - part.start)
        for near, part in zip(_grown(span, _FEATHER), window, strict=True)
    )
    counts[rows_, columns_] = True
    tile = replace(tile, free=overlapping(tile.free, counts))
    for axis, part in enumerate(window):
        # Where the window cuts through a hole, the present fill holds the cut edge.
        free = np.moveaxis(tile.free, axis, 0)
        free[: 2 if part.start > 0 else 0] = False
        free[len(free) - (2 if part.stop < whole.free.shape[axis] else 0) :] = False
    at = np.nonzero(tile.free)
    before = tile.values[:, at[0], at[1]]
    low, high = (end(tile.values, axis=(1, 2))[:, None] for end in (np.min, np.max))
    slack = _OVERSHOOT * (high - low)
    recipe(tile)
    after = np.clip(tile.values[:, at[0], at[1]], low - slack, high + slack)
    change = (after - before) * scales[:, None]
    rows, columns = at[0] + window[0].start, at[1] + window[1].start
    for place, (start, stop), length in zip((rows, columns), span, whole.free.shape, strict=True):
        if start > 0:
            change *= np.clip((place + 0.5 - start) / (2 * _FEATHER) + 0.5, 0, 1)
        if stop < length:
            change *= np.clip((stop - place - 0.5) / (2 * _FEATHER) + 0.5, 0, 1)
    return rows, columns, change


def _tight_window(free: Bools, span: Span) -> tuple[slice, slice]:
    """Return the span and its margin, less what is too far from every hole to teach anything."""
    outer = _grown(span, _MARGIN)
    window = []
    for axis, part in enumerate(outer):
        used = part.start + np.flatnonzero(free[outer].any(axis=1 - axis))
        stop = min(used[-1] + 1 + _CONTEXT, part.stop, free.shape[axis])
        window.append(slice(int(max(used[0] - _CONTEXT, part.start)), int(stop)))
    return window[0], window[1]


def _refine_at_half_size(whole: Canvas, deep: Bools, recipe: Recipe) -> None:
    holes = find_groups(whole.free)
    voids = holes.select(holes.reduce(np.logical_or, deep[holes.pixels]))
    in_void = np.zeros(deep.shape, np.float32)
    in_void[voids.pixels] = 1
    domain = bin_sum(whole.domain.astype(np.float32), 2) == 4
    values = bin_sum(whole.values, 2) / 4 * domain
    free, depth = bin_sum(in_void, 2) == 4, bin_sum(whole.depth, 2) / 8
    half = Canvas(values.copy(), domain, free, depth, whole.aspect)
    refine(half, recipe)
    change = half.values - values
    size = np.abs(change).max(axis=(1, 2), keepdims=True) + 1e-300

    def doubled(image: Floats) -> Floats:
        enlarged = image.astype(np.float32).repeat(2, axis=-2).repeat(2, axis=-1)
        return blur(enlarged, 1.0)[..., voids.rows, voids.columns]

    smooth = doubled(change / size) / np.maximum(doubled(domain), 1e-6)
    whole.values[:, voids.rows, voids.columns] += smooth * size[:, 0]
