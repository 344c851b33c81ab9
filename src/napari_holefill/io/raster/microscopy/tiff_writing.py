"""Write the images of a plain, ImageJ or OME TIFF, each with the levels of its pyramid."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy, whole_pixels
from napari_holefill.core.chunked.streams import run_streams
from napari_holefill.core.missing import with_marker
from napari_holefill.core.threads import checkpoint
from napari_holefill.io.inventory import HISTORY, keep, taking_stock
from napari_holefill.io.raster.lazy_files import Spool
from napari_holefill.io.raster.microscopy import ome_xml, tiff_history, tiff_options, tiff_tags
from napari_holefill.io.raster.microscopy.axes import level_shapes, picks
from napari_holefill.io.raster.microscopy.tiff_options import Plan
from napari_holefill.io.raster.microscopy.tiff_reading import STORAGE, Series
from napari_holefill.records import Raster

_STREAMED_TILE, _MOST_CLASSIC_BYTES = (256, 256), 2**32 - 2**28
_REDUCED = 1

# Gives an image's stored values. A mapped file is let go between calls, to keep memory low.
Values = Callable[[], Array]


def stored_type(path: Path, record: Raster) -> np.dtype[Any]:
    """Return the type in which the values are stored."""
    dtype, is_ome = record.data.dtype.newbyteorder("="), tiff_options.kind_of(path, record) == "ome"
    # TIFF packs only single samples into bits.
    is_unpacked = record.channel_axis is not None or is_lazy(record.data) or is_ome
    if dtype.kind == "b" and is_unpacked:
        return np.dtype(np.uint8)
    return np.dtype(np.float32) if is_ome and dtype == np.float16 else dtype


def stored(record: Raster, block: Array, dtype: np.dtype[Any]) -> Array:
    """Return a block of the record with its holes marked in the values, or by their alpha."""
    holes = np.ma.getmaskarray(block)
    if record.alpha is not None and record.channel_axis is not None and holes.any():
        gone = np.delete(holes, record.alpha, record.channel_axis).all(record.channel_axis)
        block, holes = (
            np.ma.getdata(block).copy(),
            holes & ~np.expand_dims(gone, record.channel_axis),
        )
        np.moveaxis(block, record.channel_axis, 0)[record.alpha][gone] = 0
    return with_marker(block, holes, record.nodata).astype(dtype, copy=False)


def write_images(path: Path, record: Raster, values: Values | None = None) -> None:
    """Write the record, whose stored `values` may be given apart, and its file's other images."""
    kind = tiff_options.kind_of(path, record)
    others = {name: item for name, item in record.attributes.items() if isinstance(item, Series)}
    others = {} if kind == "imagej" else others
    with ExitStack() as stack:
        images = [(record, values or _values(path, record, stack))]
        for other in sorted(others.values(), key=lambda other: other.number):
            images.insert(other.number, (other.raster, _values(path, other.raster, stack)))
        _write(path, kind, record, images)
    tiff_history.append(path, [image for image, _ in images])
    keep(*others, *([HISTORY] if record.history else []))


def _values(path: Path, record: Raster, stack: ExitStack) -> Values:
    dtype = stored_type(path, record)
    if not is_lazy(record.data):
        values = np.ascontiguousarray(stored(record, record.data, dtype))
        return lambda: values
    spool = stack.enter_context(Spool(path.parent, record.data.shape, dtype))
    blocks = whole_pixels(record.data, record.channel_axis)
    run_streams([(blocks, lambda window, block: spool.put(window, stored(record, block, dtype)))])
    return spool.mapped


