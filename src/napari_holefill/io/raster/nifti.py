"""NIfTI-1 and NIfTI-2 in one file, through nibabel.

The format lists x first, then y, z, time and the values of one voxel. A record has them in the
opposite order, which is the order in which the values lie in the file.
"""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.extras import require
from napari_holefill.core.missing import with_marker
from napari_holefill.io import inventory
from napari_holefill.io.checks import DEFLATE_AT_BEST, check_promise, check_size
from napari_holefill.io.inventory import keep
from napari_holefill.io.raster.microscopy.axes import keep_axes, letters_of, spacing_of, steps_of
from napari_holefill.io.units import converted_step, seconds_in
from napari_holefill.records import Raster

_SOURCE, _HEADER_ITEM = "_place in a NIfTI", "NIfTI header with the orientation"
_ORDER = "XYZTC"
_UNITS = {"meter": "m", "mm": "mm", "micron": "µm"}
_SPECTRAL_UNITS = ("hz", "ppm", "rads")
_COLOURS, _LABELS = "RGBA", 1002
_LONGEST_IN_VERSION_1 = 2**15 - 1


@dataclass(frozen=True)
class _Source:
    """A file's header, and the fields of the record that it gave."""

    header: Any
    described: tuple[Any, ...]


def read(path: Path) -> Raster:
    """Read the values as they are stored, without the axes of length 1 beyond x and y."""
    require("nibabel", "nifti", "This format")
    import nibabel

    image: Any = nibabel.load(path, mmap=False)
    if not isinstance(image, nibabel.Nifti1Image) or not 2 <= len(image.shape) <= len(_ORDER):
        raise ValueError("it holds no image of two to five dimensions")
    header, stored = image.header, image.dataobj
    if stored.dtype.kind == "c":
        raise ValueError("it holds complex numbers; save their amplitude or phase as an image")
    check_size(image.shape, stored.dtype)
    size = int(np.prod(image.shape, dtype=object)) * stored.dtype.itemsize
    check_promise(path, size, DEFLATE_AT_BEST if path.suffix.lower() == ".gz" else 1)
    length_unit, time_unit = header.get_xyzt_units()
    order = "XYZCI" if time_unit in _SPECTRAL_UNITS else _ORDER
    sizes = {a: n for a, n in zip(order, image.shape, strict=False) if n > 1 or a in "XY"}
    axes, data = "".join(sizes)[::-1], stored.get_unscaled().T.reshape([*sizes.values()][::-1])
    if colours := data.dtype.names:
        axes, data = f"{axes}S", np.stack([data[name] for name in colours], axis=-1)
    # The header has the digits of a float32.
    zooms = dict(zip(order, (float(str(abs(step))) for step in header.get_zooms()), strict=False))
    steps = {letter: step for letter, step in zooms.items() if letter in "XYZ" and step > 0}
    channel_axis = next((axes.index(letter) for letter in "SC" if letter in axes), None)
    is_sized = length_unit in _UNITS or set(steps.values()) != {1}
    raster = Raster(
        data.astype(data.dtype.newbyteorder("="), copy=False),
        channel_axis=channel_axis,
        spacing=spacing_of(steps, axes, channel_axis) if is_sized else None,
        unit=_UNITS.get(length_unit),
        value_scale=float(stored.slope),
        value_offset=float(stored.inter),
        colour=bool(colours),
        alpha=3 if len(colours or ()) == 4 else None,
        classes=bool(header["intent_code"] == _LABELS),
        axes=axes,
        time_step=(zooms["T"] * seconds_in(time_unit) or None) if "T" in axes else None,
    )
    source = _Source(header.copy(), _described(raster))
    return replace(raster, attributes={**raster.attributes, _SOURCE: source, _HEADER_ITEM: None})


