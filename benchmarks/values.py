"""Photon counts, labels and spectra beside short scripts: `python benchmarks/values.py`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from common import fastest, print_table, rmse
from scipy import ndimage

import napari_holefill as hf


def smooth(shape: tuple[int, ...], widths: tuple[float, ...]) -> np.ndarray:
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), widths)
    return field / field.std()


def local_mean(given: np.ndarray, holes: np.ndarray) -> np.ndarray:
    total, weight = (ndimage.gaussian_filter(1.0 * one, 4, truncate=6) for one in (given, ~holes))
    return total / weight


def signed_distances(given: np.ndarray, holes: np.ndarray) -> np.ndarray:
    filled, distance = given.copy(), ndimage.distance_transform_edt
    for z in np.flatnonzero(holes.any(axis=(1, 2))):
        names = np.unique(ends := given[[z - 1, z + 1]])
        depths = [sum(distance(end == n) - distance(end != n) for end in ends) for n in names]
        filled[z] = names[np.argmax(depths, axis=0)]
    return filled


def iterated_pca(given: np.ndarray, holes: np.ndarray) -> np.ndarray:
    spectra, lost = (one.reshape(-1, one.shape[-1]) for one in (given, holes))
    filled = np.where(lost, spectra.mean(axis=0, where=~lost), spectra)
    for rank in np.minimum(np.arange(1, 26), 4):
        centred = filled - (mean := filled.mean(axis=0))
        basis = np.linalg.eigh(centred.T @ centred)[1][:, -rank:]
        filled = np.where(lost, mean + centred @ basis @ basis.T, spectra)
    return filled.reshape(given.shape)


def error_of_sums(filled: np.ndarray, truth: np.ndarray, holes: np.ndarray) -> float:
    return rmse(ndimage.uniform_filter((1.0 * filled - truth) * holes, 8), 0 * truth, holes)


def wrong_pixels(filled: np.ndarray, truth: np.ndarray, holes: np.ndarray) -> float:
    return float(np.mean((filled != truth)[holes]))


def cases() -> Iterator[tuple]:
    rng = np.random.default_rng(1)
    photons = rng.poisson(0.4 * np.exp(0.7 * smooth((256, 256), (8, 8))))
    gaps = (np.indices(photons.shape) % 64 // 10 == 3).any(axis=0)
    name, peer = "Gaps in 0.5 photons a pixel: sums over 8×8", ("Gaussian mean", local_mean)
    yield name, photons, gaps, {"measure": "counts"}, peer, error_of_sums
    labels = ndimage.label(smooth((16, 192, 192), (1.5, 7, 7)) > 1.2)[0]
    lost = np.indices(labels.shape)[0] % 4 == 2
    name, peer = "Lost slices of labels: wrong pixels", ("Signed distances", signed_distances)
    yield name, labels, lost, {"measure": "labels", "spatial_dims": 3}, peer, wrong_pixels
    for bands in (160, 1000):
        peaks = np.exp(-(((np.linspace(0, 1, bands) - np.c_[[0.2, 0.4, 0.6, 0.8]]) / 0.1) ** 2))
        cube = rng.poisson(5 + 50 * np.exp(0.5 * smooth((48, 48, 4), (3, 3, 0))) @ peaks) * 1.0
        rays = np.zeros(cube.shape, bool)
        for y, x, first in rng.integers(0, cube.shape, (100, 3)):
            rays[y, x, first : first + 3] = True
        name, peer = f"Cosmic rays in {bands} bands: RMSE", ("PCA of the true rank", iterated_pca)
        yield name, cube, rays, {"channel_axis": -1}, peer, rmse


def rows() -> Iterator[list[str]]:
    for name, truth, holes, options, (title, peer), error in cases():
        seconds, ours = fastest(partial(hf.fill, truth * ~holes, holes, **options), 2)
        usual, theirs = fastest(partial(peer, truth * ~holes, holes), 1)
        ratio = error(ours.data, truth, holes) / error(theirs, truth, holes)
        yield [name, title, f"{ratio:.2f}", f"{seconds / usual:.2g}"]


if __name__ == "__main__":
    print_table(["Case and error", "Peer", "Error", "Time"], rows())
