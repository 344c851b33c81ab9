"""The "Convert between points and images" widget."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, PushButton
from napari.layers import Image

from napari_holefill.io.writing import writing
from napari_holefill.jobs.clouds import with_terrain_sides
from napari_holefill.jobs.images import image_outputs
from napari_holefill.jobs.job import Job
from napari_holefill.plugin.layers.images import LayerData, pint_unit, source_path
from napari_holefill.plugin.layers.meshes import surface_layer
from napari_holefill.plugin.layers.opening import add_layers, record_layers
from napari_holefill.plugin.layers.outputs import (
    find_output,
    output_of,
    uncertainty_layer,
)
from napari_holefill.plugin.layers.points import (
    default_colouring,
    is_cloud,
    layer_cloud,
    point_colours,
    points_layer,
)
from napari_holefill.plugin.quantities import quantity
from napari_holefill.plugin.request import Request
from napari_holefill.plugin.widgets.common.controls import (
    LayerChoice,
    Message,
    Panel,
    form,
    narrow,
    optional_field,
    optional_number,
    unwrapped,
)
from napari_holefill.plugin.widgets.common.saving import ask_where
from napari_holefill.plugin.widgets.common.task import RunBar
from napari_holefill.points.conversion.range_images import is_scan, scan_cloud
from napari_holefill.points.conversion.rasters import elevation_grid, grid_faces, raster_points
from napari_holefill.points.terrain.model import TerrainModel, terrain_model
from napari_holefill.records import Mesh, PointCloud, Raster

_Made = tuple[list[LayerData], tuple[Any, TerrainModel] | None]
"""New layers, and if they show a terrain model, the cloud's layer and that model."""


class ConvertWidget(Panel):
    """Make a terrain model or a grid of a cloud, or points or a surface of a range image."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self._viewer = napari_viewer = unwrapped(napari_viewer)
        self.source = LayerChoice(
            napari_viewer,
            lambda layer: (
                (is_cloud(layer) and output_of(layer) is None) or isinstance(layer, Image)
            ),
            label="layer",
            tooltip="A cloud, which brings its new points, or a range image.",
        )
        self.cell = optional_field(
            "cell size", "The side of a grid cell.", "by the points' spacing"
        )
        self.target = narrow(
            ComboBox(label="make", choices=["points", "surface"], tooltip="In 3-D.")
        )
        self.focal_length = optional_field(
            "focal length",
            "In pixels, if the values are a camera's depths.",
            "none: they are heights",
        )
        self.grid = narrow(
            ComboBox(
                label="make",
                choices=["terrain model", "grid of means"],
                tooltip="<p>A terrain model is the ground, with all its gaps filled.</p>"
                "<p>In a grid of means, each cell is the mean of its points, "
                "and an empty cell is a hole.</p>",
            )
        )
        self.ground_filter = CheckBox(
            text="find the ground first", tooltip="For lidar whose points have no classes."
        )
        self.save = PushButton(text="Save the terrain model…", visible=False)
        self.summary = Message()
        self._model: tuple[Any, TerrainModel] | None = None
        self.runner = RunBar("Convert", "Add the result as a new layer.", self.summary.show_text)
        fields = form(
            self.source, self.grid, self.cell, self.ground_filter, self.target, self.focal_length
        )
        super().__init__(fields, self.runner, self.summary, self.save)
        self.grid.changed.connect(self._show_fields)
        self.save.clicked.connect(self._save)
        self.source.changed.connect(self._show_fields)
        self.runner.button.clicked.connect(lambda: self.runner.run(self._prepare, self._show))
        self.source.choose(napari_viewer.layers.selection.active)
        self._show_fields()

    def _show_fields(self) -> None:
        is_image = isinstance(self.source.layer, Image)
        self.cell.visible = self.grid.visible = not is_image
        self.ground_filter.visible = not is_image and self.grid.value == "terrain model"
        self.target.visible = self.focal_length.visible = is_image

    def _prepare(self) -> Callable[[], _Made]:
        if (layer := self.source.layer) is None:
            raise ValueError("Open a point cloud or a range image first.")
        name, others = layer.name, list(self._viewer.layers)
        if is_cloud(layer):
            cloud, cell = layer_cloud(*layer.as_layer_data_tuple()[:2]), optional_number(self.cell)
            if (new := find_output(self._viewer, layer.unique_id, "added")) is not None:
                cloud = cloud.joined(layer_cloud(*new.as_layer_data_tuple()[:2]))
            if self.grid.value == "grid of means":
                return lambda: (
                    record_layers(elevation_grid(cloud, cell), f"{name} grid", others),
                    None,
                )
            filtered = self.ground_filter.value

            def model_terrain() -> _Made:
                model = terrain_model(cloud, cell, ground_filter=filtered)
                return _terrain_layers(model, f"{name} terrain", others), (layer, model)

            return model_terrain
        request = Request.of(layer)
        focal_length, as_surface = (
            optional_number(self.focal_length),
            self.target.value == "surface",
        )

        def work() -> _Made:
            cloud = _image_cloud(request.record(), focal_length)
            if as_surface:
                return [_as_surface(cloud, f"{name} surface", others)], None
            return [points_layer(cloud, f"{name} points", others)], None

        return work

    def _show(self, made: _Made) -> None:
        layers, self._model = made
        add_layers(self._viewer, layers)
        self._viewer.layers.selection.active = self._viewer.layers[-len(layers)]
        lines, self.save.visible = [f"Added {layers[0][1]['name']}."], self._model is not None
        if self._model is not None:
            cloud, model = self._model
            cloud.visible, self._viewer.dims.ndisplay = False, 2
            lines.append(model.report.summary())
            if (error := model.report.expected_rmse) is not None:
                lines.append(
                    f"Expected error in the gaps: {quantity(error, model.record.unit, 2)}."
                )
        self.summary.show_text("\n".join(lines))

    def _save(self) -> None:
        assert self._model is not None
        cloud, model = self._model
        if (path := ask_where(self.native, source_path(cloud), cloud.name, [".tif"])) is None:
            return

        def write() -> str:
            job = with_terrain_sides(Job(cell_size=model.report.settings["cell_size"]), path)
            with writing(image_outputs(path, model.record, job, model.uncertainty)):
                sides = ", ".join(side.name for side in job.outputs(path)[1:])
                return f"Saved {path.name}, and beside it {sides}."

        self.runner.run(lambda: write, self.summary.show_text, "Saving…")


def _terrain_layers(model: TerrainModel, name: str, others: list[Any]) -> list[LayerData]:
    """Describe the heights, whose record says which cells lie in gaps, and their uncertainty."""
    record = replace(model.record, value_unit=model.record.value_unit or model.record.unit)
    (heights,) = record_layers(record, name, others)
    top = float(np.nanquantile(model.uncertainty, 0.98))
    values, options, kind = uncertainty_layer(record, model.uncertainty, heights[1], top)
    return [heights, (values, options | {"name": f"{name} error of each cell"}, kind)]


def _image_cloud(raster: Raster, focal_length: float | None) -> PointCloud:
    """Return an image's points, in which those of made-up pixels are still marked."""
    return scan_cloud(raster) if is_scan(raster) else raster_points(raster, focal_length)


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
