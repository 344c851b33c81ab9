"""Time, memory and flicker of films: `python benchmarks/films.py [time|memory|flicker]`.

After `flicker` may come a folder or a stack of depth frames in mm, in which 0 is no reading. After
`memory` may come the side of a frame.
"""

import sys
import time
from collections.abc import Iterator

import dask.array as da
import numpy as np
from common import in_new_process, print_table
from scipy import ndimage

import napari_holefill as hf

FRAMES, SIDE, MISSING = 100, 512, 0.02
JUMP = 100


def frame(number: int, side: int = SIDE, bubbles: bool = False) -> np.ndarray:
    """Return a frame of a drifting scene with noise, and with holes of its own."""
    scene = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(side, side)), 3, mode="wrap"
    )
    rng = np.random.default_rng([1, number])
    values = 500 * np.roll(scene, (number, 2 * number), (0, 1)) + rng.normal(0, 3, scene.shape)
    damage = ndimage.gaussian_filter(
        rng.normal(size=scene.shape), 25 if bubbles else 5, mode="wrap"
    )
    return np.where(damage > np.quantile(damage, 1 - MISSING), np.nan, values).astype(np.float32)


def times() -> Iterator[list[str]]:
    for name, bubbles in (("specks all over", False), ("a few bubbles", True)):
        film = np.array([frame(number, bubbles=bubbles) for number in range(FRAMES)])
        hf.fill(film[:3], axes="TYX", region="all")
        seconds = []
        for axes in ("IYX", "TYX"):
            start = time.process_time()
            hf.fill(film, axes=axes, region="all")
            seconds.append(time.process_time() - start)
        yield [name, *(f"{own:.1f}" for own in seconds), f"{seconds[1] / seconds[0]:.1f}"]


def fill_lazily(frames: int, side: int) -> float:
    film = da.arange(frames, chunks=1)[:, None, None].map_blocks(
        lambda number: frame(number.item(), side)[None],
        chunks=(1, side, side),
        meta=np.empty(0, "f4"),
    )
    return float(hf.fill(film, axes="TYX", region="all").data.sum().compute())


def memory(side: int) -> Iterator[list[str]]:
    fill_lazily(3, side)  # Compiling takes memory too.
    for frames in (FRAMES, 10 * FRAMES):
        yield [f"{frames}×{side}²", f"{in_new_process(fill_lazily, frames, side)[1]:.2f}"]


def depth_sequence() -> tuple[np.ndarray, np.ndarray]:
    """Return boxes before a wall as a moving camera sees them, and the outlines that it loses."""
    rng, (y, x) = np.random.default_rng(0), np.indices((240, 320))
    boxes = rng.uniform((20, 20, 6, 6, 900), (220, 300, 40, 40, 2400), (14, 5))
    frames, holes = [], []
    for number in range(16):
        depth = 3000 + 2.0 * y
        for row, column, height, width, distance in boxes:
            inside = (abs(y - row) < height) & (abs(x - column - 600 * number / distance) < width)
            depth = np.where(inside, np.minimum(depth, distance + 0.5 * x), depth)
        edges = ndimage.morphological_gradient(depth, 3) > JUMP
        ragged = ndimage.gaussian_filter(rng.normal(size=depth.shape), 2)
        lost = ndimage.distance_transform_edt(~edges) < 1 + 2.5 * ragged / ragged.std()
        frames.append(depth + rng.normal(0, 1e-6 * depth**2))
        holes.append(lost)
    return np.array(frames), np.array(holes)


def flicker(depths: np.ndarray, missing: np.ndarray) -> Iterator[list[str]]:
    twice, never = missing[1:] & missing[:-1], ~missing[1:] & ~missing[:-1]
    fills = {"the truth": depths} if depths[missing].all() else {}
    for name, axes in (("frame by frame", "IYX"), ("with neighbours", "TYX")):
        fills[name] = hf.fill(depths, missing, axes=axes, measure="depth").data
    for name, filled in fills.items():
        jumps = np.abs(np.diff(filled.astype(float), axis=0)) > JUMP
        yield [name, f"{jumps[twice].mean():.1%}", f"{jumps[never].mean():.1%}"]


def main() -> None:
    chosen, more = sys.argv[1:2] or ["time", "memory", "flicker"], sys.argv[2:]
    if "time" in chosen:
        print_table(["2% missing", "frame by frame, CPU s", "with neighbours", "ratio"], times())
    if "memory" in chosen:
        print_table(["lazy film", "peak memory, GB"], memory(int(more[0]) if more else SIDE))
    if "flicker" in chosen:
        depths, missing = (given := hf.read(more[0]).data, given == 0) if more else depth_sequence()
        print_table(["jumps", "missing twice", "measured twice"], flicker(depths, missing))


if __name__ == "__main__":
    main()
