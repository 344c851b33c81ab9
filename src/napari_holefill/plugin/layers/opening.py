"""Turn any record into layers that fit what the viewer already shows."""

from dataclasses import replace
from threading import current_thread, main_thread
from typing import Any

import napari

from napari_holefill.plugin.layers.image_meshes import wire_layer
from napari_holefill.plugin.layers.images import STORED_KEY, LayerData, image_layer
from napari_holefill.plugin.layers.meshes import surface_layer
from napari_holefill.plugin.layers.origins import ORIGIN_KEY, map_placement
from napari_holefill.plugin.layers.points import points_layer
from napari_holefill.points.conversion.range_images import range_image
from napari_holefill.records import ImageMesh, Mesh, PointCloud, Raster, Record
from napari_holefill.restoration.imagemesh.restore import placed, restore_image


def record_layers(record: Record, name: str, others: list[Any]) -> list[LayerData]:
    """Describe the record's layers, placed to match the `others`. No Qt is touched."""
    if isinstance(record, Raster):
        return [_placed_image(record, name, others)]
    if isinstance(record, ImageMesh):
        image = _placed_image(placed(record, restore_image(record)), name, others)
        return [image, wire_layer(record, image[1])]
    if isinstance(record, Mesh):
        return [surface_layer(record, name, others)]
    points = points_layer(record, name, others)
    return [points] if record.grid is None else [_range_layer(record, points), points]


def for_reader(record: Record, name: str) -> list[LayerData]:
    """Describe the layers for a reader or a sample, which napari adds to the current viewer."""
    viewer = napari.current_viewer()
    layers = record_layers(record, name, [] if viewer is None else list(viewer.layers))
    is_flat = isinstance(record, Raster | ImageMesh)
    if viewer is not None and not is_flat and current_thread() is main_thread():
        viewer.dims.ndisplay = 3  # In 2-D, only one slice of it shows.
    return layers


def add_layers(viewer: Any, layers: list[LayerData]) -> None:
    """Add layers, and turn to 3-D if one of them needs it."""
    for data, options, kind in layers:
        getattr(viewer, f"add_{kind}")(data, **options)
    if any(kind in ("points", "surface") for _, _, kind in layers):
        viewer.dims.ndisplay = 3


def _placed_image(raster: Raster, name: str, others: list[Any]) -> LayerData:
    data, options, kind = image_layer(raster, name)
    if (place := map_placement(raster, others)) is not None:
        options["metadata"][ORIGIN_KEY] = tuple(map(float, place[0]))
        options["translate"] = (0.0,) * (len(options["scale"]) - 2) + place[1]
    return data, options, kind


def _range_layer(cloud: PointCloud, points: LayerData) -> LayerData:
    """Describe the range image, as large as the cloud and beside it: its pixels have no place."""
    data, options, kind = image_layer(range_image(cloud), f"{points[1]['name']} range")
    low, high = points[0].min(axis=0), points[0].max(axis=0)
    extent = float((high - low)[1:].max()) or 1.0
    scale = (extent / max(data.shape),) * 2
    options |= {"scale": scale, "units": points[1]["units"][1:]}
    options["translate"] = (-float(high[1]), float(high[2] + 0.05 * extent))
    options["metadata"][STORED_KEY] = replace(options["metadata"][STORED_KEY], scale=scale)
    return data, options, kind
