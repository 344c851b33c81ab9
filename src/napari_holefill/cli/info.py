"""`holefill info`: a file and its holes, in a few lines."""

import numpy as np

from napari_holefill.core.holes import Hole
from napari_holefill.core.words import counted, figure
from napari_holefill.io.records import ImageMesh, Mesh, PointCloud, Raster, Record
from napari_holefill.mesh.search import search_mesh
from napari_holefill.points.search import search_cloud
from napari_holefill.raster.frames import check_request, colour_axis
from napari_holefill.raster.hints import zero_hint
from napari_holefill.raster.report import Tally

_LISTED_HOLES = 10


def describe(record: Record) -> list[str]:
    """Say what a record holds, and what a fill with no options would find in it."""
    if isinstance(record, Raster):
        return _image(record) + _crs(record) + _image_holes(record)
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
    data, missing = np.ma.getdata(raster.data), raster.missing
    channels = (
        "" if raster.channel_axis is None else f", with channels on axis {raster.channel_axis}"
    )
    lines = [f"An image of shape {data.shape} and type {data.dtype.name}{channels}."]
    if not missing.all():
        unit = f" {raster.attributes['height unit']}" if "height unit" in raster.attributes else ""
        lines.append(f"Values: {data[~missing].min():.7g} to {data[~missing].max():.7g}{unit}.")
    if raster.spacing:
        steps = " × ".join(f"{step:.6g}" for step in raster.spacing)
        lines.append(f"Pixel size: {steps} {raster.unit or '(no unit)'}.")
    marker = "" if raster.nodata is None else f"; the no-data value is {raster.nodata:g}"
    return [
        *lines,
        f"Missing: {counted(int(missing.sum()), 'value')} ({missing.mean():.2%}){marker}.",
    ]


def _image_holes(raster: Raster) -> list[str]:
    if raster.data.dtype == bool or raster.missing.all():
        return []
    frames = check_request(raster, channel_axis=colour_axis(raster, None))
    tally = Tally.total(Tally.of_plan(f.plan) for i in frames.damaged() for f in frames.plans(i))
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
