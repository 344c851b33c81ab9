"""How real a sample looks, and what it costs: python benchmarks/samples.py [FOLDER].

The fields are the bundled ones, or the images in FOLDER.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import blobs, fields, print_table, voids
from scipy import ndimage

import napari_holefill as hf

SAMPLES = 50


def seconds(work: Callable[[], object]) -> float:
    """Return the processor time, which other work on the machine disturbs least."""
    start = time.process_time()
    work()
    return time.process_time() - start


def texture(image: np.ndarray, inside: np.ndarray, rim: np.ndarray) -> np.ndarray:
    """Return the slope and the bending inside the holes, and the bending on their rims."""
    slope, bending = np.hypot(*np.gradient(image)), np.abs(ndimage.laplace(image))
    return np.array(
        [np.sqrt(np.mean(slope[inside] ** 2)), bending[inside].mean(), bending[rim].mean()]
    )


def trial(truth: np.ndarray, holes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the texture of the best guess and of samples over the truth's, and the costs."""
    damaged, results, drawn = np.where(holes, np.nan, truth), [], []
    fill = min(seconds(lambda: results.append(hf.fill(damaged, region="all"))) for _ in range(2))
    result = results[0]
    sigma = seconds(lambda: result.uncertainty)
    first = seconds(lambda: drawn.append(result.sample(0)))
    others = seconds(lambda: drawn.extend(map(result.sample, range(1, SAMPLES))))
    whole = ndimage.minimum_filter(np.isfinite(truth), 3)
    places = holes & whole, (ndimage.binary_dilation(holes) ^ ndimage.binary_erosion(holes)) & whole
    sampled = np.mean([texture(sample, *places) for sample in drawn[:10]], axis=0)
    ratios = np.array([texture(result.data, *places), sampled]) / texture(truth, *places)
    costs = [sigma, first, others / (SAMPLES - 1), first + others, sigma + first + others]
    return ratios, np.array(costs) / fill


def main() -> None:
    rng, chosen = (
        np.random.default_rng(0),
        list(fields(Path(sys.argv[1]) if sys.argv[1:] else None)),
    )
    trial(chosen[0][1], voids(chosen[0][1].shape, rng))  # Compiles.
    trials = [trial(field, cut(field.shape, rng)) for _, field in chosen for cut in (blobs, voids)]
    ratios, costs = (np.array(column) for column in zip(*trials, strict=True))
    factors = np.exp(np.abs(np.log(ratios)).mean(axis=0))
    print(f"{len(trials)} trials on {', '.join(name for name, _ in chosen)}\n")
    print_table(
        ["Off by a factor of", "Slope", "Bending", "Bending on the rim"],
        (
            [name, *(f"{f:.2f}" for f in row)]
            for name, row in zip(("Best guess", "Sample"), factors, strict=True)
        ),
    )
    names = ["The uncertainty", "The first sample", "Each further sample", "Fifty samples"]
    names += ["Fifty samples and the uncertainty"]
    print_table(
        ["Cost in fills", "Median", "Highest"],
        (
            [name, f"{np.median(own):.2f}", f"{own.max():.2f}"]
            for name, own in zip(names, costs.T, strict=True)
        ),
    )


if __name__ == "__main__":
    main()
