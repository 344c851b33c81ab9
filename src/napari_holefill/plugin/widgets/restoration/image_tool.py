"""What the widgets share that take one Image layer and add layers made from it."""

from collections.abc import Callable, Mapping
from typing import Any

from napari.layers import Image

from napari_holefill.plugin.background import Steps
from napari_holefill.plugin.layers.images import LayerData
from napari_holefill.plugin.layers.outputs import Outputs, output_of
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
        if (source := self.image.layer) is None:
            raise ValueError("There is no image; open one first.")
        request = Request.of(source)
        values = {name: control.value for name, control in self.controls.items()}

        def work() -> tuple[Any, Outcome]:
            return source, self._work(request.record(), request.state, **values)

        return work

    def _show(self, done: tuple[Any, Outcome]) -> Steps:
        source, (layers, message) = done
        outputs, shown = Outputs(self._viewer, [source]), []
        for role, described in layers.items():
            shown.append((yield from outputs.put_in_steps(role, described)))
        if shown and shown[0] in self._viewer.layers:
            self._viewer.layers.selection.active = shown[0]
        self.summary.show_text(message)


def _holds_values(layer: Any) -> bool:
    return isinstance(layer, Image) and (output_of(layer) or ("", ""))[1] != "shade"
