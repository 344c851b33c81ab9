"""The "Convert between points and images" widget."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Image

from napari_holefill.core.arrays import Array
from napari_holefill.plugin.layers.images import LayerData, layer_record, pint_unit
from napari_holefill.plugin.layers.masks import layer_mask
from napari_holefill.plugin.layers.meshes import surface_layer
from napari_holefill.plugin.layers.opening import add_layers, record_layers
from napari_holefill.plugin.layers.outputs import find_output, output_of
from napari_holefill.plugin.layers.points import (
    default_colouring,
    layer_cloud,
    point_colours,
    points_layer,
)
from napari_holefill.plugin.widgets.common.controls import (
    LayerChoice,
    Message,
    Panel,
    form,
    narrow,
    optional_field,
    optional_number,
)
from napari_holefill.plugin.widgets.common.task import RunBar
from napari_holefill.plugin.widgets.geometry.cloud_source import is_cloud
from napari_holefill.points.conversion.range_images import hole_numbers, is_scan, scan_cloud
from napari_holefill.points.conversion.rasters import elevation_grid, grid_faces, raster_points
from napari_holefill.records import Mesh, PointCloud, Raster


class ConvertWidget(Panel):
    """Make an elevation grid of a cloud, or points or a surface of a range image."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self._viewer = napari_viewer
        self.source = LayerChoice(
            napari_viewer,
            lambda layer: is_cloud(layer) or isinstance(layer, Image),
            label="layer",
            tooltip="A cloud, which brings its new points, or a range image.",
        )
        self.cell = optional_field(
            "cell size", "The side of a grid cell.", "about three points each"
        )
        self.target = narrow(
            ComboBox(label="make", choices=["points", "surface"], tooltip="In 3-D.")
        )
        self.focal_length = optional_field(
            "focal length",
            "In pixels, if the values are a camera's depths.",
            "none: they are heights",
        )
        self.summary = Message()
        self.runner = RunBar("Convert", "Add the result as a new layer.", self.summary.show_text)
        fields = form(self.source, self.cell, self.target, self.focal_length)
        super().__init__(fields, self.runner, self.summary)
        self.source.changed.connect(self._show_fields)
        self.runner.button.clicked.connect(lambda: self.runner.run(self._prepare, self._show))
        self.source.choose(napari_viewer.layers.selection.active)
        self._show_fields()

    def _show_fields(self) -> None:
        is_image = isinstance(self.source.layer, Image)
        self.cell.visible = not is_image
        self.target.visible = self.focal_length.visible = is_image

    def _prepare(self) -> Callable[[], list[LayerData]]:
        if (layer := self.source.layer) is None:
            raise ValueError("Open a point cloud or a range image first.")
        name, others = layer.name, list(self._viewer.layers)
        if is_cloud(layer):
            cloud, cell = layer_cloud(*layer.as_layer_data_tuple()[:2]), optional_number(self.cell)
            if (new := find_output(self._viewer, layer.unique_id, "added")) is not None:
                cloud = cloud.joined(layer_cloud(*new.as_layer_data_tuple()[:2]))
            return lambda: record_layers(elevation_grid(cloud, cell), f"{name} grid", others)
        raster, output = layer_record(*layer.as_layer_data_tuple()[:2]), output_of(layer)
        mask = None if output is None else find_output(self._viewer, output[0], "mask")
        filled = None if mask is None else np.asarray(layer_mask(mask, layer))
        focal_length, as_surface = (
            optional_number(self.focal_length),
            self.target.value == "surface",
        )

        def work() -> list[LayerData]:
            cloud = _image_cloud(raster, focal_length, filled)
            if as_surface:
                return [_as_surface(cloud, f"{name} surface", others)]
            return [points_layer(cloud, f"{name} points", others)]

        return work

    def _show(self, layers: list[LayerData]) -> None:
        add_layers(self._viewer, layers)
        self.summary.show_text(f"Added {layers[0][1]['name']}.")


def _image_cloud(raster: Raster, focal_length: float | None, filled: Array | None) -> PointCloud:
    """Return an image's points, in which those of `filled` pixels are still marked."""
    if is_scan(raster):
        return scan_cloud(raster)
    cloud = raster_points(raster, focal_length)
    if filled is None:
        return cloud
    return replace(cloud, features={"hole_id": hole_numbers(filled)[~raster.missing]})


def _as_surface(cloud: PointCloud, name: str, others: list[Any]) -> LayerData:
    assert cloud.grid is not None
    faces = grid_faces(cloud.grid)
    colours, marks = point_colours(cloud, default_colouring(cloud)), {}
    if "hole_id" in cloud.features:
        colours[cloud.features["hole_id"] > 0] = (1.0, 0.6, 0.0, 1.0)
        marks["hole_id"] = cloud.features["hole_id"][faces].max(axis=1)
    mesh = Mesh(cloud.xyz, faces, features=cloud.features, face_features=marks).checked()
    data, options, kind = surface_layer(mesh, name, others, colours)
    return data, options | {"units": (pint_unit(cloud.unit),) * 3}, kind
