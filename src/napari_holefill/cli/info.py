"""`holefill info`: a file and its holes, in a few lines."""

from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy, whole_pixels
from napari_holefill.core.chunked.streams import run_streams
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.holes import Hole
from napari_holefill.core.phrases import counted, figure
from napari_holefill.mesh.topology.search import search_mesh
from napari_holefill.points.detection.search import search_cloud
from napari_holefill.raster.request.checks import check_arguments, colour_axis
from napari_holefill.raster.request.suggestions import zero_hint
from napari_holefill.raster.tiled.survey import count_holes
from napari_holefill.records import ImageMesh, Mesh, PointCloud, Raster, Record

_LISTED_HOLES = 10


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
    low, high, missing = _values(raster)
    if low <= high:
        unit = f" {raster.attributes['height unit']}" if "height unit" in raster.attributes else ""
        lines.append(f"Values: {low:.7g} to {high:.7g}{unit}.")
    if raster.spacing:
        steps = " × ".join(f"{step:.6g}" for step in raster.spacing)
        lines.append(f"Pixel size: {steps} {raster.unit or '(no unit)'}.")
    marker = "" if raster.nodata is None else f"; the no-data value is {raster.nodata:g}"
    lines.append(
        f"Missing: {counted(missing, 'value')} ({missing / raster.data.size:.2%}){marker}."
    )
    lines += _crs(raster)
    return lines + (_image_holes(raster) if low <= high and raster.data.dtype != bool else [])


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
    return lines + (
        [f"{hint} Add --nodata 0 to count them."] if (hint := zero_hint(raster)) else []
    )


def _crs(record: Raster | PointCloud) -> list[str]:
    """Name the CRS by the first quoted text of its WKT."""
    return [f"CRS: {name}." for name in (record.crs or "").split('"')[1:2]]


def _listed(holes: tuple[Hole, ...]) -> list[str]:
    lines = [f"Found {counted(len(holes), 'hole')}."]
    for hole in holes[:_LISTED_HOLES]:
        remark = hole.remark and f" ({hole.remark})"
        lines.append(f"  {hole.id}: area {figure(hole.area)}, size {figure(hole.size)}{remark}")
    return lines + ([f"  and {len(holes) - _LISTED_HOLES:,} more"] if holes[_LISTED_HOLES:] else [])
