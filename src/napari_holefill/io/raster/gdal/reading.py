"""Turn an open GDAL dataset into a Raster."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.core.missing import equals_marker
from napari_holefill.io.checks import check_size
from napari_holefill.io.raster.gdal import metadata
from napari_holefill.io.raster.gdal.opening import opened
from napari_holefill.io.raster.lazy_files import TILE, lazy_array
from napari_holefill.records import Raster

_RGB = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)
_SAMPLED_SIDE = 512
_APART = 8  # In a real picture, a colour that reaches 0 also has levels this near to it.
# Programs label infrared as alpha because it comes fourth. Real opacity is full in at least this
# share of the pixels, or has few levels, or fades at its edges to this share of its usual value.
_LEAST_OPAQUE_SHARE, _FEW_LEVELS, _FAINT = 0.1, 8, 0.25


def read_dataset(path: Path, dataset: Any, lazy: bool | None) -> Raster:
    """Read all bands of a dataset in `path`: colours as the last axis, other bands as the first.

    If `lazy` is None, only the description is read, and the values are all 0.
    """
    if any("complex" in name for name in dataset.dtypes):
        raise ValueError("it holds complex numbers; save their amplitude or phase as an image")
    shape, dtype = dataset.shape, np.result_type(*dataset.dtypes)
    is_rgb = dataset.colorinterp[:3] == _RGB and dataset.count <= 4
    axis = 2 if is_rgb else 0 if dataset.count > 1 else None
    if axis is not None:
        shape = (*shape[:axis], dataset.count, *shape[axis:])
    check_size(shape, dtype, lazy is not False)
    transparency = _transparency(dataset)
    covered = _covered_boxes(dataset)
    if lazy is not None and ColorInterp.alpha in dataset.colorinterp[1:] and not transparency:
        warnings.warn(
            f"A band of {path.name} is labelled as transparency, but it varies like a "
            "measurement, so it is treated as one.",
            stacklevel=2,
        )
    if lazy is None:
        data = np.broadcast_to(np.zeros((), dtype), shape)
    elif lazy:
        chunks = [-1 if number == axis else TILE for number in range(len(shape))]
        fetch = partial(_fetch, dataset.name, dataset.driver, axis, covered)
        masked = _has_mask(dataset) or _markers_differ(dataset) or covered is not None
        data = lazy_array(path, fetch, shape, dtype, chunks, masked)
    else:
        data = read_window(dataset, axis, covered, whole(shape))
    raster = Raster(
        data,
        nodata=None if _markers_differ(dataset) else dataset.nodata,
        channel_axis=axis,
        colour=is_rgb and dataset.count - ("alpha" in transparency) == 3,
        **transparency,
        **metadata.read(path, dataset),
    )
    if len(raster.colour_key or ()) != dataset.count:
        raster = replace(raster, colour_key=None)
    elif raster.alpha is not None and (key := raster.colour_key):
        raster = replace(raster, colour_key=key[: raster.alpha] + key[raster.alpha + 1 :])
    if lazy is False and raster.colour and dtype == np.uint8 and raster.nodata is not None:
        _point_out_lone_markers(path, raster)
    return metadata.as_stack(raster, dataset)


def _point_out_lone_markers(path: Path, picture: Raster) -> None:
    """Warn if one colour has the no-data value, and no value near it, where others have data."""
    marker = picture.nodata or 0
    measured = np.ma.getdata(picture.data)[~picture.missing[..., 0]]
    for band in range(3):
        levels = np.flatnonzero(np.bincount(measured[:, band]))
        if np.abs(levels[np.abs(levels - marker) < _APART] - marker).tolist() == [0]:
            warnings.warn(
                f"In some pixels of {path.name}, only channel {band} has the no-data value. In a "
                f"colour picture that counts as a colour. To fill them, choose that channel and "
                f"give {marker:g} as the no-data value.",
                stacklevel=3,
            )


def split(window: Window, band_axis: int | None) -> tuple[list[int], Any]:
    """Return a window as rasterio's bands and box."""
    bands = slice(0, 1) if band_axis is None else window[band_axis]
    box = tuple((part.start, part.stop) for axis, part in enumerate(window) if axis != band_axis)
    return list(range(bands.start + 1, bands.stop + 1)), box


def _fetch(name: str, driver: str, axis: int | None, covered: Any, window: Window) -> Array:
    with opened(name, driver=driver) as dataset:
        return read_window(dataset, axis, covered, window)


