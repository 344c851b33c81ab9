"""Plain normalized convolution, the first baseline of the PINC paper.

From Knutsson and Westin, "Normalized and Differential Convolution" (1993). A missing pixel gets the
value p(0) of the polynomial p that minimises

    Σ a(x) c(x) (f(x) - p(x))²

over the offsets x of a window. f is the image. The certainty c is 1 on measured pixels and 0 on the
others, and the applicability a is the Gaussian exp(-|x|² / 2σ²).
"""

from functools import partial
from typing import Annotated, Literal

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.polyfit import new_fit, solve_fit
from napari_holefill.core.options import Range
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.normalized_convolution.volume_window import (
    VolumeWeights,
    by_slice,
    fit_voxel,
    new_voxel_fit,
    volume_weights,
)
from napari_holefill.raster.methods.normalized_convolution.window import (
    applicability,
    fit_each_pixel,
    gather_window,
)
from napari_holefill.raster.patch import Patch


def nc(
    patch: Patch,
    *,
    window: Annotated[int, Range(3, 51, odd=True)] = 9,
    sigma: Annotated[float, Range(0.3, 20)] = 1.5,
    order: Literal[0, 1, 2] = 2,
) -> Estimate:
    """Fit a polynomial to the measured pixels in a fixed window around each missing one.

    Suits scattered missing pixels. Leaves the middle of a hole that is wider than the window, and
    at order 2 gives extreme values where the window holds little data.

    Parameters
    ----------
    window
        Side of the square of pixels that each polynomial is fitted to.
    sigma
        Width of the Gaussian weights in that square, in pixels.
    order
        Order of the polynomial: 0 is a weighted mean, 1 a plane, 2 a quadric.
    """
    certainty = patch.known.astype(np.float64)
    if patch.is_volume:
        volume, weights = (by_slice(patch), certainty), volume_weights(patch, window // 2, sigma)
        fit = partial(_convolve_volume, volume, weights, order)
        return fit_each_pixel(patch, fit, order)
    gaussian = applicability(window // 2, sigma, patch.aspect)

    def convolve(rows: Ints, columns: Ints, planes: Floats, filled: Floats) -> None:
        _convolve(patch.values, certainty, rows, columns, planes, gaussian, order, filled)

    return fit_each_pixel(patch, convolve, order)


@kernel
def _convolve(
    values: Floats,
    certainty: Floats,
    rows: Ints,
    columns: Ints,
    planes: Floats,
    gaussian: Floats,
    order: int,
    filled: Floats,
) -> None:
    moments, sums, scratch = new_fit(len(values))
    for i in range(len(rows)):
        at = np.int64(rows[i]), np.int64(columns[i])
        gather_window(values, certainty, at, gaussian, planes[i], moments, sums)
        solve_fit(moments, sums, scratch, order, (0.0, 0.0))
        for c in range(len(values)):
            filled[c, i] = planes[i, c, 0] + sums[c, 0] if moments[0, 0] > 0 else np.nan


@kernel
def _convolve_volume(
    volume: tuple[Floats, Floats],
    weights: VolumeWeights,
    order: int,
    slices: Ints,
    rows: Ints,
    columns: Ints,
    ramps: Floats,
    filled: Floats,
) -> None:
    scratch, estimate = new_voxel_fit(len(filled)), np.empty(len(filled))
    for i in range(len(rows)):
        at = np.int64(slices[i]), np.int64(rows[i]), np.int64(columns[i])
        fit_voxel(volume, at, weights, ramps[i], (order, 0.0, 0.0), scratch, estimate)
        for c in range(len(filled)):
            filled[c, i] = estimate[c]
