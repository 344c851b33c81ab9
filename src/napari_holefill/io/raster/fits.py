"""The Flexible Image Transport System (FITS), through astropy.

A file is a row of units, each a header with its data. Those that hold an image are the series.
"""

import gzip
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import MOST_BYTES
from napari_holefill.core.extras import require
from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.io import inventory
from napari_holefill.io.checks import check_size
from napari_holefill.io.inventory import carry, keep
from napari_holefill.io.quiet import quiet
from napari_holefill.io.units import converted_step, metres_in, seconds_in, usual_name
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters, spacing_for, stack_letters

_SOURCE, _HEADER_ITEM, _OTHERS = "_place in a FITS", "FITS header", "other units of the FITS file"
_BLOCK = 2880
_NAMES = {"X": "X", "Y": "Y", "Z": "Z", "T": "TIME", "C": "CHANNEL", "I": "INDEX"}
_MEANINGS = {name: letter for letter, name in _NAMES.items()} | {"STOKES": "I"}
_MEANINGS |= dict.fromkeys(("UTC", "TAI", "TT", "TDB", "MJD"), "T")
_MEANINGS |= dict.fromkeys(("FREQ", "ENER", "WAVN", "WAVE", "AWAV"), "C")
_MEANINGS |= dict.fromkeys(("VRAD", "VOPT", "ZOPT", "VELO", "FELO", "BETA"), "C")
# These describe the stored values, and so are made anew or would be wrong.
_OF_VALUES = ("BSCALE", "BZERO", "BLANK", "BUNIT", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


@dataclass(frozen=True)
class _Source:
    """An image's header, and the fields of the record that it gave."""

    header: Any
    described: tuple[Any, ...]


def series_names(path: Path) -> list[str]:
    """List the file's images, if it has several."""
    with _opened(path) as (_, _, images):
        names = [unit.name for unit in images.values()]
    return names if len(names) > 1 else []


def read(path: Path, series: int | None = None) -> Raster:
    """Read one image with its rows as they are stored, which viewers draw from the bottom up."""
    with _opened(path) as (raw, units, images):
        number, unit = list(images.items())[series or 0]
        place, header = units.fileinfo(number), unit.header.copy()
        check_size(unit.shape, np.dtype(f"u{abs(header['BITPIX']) // 8}"))
        raster = _with_axes(_with_values(unit.data, header), header)
    if len(images) > 1 and series is None:
        message = f"{path.name} holds {len(images)} images; only the first is read."
        warnings.warn(f"{message} Choose a series to read another.", stacklevel=3)
    around = raw[: place["hdrLoc"]], raw[place["datLoc"] + place["datSpan"] :]
    attributes: dict[str, Any] = {_SOURCE: _Source(header, _described(raster)), _HEADER_ITEM: None}
    attributes |= {_OTHERS: around} if any(around) else {}
    attributes |= {"_part": str(series or 0)} if len(images) > 1 else {}
    return replace(raster, attributes={**raster.attributes, **attributes})


def write(path: Path, record: Raster) -> None:
    """Write the image without compression, between the other units of its source."""
    require("astropy", "fits", "This format")
    from astropy.io import fits

    source = record.attributes.get(_SOURCE)
    values, cards = _stored(record)
    if source and source.described == _described(record):
        header = source.header.copy()
        keep(_HEADER_ITEM, inventory.PIXEL_SIZE, inventory.TIME_STEP, inventory.AXES)
    else:
        values, header = _with_new_header(values, record, fits.Header())
    before, after = carry(record, _OTHERS, (b"", b""))
    with quiet():  # astropy mends the cards that break the standard, and says so.
        unit = (fits.ImageHDU if before else fits.PrimaryHDU)(values, header)
        for key in _OF_VALUES:
            unit.header.remove(key, ignore_missing=True, remove_all=True)
        unit.header.update(cards)
        if after and not before:
            unit.header.set("EXTEND", True, after=f"NAXIS{values.ndim}")
        text = unit.header.tostring().encode("ascii", "replace")
    content = values.astype(values.dtype.newbyteorder(">")).tobytes()
    with gzip.GzipFile(path, "wb", 6, mtime=0) if _is_packed(path) else path.open("wb") as stream:
        stream.writelines([before, text, content, bytes(-len(content) % _BLOCK), after])


def _is_packed(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


@contextmanager
def _opened(path: Path) -> Iterator[tuple[bytes, Any, dict[int, Any]]]:
    """Yield the file's bytes, its units, and those that hold an image, by their numbers."""
    require("astropy", "fits", "This format")
    from astropy.io import fits

    with gzip.open(path) if _is_packed(path) else path.open("rb") as stream:
        raw = bytearray()
        while part := stream.read(2**24):
            raw += part
            if len(raw) > MOST_BYTES:
                raise ValueError(f"it is over the {MOST_BYTES // 2**30} GiB limit")
    content = bytes(raw)
    del raw
    with quiet(), fits.open(io.BytesIO(content), do_not_scale_image_data=True) as units:
        last = units.fileinfo(len(units) - 1)
        end = last["datLoc"] + last["datSpan"]
        # Some programs leave out the padding after the last values.
        size = min(units[-1].size, last["datSpan"])
        if len(content) < last["datLoc"] + size or content[end:].startswith(b"XTENSION"):
            raise ValueError("it is cut short")
        images = {
            n: u for n, u in enumerate(units) if u.is_image and len(u.shape) > 1 and all(u.shape)
        }
        if not images:
            raise ValueError("it holds no image")
        yield content.ljust(end, b"\0"), units, images


def _described(record: Raster) -> tuple[Any, ...]:
    return record.data.shape, record.axes, record.spacing, record.unit, record.time_step


def _with_values(stored: Array, header: Any) -> Raster:
    """Return the values. An offset of half their range only stands for another sign."""
    data = stored.astype(stored.dtype.newbyteorder("="))
    scale, offset = header.get("BSCALE", 1), header.get("BZERO", 0)
    blank = header.get("BLANK") if data.dtype.kind in "iu" else None
    if data.dtype.kind in "iu" and (scale, offset) == (1, _sign_offset(data.dtype)):
        data, blank, offset = _with_other_sign(data), blank if blank is None else blank + offset, 0
    return Raster(
        data,
        nodata=blank,
        value_unit=str(header.get("BUNIT") or "") or None,
        value_scale=float(scale),
        value_offset=float(offset),
        colour=False,
    )


def _sign_offset(stored: np.dtype[Any]) -> int:
    """FITS stores bytes without a sign, and longer integers with one."""
    return -128 if stored.itemsize == 1 else int(2 ** (8 * stored.itemsize - 1))


def _with_other_sign(values: Array) -> Array:
    size = values.itemsize
    flipped = values.view(f"u{size}") ^ np.array(2 ** (8 * size - 1), f"u{size}")
    return flipped.view(f"{'i' if values.dtype.kind == 'u' else 'u'}{size}")


def _with_axes(raster: Raster, header: Any) -> Raster:
    """Take the meanings and steps from the keywords of the World Coordinate System."""
    numbers = range(raster.data.ndim, 0, -1)
    kinds = [_MEANINGS.get(str(header.get(f"CTYPE{n}")).split("-")[0].upper()) for n in numbers]
    axes = "YX"
    for kind in reversed(kinds[:-2]):
        axes = (kind if kind and kind not in axes else "I") + axes
    # A matrix would scale the steps, and turn the axes.
    is_plain = not any(re.fullmatch(r"(CD|PC)\d+_\d+", key) for key in header)
    steps = [abs(header.get(f"CDELT{n}") or 0) * is_plain for n in numbers]
    units = [str(header.get(f"CUNIT{n}") or "") or None for n in numbers]
    is_length = metres_in(units[-1]) or (units[-1] is None and kinds[-1] == "X")
    lengths = [converted_step(s, u, units[-1]) or None for s, u in zip(steps, units, strict=True)]
    lengths = [length for letter, length in zip(axes, lengths, strict=True) if letter != "C"]
    spacing = (
        spacing_for(axes.replace("C", ""), lengths) if is_length and all(lengths[-2:]) else None
    )
    seconds = 0.0
    if (at := axes.find("T")) >= 0:
        seconds = steps[at] * seconds_in(units[at] or header.get("TIMEUNIT", "s"))
    return replace(
        raster,
        channel_axis=axes.index("C") if "C" in axes else None,
        spacing=spacing,
        unit=usual_name(units[-1]) if spacing and units[-1] else None,
        axes=axes if any(kinds[:-2]) or len(axes) == 2 else None,
        time_step=seconds or None,
    )


def _stored(record: Raster) -> tuple[Array, dict[str, Any]]:
    """Return the values in a type that FITS has, and the cards that say what they stand for."""
    values, missing = np.ma.getdata(record.data), record.missing
    dtype = np.dtype(
        {"bool": "uint8", "float16": "float32"}.get(values.dtype.name, values.dtype.name)
    )
    values, cards = values.astype(dtype, copy=False), dict[str, Any]()
    scale, offset = record.value_scale, record.value_offset
    if isinstance(scale, tuple) or isinstance(offset, tuple):
        scale, offset = 1, 0
    else:
        keep(inventory.VALUE_SCALE)
    marker = None if dtype.kind == "f" else _marker(record, values, missing)
    values, shift = with_marker(values, missing, marker), 0
    if dtype.name in ("int8", "uint16", "uint32", "uint64"):
        values, shift = _with_other_sign(values), _sign_offset(dtype)
    if (scale, offset, shift) != (1, 0, 0):
        cards = {"BSCALE": 1, "BZERO": shift}
        cards |= (
            {"BSCALE": scale, "BZERO": offset + scale * shift} if (scale, offset) != (1, 0) else {}
        )
    cards |= {} if marker is None else {"BLANK": marker - shift}
    if isinstance(unit := record.value_unit, str) and _spelled(unit).isascii():
        cards["BUNIT"] = _spelled(unit)
        keep(inventory.VALUE_UNIT)
    keep(inventory.NODATA)
    return values, cards


def _marker(record: Raster, values: Array, missing: Array) -> int | None:
    """Return the record's no-data value, or one that is free if its holes need one."""
    if (marker := stored_nodata(record.nodata, values.dtype)) is not None or not missing.any():
        return marker if marker is None else int(marker)
    limits = np.iinfo(values.dtype)
    return next((end for end in (limits.min, limits.max) if end not in values[~missing]), None)


def _with_new_header(values: Array, record: Raster, header: Any) -> tuple[Array, Any]:
    """Name the axes. Channels that come last go before the rows, where readers expect them."""
    meant = [*(letters(record) or "?" * values.ndim)]
    at = None if record.channel_axis is None else record.channel_axis % values.ndim
    if at is not None:
        del meant[at]
    meant[-2:] = [old if old == "T" else new for old, new in zip(meant[-2:], "YX", strict=True)]
    steps = [*[None] * len(meant), *(record.spacing or ())][-len(meant) :]
    if at is not None:
        values = np.moveaxis(values, at, moved := min(at, values.ndim - 3))
        meant.insert(moved, "C")
        steps.insert(moved, None)
    for number, (letter, step) in enumerate(zip(meant[::-1], steps[::-1], strict=True), 1):
        letter = "Z" if letter == "?" and step and number == 3 else letter
        step, unit = (record.time_step, "s") if letter == "T" else (step, record.unit)
        header.update({f"CTYPE{number}": _NAMES[letter]} if letter in _NAMES else {})
        if step and letter in "TZYX":
            header[f"CDELT{number}"] = step
            header.update({f"CUNIT{number}": _spelled(unit)} if unit else {})
    back = _with_axes(Raster(values), header)
    same = {
        inventory.AXES: stack_letters(back) == stack_letters(record),
        inventory.TIME_STEP: back.time_step == record.time_step,
        inventory.PIXEL_SIZE: _lengths(back) == _lengths(record),
    }
    keep(*(item for item, is_same in same.items() if is_same))
    return values, header


def _lengths(record: Raster) -> list[float]:
    return [step for step in record.spacing or () if step != 1]


def _spelled(unit: str) -> str:
    return unit.replace("µ", "u").replace("Å", "Angstrom")
