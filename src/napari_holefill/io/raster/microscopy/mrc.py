"""MRC2014, the format of electron microscopy and tomography, through mrcfile.

See Cheng and others, "MRC2014: Extensions to the MRC format header for electron cryo-microscopy
and tomography", 2015. Lengths in the header are in ångström.
"""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.extras import require
from napari_holefill.core.missing import with_marker
from napari_holefill.io.checks import check_promise, check_size
from napari_holefill.io.inventory import AXES, NODATA, PIXEL_SIZE, keep
from napari_holefill.io.quiet import quiet
from napari_holefill.io.units import converted_step
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters, stack_letters

_HEADER, _HEADER_ITEM, _EXTENDED = "_place in an MRC", "MRC header", "extended MRC header"
_TYPES = ("int8", "int16", "uint16", "float16", "float32")
# The fields that follow from the values, and that mrcfile sets.
_DERIVED = ("nx", "ny", "nz", "mode", "dmin", "dmax", "dmean", "rms", "nsymbt", "map", "machst")
_IMOD_STAMP, _IMOD_STAMP_AT, _IMOD_SIGNED = 1146047817, 40, 1
_STACK_OF_IMAGES = 0


@dataclass(frozen=True)
class _Header:
    """A file's header, with the shape, the axes and the pixel size that it gave."""

    fields: Any
    layout: tuple[tuple[int, ...], str | None]
    size: tuple[Any, ...]


def read(path: Path) -> Raster:
    """Read an image, a stack or a volume, with its axes in the order in which they are stored."""
    require("mrcfile", "instruments", "This format")
    import mrcfile
    from mrcfile.utils import data_dtype_from_header, data_shape_from_header

    with quiet(RuntimeWarning):  # Older programs leave out the stamps.
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            header, dtype = file.header.copy(), data_dtype_from_header(file.header)
        if dtype.kind == "c":
            raise ValueError("it holds a Fourier transform, and no image")
        check_size(shape := data_shape_from_header(header), dtype)
        check_promise(path, int(np.prod(shape, dtype=object)) * dtype.itemsize)
        with mrcfile.open(path, permissive=True) as file:
            if file.data is None:
                raise ValueError("it is damaged or cut short")
            data = file.data.astype(dtype.newbyteorder("="))
            extended = file.extended_header.tobytes()
    if (
        data.dtype == np.int8
        and _imod_flags(header) is not None
        and not _imod_flags(header) & _IMOD_SIGNED
    ):
        data = data.view(np.uint8)
    spacing = _spacing(header, data.ndim)
    unit = "Å" if spacing else None
    is_volume = data.ndim > 2 and header.ispg != _STACK_OF_IMAGES
    axes = "IZYX"[-data.ndim :] if is_volume else None
    attributes: dict[str, Any] = {_HEADER: _Header(header, (data.shape, axes), (spacing, unit))}
    is_placed = any(header.origin.tolist()) or header.nxstart or header.nystart or header.nzstart
    if is_placed or header.nlabl or _order(header) != [2, 1, 0]:
        attributes[_HEADER_ITEM] = None
    attributes |= {_EXTENDED: extended} if extended else {}
    return Raster(data, spacing=spacing, unit=unit, colour=False, axes=axes, attributes=attributes)


def write(path: Path, record: Raster) -> None:
    """Write an image, a volume or a stack of either. NaN marks the holes of real numbers."""
    require("mrcfile", "instruments", "This format")
    import mrcfile

    if record.channel_count > 1 or record.data.ndim > 4:
        raise ValueError(
            f"it holds no channels and up to four axes, not {record.data.shape}; use .tif"
        )
    source = record.attributes.get(_HEADER)
    source = source if source and source.layout == (record.data.shape, record.axes) else None
    flags = _imod_flags(source.fields) if source else None
    is_unsigned = record.data.dtype == np.uint8 and flags is not None and not flags & _IMOD_SIGNED
    values = _stored(path, record, is_unsigned)
    with quiet(RuntimeWarning), mrcfile.new(path) as file:  # It warns of NaN.
        file.set_data(values)
        file.header.nlabl, file.header.label = 0, b""
        if source:
            # The extended header is kept as bytes, so it holds only in the same byte order.
            if source.fields.dtype.isnative and _EXTENDED in record.attributes:
                file.set_extended_header(np.frombuffer(record.attributes[_EXTENDED], "V1").copy())
                keep(_EXTENDED)
            for name in set(source.fields.dtype.names) - {*_DERIVED, "nversion"}:
                file.header[name] = source.fields[name]
            keep(_HEADER_ITEM)
        elif values.ndim == 3 and stack_letters(record) not in ("", "Z"):
            file.set_image_stack()
        if stack_letters(record) in ("Z", "IZ", "I"):
            keep(AXES)
        if source and source.size == (record.spacing, record.unit):
            keep(PIXEL_SIZE)
        else:
            _set_spacing(file.header, record)
        if flags is not None:
            is_signed = values.dtype == np.int8 and not is_unsigned
            _set_imod_flags(file.header, flags | _IMOD_SIGNED if is_signed else flags, source)
        _set_statistics(file.header, values.view(np.uint8) if is_unsigned else values)


