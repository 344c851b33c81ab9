"""The "Find defects" widget."""

from collections.abc import Mapping
from typing import Any

from magicgui.widgets import CheckBox, PushButton

from napari_holefill.core.phrases import counted
from napari_holefill.plugin.layers.outputs import find_output, mask_layer
from napari_holefill.plugin.widgets.common.options import option_control
from napari_holefill.plugin.widgets.image.fill import start_fill
from napari_holefill.plugin.widgets.image.image_tool import ImageTool, Outcome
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
        self.fill = PushButton(text="Fill the marked pixels", tooltip="And any holes, by auto.")
        super().__init__(napari_viewer, button, _marked, controls, self.fill)
        self.fill.clicked.connect(
            lambda: start_fill(self._viewer, self.runner, self._to_fill, True, self.summary)
        )

    def _to_fill(self) -> tuple[Any, dict[str, Any]]:
        if (marks := find_output(self._viewer, self.image.value, "defects")) is None:
            raise ValueError("Nothing is marked on this image yet; find its defects first.")
        return self.image.layer, {"method": "auto", "mask": marks}


def _marked(
    record: Raster, state: Mapping[str, Any], sensitivity: float, persistent: bool
) -> Outcome:
    found = find_defects(record, sensitivity, persistent=persistent)
    labels, options, kind = mask_layer(record, found, state, "defects", "red")
    count = f"{counted(int(labels.sum()), 'pixel')} ({labels.mean():.3%})"
    layers = {"defects": (labels, options | {"opacity": 0.9}, kind)}
    return layers, f"Marked {count}. Paint or erase in the new layer if need be, then fill."
