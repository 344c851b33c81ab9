"""Volumes beside scikit-image's 3-D biharmonic: `python benchmarks/volumes.py [STACK DZ DY DX]`."""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import fastest, print_table, rmse
from scipy.stats import gmean
from skimage.restoration import inpaint_biharmonic

import napari_holefill as hf
from napari_holefill.datasets.nuclei import nuclei

METHODS = ("auto", "spline", "pinc")
PLACES = 5
# Each kind of damage is so many boxes of one size.
DAMAGE = {
    "a lost slice": (1, (1, 9999, 9999)),
    "3 slices of 128²": (1, (3, 128, 128)),
    "a block of 12×32×32": (1, (12, 32, 32)),
    "12 cubes of 9³": (12, (9, 9, 9)),
}


def boxes(shape: tuple[int, ...], count: int, size: tuple[int, ...], seed: int) -> np.ndarray:
    """Return boxes at random places, clear of the first and last fifth of the slices."""
    rng, mask, sides = np.random.default_rng(seed), np.zeros(shape, bool), np.minimum(size, shape)
    margin = np.array([shape[0] // 5, 0, 0])
    for corner in rng.integers(margin, shape - sides - margin + 1, (count, 3)):
        mask[tuple(map(slice, corner, corner + sides))] = True
    return mask


def rows(truth: np.ndarray, spacing: tuple[float, ...]) -> Iterator[list[str]]:
    exact = truth.astype(float)
    for name, (count, size) in DAMAGE.items():
        errors, speeds, covered = [], [], []
        for seed in range(PLACES):
            mask = boxes(truth.shape, count, size, seed)
            seconds, peer = fastest(partial(inpaint_biharmonic, exact, mask), 2)
            fill = partial(hf.fill, truth, mask, spatial_dims=3, spacing=spacing)
            runs = [fastest(partial(fill, method=method), 2) for method in METHODS]
            errors.append([rmse(r.data, exact, mask) / rmse(peer, exact, mask) for _, r in runs])
            speeds.append([seconds / ours for ours, _ in runs])
            auto = runs[0][1]
            covered.append(np.mean((np.abs(auto.data - exact) < 2 * auto.uncertainty)[mask]))
        cells = [f"{e:.2f}, {s:.0f}×" for e, s in zip(gmean(errors), gmean(speeds), strict=True)]
        wins = sum(error[0] < 1 for error in errors)
        yield [name, *cells, f"{wins} of {PLACES}", f"{np.mean(covered):.2f}"]


def main() -> None:
    stack = hf.read(sys.argv[1]) if sys.argv[1:] else nuclei()
    spacing = tuple(map(float, sys.argv[2:])) or stack.spacing
    header = ["damage", *METHODS, "auto wins", "auto within 2σ"]
    print_table(header, rows(stack.data, spacing))


if __name__ == "__main__":
    main()