def _imod_flags(header: Any) -> Any:
    """Return the flags of a file from IMOD, whose bytes are unsigned unless they say otherwise."""
    order = header.dtype["mode"].byteorder
    stamp, flags = np.frombuffer(header.extra2.tobytes(), f"{order}i4", 2, _IMOD_STAMP_AT)
    return int(flags) if stamp == _IMOD_STAMP else None


def _set_imod_flags(header: Any, flags: int, source: Any) -> None:
    """Stamp the header. IMOD's other fields there hold only in the byte order of their source."""
    extra = np.frombuffer(header.extra2.tobytes(), np.int32).copy()
    if not source.fields.dtype.isnative:
        extra[:] = 0
    extra[_IMOD_STAMP_AT // 4 :][:2] = _IMOD_STAMP, flags
    header.extra2 = extra.tobytes()


def _order(header: Any) -> list[int]:
    """Return which of x, y and z runs along the sections, the rows and the columns."""
    order = [int(header[name]) - 1 for name in ("maps", "mapr", "mapc")]
    return order if sorted(order) == [0, 1, 2] else [2, 1, 0]


def _spacing(header: Any, ndim: int) -> tuple[float, ...] | None:
    counts = [int(header[name]) for name in ("mx", "my", "mz")]
    steps = [
        length / n if n > 0 else 0.0
        for length, n in zip(header.cella.tolist(), counts, strict=True)
    ]
    # The header has the digits of a float32.
    spacing = [float(f"{steps[axis]:.7g}") for axis in _order(header)]
    # Many programs that know a stack's depth leave it marked as a stack of images, with mz as nz.
    has_depth = ndim > 2 and (header.ispg != _STACK_OF_IMAGES or header.mz == header.nz)
    spacing = spacing if has_depth and 0 < spacing[0] < np.inf else spacing[1:]
    return tuple(spacing) if all(0 < step < np.inf for step in spacing) else None


def _set_spacing(header: Any, record: Raster) -> None:
    has_depth = (letters(record) or "ZYX").replace("C", "").endswith("ZYX")
    lengths = (record.spacing or ())[-3 if has_depth else -2 :]
    steps = [converted_step(step, record.unit, "Å") for step in lengths]
    header.cella = (0, 0, 0)
    for axis, step in zip(reversed(_order(header)), reversed(steps), strict=False):
        header.cella["xyz"[axis]] = (step or 0) * header["m" + "xyz"[axis]]
    if all(steps):
        keep(PIXEL_SIZE)


def _stored(path: Path, record: Raster, is_unsigned: bool) -> Array:
    """Return the values in a type that MRC has."""
    values, missing = np.ma.getdata(record.data), record.missing
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if record.channel_axis is not None:
        values, missing = (np.squeeze(a, record.channel_axis) for a in (values, missing))
    keep(NODATA)
    if not missing.any() and is_unsigned:
        return values.view(np.int8)
    if values.dtype.name in _TYPES and (values.dtype.kind == "f" or not missing.any()):
        return with_marker(values, missing, None)
    if values.dtype.itemsize == 1 and not missing.any():
        return values.astype(np.uint16)
    with np.errstate(over="ignore"):
        narrow = with_marker(values.astype(np.float32), missing, None)
    if (narrow != values)[~missing].any():
        if values.dtype.kind != "f" or not np.isfinite(narrow[~missing]).all():
            raise ValueError("its numbers have 24 bits, and the values do not fit; use .tif")
        warnings.warn(f"{path.name} cannot hold the precision of {values.dtype}.", stacklevel=4)
    return narrow


def _set_statistics(header: Any, values: Array) -> None:
    """Describe the measured values, since viewers take their contrast from the header."""
    measured = values[np.isfinite(values)] if values.dtype.kind == "f" else values
    if measured.size:
        header.dmin, header.dmax = measured.min(), measured.max()
        header.dmean, header.rms = measured.mean(dtype=float), measured.std(dtype=float)
