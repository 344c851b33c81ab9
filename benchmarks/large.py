"""A raster that is larger than the memory it may use, and the error of tiles beside that in memory.

`python benchmarks/large.py [SIDE]` needs 16 bytes of temporary disk for each pixel, and Linux.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
from common import in_new_process, print_table, rmse
from scipy import ndimage

import napari_holefill as hf
from napari_holefill.cli import main as holefill

PLACE = {"transform": (1.0, 0.0, 5e5, 0.0, -1.0, 4e6)}
BOTH_FIT = 5000


def noise(seed: int, side: int, sigma: float) -> np.ndarray:
    white = np.random.default_rng(seed).normal(size=(side, side))
    smooth = np.fft.ifft2(ndimage.fourier_gaussian(np.fft.fft2(white), sigma)).real
    return (smooth / smooth.std()).astype(np.float32)


def block(fine: np.ndarray, broad: np.ndarray, blobs: np.ndarray, voids, block_info) -> np.ndarray:
    """Return relief and its damaged copy. The fields repeat at periods that share no factor."""
    y, x = (np.arange(*ends) for ends in block_info[None]["array-location"][1:])
    truth, holes = (
        sum(field[np.ix_(y % len(field), x % len(field))] for field in fields)
        for fields in ((fine, broad), (blobs,))
    )
    holes = holes > 0
    for row, column, radius in voids:
        holes |= (y[:, None] - row) ** 2 + (x - column) ** 2 < radius**2
    return np.array([truth, np.where(holes, np.nan, truth)])


def scene(side: int, voids: list[tuple[float, float, float]]) -> da.Array:
    """Return fractal relief, and a copy with 8% holes and the round `voids`."""
    fine = sum(2**k * noise(k, 1009, 2**k) for k in range(5))
    broad = sum(2**k * noise(k, 2053, 2**k) for k in range(5, 8))
    blobs = noise(9, 1511, 4) > 1.405
    lengths = (1024,) * (side // 1024) + (side % 1024,) * (side % 1024 > 0)
    make = partial(block, fine, broad, blobs, voids)
    return da.map_blocks(
        lambda block_info: make(block_info), chunks=((2,), lengths, lengths), meta=np.empty(0, "f4")
    )


def shell(*arguments: str) -> float:
    start = time.perf_counter()
    if holefill(list(arguments)):
        sys.exit("The fill failed.")
    return time.perf_counter() - start


def streamed(folder: Path, side: int):
    voids = [(side / 2, side / 2, 1500), (side / 5, side / 4, 830), (side / 4, side / 1.3, 200)]
    source = hf.Raster(scene(side, voids)[1], **PLACE)
    for name, method in (("tif", "auto"), ("ome.zarr", "spline")):
        paths = [folder / f"{stem}.{name}" for stem in ("in", "out")]
        hf.write(paths[0], source)
        seconds, peak = in_new_process(shell, "fill", *map(str, paths), "--method", method)
        yield [f"{side:,}² float32, .{name}", method, f"{seconds:.0f}", f"{peak:.2f}"]


def errors():
    grid = np.linspace(0, BOTH_FIT, 7)[1:-1]
    scenes = {
        "8% holes": [],
        "and 25 voids 300 wide": [(y, x, 150) for y in grid for x in grid],
        "and a void 1,600 wide": [(BOTH_FIT / 2, BOTH_FIT / 2, 800)],
    }
    for name, voids in scenes.items():
        truth, image = scene(BOTH_FIT, voids).compute()
        for method in ("auto", "spline"):
            fill = partial(hf.fill, method=method, region="all")
            fills = fill(image).data, fill(da.from_array(image)).data.compute()
            whole, tiled = (rmse(filled, truth, np.isnan(image)) for filled in fills)
            yield [name, method, f"{whole:.4g}", f"{tiled:.4g}", f"{tiled / whole:.3f}"]


def main() -> None:
    print_table([f"{BOTH_FIT:,}²", "method", "RMSE in memory", "in tiles", "ratio"], errors())
    with tempfile.TemporaryDirectory() as scratch:
        rows = list(streamed(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 20_000))
    print_table(["streamed by the shell", "method", "seconds", "peak GB"], rows)


if __name__ == "__main__":
    main()
