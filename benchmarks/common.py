"""What the benchmarks share: fields, damage, peers and tables."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import cv2
import numpy as np
from rasterio.fill import fillnodata
from scipy import ndimage
from scipy.interpolate import griddata
from skimage import data, draw
from skimage.color import rgb2gray
from skimage.restoration import inpaint_biharmonic

import napari_holefill as hf
from napari_holefill.datasets.rockpile import rock_pile

SIDE = 320


def centre_crop(field: np.ndarray) -> np.ndarray:
    top, left = (max((length - SIDE) // 2, 0) for length in field.shape)
    crop = field[top : top + SIDE, left : left + SIDE].astype(float)
    return np.where(np.isfinite(crop), crop, np.nan)


def field_in(path: Path) -> np.ndarray:
    """Return the image in a file, or the array "truth" of an .npz, with NaN where it has none."""
    if path.suffix == ".npz":
        return np.load(path)["truth"].astype(float)
    record = hf.read(path)
    return np.where(record.missing, np.nan, np.ma.getdata(record.data).astype(float))


def fields(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """Yield crops of the bundled samples, or of the middle frame of each image in `folder`."""
    if folder is None:
        yield "motorcycle", centre_crop(data.stereo_motorcycle()[2])
        yield "rock pile", rock_pile()[1]
        yield "histology", centre_crop(rgb2gray(data.immunohistochemistry()))
        for name in ("cell", "camera", "brick", "gravel", "moon"):
            yield name, centre_crop(getattr(data, name)())
        return
    for path in sorted(p for p in folder.rglob("*") if p.is_file()):
        try:
            record = hf.read(path)
        except ValueError:
            continue
        field = np.where(record.missing, np.nan, np.ma.getdata(record.data))
        if record.channel_axis is not None:
            field = field.mean(axis=record.channel_axis)
        field = centre_crop(field[tuple(length // 2 for length in field.shape[:-2])])
        if min(field.shape) >= 100 and np.isfinite(field).mean() > 0.5:
            yield path.name, field


def blobs(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return irregular holes over 8% of the field."""
    noise = ndimage.gaussian_filter(rng.normal(size=shape), 4)
    return noise > np.percentile(noise, 92)


def voids(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return eight discs, 30 to 50 pixels wide."""
    mask = np.zeros(shape, bool)
    for centre in rng.uniform(30, np.array(shape) - 30, (8, 2)):
        mask[draw.disk(centre, rng.uniform(15, 25), shape=shape)] = True
    return mask


def scratches(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return twenty lines, about three pixels wide."""
    mask = np.zeros(shape, bool)
    for start, end in rng.integers(0, shape, (20, 2, 2)):
        mask[draw.line(*start, *end)] = True
    return ndimage.binary_dilation(mask)


def scattered(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return 90% of the pixels, at random."""
    return rng.uniform(size=shape) < 0.9


def biharmonic(image: np.ndarray) -> np.ndarray:
    return inpaint_biharmonic(np.nan_to_num(image), np.isnan(image))


def gdal(image: np.ndarray) -> np.ndarray:
    level = np.nanmean(image)
    centred = np.nan_to_num(image - level).astype(np.float32)
    return level + fillnodata(centred, np.isfinite(image), max_search_distance=1000)


def telea(image: np.ndarray) -> np.ndarray:
    low, high = np.nanmin(image), np.nanmax(image)
    step = (high - low) / 65535
    counts = np.rint(np.nan_to_num(image - low) / step).astype(np.uint16)
    return low + step * cv2.inpaint(counts, np.isnan(image).view(np.uint8), 3, cv2.INPAINT_TELEA)


def triangles(image: np.ndarray) -> np.ndarray:
    holes, filled = np.isnan(image), image.copy()
    rim = ndimage.maximum_filter(holes, 3) & ~holes
    linear, nearest = (
        griddata(np.argwhere(rim), image[rim], np.argwhere(holes), kind)
        for kind in ("linear", "nearest")
    )
    filled[holes] = np.where(np.isnan(linear), nearest, linear)
    return filled


PEERS = {"scikit-image": biharmonic, "GDAL": gdal, "OpenCV Telea": telea, "SciPy linear": triangles}


def rmse(filled: np.ndarray, truth: np.ndarray, scored: np.ndarray) -> float:
    return float(np.sqrt(np.mean((filled - truth)[scored] ** 2)))


def fastest(work: Callable[[], np.ndarray], runs: int = 3) -> tuple[float, np.ndarray]:
    """Return the least seconds of several runs, and the outcome."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - start)
    return min(times), outcome


def _with_peak_memory(work: Callable[..., float], *arguments: object) -> tuple[float, float]:
    outcome = work(*arguments)
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return outcome, int(peak) * 1024 / 1e9


def in_new_process(work: Callable[..., float], *arguments: object) -> tuple[float, float]:
    """Return the outcome of `work`, and its process's peak memory in GB. Linux only."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(_with_peak_memory, work, *arguments).result()


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    """Print Markdown, row by row."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()
