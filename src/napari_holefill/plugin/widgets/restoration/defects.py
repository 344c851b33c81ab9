"""The "Find defects" widget."""

from collections.abc import Mapping
from typing import Any

from magicgui.widgets import CheckBox, PushButton

from napari_holefill.core.phrases import counted
from napari_holefill.plugin.layers.outputs import find_output, mask_layer
from napari_holefill.plugin.repair.registry import Repair, repair_of
from napari_holefill.plugin.widgets.common.options import option_control
from napari_holefill.plugin.widgets.image.editor import Editor
from napari_holefill.plugin.widgets.restoration.image_tool import ImageTool, Outcome
from napari_holefill.records import Raster
from napari_holefill.restoration.defects.find import SENSITIVITY, find_defects


class DefectsWidget(ImageTool):
    """Mark an image's defects in a Labels layer, which the user can edit and then fill."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        button = "Find defects", "Mark them afresh, in place of any earlier marks and edits."
        persistent = CheckBox(text="bad in every frame", tooltip="For a stack from one detector.")
        controls = {
            "sensitivity": option_control(napari_viewer, SENSITIVITY),
            "persistent": persistent,
        }
        self.fill = PushButton(
            text="Fill the marked pixels", tooltip="And any holes, with the default method."
        )
        super().__init__(napari_viewer, button, marked, controls, self.fill)
        self._editor = Editor(self.runner, self.summary)
        self.fill.clicked.connect(lambda: self._editor.fill(self._to_fill))

    def _to_fill(self) -> tuple[Repair, dict[str, Any]]:
        if (marks := find_output(self._viewer, self.image.value, "defects")) is None:
            raise ValueError("Nothing is marked on this image yet; find its defects first.")
        repair = repair_of(self._viewer, self.image.layer)
        if len(repair.sources) > 1:  # The other channels are intact, and guide this one.
            marks = [marks if self.image.layer in pair else None for pair in repair.by_channel()]
        return repair, {"method": "auto", "mask": marks}


def marked(
    record: Raster,
    state: Mapping[str, Any],
    sensitivity: float = SENSITIVITY.default,
    persistent: bool = False,
) -> Outcome:
    """Find the defects, and describe the layer that marks them."""
    found = find_defects(record, sensitivity, persistent=persistent)
    labels, options, kind = mask_layer(record, found, state, "defects", "red")
    count = f"{counted(int(labels.sum()), 'pixel')} ({labels.mean():.3%})"
    layers = {"defects": (labels, options | {"opacity": 0.9}, kind)}
    return layers, f"Marked {count}. Paint or erase in the new layer if need be, then fill."