def read_window(dataset: Any, axis: int | None, covered: Any, window: Window) -> Array:
    """Read a window whose bands lie along `axis`, masked where no value marks the holes."""
    bands, box = split(window, axis)
    if len(set(dataset.dtypes)) == 1:
        data = dataset.read(bands, window=box)
    else:
        layers = [dataset.read(band, window=box) for band in bands]
        data = np.stack(layers, dtype=np.result_type(*dataset.dtypes))
    if _has_mask(dataset) or _markers_differ(dataset) or covered is not None:
        invalid = np.zeros(data.shape, bool)
        for holes, values, band in zip(invalid, data, bands, strict=True):
            if _has_mask(dataset):
                holes |= dataset.read_masks(band, window=box) == 0
            if _markers_differ(dataset):
                holes |= equals_marker(values, dataset.nodatavals[band - 1])
            if covered is not None:
                holes |= _uncovered(covered[band - 1], box)
        data = np.ma.MaskedArray(data, invalid)
    return data[0] if axis is None else np.moveaxis(data, 0, axis)


def _has_mask(dataset: Any) -> bool:
    """Tell whether a mask is stored, for all bands or for each, and not derived from values."""
    return any(set(flags) <= {MaskFlags.per_dataset} for flags in dataset.mask_flag_enums)


def _markers_differ(dataset: Any) -> bool:
    return len(set(map(str, dataset.nodatavals))) > 1


def _transparency(dataset: Any) -> dict[str, Any]:
    """Return the number of the band that holds opacity, and its value where that is full."""
    if dataset.count < 2 or ColorInterp.alpha not in dataset.colorinterp:
        return {}
    band = dataset.colorinterp.index(ColorInterp.alpha)
    boxes = {
        tuple(
            (start := int(share * max(n - _SAMPLED_SIDE, 0)), min(start + _SAMPLED_SIDE, n))
            for n, share in zip(dataset.shape, shares, strict=True)
        )
        for shares in ((0.5, 0.5), (0.2, 0.2), (0.2, 0.8), (0.8, 0.2), (0.8, 0.8))
    }
    parts = np.array([dataset.read(band + 1, window=box) for box in boxes])
    sample = parts.ravel()
    levels, counts = np.unique(sample[sample > 0], return_counts=True)
    varies = len(levels) > _FEW_LEVELS and counts[-1] < _LEAST_OPAQUE_SHARE * counts.sum()
    if varies and not _fades_out(parts):
        return {}
    usual = 65535 if sample.dtype == np.uint16 else 255
    top = levels[-1].item() if len(levels) else usual
    # Full opacity may not be in the sample, but it is 1, 100 or the top of some number of bits.
    full = [end for end in (1, 100, 255, 1023, 4095, 16383, 32767, 65535) if end == top]
    usual = top if full or top > usual else 255 if top < 255 else usual
    return {"alpha": band, "opaque": 1.0 if top < 1 else usual}


def _fades_out(parts: Array) -> bool:
    """Tell whether the values beside zeros are near 0, as in a feathered edge."""
    left, right = parts[..., :-1], parts[..., 1:]
    rim = np.maximum(left, right)[(left > 0) != (right > 0)]
    return bool(rim.size and np.median(rim) < _FAINT * np.median(parts[parts > 0]))


def _covered_boxes(dataset: Any) -> list[Array] | None:
    """Return the boxes of a mosaic's tiles for each band, if nothing else marks the gaps.

    GDAL gives 0 where a mosaic without a no-data value has no tile.
    """
    if dataset.driver != "VRT" or dataset.mask_flag_enums[0] != [MaskFlags.all_valid]:
        return None
    boxes = []
    for band in dataset.indexes:
        sources = dataset.tags(band, ns="vrt_sources").values()
        places = [ElementTree.fromstring(source).find("DstRect") for source in sources]
        keys = ("yOff", "xOff", "ySize", "xSize")
        known = [[float(p.attrib[key]) for key in keys] for p in places if p is not None]
        if not known or len(known) < len(places):
            return None
        starts, sizes = np.hsplit(np.array(known), 2)
        boxes.append(np.rint(np.hstack([starts, starts + sizes])).astype(int))
    return boxes


def _uncovered(boxes: Array, box: Any) -> Array:
    (top, bottom), (left, right) = box
    gaps = np.ones((bottom - top, right - left), bool)
    for row, column, row_end, column_end in np.maximum(boxes - [top, left] * 2, 0):
        gaps[row:row_end, column:column_end] = False
    return gaps
