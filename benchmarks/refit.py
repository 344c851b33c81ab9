"""Fit the constants of `auto` or of its uncertainty again, and print them. It changes no file.

    python benchmarks/refit.py texture [FOLDER]
    python benchmarks/refit.py uncertainty [FOLDER]
    python benchmarks/refit.py volume [STACK]

The data is the bundled samples, or your own. Every second field is held out of the fit, and shows
whether a gain is real.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType

import numpy as np
from common import blobs, fields, rmse, scattered, scratches, voids
from scipy import ndimage, optimize
from scipy.stats import gmean

import napari_holefill as hf
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.methods.texture import canvas, fill, filters, rounds, steering, support
from napari_holefill.raster.methods.volume import auto as volume_auto
from napari_holefill.raster.methods.volume import steering as volume_steering
from napari_holefill.raster.uncertainty.model import POWERS
from napari_holefill.raster.uncertainty.roughness import roughness, typical_step

Case = tuple[np.ndarray, np.ndarray]
"""The truth, and the same with NaN in its holes."""

TEXTURE = {
    steering: "_NARROW_SIGMA _WIDE_SHARE _MEAN_SHARE _ELONGATION _FAINT _RELATIVE_FLOOR _ROUGH"
    " _DIAGONAL _BENDING_FADE _BENDING_GAIN _STRETCHING_FADE _STRETCHING_LOSS",
    filters: "_WIDE_SHARE _ROUGH_SHARE _LEAST_TRUST _DISTRUST _TEACHING_FADE _STRENGTH_FADE"
    " _PRECISION_GAIN",
    rounds: "_FIRST_TENSION _BACKING _BACKING_TENSION",
    canvas: "_ENERGY_SIGMA",
    fill: "_LOCALITY",
    support: "_CANVAS_SHARE",
}
VOLUME = {volume_auto: "_HOLD _SMOOTH", volume_steering: "_TENSOR_SIGMA _ROUND"}
LEAST_GAIN = 3e-4


def damaged_fields(folder: Path | None, kinds: Sequence[Callable]) -> list[list[Case]]:
    """Return each field's cases."""
    cases = []
    for number, (_, truth) in enumerate(fields(folder)):
        masks = [damage(truth.shape, np.random.default_rng(number)) for damage in kinds]
        cases.append([(truth, np.where(mask, np.nan, truth)) for mask in masks])
    return cases


def damaged_volumes(path: Path | None) -> list[list[Case]]:
    """Return blocks of a stack, or simulated cells, that have lost slices and a cube."""
    rng, cases = np.random.default_rng(0), []
    stack = None if path is None else np.asarray(hf.read(path).data, float)
    for number in range(6):
        if stack is None:
            cells = np.tanh(60 * ndimage.gaussian_filter(rng.normal(size=(40, 64, 64)), (3, 4, 4)))
            truth = cells + rng.normal(0, 0.02 * (1 + number), cells.shape)
        else:
            corner = rng.integers(0, np.maximum(np.subtract(stack.shape, (40, 64, 64)), 0) + 1)
            truth = stack[*map(slice, corner, np.add(corner, (40, 64, 64)))]
        slices, cube = truth.copy(), truth.copy()
        slices[18:21, 10:54, 10:54] = cube[14:26, 22:42, 22:42] = np.nan
        cases.append([(truth, slices), (truth, cube)])
    return cases


def error(cases: Sequence[Case]) -> float:
    """Return the geometric mean of the RMSE of `auto`."""
    errors = []
    for truth, image in cases:
        filled = hf.fill(image, region="all", spatial_dims=image.ndim).data
        errors.append(rmse(filled, truth, np.isnan(image) & np.isfinite(truth)))
    return float(gmean(errors))


def search(constants: dict[ModuleType, str], fitted: list[Case], held_out: list[Case]) -> None:
    """Scale each constant up or down, for as long as that lowers the error."""
    first, first_held_out = error(fitted), error(held_out)
    best = first
    for module, names in constants.items():
        for name in names.split():
            start = getattr(module, name)
            size = 2.0 if start < 0.11 or start > 2 else 1.3
            size = 1.3 if "SIGMA" in name or "LOCALITY" in name else size
            for step in (size, 1 / size):
                for _ in range(3):
                    kept = getattr(module, name)
                    setattr(module, name, kept * step)
                    if not (found := error(fitted)) < best * (1 - LEAST_GAIN):
                        setattr(module, name, kept)
                        break
                    best = found
                if getattr(module, name) != start:
                    break
            change = f"{start:.3g} -> {getattr(module, name):.3g}"
            print(f"{module.__name__}.{name}: {change} ({best / first:.4f})", flush=True)
    held = error(held_out) / first_held_out
    print(f"The error changed by a factor of {best / first:.3f}, and of {held:.3f} when held out.")


def _samples(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Return the logarithms of the amplitudes and the depth, and the errors in typical steps."""
    truth, image = case
    known, filled = np.isfinite(image), hf.fill(image, region="all").data
    scored, unit = ~known & np.isfinite(truth), typical_step(filled, known)
    depth = distance_to_known(known)[scored]
    logs = np.log([*roughness(filled, known, np.ones_like(known), scored, depth, unit), depth])
    some = slice(None, None, 1 + len(depth) // 4000)
    return logs[:, some].astype(float), np.abs(filled - truth)[scored][some] / unit


def fit_uncertainty(fitted: list[Case], held_out: list[Case]) -> None:
    """Fit the powers by the likelihood of Laplace errors, with a scale of its own for each case."""

    def loss(powers: np.ndarray, samples: list[tuple[np.ndarray, np.ndarray]]) -> float:
        shapes = [(powers @ logs, errors) for logs, errors in samples]
        return float(np.mean([np.log(np.mean(e / np.exp(s))) + s.mean() for s, e in shapes]))

    samples, others = ([_samples(case) for case in cases] for cases in (fitted, held_out))
    powers = optimize.minimize(loss, POWERS, (samples,)).x
    factors = [np.quantile(e / np.exp(powers @ logs), 0.95) / 2 for logs, e in samples]
    print(f"POWERS: {POWERS} -> {powers.round(2)}")
    print("k (10th percentile, USUAL_FACTOR, 90th):", np.percentile(factors, [10, 50, 90]).round(2))
    print(f"Held out, the loss changes by {loss(powers, others) - loss(POWERS, others):+.4f}.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["texture", "uncertainty", "volume"])
    parser.add_argument("data", type=Path, nargs="?")
    given = parser.parse_args()
    if given.what == "volume":
        cases = damaged_volumes(given.data)
    else:
        kinds = (blobs, voids, scratches, scattered)
        cases = damaged_fields(given.data, kinds[: 3 if given.what == "texture" else 4])
    if len(cases) < 2:
        parser.error("it takes at least two images of 100 pixels or more that are half measured")
    fitted, held_out = ([case for field in cases[k::2] for case in field] for k in (0, 1))
    if given.what == "uncertainty":
        fit_uncertainty(fitted, held_out)
    else:
        search(VOLUME if given.what == "volume" else TEXTURE, fitted, held_out)


if __name__ == "__main__":
    main()
