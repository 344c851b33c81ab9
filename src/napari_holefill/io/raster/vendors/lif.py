"""Leica's LIF, through liffile."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.extras import require
from napari_holefill.io.raster.vendors.stacks import Reader, Stack, gathered
from napari_holefill.io.units import converted_step, seconds_in

_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_WAVELENGTHS = ("λ", "Λ")  # Of the emitted and of the exciting light.
_DESCRIPTION = "Data/Image/ImageDescription/"


def _stacks(path: Path) -> list[Stack]:
    """Return each image but those of single photons' arrival times, which cannot be unpacked."""
    require("liffile", "microscopes", "This format")
    import liffile

    with liffile.LifFile(path) as file:
        images = [(n, image) for n, image in enumerate(file.images) if not image.is_flim]
        for _, image in images:
            try:
                end = image.memory_block.offset + image.memory_block.size
            except KeyError:
                end = np.inf
            if end > path.stat().st_size:
                raise ValueError(f"it is cut short: the pixels of {image.path} are not all there")
        return [_stack(path, number, image) for number, image in images]


def _stack(path: Path, number: int, image: Any) -> Stack:
    sizes, steps, time_step = dict(image.sizes), {}, None
    for element in image.xml_element.iterfind(f"{_DESCRIPTION}Dimensions/*"):
        letter, unit = _DIMENSIONS.get(element.get("DimID"), ""), element.get("Unit")
        step = abs(float(element.get("Length") or 0)) / max(sizes.get(letter, 1) - 1, 1)
        if letter == "T":
            time_step = float(f"{step * seconds_in(unit):.9g}") or None
        elif letter:
            steps[letter] = converted_step(step, unit, "µm")
    names = [
        channel.findtext("ChannelProperty[Key='DyeName']/Value") or channel.get("LUTName", "")
        for channel in image.xml_element.iterfind(f"{_DESCRIPTION}Channels/*")
    ]
    sweep = next((dim for dim in _WAVELENGTHS if dim in sizes), None)
    if sweep and "C" not in sizes:
        names = [f"{1e9 * metres:.6g} nm" for metres in image.coords.get(sweep, ())]
        sizes = {"C" if dim == sweep else dim: size for dim, size in sizes.items()}
    fetch = partial(_fetch, path, number)
    return Stack(image.path, sizes, image.dtype, fetch, steps, time_step, names)


def _fetch(path: Path, number: int, window: Window) -> Array:
    import liffile

    with liffile.LifFile(path) as file:
        image = file.images[number]
        outer = image.dims[: -len(image.frames.frame_dims)]

        def frame(index: tuple[int, ...]) -> Array:
            return image.frame(**dict(zip(outer, index, strict=True)))

        return gathered(window, len(outer), image.dtype, frame)


_READER = Reader(_stacks)
read, read_lazily = _READER.read, _READER.read_lazily
series_names, shape = _READER.series_names, _READER.shape
