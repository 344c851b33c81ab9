"""The widgets that turn an image into a mesh, and back."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from qtpy.QtWidgets import QFileDialog

from napari_holefill.core.phrases import counted
from napari_holefill.io.writing import write
from napari_holefill.plugin.layers.image_meshes import MESH_KEY, wire_layer
from napari_holefill.plugin.layers.images import LayerData, image_layer
from napari_holefill.plugin.layers.outputs import Outputs, find_output
from napari_holefill.plugin.widgets.common.controls import (
    LayerChoice,
    Message,
    Panel,
    form,
    optional_field,
    optional_number,
    unwrapped,
)
from napari_holefill.plugin.widgets.common.options import option_control
from napari_holefill.plugin.widgets.common.task import RunBar
from napari_holefill.plugin.widgets.restoration.image_tool import ImageTool, Outcome
from napari_holefill.records import Raster
from napari_holefill.restoration.imagemesh.meshing import RATIO, mesh_image
from napari_holefill.restoration.imagemesh.restore import (
    KERNEL,
    METHOD,
    SCALE,
    placed,
    restore_image,
)


class MeshImageWidget(ImageTool):
    """Mesh an Image layer, show the mesh over it, and save it."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        button = "Make the mesh", "Cover the image with triangles that follow its edges."
        self.save = PushButton(text="Save the mesh…", tooltip="As an .imesh file.")
        controls = {"ratio": option_control(napari_viewer, RATIO)}
        super().__init__(napari_viewer, button, _meshed, controls, self.save)
        self.save.clicked.connect(
            lambda: self.runner.run(self._prepare_save, self.summary.show_text)
        )

    def _prepare_save(self) -> Callable[[], str]:
        if (layer := find_output(self._viewer, self.image.value, "image mesh")) is None:
            raise ValueError("This image has no mesh yet; make one first.")
        name, _ = QFileDialog.getSaveFileName(self.native, "Save", "", "Image mesh (*.imesh)")
        path, mesh = Path(name if Path(name).suffix else f"{name}.imesh"), layer.metadata[MESH_KEY]

        def work() -> str:
            write(path, mesh)
            return f"Saved {path.name}: {counted(path.stat().st_size, 'byte')}."

        return work if name else lambda: "Nothing was saved."


def _meshed(record: Raster, state: Mapping[str, Any], ratio: float) -> Outcome:
    mesh = mesh_image(record, ratio)
    message = f"{len(mesh.vertices):,} vertices and {len(mesh.faces):,} faces."
    return {"image mesh": wire_layer(mesh, state)}, message


class RestoreWidget(Panel):
    """Restore the image of a mesh that was made here or opened from a file."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self._viewer, self.summary = unwrapped(napari_viewer), Message()
        self.mesh = LayerChoice(napari_viewer, lambda one: MESH_KEY in one.metadata, label="mesh")
        self.controls = {o.name: option_control(napari_viewer, o) for o in (METHOD, KERNEL, SCALE)}
        self.shape = optional_field("shape", "The kernel's relative width.", "the kernel's own")
        self.runner = RunBar(
            "Restore", "Add the image, made from the mesh alone.", self.summary.show_text
        )
        fields = form(self.mesh, *self.controls.values(), self.shape)
        super().__init__(fields, self.runner, self.summary)
        self.runner.button.clicked.connect(lambda: self.runner.run(self._prepare, self._show))

    def _prepare(self) -> Callable[[], tuple[Any, str, LayerData]]:
        if (layer := self.mesh.layer) is None:
            raise ValueError("There is no image mesh; use “Mesh an image”, or open an .imesh file.")
        options = {name: control.value for name, control in self.controls.items()}
        mesh, shape, method = (
            layer.metadata[MESH_KEY],
            optional_number(self.shape),
            options["method"],
        )
        name = f"{layer.name.removesuffix(' mesh')} {method}"
        scale, translate, units = np.array(layer.scale), np.array(layer.translate), layer.units
        turned = {key: getattr(layer, key) for key in ("rotate", "shear", "affine")}

        def work() -> tuple[Any, str, LayerData]:
            image = restore_image(mesh, shape=shape, **options)
            data, described, kind = image_layer(placed(mesh, image), name)
            if len(described["scale"]) == len(scale):
                step = np.append(np.ones(len(scale) - 2), np.divide(mesh.shape, image.shape[:2]))
                described |= {"scale": scale * step, "units": units, **turned}
                described["translate"] = translate + turned["rotate"] @ (scale * (step - 1) / 2)
            return layer, method, (data, described, kind)

        return work

    def _show(self, done: tuple[Any, str, LayerData]) -> None:
        layer, method, described = done
        added = Outputs(self._viewer, [layer]).put(method, described)
        self.summary.show_text(f"Added {added.name}.")
