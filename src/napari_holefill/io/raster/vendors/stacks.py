"""Turn the images that a maker's file lists into records, in memory or lazy."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.windows import Window, shape_of, whole
from napari_holefill.io.checks import check_size
from napari_holefill.io.inventory import unread
from napari_holefill.io.raster.lazy_files import TILE, lazy_array
from napari_holefill.io.raster.microscopy.axes import spacing_of
from napari_holefill.io.raster.microscopy.tiff_reading import PLACE
from napari_holefill.records import Raster

_ORDER, _ORDER_OF_LINES = "TCZYXS", "CTZYXS"
_CHUNK_PIXELS = 2**22
_MOST_SERIES = 100_000


@dataclass(frozen=True)
class Stack:
    """One image of a file.

    Attributes
    ----------
    sizes
        The length of each dimension, in the order that `fetch` has them. T, C, Z, Y, X and S, the
        colours of a pixel, become axes. Each entry of any other, such as a position, is a series.
    fetch
        Reads a window. It must work in any process.
    steps, time_step
        The micrometres along Z, Y and X, and the seconds along T, where they are known.
    has_gaps
        Whether some pixels were not recorded, so that `fetch` gives masked arrays.
    is_tiled
        Whether a part of a plane can be read for less than the whole.
    """

    name: str
    sizes: Mapping[str, int]
    dtype: np.dtype[Any]
    fetch: Callable[[Window], Array]
    steps: Mapping[str, float | None] = field(default_factory=dict)
    time_step: float | None = None
    channel_names: Sequence[str] = ()
    has_gaps: bool = False
    is_tiled: bool = False


@dataclass(frozen=True)
class Reader:
    """What the table of formats asks of a module, given what lists a file's stacks."""

    stacks: Callable[[Path], list[Stack]]

    def series_names(self, path: Path) -> list[str]:
        """List the file's images, if it has several."""
        names = [name for name, *_ in self._series(path)]
        return names if len(names) > 1 else []

    def shape(self, path: Path) -> tuple[int, ...]:
        """Return that of the first image."""
        _, stack, _ = self._series(path)[0]
        return tuple(stack.sizes[letter] for letter in _axes(stack))

    def read(self, path: Path, series: int | None = None, lazy: bool = False) -> Raster:
        """Read one of the images, by default the first."""
        found = self._series(path)
        if len(found) > 1 and series is None:
            message = f"{path.name} holds {len(found)} images; only the first is read."
            warnings.warn(f"{message} Choose a series to read another.", stacklevel=3)
        _, stack, fixed = found[series or 0]
        lost = ["microscope's settings", *["file's other images"] * (len(found) > 1)]
        return _record(path, stack, fixed, lazy, unread(lost) | {PLACE: {"kind": "ome"}})

    def read_lazily(self, path: Path, series: int | None = None) -> Raster:
        """Read the same as a dask array."""
        return self.read(path, series, lazy=True)

    def _series(self, path: Path) -> list[tuple[str, Stack, dict[str, int]]]:
        found: list[tuple[str, Stack, dict[str, int]]] = []
        for stack in self.stacks(path.absolute()):
            others = {dim: size for dim, size in stack.sizes.items() if dim not in set(_ORDER)}
            if len(found) + math.prod(others.values()) > _MOST_SERIES:
                raise ValueError(f"it lists over {_MOST_SERIES:,} images")
            for place in product(*map(range, others.values())) if _is_image(stack) else ():
                fixed = dict(zip(others, place, strict=True))
                words = (f"{dim}{number}" for dim, number in fixed.items() if others[dim] > 1)
                found.append((" ".join([stack.name, *words]).strip(), stack, fixed))
        if not found:
            raise ValueError("it holds no image")
        return found


def gathered(
    window: Window, outer: int, dtype: np.dtype[Any], frame: Callable[[tuple[int, ...]], Array]
) -> Array:
    """Return a window of an array whose first `outer` dimensions number its frames."""
    block = np.empty(shape_of(window), dtype)
    for at, index in frames_in(window[:outer]):
        block[at] = frame(index)[window[outer:]]
    return block


def frames_in(window: Window) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Yield each entry's index in the window, and its index in the whole."""
    for at in np.ndindex(shape_of(window)):
        yield at, tuple(part.start + step for part, step in zip(window, at, strict=True))


def _axes(stack: Stack) -> str:
    """Return the letters of the axes that are longer than 1, in the order of OME-Zarr."""
    order = _ORDER if stack.sizes.get("Y", 1) > 1 else _ORDER_OF_LINES
    return "".join(letter for letter in order if stack.sizes.get(letter, 1) > 1)


def _is_image(stack: Stack) -> bool:
    return len(set(_axes(stack)) - set("CS")) > 1


def _record(
    path: Path, stack: Stack, fixed: dict[str, int], lazy: bool, attributes: dict[str, Any]
) -> Raster:
    axes = _axes(stack)
    shape = tuple(stack.sizes[letter] for letter in axes)
    check_size(shape, stack.dtype, lazy)
    fetch = partial(_fetch, stack.fetch, tuple(stack.sizes), axes, fixed)
    if lazy:
        data = lazy_array(path, fetch, shape, stack.dtype, _chunks(stack, axes), stack.has_gaps)
    else:
        data = fetch(whole(shape))
        data = data if np.ma.is_masked(data) else np.ma.getdata(data)
    channel_axis = next((axes.index(letter) for letter in "SC" if letter in axes), None)
    steps = {k: float(f"{v:.9g}") for k, v in stack.steps.items() if v and 0 < v < math.inf}
    spacing, names = spacing_of(steps, axes, channel_axis), tuple(stack.channel_names)
    is_named = any(names) and "S" not in axes and len(names) == stack.sizes.get("C", 1)
    if "T" in axes and stack.time_step is None:
        attributes |= unread(["times of the frames"])
    return Raster(
        data,
        channel_axis=channel_axis,
        spacing=spacing,
        unit="µm" if spacing else None,
        colour="S" in axes,
        channel_names=names if is_named else None,
        axes=axes,
        time_step=stack.time_step if "T" in axes else None,
        attributes=attributes,
    )


def _chunks(stack: Stack, axes: str) -> list[int]:
    """Give a chunk all channels of several small planes, since each read opens the file anew."""
    chunks = {letter: stack.sizes[letter] for letter in axes if letter in "CYXS"}
    if stack.is_tiled:
        chunks |= {letter: min(chunks[letter], 2 * TILE) for letter in "YX" if letter in chunks}
    for letter in (letter for letter in "ZT" if letter in axes):
        fitting = _CHUNK_PIXELS // math.prod(chunks.values())
        chunks[letter] = min(max(fitting, 1), stack.sizes[letter])
    return [chunks[letter] for letter in axes]


def _fetch(
    fetch: Callable[[Window], Array],
    dims: tuple[str, ...],
    axes: str,
    fixed: Mapping[str, int],
    window: Window,
) -> Array:
    parts = {dim: slice(fixed.get(dim, 0), fixed.get(dim, 0) + 1) for dim in dims}
    block = fetch(tuple((parts | dict(zip(axes, window, strict=True))).values()))
    order = [dims.index(letter) for letter in axes]
    order += [number for number in range(len(dims)) if number not in order]
    return block.transpose(order).reshape(shape_of(window))
