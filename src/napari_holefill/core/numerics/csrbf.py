"""Interpolation by compactly supported radial basis functions and a plane.

The solver is that of "Using CSRBF for Surface Retouching" (Kojekine, Taniguchi, Hagiwara and
Savchenko): reorder the points to a band, factor it, and eliminate the plane as a block.
"""

from typing import Literal

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.dense import factor, substitute
from napari_holefill.core.numerics.sparse import (
    Symmetric,
    envelope_widths,
    factor_envelope,
    substitute_envelope,
)
from napari_holefill.core.threads import map_threads

Kernel = Literal["paper", "wendland2", "wendland4"]
SMOOTHNESS = {"paper": 0, "wendland2": 2, "wendland4": 4}
_MOST_ENTRIES = 60_000_000
_PLACES_PER_TASK = 5_000
# Keeps the smooth kernels' matrices definite when points are far closer than the radius.
_RIDGE = 1e-10


@kernel
def basis(share: float, smoothness: int) -> float:
    """Return a kernel's value at this `share` of its radius."""
    rest = max(1 - share, 0.0)
    rest *= rest
    if smoothness == 0:
        return rest
    if smoothness == 2:
        return rest * rest * (4 * share + 1)
    return rest * rest * rest * (35 / 3 * share * share + 6 * share + 1)


class Interpolant:
    """A function of two variables through given values, with one factorisation for all channels."""

    def __init__(self, points: Floats, values: Floats, radius: float, kernel_name: Kernel) -> None:
        """Fit (channels, points) `values` at (2, points) `points`."""
        self._centre, self._radius = points.mean(axis=1, keepdims=True), radius
        self._smoothness = SMOOTHNESS[kernel_name]
        by_first = np.argsort(points[0], kind="stable")
        self._points = self._scaled(points[:, by_first])
        starts, neighbours = _neighbours(self._points, _MOST_ENTRIES)
        if len(neighbours) < starts[-1]:
            raise ValueError("So large a radius takes too much memory here; leave it at 0.")
        order = band_order(starts, neighbours)
        matrix = _band_matrix(self._points, starts, neighbours, order, self._smoothness)
        widths = envelope_widths(matrix)
        if widths.sum() > _MOST_ENTRIES:
            raise ValueError("So large a radius takes too much memory here; leave it at 0.")
        band = np.empty(widths.sum() + len(widths))
        self.band_bytes = band.nbytes
        factor_envelope(matrix, widths, 0, band)
        terms = np.vstack([np.ones(len(order)), self._points[:, order]])
        solved = np.ascontiguousarray(np.vstack([terms, values[:, by_first[order]]]))
        for side in solved:
            substitute_envelope(band, widths, side)
        schur = np.einsum("in,jn->ij", terms, solved[:3], order="C")
        self._planes = np.einsum("cn,in->ci", solved[3:], terms, order="C")
        factor(schur, 3, 1e-10)
        for plane in self._planes:
            substitute(schur, plane, 3)
        self._weights = np.empty((len(values), len(order)))
        self._weights[:, order] = solved[3:] - np.einsum("ci,in->cn", self._planes, solved[:3])

    def __call__(self, places: Floats) -> Floats:
        """Return the (channels, places) values at (2, places)."""

        def evaluate(start: int) -> Floats:
            part = self._scaled(places[:, start : start + _PLACES_PER_TASK])
            return _evaluate(self._points, self._weights, self._planes, part, self._smoothness)

        return np.hstack(map_threads(evaluate, range(0, places.shape[1], _PLACES_PER_TASK)))

    def _scaled(self, points: Floats) -> Floats:
        return np.ascontiguousarray((points - self._centre) / self._radius)


@kernel
def _neighbours(points: Floats, most: int) -> tuple[Ints, Ints]:
    """List the points within 1 of each, unless over `most`. They are sorted by the first axis."""
    count = points.shape[1]
    starts, listed = np.zeros(count + 1, np.int64), np.empty(0, np.int32)
    for writing in (False, True):
        low = high = total = 0
        for i in range(count):
            while points[0, low] <= points[0, i] - 1:
                low += 1
            while high < count and points[0, high] < points[0, i] + 1:
                high += 1
            for j in range(low, high):
                squared = (points[0, j] - points[0, i]) ** 2 + (points[1, j] - points[1, i]) ** 2
                # The count is generous, since the two passes may round differently.
                near = squared < (1 - 1e-9 if writing else 1.0)
                if writing:
                    listed[total] = j
                total += near
            starts[i + 1] = total
        if not writing and total > most:
            break
        if not writing:
            listed = np.empty(total + 1, np.int32)
    return starts, listed[: starts[count]]


@kernel
def band_order(starts: Ints, neighbours: Ints) -> Ints:
    """Return the paper's order: a point, its neighbours, theirs, and then the next point left."""
    count = len(starts) - 1
    order, listed = np.empty(count, np.int64), np.zeros(count, np.bool_)
    done = end = 0
    for first in range(count):
        if not listed[first]:
            order[end], listed[first] = first, True
            end += 1
        while done < end:
            for k in range(starts[order[done]], starts[order[done] + 1]):
                if not listed[neighbours[k]]:
                    order[end], listed[neighbours[k]] = neighbours[k], True
                    end += 1
            done += 1
    return order


@kernel
def _band_matrix(
    points: Floats, starts: Ints, neighbours: Ints, order: Ints, smoothness: int
) -> Symmetric:
    count = len(order)
    place, ends = np.empty(count, np.int64), np.zeros(count + 1, np.uint64)
    for new in range(count):
        place[order[new]] = new
    for i in range(count):
        for k in range(starts[i], starts[i + 1]):
            ends[place[neighbours[k]] + 1] += np.uint64(place[neighbours[k]] > place[i])
    for new in range(count):
        ends[new + 1] += ends[new]
    columns, values, free = np.empty(ends[count], np.uint32), np.empty(ends[count]), ends.copy()
    for column in range(count):  # Column by column, so that each row's entries ascend.
        i = order[column]
        for k in range(starts[i], starts[i + 1]):
            j = neighbours[k]
            if place[j] > column:
                share = np.sqrt(
                    (points[0, j] - points[0, i]) ** 2 + (points[1, j] - points[1, i]) ** 2
                )
                columns[free[place[j]]], values[free[place[j]]] = column, basis(share, smoothness)
                free[place[j]] += np.uint64(1)
    return Symmetric(np.full(count, 1 + _RIDGE), ends, columns, values)


@kernel
def _evaluate(
    points: Floats, weights: Floats, planes: Floats, places: Floats, smoothness: int
) -> Floats:
    values, shares = np.empty((len(weights), places.shape[1])), np.empty(points.shape[1])
    for q in range(places.shape[1]):
        y, x = places[0, q], places[1, q]
        low = np.uint64(np.searchsorted(points[0], y - 1))
        length = np.uint64(np.searchsorted(points[0], y + 1)) - low
        for j in range(length):
            distance = np.sqrt((points[0, low + j] - y) ** 2 + (points[1, low + j] - x) ** 2)
            shares[j] = basis(distance, smoothness)
        for c in range(len(weights)):
            total = planes[c, 0] + planes[c, 1] * y + planes[c, 2] * x
            for j in range(length):
                total += weights[c, low + j] * shares[j]
            values[c, q] = total
    return values