def write(path: Path, record: Raster) -> None:
    """Write an image or a stack. NaN marks its holes, so integers with holes become floats."""
    require("nibabel", "nifti", "This format")
    import nibabel

    source = record.attributes.get(_SOURCE)
    if source and source.described == _described(record):
        header, axes = source.header.copy(), record.axes or ""
        values = _stored(record, axes).T.reshape(header.get_data_shape())
        keep(_HEADER_ITEM, inventory.PIXEL_SIZE, inventory.TIME_STEP, inventory.AXES)
        if _HEADER_ITEM not in record.attributes:  # A mask only lies as its image.
            header.set_intent(0)
            header["cal_min"] = header["cal_max"] = 0
    else:
        is_picture = record.is_colour and record.data.dtype == np.uint8
        axes = letters_of(record, "S" if is_picture and record.channel_count in (3, 4) else "C")
        if "ZT" in axes.replace("C", "") or ("C" in axes and record.channel_axis is None):
            raise ValueError("it holds time, then depth, and one axis of channels; use .tif")
        values = _in_order(_stored(record, axes), axes.replace("S", ""))
        is_long = max(values.shape) > _LONGEST_IN_VERSION_1
        header = nibabel.Nifti2Header() if is_long else nibabel.Nifti1Header()
        header.set_data_shape(values.shape)
        _set_steps(path, header, record, axes)
        header.set_intent(_LABELS if record.classes else 0)
        keep_axes(record, axes)
    header.set_data_dtype(values.dtype)
    is_version_2 = isinstance(header, nibabel.Nifti2Header)
    image = (nibabel.Nifti2Image if is_version_2 else nibabel.Nifti1Image)(values, None, header)
    scale = record.value_scale, record.value_offset
    is_shared = not any(isinstance(each, tuple) for each in scale)
    image.header.set_slope_inter(*scale if is_shared else (1, 0))  # Else nibabel would choose them.
    keep(*[inventory.VALUE_SCALE] if is_shared else [])
    nibabel.save(image, path)


def _described(record: Raster) -> tuple[Any, ...]:
    return record.data.shape, record.axes, record.spacing, record.unit, record.time_step


def _stored(record: Raster, axes: str) -> Array:
    """Return the values in a type that NIfTI has. The colours of a pixel become one value."""
    values, missing = np.ma.getdata(record.data), record.missing
    keep(inventory.NODATA)
    if "S" in axes:
        if np.ma.is_masked(record.data) or (missing.any() and record.alpha != 3):
            raise ValueError("it cannot mark the holes of a colour picture; use .tif")
        keep(*[inventory.ALPHA] if record.alpha == 3 else [])
        colours = np.ascontiguousarray(np.moveaxis(values, axes.index("S"), -1))
        return colours.view([(name, "u1") for name in _COLOURS[: colours.shape[-1]]])[..., 0]
    if values.dtype.kind != "f" and not missing.any():
        return values.view(np.uint8) if values.dtype == bool else values
    wide = values.astype(np.promote_types(values.dtype, np.float32), copy=False)
    if values.dtype.kind in "iu" and (np.abs(wide[~missing]) >= 2**53).any():
        raise ValueError("it marks holes by NaN, and the values do not fit a float; use .tif")
    return with_marker(wide, missing, None)


def _in_order(values: Array, axes: str) -> Array:
    """Return the values with NIfTI's axes, up to the last one that they have."""
    order = _ORDER[: max(map(_ORDER.index, axes)) + 1]
    lacking = [letter for letter in order if letter not in axes]
    padded = values.reshape(*values.shape, *[1] * len(lacking))
    return padded.transpose([[*axes, *lacking].index(letter) for letter in order])


def _set_steps(path: Path, header: Any, record: Raster, axes: str) -> None:
    names = {symbol: name for name, symbol in _UNITS.items()}
    unit = record.unit if record.unit in names else "µm"
    is_length = converted_step(1, record.unit, unit) is not None
    steps = steps_of(record, axes) if is_length or record.unit is None else {}
    steps = {k: converted_step(step, record.unit, unit) or step for k, step in steps.items()}
    if steps and "Z" in axes and "Z" not in steps:
        warnings.warn(f"The z step is not known, and {path.name} states it as 1.", stacklevel=4)
    if is_timed := "T" in axes and record.time_step is not None:
        steps["T"] = record.time_step or 1
        keep(inventory.TIME_STEP)
    header.set_zooms([abs(steps.get(letter, 1)) for letter in _ORDER[: len(header.get_zooms())]])
    header.set_xyzt_units(names[unit] if is_length and steps else None, "sec" if is_timed else None)
