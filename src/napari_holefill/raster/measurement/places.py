"""Where to measure: the regions of each frame."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.core.chunked.lazy import as_array, is_lazy, load
from napari_holefill.core.chunked.windows import Window, grown
from napari_holefill.io.polygons import is_polygon_file, rasterise
from napari_holefill.io.raster.labelled import is_data_array
from napari_holefill.raster.measurement.cells import MARGIN
from napari_holefill.raster.measurement.layout import Layout
from napari_holefill.raster.request.alignment import values_on
from napari_holefill.raster.request.checks import as_record
from napari_holefill.raster.request.files import read_companion
from napari_holefill.records import Raster

Index = tuple[int, ...]


@dataclass(frozen=True)
class Place:
    """The regions of one frame, in the `box` around them. Region n + 1 has the label `names[n]`."""

    index: Index
    box: Window
    names: Ints
    numbers: Ints


def places_of(layout: Layout, labels: Any, frame: Index) -> Iterator[Place]:
    """Yield the frames that have regions, of those whose index starts with `frame`."""
    dims = layout.dims
    stack, pixels = layout.shape[: -dims - 1], layout.shape[-dims:]
    labels = np.broadcast_to(np.int8(1), pixels) if labels is None else labels
    if labels.ndim < 2 or labels.shape != (*stack, *pixels)[-labels.ndim :]:
        raise ValueError(
            f"The regions have the shape {labels.shape}, but the image has {(*stack, *pixels)}."
        )
    if len(frame) > len(stack) or not all(0 <= at < n for at, n in zip(frame, stack, strict=False)):
        raise ValueError(f"There is no frame {frame} in a stack of shape {stack}; count from 0.")
    shared = None if labels.ndim > dims else _place(np.broadcast_to(load(labels), pixels))
    for rest in np.ndindex(stack[len(frame) :]):
        index, place = (*frame, *rest), shared
        if labels.ndim > dims:
            place = _place(load(labels, index[len(stack) + dims - labels.ndim :]))
        if place is not None:
            yield replace(place, index=index)


def _place(labels: Array) -> Place | None:
    if labels.dtype.kind not in "biuf" or (labels.dtype.kind == "f" and (labels % 1 != 0).any()):
        raise ValueError("The regions must be marked with whole numbers, and 0 elsewhere.")
    if not labels.any():
        return None
    axes = set(range(labels.ndim))
    spans = [np.flatnonzero(labels.any(axis=tuple(axes - {axis}))) for axis in sorted(axes)]
    box = grown(tuple(slice(int(s[0]), int(s[-1]) + 1) for s in spans), MARGIN, labels.shape)
    labels = labels[box]
    names = np.unique(labels[labels != 0])
    numbers = np.searchsorted(names, labels).astype(np.int32, order="C")
    numbers += 1
    numbers *= labels != 0
    return Place((), box, names, numbers)


def as_labels(labels: Any, image: Raster) -> Any:
    """Return an array, a record or a file as numbers on the image. Polygons are one region."""
    name = "regions"
    if isinstance(labels, str | PathLike):
        if is_polygon_file(path := Path(labels)):
            return rasterise(path, image)
        name, labels = f"regions {path.name}", read_companion(path)
    if not isinstance(labels, Raster) and not is_data_array(labels):
        return labels if labels is None or is_lazy(labels) else np.ma.filled(as_array(labels), 0)
    placed = values_on(name, as_record(labels), image, "nearest")
    values = np.nan_to_num(np.ma.filled(load(placed.data), 0))
    if placed.channel_axis is None:
        return values
    first, *others = np.moveaxis(values, placed.channel_axis, 0)
    if not all(np.array_equal(first, other) for other in others):
        raise ValueError(f"The {name} have several channels; mark them with numbers in one.")
    return first


def as_frame(frame: Any) -> Index:
    """Return the start of the index of the frames to measure. It is empty for all."""
    index = np.atleast_1d(() if frame is None else frame)
    if index.ndim > 1 or (index.size and index.dtype.kind not in "iu"):
        raise ValueError(f"frame must be whole numbers, one for each leading axis, not {frame!r}.")
    return tuple(index.tolist())
