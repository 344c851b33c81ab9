"""Improve a rough fill tile by tile, and from coarse to fine in deep holes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.grid.atlas import Atlas
from napari_holefill.raster.grid.blur import bin_sum, doubled
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.grid.ramps import Ramps
from napari_holefill.raster.grid.relaxation import MARGIN, padded_shape
from napari_holefill.raster.methods.texture.canvas import Canvas
from napari_holefill.raster.methods.texture.rounds import span
from napari_holefill.raster.patch import Patch

Recipe = Callable[[Canvas], None]
"""Improves the free pixels of a padded canvas in place."""

_Tile = tuple[tuple[int, int], tuple[int, int]]

# Distances from data: beyond the first a hole starts at half size, beyond the second it stays so.
_DEEP, _HELD = 3, 24
# A hole of up to this many pixels must be twice as deep to start at half size.
_SMALL = 600
# How far a tile's result may leave the range of its last fill, as a share of that range.
_OVERSHOOT = 0.1
# A tile's side, what it sees of its neighbours, and how far it fades into them.
_TILE, _OVERLAP, _FEATHER = 352, 24, 8
# Data further than this from a small hole teaches little.
_CONTEXT = 8


def in_stages(patch: Patch, recipes: Sequence[Recipe]) -> Iterator[Floats]:
    """Fill a frame in place, roughly and then by each recipe. Yield its values after each stage."""
    atlas = Atlas.around(patch.known, patch.wanted, _CONTEXT)
    ramps, known = Ramps.of(patch.values, patch.known), atlas.known
    values = ramps.removed(atlas.pack(patch.values), known, atlas.sources)
    rough = _spread(np.concatenate([values, known[None]], dtype=np.float32))
    np.copyto(values, rough, where=atlas.wanted)
    with stage(0.0, 0.02):
        depth = distance_to_known(known, patch.aspect)
    whole = Canvas(values, known | atlas.wanted, atlas.wanted, depth, patch.aspect)
    with stage(0.02, 0.1):
        _by_tiles(whole, span)
    places, shares = atlas.places(), np.linspace(0.1, 1.0, len(recipes) + 1).tolist()
    for done in range(len(recipes) + 1):
        if done:
            with stage(shares[done - 1], shares[done]):
                refine(whole, recipes[done - 1])
        found = ramps.restored(values[:, atlas.wanted], places)
        for channel, own in zip(patch.values, found, strict=True):
            channel.put(places, own)
        yield patch.values


def refine(whole: Canvas, recipe: Recipe) -> None:
    """Apply `recipe` to a frame of any size.

    A deep hole is first improved at half size, which settles its broad shape in few steps. A pixel
    far from data is then held. So no equation reaches far, tiles are independent, and the cost of a
    void grows with its rim.
    """
    holes = find_groups(whole.free, diagonal=False)
    depths = holes.reduce(np.maximum, whole.depth.take(holes.flat))
    voids = depths > np.where(holes.sizes > _SMALL, _DEEP, 2 * _DEEP)
    middle = 0.3 if voids.any() else 0.0
    if middle:
        with stage(0.0, middle):
            _refine_at_half_size(whole, holes.draw(voids), recipe)
    with stage(middle, 1.0):
        _by_tiles(whole, recipe)


def padded(whole: Canvas, window: Window = (slice(None), slice(None))) -> Canvas:
    """Return a copy of a window as a recipe takes it. Its values are shifted to lie near zero."""
    domain, values = whole.domain[window], whole.values[:, *window]
    shape = padded_shape(domain.shape)
    inner = tuple(slice(MARGIN, MARGIN + length) for length in domain.shape)
    masks, images = np.zeros((2, *shape), bool), np.zeros((len(values) + 1, *shape), np.float32)
    masks[0][inner], masks[1][inner], images[-1][inner] = (
        domain,
        whole.free[window],
        whole.depth[window],
    )
    levels = values.sum(axis=(1, 2), keepdims=True) / np.count_nonzero(domain)
    np.subtract(values, levels, out=images[:-1, *inner], casting="same_kind")
    images[:-1] *= masks[0]
    return Canvas(images[:-1], masks[0], masks[1], images[-1], whole.aspect)


def _spread(sums: Floats) -> Floats:
    """Return a mean for every pixel, from ever wider bins where the narrow ones hold no data.

    `sums` has each channel's sum over the measured pixels in a bin, and last their number.
    """
    count = sums[-1]
    if count.all() or count.size == 1:
        return sums[:-1] / np.maximum(count, 1)
    wider = _spread(bin_sum(sums, 2))
    smooth = doubled(np.concatenate([wider, np.ones_like(wider[:1])]), count.shape)
    return np.where(count > 0, sums[:-1] / np.maximum(count, 1), smooth[:-1] / smooth[-1])


def _by_tiles(whole: Canvas, recipe: Recipe) -> None:
    whole = replace(whole, free=whole.free & (whole.depth <= _HELD))
    height, width = whole.free.shape
    tiles = list(product(pairwise(_cuts(height)), pairwise(_cuts(width))))
    costs = [int(np.count_nonzero(whole.free[_grown(tile, _FEATHER)])) for tile in tiles]
    tiles = [tile for tile, cost in zip(tiles, costs, strict=True) if cost]
    changes = map_threads(lambda s: _tile_change(whole, s, recipe), tiles, [c for c in costs if c])
    for rows, columns, change in changes:
        whole.values[:, rows, columns] += change


def _cuts(length: int) -> list[int]:
    count = max(-(-(length - 2 * _OVERLAP) // _TILE), 1)
    return [length * part // count for part in range(count + 1)]


def _grown(tile: _Tile, margin: int) -> tuple[slice, slice]:
    rows, columns = (slice(max(start - margin, 0), stop + margin) for start, stop in tile)
    return rows, columns


def _tile_change(whole: Canvas, tile: _Tile, recipe: Recipe) -> tuple[Ints, Ints, Floats]:
    """Return the change that one tile makes, faded toward its neighbours so that no seam shows."""
    window = _tight_window(whole.free, tile)
    canvas = padded(whole, window)
    for axis, part in enumerate(window):
        # Where the window cuts through a hole, the present fill holds the cut edge.
        free = np.moveaxis(canvas.free, axis, 0)[MARGIN : MARGIN + part.stop - part.start]
        free[: 2 if part.start > 0 else 0] = False
        free[len(free) - (2 if part.stop < whole.free.shape[axis] else 0) :] = False
    at, values = np.flatnonzero(canvas.free), canvas.values.reshape(len(canvas.values), -1)
    before, low, high = values.take(at, axis=1), values.min(axis=1), values.max(axis=1)
    slack = _OVERSHOOT * (high - low)
    if len(at):
        recipe(canvas)
    after = np.clip(values.take(at, axis=1), (low - slack)[:, None], (high + slack)[:, None])
    change = after - before
    rows, columns = np.divmod(at, canvas.free.shape[1])
    rows, columns = rows + (window[0].start - MARGIN), columns + (window[1].start - MARGIN)
    for place, (start, stop), length in zip((rows, columns), tile, whole.free.shape, strict=True):
        if start > 0:
            change *= np.clip((place + 0.5 - start) / (2 * _FEATHER) + 0.5, 0, 1)
        if stop < length:
            change *= np.clip((stop - place - 0.5) / (2 * _FEATHER) + 0.5, 0, 1)
    return rows, columns, change


def _tight_window(free: Bools, tile: _Tile) -> tuple[slice, slice]:
    """Return the tile and its overlap, less what is too far from every hole to teach anything."""
    outer = _grown(tile, _OVERLAP)
    window = []
    for axis, part in enumerate(outer):
        used = part.start + np.flatnonzero(free[outer].any(axis=1 - axis))
        stop = min(used[-1] + 1 + _OVERLAP, part.stop, free.shape[axis])
        window.append(slice(int(max(used[0] - _OVERLAP, part.start)), int(stop)))
    return window[0], window[1]


def _refine_at_half_size(whole: Canvas, voids: Bools, recipe: Recipe) -> None:
    atlas = Atlas.around(whole.domain & ~voids, voids, 2 * _CONTEXT)
    inside = atlas.known | atlas.wanted
    domain, free = (bin_sum(mask.view(np.uint8), 2) == 4 for mask in (inside, atlas.wanted))
    values = bin_sum(atlas.pack(whole.values), 2) / 4 * domain
    depth = bin_sum(atlas.pack(whole.depth[None])[0], 2) / 8 * domain
    half = Canvas(values.copy(), domain, free, depth, whole.aspect)
    refine(half, recipe)
    at, places = np.flatnonzero(atlas.wanted), atlas.places()
    smooth = doubled(np.concatenate([half.values - values, values, domain[None]]), inside.shape)
    smooth = smooth.reshape(len(smooth), -1).take(at, axis=1)
    changes, coarse = np.split(smooth[:-1] / np.maximum(smooth[-1], 1e-6), 2)
    # Where a pixel is held, nothing would smooth away a kink that the last fill had there.
    forgotten = np.clip((whole.depth.take(places) - _HELD) / _FEATHER + 1, 0, 1) * (
        smooth[-1] > 0.99
    )
    for channel, change, mean in zip(whole.values, changes, coarse, strict=True):
        last = channel.take(places)
        channel.put(places, last + change + forgotten * (mean - last))
