"""The tables of the kriging and the adaptive mesh papers, and the finding of defects."""

import runpy
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numba
import numpy as np
from common import fastest, print_table
from scipy import ndimage, signal
from scipy.interpolate import griddata
from skimage import color, data, restoration, transform, util

import napari_holefill as hf
from napari_holefill import metrics
from napari_holefill.restoration.denoise.fuzzy_kriging import filter_plane
from napari_holefill.restoration.denoise.punctual import krige_pixel
from napari_holefill.restoration.noise import noise_level

VARIANCES = (0.01, 0.025, 0.05, 0.075, 0.1)
REFERENCES = Path(__file__).parents[1] / "tests" / "references.py"


def grey(name: str) -> np.ndarray:
    image = getattr(data, name)()
    return np.rint(255 * color.rgb2gray(image)).astype(np.uint8) if image.ndim == 3 else image


def with_noise(truth: np.ndarray, variance: float) -> np.ndarray:
    return 255 * util.random_noise(truth, var=variance, rng=0)


def table_one() -> Iterator[list[str]]:
    truth = grey("camera")
    for variance in VARIANCES:
        noisy = with_noise(truth, variance)
        for window in (None, 3, 5, 7):
            result = window and hf.denoise(noisy, window)
            image = result.data if result else noisy
            measures = (metrics.mse, metrics.psnr, metrics.ssim, metrics.vmse, metrics.vpsnr)
            figures = [float(f"{measure(truth, image):.4g}") for measure in measures]
            label = f"{window}×{window}" if window else "noisy"
            counts = (
                [f"{result.kriged.sum():,}", f"{result.negative_weights:,}"] if result else ["", ""]
            )
            yield [f"{variance}", label, *(f"{x:,.10g}" for x in figures), *counts]


def gains() -> Iterator[list[str]]:
    for name in ("camera", "astronaut", "cell"):
        truth = grey(name)
        for variance in (0.001, 0.01, 0.05, 0.1):
            noisy = with_noise(truth, variance)
            sigma = metrics.rmse(truth, noisy)
            with np.errstate(all="ignore"):
                wiener = np.nan_to_num(signal.wiener(noisy, 5))
            images = (
                hf.denoise(noisy).data,
                noise_level(noisy) * filter_plane(noisy / noise_level(noisy)),
                wiener,
                ndimage.median_filter(noisy, 5),
                restoration.denoise_nl_means(noisy, 7, 11, 0.6 * sigma, sigma=sigma),
            )
            before = metrics.psnr(truth, noisy)
            yield [name, f"{variance}", *(f"{metrics.psnr(truth, i) - before:.1f}" for i in images)]


def defects() -> Iterator[list[str]]:
    images = {
        n: grey(n) for n in ("camera", "astronaut", "cell", "moon", "coins", "brick", "gravel")
    }
    for name, image in (images | {"motorcycle disparity": data.stereo_motorcycle()[2]}).items():
        rng, measured = np.random.default_rng(7), np.isfinite(image)
        spikes = (rng.random(image.shape) < 0.005) & measured
        span = np.ptp(np.quantile(image[measured], (0.01, 0.99)))
        heights = rng.choice([-1, 1], image.shape) * rng.uniform(0.25, 0.75, image.shape) * span
        found = hf.find_defects(image + spikes * heights)
        hits, clean = (found & spikes).sum(), hf.find_defects(image).mean()
        yield [name, f"{hits / found.sum():.3f}", f"{hits / spikes.sum():.3f}", f"{clean:.3%}"]


def scars_and_clusters() -> Iterator[list[str]]:
    for name in ("camera", "cell", "moon", "brick", "coins"):
        image = grey(name)
        rng, span, row = np.random.default_rng(7), np.ptp(np.quantile(image, (0.01, 0.99))), [name]
        for tallest, lengths in ((4, (20, 120)), (3, (2, 4))):
            added = np.zeros(image.shape)
            for top in range(10, len(image) - 10, 12):
                left, length = rng.integers(image.shape[1] - 120), rng.integers(*lengths)
                height = rng.choice([-1, 1]) * rng.uniform(0.25, 0.75) * span
                added[top : top + rng.integers(1, tallest + 1), left : left + length] = height
            row.append(f"{hf.find_defects(image + added)[added != 0].mean():.2f}")
        yield row


def lines_and_frames() -> Iterator[list[str]]:
    for name in ("camera", "cell", "moon", "brick", "coins"):
        image, rng, row = grey(name).astype(float), np.random.default_rng(7), [name]
        columns = np.arange(12, image.shape[1] - 12, 37)
        for height in (1, 2, 4):
            striped = image + rng.normal(0, 2, image.shape)
            striped[:, columns] += 2 * height * rng.choice([-1, 1], len(columns))
            row.append(f"{hf.find_defects(striped)[:, columns].mean():.2f}")
        for sigma in (0.5, 1, 2, 4, 8):
            film = np.array([image[k : 256 + k, 2 * k : 256 + 2 * k] for k in range(12)])
            film[5] = ndimage.gaussian_filter(film[5], sigma)
            if hf.find_defects(film + rng.normal(0, 2, film.shape))[5].all():
                yield [*row, f"{sigma}"]
                break
        else:
            yield [*row, "none"]