def _write(path: Path, kind: str, main: Raster, images: list[tuple[Raster, Values]]) -> None:
    source = main.attributes.get(STORAGE, {})
    byteorder = source.get("byteorder", "<")
    records = [
        replace(r, data=np.broadcast_to(np.zeros((), v().dtype), r.data.shape)) for r, v in images
    ]
    plans, levels = [], []
    for record, (given, _) in zip(records, images, strict=True):
        with ExitStack() as stack:
            if given is not main:  # What another image keeps says nothing of the main one.
                stack.enter_context(taking_stock(set()))
            plans.append(plan := tiff_options.plan(path, record, kind, byteorder))
            levels.append([] if kind == "imagej" else level_shapes(record, plan.shape[2:4]))
        if kind == "imagej":  # ImageJ reads no tiles.
            plan.storage["tile"] = None
        elif is_lazy(given.data):
            plan.storage["tile"] = plan.storage["tile"] or _STREAMED_TILE
    if kind == "ome":
        has_samples = [tiff_options.samples_axis(record) is not None for record in records]
        xml = ome_xml.xml_of(records, has_samples, path.name, byteorder == ">")
        plans[0].tags.insert(0, (tiff_tags.DESCRIPTION, "s", 0, xml, True))
    size = sum(
        r.data.nbytes * (1.5 if smaller else 1) for r, smaller in zip(records, levels, strict=True)
    )
    bigtiff = kind != "imagej" and bool(source.get("bigtiff") or size > _MOST_CLASSIC_BYTES)
    plans[0].tags.extend(tiff_tags.stand_ins(plans[0].directories, bigtiff))
    flavour = {"imagej": True} if kind == "imagej" else {"ome": False, "shaped": False}
    with tifffile.TiffWriter(path, bigtiff=bigtiff, byteorder=byteorder, **flavour) as file:
        for plan, smaller, (record, values) in zip(plans, levels, images, strict=True):
            if kind == "imagej":
                _write_imagej(file, plan, values)
            else:
                in_subifds = kind == "ome" or record.attributes.get(STORAGE, {}).get(
                    "subifds", True
                )
                _write_image(file, plan, values, smaller, in_subifds)
    tiff_tags.append_directories(path, plans[0].directories)


def _write_imagej(file: Any, plan: Plan, values: Values) -> None:
    pages = _pieces(plan, values, range(plan.shape[0]), plan.shape[2:4])
    options = plan.storage | plan.first | {"extratags": plan.tags}
    file.write(pages, shape=values().shape, dtype=values().dtype, **options)


def _write_image(
    file: Any, plan: Plan, values: Values, smaller: list[tuple[int, int]], in_subifds: bool
) -> None:
    count, planes, rows, columns, adjacent = plan.shape

    def write(pages: range, size: tuple[int, int], **options: Any) -> None:
        shape = (len(pages), *[planes] * (planes > 1), *size, *[adjacent] * (adjacent > 1))
        options |= plan.storage | {"metadata": None, "shape": shape, "dtype": values().dtype}
        file.write(_pieces(plan, values, pages, size), **options)

    def write_levels(pages: range) -> None:
        for size in smaller:
            tags = [
                tag for tag in plan.tags if tag[0] in (tiff_tags.ORIENTATION, tiff_tags.GDAL_NODATA)
            ]
            tags += [_level_description(plan, size)] if plan.shaped and pages[0] == 0 else []
            write(pages, size, subfiletype=_REDUCED, extratags=tags)

    groups = [range(n, n + 1) for n in range(count)] if plan.page_tags else [range(count)]
    for pages in groups:
        tags = [tag for tag in plan.tags if pages[0] == 0 or not tag[4]]
        tags += plan.page_tags.get(pages[0], [])
        subifds = len(smaller) if in_subifds else 0
        write(pages, (rows, columns), subifds=subifds, **plan.first, extratags=tags)
        if in_subifds:
            write_levels(pages)
    if not in_subifds:
        write_levels(range(count))


def _level_description(plan: Plan, size: tuple[int, int]) -> tuple[Any, ...]:
    """Return the tag by which tifffile gives a smaller level the axes of its image."""
    shape = list(plan.shaped["shape"])
    end = len(shape) - (plan.shape[4] > 1)
    shape[end - 2 : end] = size
    shaped = {"shape": shape} | {key: plan.shaped[key] for key in plan.shaped.keys() & {"axes"}}
    return tiff_tags.DESCRIPTION, "s", 0, json.dumps(shaped).encode(), True


def _pieces(plan: Plan, values: Values, pages: range, size: tuple[int, int]) -> Iterator[Array]:
    """Yield the pages, or their tiles, at this size."""
    rows, columns = (picks(full, part) for full, part in zip(plan.shape[2:4], size, strict=True))
    tile, is_whole = plan.storage["tile"], size == plan.shape[2:4]

    def band(page: int, plane: Any, part: slice) -> Array:
        pixels = values().reshape(plan.shape)[page, plane]
        if is_whole:
            return np.array(pixels[..., part, :, :])
        return np.array(pixels[..., rows[part, None], columns, :])

    for page in pages:
        checkpoint(1.0)
        if tile is None:
            whole = band(page, slice(None), slice(None))
            yield whole.squeeze(tuple(axis for axis in (0, 3) if whole.shape[axis] == 1))
            continue
        for plane in range(plan.shape[1]):
            for top in range(0, size[0], tile[0]):
                strip = band(page, plane, slice(top, top + tile[0]))
                strip = strip[..., 0] if plan.shape[4] == 1 else strip
                yield from (strip[:, left : left + tile[1]] for left in range(0, size[1], tile[1]))
