"""Prioritized incremental normalized convolution.

From Landström, Nellros, Jonsson and Thurley, "Image Reconstruction by Prioritized Incremental
Normalized Convolution" (2011). Pixels are filled one after another by the fit of `nc`, in which a
filled pixel then counts with the confidence

    c = 1 / (d + 1),

where d is its distance to measured data. The pixels whose neighbours have the highest sum of c come
first. docs/methods.md says where we depart from the paper.
"""

from typing import Annotated, Literal

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.polyfit import new_fit, solve_fit
from napari_holefill.core.options import Range
from napari_holefill.core.threads import checkpoint, map_threads, stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.groups import Groups, find_groups
from napari_holefill.raster.methods.normalized_convolution.priority import fill_order
from napari_holefill.raster.methods.normalized_convolution.volume_window import (
    VolumeWeights,
    by_slice,
    fit_voxel,
    new_voxel_fit,
    volume_weights,
)
from napari_holefill.raster.methods.normalized_convolution.window import (
    applicability,
    gather_window,
)
from napari_holefill.raster.methods.trend import rim_planes
from napari_holefill.raster.patch import Patch

_BATCH = 8_000
_STEPS_PER_CHECKPOINT = 20_000


def pinc(
    patch: Patch,
    *,
    window: Annotated[int, Range(3, 51, odd=True)] = 9,
    sigma: Annotated[float, Range(0.3, 20)] = 1.5,
    order: Literal[0, 1, 2] = 2,
    stabilize: bool = True,
) -> Estimate:
    """Grow each hole shut from its rim, best-supported pixels first.

    Suits occlusions in range data. Loses detail where most pixels are missing at random.

    Parameters
    ----------
    window
        Side of the square of pixels that each polynomial is fitted to.
    sigma
        Width of the Gaussian weights in that square, in pixels.
    order
        Order of the polynomial: 0 is a weighted mean, 1 a plane, 2 a quadric.
    stabilize
        Damp slope and curvature with the distance from data, so that wide holes do not run away.
        Turn it off for the paper's exact behaviour.
    """
    with stage(0.0, 0.1):
        distance = patch.depth(np.float64)
    confidence = patch.known.astype(np.float64)
    number = np.zeros(patch.known.shape, np.int32)
    if patch.is_volume:
        values, take_steps = by_slice(patch), _take_steps_in_volume
        weights = volume_weights(patch, window // 2, sigma)
    else:
        values, take_steps = patch.values, _take_steps
        weights = applicability(window // 2, sigma, patch.aspect)

    def grow(groups: Groups) -> None:
        depth = distance[groups.pixels]
        with stage(0.0, 0.4):
            sequence, steps = fill_order(patch.known, number, groups, 1 / (depth + 1))
        at, depth = [axis[sequence] for axis in groups.pixels], depth[sequence]
        damping = _damping(depth) if stabilize else np.zeros((len(depth), 2))
        pixels = (*at, groups.numbers[sequence], depth, damping, patch.limits(*at))
        planes = rim_planes(patch, groups)
        planes[..., 1:] *= order > 0
        for first in range(0, len(steps) - 1, _STEPS_PER_CHECKPOINT):
            checkpoint(0.4 + 0.6 * first / len(steps))
            some = steps[first : first + _STEPS_PER_CHECKPOINT + 1]
            take_steps(values, confidence, pixels, some, planes, weights, order)

    batches = find_groups(patch.wanted, reach=window // 2).batches(_BATCH)
    with stage(0.1, 1.0):
        map_threads(grow, batches, [len(batch.rows) for batch in batches])
    return Estimate(values.swapaxes(0, 1) if patch.is_volume else values)


def _damping(depth: Floats) -> Floats:
    """Return each pixel's damping of the linear and of the quadratic terms."""
    return np.stack([0.015 * depth, 0.2 * depth**2], axis=1)


@kernel
def _constrained(value: float, limits: Floats, channel: int, pixel: int) -> float:
    """Truncate `value` to a pixel's limits, before later pixels build on it."""
    if value < limits[0, channel, pixel]:
        return limits[0, channel, pixel]
    return limits[1, channel, pixel] if value > limits[1, channel, pixel] else value


@kernel
def _take_steps(
    values: Floats,
    confidence: Floats,
    pixels: tuple[Ints, Ints, Ints, Floats, Floats, Floats],
    steps: Ints,
    planes: Floats,
    gaussian: Floats,
    order: int,
) -> None:
    """Fill the pixels between each pair of `steps`, none of which sees the others of its step."""
    rows, columns, group, depth, damping, limits = pixels
    moments, sums, scratch = new_fit(len(values))
    plane = np.zeros((len(values), 3))
    for step in range(len(steps) - 1):
        for i in range(steps[step], steps[step + 1]):
            at = np.int64(rows[i]), np.int64(columns[i])
            for c in range(len(values)):
                for term in range(3):
                    plane[c, term] = planes[group[i], c, term]
            gather_window(values, confidence, at, gaussian, plane, moments, sums)
            solve_fit(moments, sums, scratch, order, (damping[i, 0], damping[i, 1]))
            for c in range(len(values)):
                values[c, at[0], at[1]] = _constrained(plane[c, 0] + sums[c, 0], limits, c, i)
        for i in range(steps[step], steps[step + 1]):
            confidence[rows[i], columns[i]] = 1 / (depth[i] + 1)


@kernel
def _take_steps_in_volume(
    values: Floats,
    confidence: Floats,
    voxels: tuple[Ints, Ints, Ints, Ints, Floats, Floats, Floats],
    steps: Ints,
    ramps: Floats,
    weights: VolumeWeights,
    order: int,
) -> None:
    slices, rows, columns, group, depth, damping, limits = voxels
    scratch, estimate = new_voxel_fit(values.shape[1]), np.empty(values.shape[1])
    for step in range(len(steps) - 1):
        for i in range(steps[step], steps[step + 1]):
            at = np.int64(slices[i]), np.int64(rows[i]), np.int64(columns[i])
            model = (order, damping[i, 0], damping[i, 1])
            fit_voxel((values, confidence), at, weights, ramps[group[i]], model, scratch, estimate)
            for c in range(len(estimate)):
                values[at[0], c, at[1], at[2]] = _constrained(estimate[c], limits, c, i)
        for i in range(steps[step], steps[step + 1]):
            confidence[slices[i], rows[i], columns[i]] = 1 / (depth[i] + 1)
