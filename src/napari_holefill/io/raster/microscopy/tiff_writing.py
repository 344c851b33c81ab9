"""Write the images of a plain, ImageJ or OME TIFF, each with the levels of its pyramid."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy, whole_pixels
from napari_holefill.core.chunked.streams import run_streams
from napari_holefill.core.missing import with_marker
from napari_holefill.core.threads import checkpoint
from napari_holefill.io.checks import warn_not_kept
from napari_holefill.io.inventory import HISTORY, keep, not_kept, taking_stock
from napari_holefill.io.raster.lazy_files import Spool
from napari_holefill.io.raster.microscopy import ome_xml, tiff_history, tiff_options, tiff_tags
from napari_holefill.io.raster.microscopy.axes import picks
from napari_holefill.io.raster.microscopy.tiff_options import Plan
from napari_holefill.io.raster.microscopy.tiff_reading import STORAGE, Series
from napari_holefill.records import Raster

_STREAMED_TILE, _MOST_CLASSIC_BYTES = (256, 256), 2**32 - 2**28
_REDUCED = 1

# Gives an image's stored values. A mapped file is let go between calls, to keep memory low.
Values = Callable[[], Array]


@dataclass(frozen=True)
class _Image:
    """One image of the file, its name in warnings, and the items of it that are kept."""

    record: Raster
    values: Values
    name: str = ""
    kept: set[str] = field(default_factory=set)

    def as_stored(self) -> Raster:
        """Return the record with a stand-in for its values, of the type that is stored."""
        zero = np.zeros((), self.values().dtype)
        return replace(self.record, data=np.broadcast_to(zero, self.record.data.shape))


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
        images = [main := _Image(record, values or _values(path, record, stack))]
        for name, other in sorted(others.items(), key=lambda item: item[1].number):
            image = _Image(other.raster, _values(path, other.raster, stack), name)
            images.insert(other.number, image)
        _write(path, kind, images, record.attributes.get(STORAGE, {}))
    tiff_history.append(path, [image.record for image in images])
    keep(*main.kept, *others, *([HISTORY] if record.history else []))
    for image in filter(lambda image: image is not main, images):
        lost = set(not_kept(image.record, image.kept | {HISTORY}))
        lost -= set(not_kept(record, main.kept))  # Those are named once.
        warn_not_kept(path, [f"{item} of {image.name}" for item in sorted(lost)])


def _values(path: Path, record: Raster, stack: ExitStack) -> Values:
    dtype = stored_type(path, record)
    if not is_lazy(record.data):
        values = np.ascontiguousarray(stored(record, record.data, dtype))
        return lambda: values
    spool = stack.enter_context(Spool(path.parent, record.data.shape, dtype))
    blocks = whole_pixels(record.data, record.channel_axis)
    run_streams([(blocks, lambda window, block: spool.put(window, stored(record, block, dtype)))])
    return spool.mapped


def _write(path: Path, kind: str, images: list[_Image], source: dict[str, Any]) -> None:
    byteorder, plans = source.get("byteorder", "<"), []
    # If one image has tifffile's JSON, it looks for that on all.
    is_shaped = any(tiff_options.needs_json(image.record) for image in images)
    for image in images:
        with taking_stock(image.kept):
            plans.append(tiff_options.plan(path, image.as_stored(), kind, byteorder, is_shaped))
        if kind == "imagej":  # ImageJ reads no tiles.
            plans[-1].storage["tile"] = None
        elif is_lazy(image.record.data):
            plans[-1].storage["tile"] = plans[-1].storage["tile"] or _STREAMED_TILE
    if kind == "ome":
        xml = ome_xml.Writer(images[0].record, path.name, byteorder == ">")
        for image in images:
            with taking_stock(image.kept):
                xml.add(image.as_stored(), tiff_options.samples_axis(image.record) is not None)
        plans[0].tags.insert(0, (tiff_tags.DESCRIPTION, "s", 0, xml.finished(), True))
    size = sum(image.values().nbytes for image in images) * (
        1.5 if any(p.levels for p in plans) else 1
    )
    bigtiff = kind != "imagej" and bool(source.get("bigtiff") or size > _MOST_CLASSIC_BYTES)
    flavour = {"imagej": True} if kind == "imagej" else {"ome": False, "shaped": False}
    with tifffile.TiffWriter(path, bigtiff=bigtiff, byteorder=byteorder, **flavour) as file:
        for plan, image in zip(plans, images, strict=True):
            plan.tags.extend(tiff_tags.stand_ins(plan.directories, bigtiff))
            (_write_imagej if kind == "imagej" else _write_image)(file, plan, image.values)
    page = 0
    for plan in plans:
        tiff_tags.append_directories(path, page, plan.directories)
        page += plan.shape[0] * (1 if plan.in_subifds else 1 + len(plan.levels))


def _write_imagej(file: Any, plan: Plan, values: Values) -> None:
    pages = _pieces(plan, values, range(plan.shape[0]), plan.shape[2:4])
    options = plan.storage | plan.first | {"extratags": plan.tags}
    file.write(pages, shape=values().shape, dtype=values().dtype, **options)


def _write_image(file: Any, plan: Plan, values: Values) -> None:
    count, planes, rows, columns, adjacent = plan.shape

    def write(pages: range, size: tuple[int, int], **options: Any) -> None:
        shape = (len(pages), *[planes] * (planes > 1), *size, *[adjacent] * (adjacent > 1))
        options |= plan.storage | {"metadata": None, "shape": shape, "dtype": values().dtype}
        file.write(_pieces(plan, values, pages, size), **options)

    def write_levels(pages: range) -> None:
        for size in plan.levels:
            tags = [
                tag for tag in plan.tags if tag[0] in (tiff_tags.ORIENTATION, tiff_tags.GDAL_NODATA)
            ]
            tags += [_level_description(plan, size)] if plan.shaped and pages[0] == 0 else []
            write(pages, size, subfiletype=_REDUCED, extratags=tags)

    groups = [range(n, n + 1) for n in range(count)] if plan.page_tags else [range(count)]
    for pages in groups:
        tags = [tag for tag in plan.tags if pages[0] == 0 or not tag[4]]
        tags += plan.page_tags.get(pages[0], [])
        subifds = len(plan.levels) if plan.in_subifds else 0
        write(pages, (rows, columns), subifds=subifds, **plan.first, extratags=tags)
        if plan.in_subifds:
            write_levels(pages)
    if not plan.in_subifds:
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
