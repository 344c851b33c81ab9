"""`holefill info`: a file and its holes, in a few lines."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy, whole_pixels
from napari_holefill.core.chunked.streams import run_streams
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.holes import Hole
from napari_holefill.core.phrases import counted, figure
from napari_holefill.io.channels import channel_labels, numbered
from napari_holefill.io.reading import contents
from napari_holefill.mesh.topology.search import search_mesh
from napari_holefill.points.search import search_cloud
from napari_holefill.raster.request.checks import check_arguments, colour_axis
from napari_holefill.raster.request.suggestions import spelled, suspect_marker
from napari_holefill.raster.tiled.survey import count_holes
from napari_holefill.records import ImageMesh, Mesh, PointCloud, Raster, Record

_LISTED_HOLES = 10
_LISTED_CLASSES = 20


def describe_choices(path: Path, series: str | None) -> list[str]:
    """List the images and the separately stored channels that `--series` and `--channel` take."""
    offered = contents(path, series, quickly=True)
    kinds = {"Series": offered.series, "Channels": offered.channels}
    return [
        f"{kind} in the file: {numbered(names)}." for kind, names in kinds.items() if len(names) > 1
    ]


def describe(record: Record) -> list[str]:
    """Say what a record holds, and what a fill with no options would find in it."""
    if isinstance(record, Raster):
        return _image(record)
    if isinstance(record, PointCloud):
        low, high = record.xyz.min(axis=0), record.xyz.max(axis=0)
        extent = ", ".join(
            f"{n} {a:.10g} to {b:.10g}" for n, a, b in zip("xyz", low, high, strict=True)
        )
        lines = [f"A cloud of {counted(len(record.xyz), 'point')}: {extent}.", *_crs(record)]
        lines += [f"Features: {', '.join(record.features)}."] if record.features else []
        return lines + _listed(search_cloud(record).holes)
    counts = f"{len(record.vertices):,} vertices and {counted(len(record.faces), 'face')}"
    if isinstance(record, ImageMesh):
        return [f"The mesh of an image of shape {record.shape}: {counts}."]
    assert isinstance(record, Mesh)
    return [f"A mesh of {counts}.", *_listed(search_mesh(record).holes)]


def _image(raster: Raster) -> list[str]:
    shape, axis = raster.data.shape, raster.channel_axis
    channels = "" if axis is None else f", with channels on axis {axis}"
    lines = [f"An image of shape {shape} and type {raster.data.dtype.name}{channels}."]
    if axis is not None:
        lines.append(f"Channels: {numbered(channel_labels(raster))}.")
    visible = raster.without_alpha()
    low, high, missing = _values(visible)
    if low <= high:
        lines.append(f"Values: {low:.7g} to {high:.7g}{_meaning(visible, low, high)}.")
    if raster.classes:
        names = [f"{value} ({name})" for value, name in (raster.class_names or {}).items()]
        listed = f": {', '.join(names[:_LISTED_CLASSES])}" if names else ""
        lines.append(f"The values are classes{listed}{', ...' * bool(names[_LISTED_CLASSES:])}.")
    if raster.spacing:
        steps = " × ".join(f"{step:.6g}" for step in raster.spacing)
        lines.append(f"Pixel size: {steps} {raster.unit or '(no unit)'}.")
    share = missing / visible.data.size
    lines.append(f"Missing: {counted(missing, 'value')} ({share:.2%}){_markers(raster)}.")
    lines += _crs(raster) + ([] if raster.history is None else [str(raster.history)])
    return lines + (_image_holes(raster) if low <= high and raster.data.dtype != bool else [])


def _meaning(raster: Raster, low: float, high: float) -> str:
    """Return the words that follow the range of the stored values."""
    unit = f" {raster.value_unit}" if isinstance(raster.value_unit, str) else ""
    scale, offset = raster.value_scale, raster.value_offset
    if isinstance(scale, tuple) or isinstance(offset, tuple):
        return ", which each channel scales in its own way"
    if (scale, offset) == (1, 0):
        return unit
    return f", which stand for {low * scale + offset:.7g} to {high * scale + offset:.7g}{unit}"


def _markers(raster: Raster) -> str:
    """Return the words that say how the missing values are marked."""
    words = []
    if raster.markers:
        words.append(f"the no-data value is {' or '.join(f'{m:g}' for m in raster.markers)}")
    if raster.valid_range is not None:
        words.append("valid values run from {:g} to {:g}".format(*raster.valid_range))
    if raster.alpha is not None or raster.colour_key is not None:
        words.append("transparent pixels count as missing")
    return "".join(f"; {part}" for part in words)


def _values(raster: Raster) -> tuple[float, float, int]:
    """Return the least and the greatest measured value, and the number of missing ones."""
    lows, highs, counts = [np.inf], [-np.inf], [0]

    def look(_: Window, block: Array) -> None:
        measured = np.ma.getdata(block)[~replace(raster, data=block).missing]
        counts.append(block.size - measured.size)
        if measured.size:
            lows.append(float(measured.min()))
            highs.append(float(measured.max()))

    if is_lazy(raster.data):
        run_streams([(whole_pixels(raster.data, raster.channel_axis), look)])
    else:
        look((), raster.data)
    return min(lows), max(highs), sum(counts)


def _image_holes(raster: Raster) -> list[str]:
    tally = count_holes(check_arguments(raster, channel_axis=colour_axis(raster, None)))
    lines = [f"To fill: {counted(tally.holes, 'hole')} ({counted(tally.pixels, 'pixel')})."]
    lines += [f"To leave: {counted(part.pixels, 'pixel')}, {part.reason}." for part in tally.left]
    if found := suspect_marker(raster):
        lines.append(f"{found.sentence} Add --nodata {spelled(found.value)} to count them.")
    return lines


def _crs(record: Raster | PointCloud) -> list[str]:
    """Name the CRS by the first quoted text of its WKT."""
    return [f"CRS: {name}." for name in (record.crs or "").split('"')[1:2]]


def _listed(holes: tuple[Hole, ...]) -> list[str]:
    lines = [f"Found {counted(len(holes), 'hole')}."]
    for hole in holes[:_LISTED_HOLES]:
        remark = hole.remark and f" ({hole.remark})"
        lines.append(f"  {hole.id}: area {figure(hole.area)}, size {figure(hole.size)}{remark}")
    return lines + ([f"  and {len(holes) - _LISTED_HOLES:,} more"] if holes[_LISTED_HOLES:] else [])