def mosaics() -> Iterator[list[str]]:
    for name in ("astronaut", "chelsea", "coffee", "rocket"):
        light, rng = (getattr(data, name)() / 255) ** 2.2 * [0.5, 1, 0.6], np.random.default_rng(7)
        y, x = np.indices(light.shape[:2])
        raw = 512 + rng.poisson(12_000 * light[y, x, y % 2 + x % 2])
        chance = rng.random(raw.shape)
        dead, hot = chance < 0.002, chance > 0.998
        found, clean = (
            hf.find_defects(np.select([dead, hot], [0, 16383], raw)),
            hf.find_defects(raw),
        )
        yield [name, f"{found[hot].mean():.2f}", f"{found[dead].mean():.2f}", f"{clean.mean():.3%}"]


def meshes(folder: Path) -> Iterator[list[str]]:
    for name in ("camera", "astronaut", "cell"):
        image = np.rint(255 * transform.resize(grey(name), (256, 256))).astype(np.uint8)
        mesh = hf.mesh_image(image, 0.06)
        images = [hf.restore_image(mesh, m) for m in ("piecewise", "vertex-rbf", "rbf", "arbf")]
        kernels = ("inverse-multiquadric", "gaussian", "thin-plate")
        images += [hf.restore_image(mesh, kernel=kernel) for kernel in kernels]
        hf.write(folder / "a.imesh", mesh)
        hf.write(folder / "a.png", image)
        sizes = (f"{(folder / file).stat().st_size:,}" for file in ("a.imesh", "a.png"))
        yield [name, *(f"{metrics.psnr(image, i):.1f}" for i in images), *sizes]


@numba.njit
def krige_all(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    scratch = np.empty((2, 9)), np.empty((9, 10)), np.empty((8, 3))
    return np.array([krige_pixel(image, y, x, 1, *scratch)[0] for y, x in pixels])


def speeds() -> Iterator[list[str]]:
    noisy = with_noise(grey("camera"), 0.05)
    ours, result = fastest(partial(hf.denoise, noisy))
    plain = runpy.run_path(str(REFERENCES))["punctual_estimate"]
    picked = np.argwhere(result.kriged)
    theirs, _ = fastest(lambda: [plain(noisy, y, x, 3) for y, x in picked], 1)
    solves, _ = fastest(lambda: krige_all(noisy, picked))
    yield ["The solves alone", f"{solves:.3f}", "NumPy, pixel by pixel", f"{theirs / solves:.0f}×"]
    yield ["All of `denoise`, 512²", f"{ours:.3f}", "those NumPy solves", f"{theirs / ours:.0f}×"]
    every = theirs * noisy.size / len(picked)
    yield ["", "", "as many for every pixel (extrapolated)", f"{every / ours:.0f}×"]
    mesh = hf.mesh_image(grey("camera"))
    centres, grid = mesh.vertices[mesh.faces].mean(axis=1), tuple(np.indices(mesh.shape))
    ours, _ = fastest(partial(hf.restore_image, mesh))
    theirs, _ = fastest(lambda: griddata(centres, mesh.values, grid))
    yield ["`arbf`, 512²", f"{ours:.3f}", "SciPy's linear griddata", f"{theirs / ours:.1f}×"]


if __name__ == "__main__":
    measures = ["MSE", "PSNR", "SSIM", "VMSE", "VPSNR"]
    print_table(["Variance", "Window", *measures, "Kriged", "Negative weights"], table_one())
    peers = ["Wiener 5×5", "Median 5×5", "Non-local means"]
    print_table(["Image", "Variance", "`denoise`", "Without kriging", *peers], gains())
    print_table(["Image", "Precision", "Recall", "Marked when clean"], defects())
    print_table(["Image", "Scars", "Clusters"], scars_and_clusters())
    heights = [f"Lines of {height}σ" for height in (1, 2, 4)]
    print_table(["Image", *heights, "Least blur found"], lines_and_frames())
    print_table(["Mosaic", "Hot", "Dead", "Marked when clean"], mosaics())
    methods = ["`piecewise`", "`vertex-rbf`", "`rbf`", "`arbf`", "IMQ", "Gaussian", "Thin plate"]
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["Image", *methods, "Mesh, bytes", "PNG, bytes"], meshes(Path(scratch)))
    print_table(["Work", "Seconds", "Peer", "Speed-up"], speeds())
