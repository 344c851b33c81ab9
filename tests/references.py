"""Plain, slow versions of the methods, written straight from their definitions."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve


def window_fit(values, certainty, row, column, radius, sigma, order):
    """Return the constant term of equation 6 of the PINC paper, or NaN if it is singular."""
    y, x = np.indices(values.shape)
    near = (np.abs(y - row) <= radius) & (np.abs(x - column) <= radius) & (certainty > 0)
    y, x = y[near] - row, x[near] - column
    basis = np.stack([y**0, y, x, y * y, x * y, x * x][: (1, 3, 6)[order]], axis=1)
    root = np.sqrt(np.exp(-(y * y + x * x) / (2 * sigma**2)) * certainty[near])
    solution, _, rank, _ = np.linalg.lstsq(basis * root[:, None], values[near] * root, rcond=1e-7)
    return solution[0] if rank == basis.shape[1] else np.nan


def pinc(image, window, sigma, order, lower=-np.inf, upper=np.inf):
    values, unfilled = np.nan_to_num(image), np.isnan(image)
    distance = ndimage.distance_transform_edt(unfilled)
    confidence = 1.0 - unfilled
    while unfilled.any():
        priority = ndimage.convolve(confidence, np.ones((3, 3)), mode="constant")
        step = unfilled & (priority > priority[unfilled].max() - 1e-9)
        fits = [
            window_fit(values, confidence, *at, window // 2, sigma, order)
            for at in np.argwhere(step)
        ]
        values[step] = np.clip(fits, lower, upper)
        confidence[step] = 1 / (distance[step] + 1)
        unfilled &= ~step
    return values


def nc(image, radius_at, sigma_at, order):
    values, certainty = image.copy(), np.isfinite(image).astype(float)
    for at in np.argwhere(np.isnan(image)):
        radius = radius_at(*at)
        values[tuple(at)] = window_fit(image, certainty, *at, radius, sigma_at(radius), order)
    return values


def spline(image, tension=0.0, aspect=1.0):
    """Solve (1 - t)∇⁴u - t∇²u = 0 in the holes."""

    def second_difference(length):
        return sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (length, length))

    height, width = image.shape
    laplacian = sparse.kronsum(
        second_difference(width) * aspect, second_difference(height) / aspect
    )
    operator = ((1 - tension) * laplacian @ laplacian - tension * laplacian).tocsr()
    holes, values = np.isnan(image).ravel(), np.nan_to_num(image).ravel()
    values[holes] = spsolve(operator[holes][:, holes].tocsc(), -(operator[holes] @ values))
    return values.reshape(image.shape)


def punctual_estimate(image, y, x, window):
    """Krige one pixel from its neighbours; return the value, and whether a weight was negative."""
    half = window // 2
    top, left = max(y - half, 0), max(x - half, 0)
    block = image[top : y + half + 1, left : x + half + 1]
    places, values = np.argwhere(np.isfinite(block)), block[np.isfinite(block)]
    lags = ((places[:, None] - places) ** 2).sum(axis=2)
    halves = (values[:, None] - values) ** 2 / 2
    gamma = np.bincount(lags.ravel(), halves.ravel()) / np.maximum(np.bincount(lags.ravel()), 1)
    to_centre = ((places - (y - top, x - left)) ** 2).sum(axis=1)
    near = np.flatnonzero((to_centre > 0) & (to_centre <= 2))
    matrix = np.ones((len(near) + 1,) * 2)
    matrix[:-1, :-1], matrix[-1, -1] = gamma[lags[np.ix_(near, near)]], 0
    weights = np.linalg.solve(matrix, np.append(gamma[to_centre[near]], 1))[:-1]
    return np.average(values[near], weights=weights.clip(0)), (weights < -1e-9).any()
