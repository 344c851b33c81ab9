"""Prediction-error filters, which predict a pixel from those that come before it in a scan.

A filter predicts the pixel u as Σ aₖ·uₖ. Its weights sum to 1, so it works on the rises uₖ - u.
With their covariance C, the weights a = C⁻¹·1 / (1ᵀ·C⁻¹·1) have the least squared error.

References
----------
Claerbout, "Earth Soundings Analysis: Processing versus Inversion", 1992.
"""

import math

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.raster.grid.stencil import cube


def earlier_taps(squared_length: float, dims: int) -> Ints:
    """Return the (taps, axes) steps up to some length that lead back in raster order."""
    steps = cube(math.isqrt(int(squared_length)), dims)
    steps = steps[: len(steps) // 2]
    return steps[(steps**2).sum(axis=1) <= squared_length]


def rises_at(values: Floats, places: Ints, steps: Ints) -> Floats:
    """Return (channels, places, taps): how far the flat `steps` lead up from the flat `places`."""
    flat = values.reshape(len(values), -1)
    return flat.take(places[:, None] + steps, axis=1) - flat[:, places, None]


def best_weights(covariance: Floats) -> tuple[Floats, float]:
    """Return the weights a, and the variance of the errors that they leave."""
    weights = np.linalg.solve(covariance, np.ones(len(covariance)))
    return weights / weights.sum(), float(1 / weights.sum())


def covariance_of(rises: Floats) -> Floats:
    """Return the mean products of (..., taps) rises, whatever the number of threads."""
    rows = np.ascontiguousarray(rises.reshape(-1, rises.shape[-1]).T, float)
    products = np.empty((len(rows), len(rows)))
    _multiply(rows, products)
    return products / rows.shape[1]


@lean_kernel
def _multiply(rows: Floats, products: Floats) -> None:
    for a in range(len(rows)):
        for b in range(a + 1):
            total = 0.0
            for i in range(rows.shape[1]):
                total += rows[a, i] * rows[b, i]
            products[a, b] = products[b, a] = total
