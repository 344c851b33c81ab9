"""ESRI ASCII grids.

GDAL reads a word that is no number as 0, and cuts values to float32, hence this parser.
"""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.crs import CRS

from napari_holefill.core.arrays import Array
from napari_holefill.io.checks import check_size, single_frame, warn_not_kept
from napari_holefill.io.georeference import ground_spacing
from napari_holefill.io.inventory import unread
from napari_holefill.io.raster import world_files
from napari_holefill.io.raster.gdal.opening import opened
from napari_holefill.io.text.decoding import read_text
from napari_holefill.io.text.endings import check_ending
from napari_holefill.records import Raster, Record

_KEYS = "ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|d[xy]|nodata_value|nodata"
_ENTRY = re.compile(rf"\s*(?:#[^\n]*\n\s*)*({_KEYS})[ \t]+(\S+)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_DEFAULT_NODATA = -9999
_SOURCE = "_esri projection"


def read(path: Path, columns: Any = None, decimal: str | None = None) -> Record:
    """Read a grid as int32 or float64, with the CRS of the .prj file beside it.

    Point-cloud programs use the same extension for tables, which have no such header.
    """
    text, words, end = read_text(path), {}, 0
    while entry := _ENTRY.match(text, end):
        if (key := entry[1].lower().replace("_value", "")) in words:
            raise ValueError(f"its header gives {entry[1]} twice")
        words[key], end = entry[2], entry.end()
    if not re.search(_KEYS.replace("|d[xy]", ""), text[:10_000], re.IGNORECASE):
        from napari_holefill.io.cloud import text_cloud  # pandas is slow to load.

        return text_cloud.read(path, columns, decimal)
    if not {"ncols", "nrows"} <= words.keys():
        raise ValueError("it does not start with the header lines ncols and nrows")
    if decimal != "," and ("," in text[end:] or any("," in word for word in words.values())):
        _check_decimal_commas([*words.values(), *text[end:].split()])
    header = {key: float(_numbers(word.replace(",", "."))[0]) for key, word in words.items()}
    if not (header["nrows"].is_integer() and header["ncols"].is_integer()):
        raise ValueError("ncols and nrows must be whole numbers")
    shape = int(header["nrows"]), int(header["ncols"])
    check_size(shape, np.float64)
    body = text[end:].replace(",", ".")
    check_ending(text[:end] + body, path, "grid")
    data = _numbers(body)
    if data.size != shape[0] * shape[1]:
        raise ValueError(f"its header promises {shape[0] * shape[1]:,} values, not {data.size:,}")
    if not re.search("[.a-zA-Z]", body) and np.abs(data).max() < 2**31:
        data = data.astype(np.int32)
    nodata = header.get("nodata", _DEFAULT_NODATA if (data == _DEFAULT_NODATA).any() else None)
    transform, crs = _transform(header, shape[0]), _read_crs(path)
    spacing, unit = ground_spacing(transform, crs, shape)
    attributes = unread(["comments of the header"] * ("#" in text[:end]))
    attributes[_SOURCE] = (crs, _projection_file(path).read_bytes() if crs else None)
    raster = Raster(
        data.reshape(shape),
        nodata=nodata,
        spacing=spacing,
        unit=unit,
        transform=transform,
        crs=crs,
        attributes=attributes,
    )
    return world_files.read(path, raster, "AAIGrid")


def write(path: Path, record: Raster) -> None:
    """Write one north-up frame with the shortest digits that give each value back."""
    values, missing = single_frame(record)
    step_y, step_x = ((record.spacing or (1.0,)) * 2)[-2:]
    placed = record.transform or (step_x, 0, 0, 0, -step_y, len(values) * step_y)
    a, b, west, d, e, north = map(float, placed)
    if b or d or a <= 0 or e >= 0:
        raise ValueError("it cannot hold a rotated or flipped grid; use .tif")
    nodata = record.nodata
    if nodata is None or not np.isfinite(nodata):
        nodata = _DEFAULT_NODATA
        while (values[~missing] == np.float64(nodata)).any():
            nodata = 10 * nodata - 9
    marker = f"{float(nodata):.17g}"
    header = {"ncols": values.shape[1], "nrows": len(values), "xllcorner": west}
    header["yllcorner"] = north + e * len(values)
    header |= {"cellsize": a} if np.isclose(a, -e, 1e-12, 0) else {"dx": a, "dy": -e}
    with path.open("w", newline="\n") as stream:
        stream.writelines(f"{key} {value!r}\n" for key, value in header.items())
        # Without that line, readers take -9999 for missing.
        if record.nodata is not None or missing.any() or nodata != _DEFAULT_NODATA:
            stream.write(f"NODATA_value {marker}\n")
        for row, holes in zip(values + np.uint8(0), missing, strict=True):
            stream.write(" ".join(np.where(holes, marker, row.astype(str))) + "\n")
    if record.transform is None and record.spacing is None:
        warnings.warn(f"The image has no pixel size, and {path.name} gives it as 1.", stacklevel=4)
    world_files.write(path, record)
    old_crs, old_text = record.attributes.get(_SOURCE, (None, None))
    if old_text and record.crs == old_crs:
        path.with_suffix(".prj").write_bytes(old_text)
    elif record.crs is not None:
        wkt = CRS.from_wkt(record.crs).to_wkt(version="WKT1_ESRI")
        path.with_suffix(".prj").write_text(wkt, encoding="utf-8")
    elif record.unit is not None:
        warn_not_kept(path, ["unit of the pixel size"])


def _numbers(text: str) -> Array:
    rows = []
    for line in text.splitlines():
        try:
            if "_" in line:  # Python would read 1_0 as 10.
                raise ValueError("an underscore is no part of a number")
            rows.append(np.array(line.split(), float))
        except ValueError as error:
            cause = str(error)[:100].replace("could not convert string to float:", "no number in")
            raise ValueError(f"{cause}; mark a missing value with NODATA_value") from None
    return np.concatenate([np.empty(0), *rows])


def _check_decimal_commas(words: list[str]) -> None:
    """Refuse commas that could be anything but decimal marks."""
    with_comma = [word for word in words if "," in word]
    if any("." in word or word.count(",") > 1 for word in words) or all(
        _THOUSANDS.fullmatch(word) for word in with_comma
    ):
        raise ValueError(
            f"the comma in {with_comma[0][:20]!r} may not be a decimal mark; save it with decimal "
            "points, spaces between values and no thousands separators"
        )


def _transform(header: dict[str, float], rows: int) -> tuple[float, ...]:
    steps, corner = [], []
    for axis in "xy":
        step = header.get(f"d{axis}", header.get("cellsize", np.nan))
        if not 0 < step < np.inf:
            raise ValueError("its header has no positive cellsize")
        start = header.get(f"{axis}llcorner", header.get(f"{axis}llcenter", np.nan) - step / 2)
        if not np.isfinite(start):
            raise ValueError(f"its header has no {axis}llcorner or {axis}llcenter")
        steps.append(step)
        corner.append(start)
    return steps[0], 0.0, corner[0], 0.0, -steps[1], corner[1] + rows * steps[1]


def _projection_file(path: Path) -> Path:
    return path.with_suffix(".prj" if path.with_suffix(".prj").is_file() else ".PRJ")


def _read_crs(path: Path) -> str | None:
    if not (sidecar := _projection_file(path)).is_file():
        return None
    try:
        return CRS.from_wkt(read_text(sidecar).strip(), morph_from_esri_dialect=True).to_wkt()
    except ValueError:
        pass
    # ArcInfo's older, keyword form of the file is known only to GDAL's own driver.
    with opened(path, driver="AAIGrid") as dataset:
        if dataset.crs is None:
            raise ValueError(f"{sidecar.name} holds no CRS that GDAL knows; mend or remove it")
        return dataset.crs.to_wkt()
