"""What the widgets share that take one Image layer and add layers made from it."""

from collections.abc import Callable, Mapping
from typing import Any

from napari.layers import Image

from napari_holefill.plugin.layers.images import LayerData
from napari_holefill.plugin.layers.outputs import output_of, replace_output
from napari_holefill.plugin.request import Request
from napari_holefill.plugin.widgets.common.controls import (
    LayerChoice,
    Message,
    Panel,
    form,
    unwrapped,
)
from napari_holefill.plugin.widgets.common.task import RunBar

Outcome = tuple[dict[str, LayerData], str]
"""The layers by role, and what to tell the user."""


class ImageTool(Panel):
    """A choice of image, some controls and a button. A second run replaces the first's layers."""

    def __init__(
        self,
        viewer: Any,
        button: tuple[str, str],
        work: Callable[..., Outcome],
        controls: Mapping[str, Any],
        *below: Any,
    ) -> None:
        """Run `work(record, the layer's state, **the controls' values)` off the GUI thread."""
        self._viewer, self._work, self.controls = unwrapped(viewer), work, controls
        self.image = LayerChoice(viewer, _holds_values, label="image")
        self.image.choose(self._viewer.layers.selection.active)
        self.summary = Message()
        self.runner = RunBar(*button, self.summary.show_text)
        super().__init__(form(self.image, *controls.values()), self.runner, self.summary, *below)
        self.runner.button.clicked.connect(lambda: self.runner.run(self._prepare, self._show))

    def _prepare(self) -> Callable[[], tuple[Any, Outcome]]:
        if self.image.layer is None:
            raise ValueError("There is no image; open one first.")
        request = Request.of(self.image.layer)
        values = {name: control.value for name, control in self.controls.items()}

        def work() -> tuple[Any, Outcome]:
            return request.source_id, self._work(request.record(), request.state, **values)

        return work

    def _show(self, done: tuple[Any, Outcome]) -> None:
        source_id, (layers, message) = done
        for role, described in layers.items():
            replace_output(self._viewer, source_id, role, described)
        self.summary.show_text(message)


def _holds_values(layer: Any) -> bool:
    return isinstance(layer, Image) and (output_of(layer) or ("", ""))[1] != "shade"
