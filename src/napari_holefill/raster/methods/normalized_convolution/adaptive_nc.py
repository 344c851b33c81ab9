"""Normalized convolution with a window for each pixel, the second baseline of the PINC paper.

It is the fit of `nc` in the smallest window of side 2r + 1 for which n / (2r + 1)² ≥ `valid_share`,
where n is the number of measured pixels in that window. `pinc` cites the paper.
"""

from typing import Annotated, Literal

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.notes import Note, NoteKind
from napari_holefill.core.numerics.polyfit import (
    add_values,
    add_weights,
    clear_fit,
    new_fit,
    solve_fit,
)
from napari_holefill.core.options import Range
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.normalized_convolution.window import (
    applicability,
    fit_each_pixel,
    gather_window,
)
from napari_holefill.raster.patch import Patch

# A wider window is read as block means, so that a pixel's cost does not grow with its hole.
_WIDEST_EXACT_RADIUS = 25
_BLOCKS_PER_RADIUS = 8
_SPARSE = NoteKind(
    "sparse_windows", "Too little is measured, so windows were sized for {share:.1%} of data."
)


def adaptive_nc(
    patch: Patch,
    *,
    valid_share: Annotated[float, Range(0.01, 0.9)] = 0.25,
    sigma: Annotated[float, Range(0.3, 20)] = 1.5,
    order: Literal[0, 1, 2] = 2,
) -> Estimate:
    """Fit a polynomial in the smallest window around each pixel that holds enough measured data.

    Reaches across holes of any size. Neighbouring pixels can get different windows, which leaves
    small steps.

    Parameters
    ----------
    valid_share
        The share of the window that must be measured.
    sigma
        Least width of the Gaussian weights, in pixels. A wide window uses a sixth of its side.
    order
        Order of the polynomial: 0 is a weighted mean, 1 a plane, 2 a quadric.
    """
    certainty = patch.known.astype(np.float64)
    # Levels are taken out first: a summed table of raw heights would round the relief away.
    level = patch.values[:, patch.known][:, 0]
    y, x = np.arange(len(certainty))[:, None], np.arange(certainty.shape[1])
    layers: list[Array] = [np.ones(1), y, x, *(patch.values - level[:, None, None])]
    table = np.zeros((certainty.shape[0] + 1, certainty.shape[1] + 1, len(layers)))
    for k, layer in enumerate(layers):
        table[1:, 1:, k] = (certainty * layer).cumsum(axis=0).cumsum(axis=1)
    notes: tuple[Note, ...] = ()
    fewest = 0
    if (overall := patch.known.sum() / (patch.known | patch.wanted).sum()) < valid_share:
        valid_share, fewest = 0.8 * overall, 12
        notes = (_SPARSE(share=valid_share),)

    def convolve(rows: Ints, columns: Ints, planes: Floats, filled: Floats) -> None:
        radii = _smallest_radii(table, rows, columns, valid_share, fewest)
        image, pixels = (patch.values, certainty, table, level), (rows, columns, radii, planes)
        _convolve(image, pixels, sigma, patch.aspect, order, filled)

    estimate = fit_each_pixel(patch, convolve, order)
    return Estimate(estimate.values, notes)


@kernel
def _box_sum(table: Floats, box: tuple[int, int, int, int], layer: int) -> float:
    top, left, bottom, right = box
    upper = table[top, right, layer] - table[top, left, layer]
    return table[bottom, right, layer] - table[bottom, left, layer] - upper


@kernel
def _window(table: Floats, y: int, x: int, radius: int) -> tuple[int, int, int, int]:
    bottom, right = min(y + radius + 1, table.shape[0] - 1), min(x + radius + 1, table.shape[1] - 1)
    return max(y - radius, 0), max(x - radius, 0), bottom, right


@kernel
def _smallest_radii(table: Floats, rows: Ints, columns: Ints, share: float, fewest: int) -> Ints:
    radii = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        radius = 1
        while radius < max(table.shape[0], table.shape[1]):
            box = _window(table, np.int64(rows[i]), np.int64(columns[i]), radius)
            if _box_sum(table, box, 0) >= max(
                share * (box[2] - box[0]) * (box[3] - box[1]), fewest
            ):
                break
            radius += 1 + radius // 64
        radii[i] = radius
    return radii


@kernel
def _convolve(
    image: tuple[Floats, Floats, Floats, Floats],
    pixels: tuple[Ints, Ints, Ints, Floats],
    least_sigma: float,
    aspect: float,
    order: int,
    filled: Floats,
) -> None:
    values, certainty, table, level = image
    rows, columns, radii, planes = pixels
    moments, sums, scratch = new_fit(len(values))
    for i in range(len(rows)):
        at, radius = (np.int64(rows[i]), np.int64(columns[i])), radii[i]
        sigma = max(least_sigma, (2 * radius + 1) / 6)
        if radius <= _WIDEST_EXACT_RADIUS:
            gaussian = applicability(radius, sigma, aspect)
            gather_window(values, certainty, at, gaussian, planes[i], moments, sums)
        else:
            _gather_blocks(table, level, at, radius, (sigma, aspect), planes[i], moments, sums)
        solve_fit(moments, sums, scratch, order, (0.0, 0.0))
        for c in range(len(values)):
            filled[c, i] = planes[i, c, 0] + sums[c, 0]


@kernel
def _gather_blocks(
    table: Floats,
    level: Floats,
    at: tuple[int, int],
    radius: int,
    gaussian: tuple[float, float],
    plane: Floats,
    moments: Floats,
    sums: Floats,
) -> None:
    """Do as `gather_window`, with each block's measured pixels as one sample at their centroid."""
    top, left, bottom, right = _window(table, at[0], at[1], radius)
    side, (sigma, aspect) = radius // _BLOCKS_PER_RADIUS, gaussian
    clear_fit(moments, sums)
    for v in range(top, bottom, side):
        for u in range(left, right, side):
            box = v, u, min(v + side, bottom), min(u + side, right)
            count = _box_sum(table, box, 0)
            if count == 0:
                continue
            y, x = _box_sum(table, box, 1) / count - at[0], _box_sum(table, box, 2) / count - at[1]
            w = count * np.exp(max(-0.5 * (y * y * aspect + x * x / aspect) / sigma**2, -300.0))
            add_weights(moments, y, (w, w * x, w * x * x, w * x * x * x, w * x * x * x * x))
            for c in range(len(level)):
                value = _box_sum(table, box, 3 + c) / count + (level[c] - plane[c, 0])
                value = w * (value - plane[c, 1] * y - plane[c, 2] * x)
                add_values(sums, c, y, (value, value * x, value * x * x))
