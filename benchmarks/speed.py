"""Speed beside the peers in one run, how time and memory grow, and the shell's start."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import PEERS, blobs, fastest, in_new_process, print_table, rmse, scattered
from scipy import ndimage
from skimage import data

import napari_holefill as hf

RACES = (
    ("auto", "scikit-image"),
    ("spline", "scikit-image"),
    ("spline", "GDAL"),
    ("pinc", "OpenCV Telea"),
)


def terrain(side: int) -> np.ndarray:
    """Return fractal relief, mirrored out from 512² pixels."""
    rng = np.random.default_rng(0)
    octaves = (
        s**1.8 * ndimage.gaussian_filter(rng.normal(size=(512, 512)), s)
        for s in 2.0 ** np.arange(6)
    )
    return np.pad(sum(octaves), (0, side - 512), "reflect")


def holes_in(side: int, kind: str) -> np.ndarray:
    if kind == "8% holes":
        return blobs((side, side), np.random.default_rng(0))
    y, x = np.ogrid[:side, :side]
    return np.hypot(y - side / 2, x - side / 2) < (250 if kind == "a 500-pixel void" else 1785)


def ours(image: np.ndarray, method: str) -> np.ndarray:
    return hf.fill(image, method=method, region="all").data


def races() -> Iterator[list[str]]:
    for side, kind in ((2048, "8% holes"), (1024, "a 500-pixel void")):
        truth, holes = terrain(side), holes_in(side, kind)
        image = np.where(holes, np.nan, truth)
        peers = {name: fastest(partial(PEERS[name], image)) for name in {peer for _, peer in RACES}}
        for method, peer in RACES:
            seconds, filled = fastest(partial(ours, image, method))
            error = rmse(filled, truth, holes) / rmse(peers[peer][1], truth, holes)
            speed = f"{peers[peer][0] / seconds:.1f}× {peer}"
            yield [f"{side}², {kind}", method, f"{seconds:.2f}", speed, f"{error:.2f}"]


def waits() -> Iterator[list[str]]:
    """Time the default fill of everyday images, without and with its uncertainty."""
    disparity, relief = data.stereo_motorcycle()[2].astype(float), terrain(1200)
    rng = np.random.default_rng(0)
    specks = ndimage.binary_dilation(rng.random(relief.shape) < 4e-4, iterations=2)
    images = {
        "a stereo frame with its own holes": np.where(np.isfinite(disparity), disparity, np.nan),
        "1200², a few small holes": np.where(specks, np.nan, relief),
        "320², 90% missing": np.where(scattered((320, 320), rng), np.nan, relief[:320, :320]),
    }
    for name, image in images.items():
        peer = fastest(partial(PEERS["scikit-image"], image))[0]
        alone = fastest(partial(ours, image, "auto"))[0]
        both = fastest(lambda image=image: hf.fill(image, region="all").uncertainty)[0]
        yield [name, f"{peer / alone:.1f}×", f"{peer / both:.1f}×"]


def measure(path: Path, method: str) -> float:
    """Return the seconds of one fill, after a small one that loads the kernels."""
    image = np.load(path)
    ours(
        np.where(np.hypot(*np.ogrid[-99:99, -99:99]) < 70, np.nan, terrain(512)[:198, :198]), method
    )
    start = time.perf_counter()
    ours(image, method)
    return time.perf_counter() - start


def growth(folder: Path) -> Iterator[list[str]]:
    huge = "one hole of 10 million pixels"
    cases = [(1295, "8% holes", "auto"), (4096, "8% holes", "auto")]
    for side, kind, method in cases + [(4096, huge, m) for m in ("auto", "spline", "pinc")]:
        np.save(folder / "image.npy", np.where(holes_in(side, kind), np.nan, terrain(side)))
        seconds, memory = in_new_process(measure, folder / "image.npy", method)
        yield [f"{side}², {kind}", method, f"{seconds:.1f}", f"{memory:.2f}"]


def shell_seconds(folder: Path) -> tuple[float, float]:
    """Return the seconds of the first run after an install, and of a later one."""
    disparity = data.stereo_motorcycle()[2][:480, :640]
    hf.write(folder / "depth.png", np.nan_to_num(2e5 / disparity).astype(np.uint16))
    command = [Path(sys.executable).with_name("holefill"), "fill", "depth.png", "out.png"]
    command += ["--nodata", "0"]
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled")}
    run = partial(subprocess.run, command, cwd=folder, env=fresh, check=True, capture_output=True)
    return fastest(run, 1)[0], fastest(run)[0]


def main() -> None:
    print_table(["image", "method", "seconds", "speed", "RMSE over the peer's"], races())
    print_table(["image", "speed over scikit-image's", "with the uncertainty"], waits())
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["float64 image", "method", "seconds", "peak GB"], growth(Path(scratch)))
        first, later = shell_seconds(Path(scratch))
        print(f"The shell fills a 640×480 depth frame in {later:.1f} s, or {first:.0f} s at first.")


if __name__ == "__main__":
    main()
